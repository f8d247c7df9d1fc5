"""The weak rows of ∫ stress : grad v = ∫ force · v, with Nitsche's terms at supports and between materials."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...geometry.cutting import monomials
from ...geometry.cutting.patches import Patches
from ...model.elastic import ElasticModel
from ...operators.scalars import Scalar
from ...solvers.devices import Backend
from ...solvers.sparse import SparseGram
from ..regions import Faces, Region, Volumes
from ..rows import Loads
from .space import VectorSpace, chunks, paired, products, raised
from .supports import Held, bounds, check_restraint


class Parts:
    """A space with its regions. It serves any problem on the same body that has the same `left_side`."""

    def __init__(self, space: VectorSpace, backend: Backend, model: ElasticModel):
        self.space, self.backend, scalar = space, backend, space.scalar
        self.volumes = [region for cut in (True, False) if len((region := Volumes(scalar, cut)).piece)]
        self._faces: dict[bytes, Faces] = {}
        self.supports = [Held(space, self.faces(each.tags), each.axes) for each in model.supports]
        check_restraint(space, self.supports)
        self.bonds = None
        if len(scalar.interfaces.piece):
            self.bonds = Held(space, Faces(scalar, scalar.interfaces), tuple(range(space.dim)))
        self.held = [*self.supports, *filter(None, [self.bonds])]
        self.cache: dict[Any, Any] = {}

    def faces(self, tags: np.ndarray) -> Faces:
        if (key := tags.tobytes()) not in self._faces:
            self._faces[key] = Faces(self.space.scalar, Patches(self.space.pieces, tags))
        return self._faces[key]

    @cached_property
    def ties(self) -> dict[Held, tuple[np.ndarray, np.ndarray]]:
        """For each patch: its penalty, and its share in the average traction."""
        space, found = self.space, {}
        on_pieces = bounds(space, self.held)
        for each in self.held:
            bound, share = on_pieces[each.piece], np.ones(len(each.piece))
            least = 4 * space.stiffest[space.pieces.material[each.piece]] / each.faces.widths
            if each is self.bonds:
                partner = each.faces.patches.partner
                least, share = np.minimum(least, least[partner]), bound[partner] / (bound + bound[partner])
            found[each] = np.maximum(2 * share * bound, least), share
        return found


def left_side(model: ElasticModel) -> list[np.ndarray]:
    return [model.moduli, *(part for each in model.supports for part in (each.tags, np.array(each.axes)))]


class Operator(NamedTuple):
    """`outflow` takes a field to the force that it puts on each side's support, as row side·dim + component."""

    gram: SparseGram
    outflow: sparse.csr_array
    diffusion: np.ndarray


class ElasticRows:
    """It answers what `Newton` and `ImplicitSolver` ask of `Rows`, for a problem that is linear and steady."""

    fixed = True

    def __init__(self, model: ElasticModel, parts: Parts):
        self.model, self.parts, self.space, self.backend = model, parts, parts.space, parts.backend
        self.sides = model.space.sides.count * model.dim
        self._fits: dict[tuple[Region, Scalar], np.ndarray] = {}

    def operator(self, *_: object) -> Operator:
        if "operator" not in self.parts.cache:
            self.parts.cache["operator"] = self._operator()
        return self.parts.cache["operator"]

    def _operator(self) -> Operator:
        space, parts, pattern = self.space, self.parts, self.space.pattern(self.space.degree)
        local, outflow = (
            np.zeros((len(pattern.test), *space.dofs.shape[1:] * 2)),
            sparse.csr_array((self.sides, space.size)),
        )
        inside, across = np.split(local, [len(space.dofs)])
        for own in chunks(len(inside)):
            inside[own] = space.work(space.stresses(space.gradients(space.functions, own), own), own, filled=True)
        for each in parts.held:
            (penalty, share), drawn = parts.ties[each], []
            for own in chunks(len(each.piece)):
                held, flux = (
                    weights[own, None, None] * part
                    for weights, part in zip((penalty, share), each.matrices(own), strict=True)
                )
                Backend(None).add_at(inside, each.piece[own], matrices := held - flux - flux.mT)
                drawn.append(matrices @ space.translations)
                if each is parts.bonds:
                    across[own] += flux.mT - held
                    across[each.faces.patches.partner[own]] += flux
            if each is not parts.bonds:
                places = (
                    each.faces.tags[:, None, None] * space.dim + np.arange(space.dim),
                    space.dofs[each.piece, :, None],
                )
                rows, columns = (part.ravel() for part in np.broadcast_arrays(*places))
                outflow += sparse.csr_array((np.concatenate(drawn).ravel(), (rows, columns)), outflow.shape)
        return Operator(SparseGram(pattern, parts.backend.put(local), parts.backend, True), outflow, space.moduli)

    def fit(self, region: Region, scalar: Scalar) -> np.ndarray:
        """Its polynomials (members, columns, monomials): at the centre, then the change with each uncertain scalar."""
        if (region, scalar) not in self._fits:
            site = region.site_for(self.model, [scalar], None, self.space.one)
            base = scalar(site)
            cases = [base, *(scalar(case) - base for case in self.model.cases(site))]
            self._fits[region, scalar] = region.fitted(cases).polynomials
        return self._fits[region, scalar]

    def fits(self, region: Region, scalars: tuple[Scalar, ...] | list[Scalar]) -> np.ndarray:
        found = [self.fit(region, scalar) for scalar in scalars]
        return np.stack([raised(each, max(other.shape[2] for other in found)) for each in found], axis=1)

    @cached_property
    def prestresses(self) -> np.ndarray | None:
        """The polynomials of the model's own, on all the pieces."""
        if not self.model.prestresses:
            return None
        return np.concatenate([self.fits(region, self.model.prestresses) for region in self.parts.volumes])

    def prestress(self, piece: np.ndarray | slice) -> np.ndarray:
        """The entries of the stress that they add."""
        assert self.prestresses is not None
        shares = self.model.shares[:, self.space.entries][self.space.pieces.material[piece]]
        return np.einsum("nek,nkcm->necm", shares, self.prestresses[piece])

    def forces(self, region: Region, force: tuple[Scalar, ...], pressure: Scalar) -> np.ndarray:
        """∫ force · v over each member, as (members, columns, local unknowns)."""
        space, dim, parts = self.space, self.space.dim, []
        vectors, pushes = self.fits(region, force), self.fit(region, pressure)
        for own in chunks(len(region.piece)):
            values = space.values(space.functions, region.piece[own])
            degree, size = monomials.degree_of(dim, values.shape[3]), values.shape[3]
            moments = region.moments(degree + monomials.degree_of(dim, vectors.shape[3]))[own]
            totals = vectors[own] @ products(moments, vectors.shape[3], size, dim)[:, None]
            if pressure.constant != 0 and isinstance(region, Faces):
                normals = region.normal_moments(degree + monomials.degree_of(dim, pushes.shape[2]))[own]
                totals -= pushes[own, None] @ products(normals, pushes.shape[2], size, dim)
            parts.append(paired(totals, values))
        return np.concatenate(parts)

    def loads(self, *_: object) -> Loads:
        return self._loads[0]

    def sources(self, *_: object) -> np.ndarray:
        """The forces on the members of the loaded regions."""
        return self._loads[1]

    @cached_property
    def _loads(self) -> tuple[Loads, np.ndarray]:
        space, parts, count = self.space, self.parts, 1 + len(self.model.priors)
        columns, inflow, applied = np.zeros((space.size, count)), np.zeros((self.sides, count)), [np.zeros(0)]
        for load in self.model.loads:
            if any(scalar.constant != 0 for scalar in (*load.force, load.pressure)):
                for region in parts.volumes if load.tags is None else [parts.faces(load.tags)]:
                    columns += space.scatter(local := self.forces(region, load.force, load.pressure), region.piece)
                    applied.append((local[:, 0] @ space.translations).ravel())
        if self.prestresses is not None:
            columns -= space.scatter(
                np.concatenate([space.work(self.prestress(own), own, True) for own in chunks(len(space.dofs))])
            )
        for each, support in zip(parts.held, [*self.model.supports, None], strict=False):
            (penalty, share), local = parts.ties[each], np.zeros((len(each.piece), count, space.dofs.shape[1]))
            values = self.fits(each.faces, support.values) if support else np.zeros(0)
            for own in chunks(len(local)):
                if values.any():
                    local[own] += each.lifted(values[own], penalty[own], own)
                if self.prestresses is not None:
                    traces = each.traces(own)
                    pulls = each.pulls(self.prestress(each.piece[own]), own, traces.shape[3])
                    local[own] += share[own, None, None] * paired(pulls, traces)
            columns += space.scatter(local if support else local - local[each.faces.patches.partner], each.piece)
            if support:
                inflow += self.by_side(each, local)
        return Loads(columns, inflow), np.concatenate(applied)

    def by_side(self, held: Held, local: np.ndarray) -> np.ndarray:
        """The net force of loads (patches, columns, local unknowns), as (side·dim + component, columns)."""
        totals = np.zeros((self.sides // self.space.dim, self.space.dim, local.shape[1]))
        np.add.at(totals, held.faces.tags, (local @ self.space.translations).mT)
        return totals.reshape(self.sides, -1)

    def residual(self, t: None, u: np.ndarray) -> np.ndarray:
        return self.operator().gram @ u - self.loads().columns[:, 0]

    def jacobian(self, *_: object) -> SparseGram:
        return self.operator().gram

    def feedback(self, *_: object) -> None:
        return None

    def fluxes(self, t: None, u: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """The reactions for u, then their change with each column of `changes` under the same loads."""
        table = -(self.operator().outflow @ np.column_stack([u, changes]))
        table[:, 0] += self.loads().inflow[:, 0]
        return table
