"""The weak rows: for each test function, the sum of the terms of a form and of its joints."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...model.base import BaseModel
from ...operators.scalars import ONE, Site
from ...solvers.sparse.matrix import SparseGram
from ..space.space import ALL, NONE, Key, Which
from . import integrals, nitsche
from .discretisation import Discretisation, Terms
from .form import Entries, Form, uses_of
from .integrals import Assembler
from .joints import GivenValues, Joint
from .nitsche import Restraint, Tie
from .regions import Faces, Fitted, Region
from .stored_heat import StoredHeat


class Operator(NamedTuple):
    """The left side without its rate. `outflow` takes u to what its terms draw through each side.

    `stiffness` is the average of A in each piece. Each of the rows' `joints` has its tie, with the penalty that acts.
    Of a film that would clamp, or a supply on a joint, only a share is `kept`: it is listed by the name of its terms.
    """

    gram: SparseGram
    outflow: sparse.csr_array
    stiffness: np.ndarray
    ties: list[Tie]
    kept: dict[tuple, np.ndarray]


class Loads(NamedTuple):
    """The right side (size, columns), and what it brings in through each side (sides·m, columns). After the first
    column comes the change with each uncertain scalar."""

    columns: np.ndarray
    inflow: np.ndarray


class Rows:
    def __init__(self, model: BaseModel, form: Form, parts: Discretisation):
        self.model, self.form, self.parts, self.space, self.backend = model, form, parts, parts.space, parts.backend
        self.terms, self.given, self.interfaces = parts.terms(form), parts.given_values(form), parts.interfaces(form)
        self.joints: list[Joint] = [*self.given, *self.interfaces, *parts.seams, *parts.floating]
        self.heat = StoredHeat(model, form, parts) if form.enthalpy else None
        self.nonlinear = any(terms.nonlinear for terms in self.terms)
        """Whether any term but the capacity depends on u."""
        self._left_uses = uses_of(form.stiffness, *(terms.lower for terms in self.terms)).union(
            *(contact.conductance.uses for contact in form.contacts)
        )
        self._loaded: list[tuple[Terms | GivenValues, Region, Entries]] = [
            *((terms, terms.region, terms.loads) for terms in self.terms if terms.loads),
            *((g, g.restraint.faces, g.values) for g in self.given if any(v.constant != 0 for v in g.values.values())),
        ]
        self._latest: dict[Any, tuple[float | None, np.ndarray, Any]] = {}

    def remembered(self, name: Any, uses: frozenset[str], t: float | None, u: np.ndarray, make: Callable) -> Any:
        """The last result under this name, if what it `uses` of t and u is unchanged."""
        then, state, result = self._latest.get(name, (None, u, None))
        if result is None or ("t" in uses and then != t) or ("u" in uses and state is not u):
            result = make()
            self._latest[name] = t, u, result
        return result

    def _left(self, name: str, uses: frozenset[str], t: float | None, u: np.ndarray, make: Callable) -> Any:
        if not uses.isdisjoint("tu"):
            return self.remembered(name, uses, t, u, make)
        if name not in self.parts.cache:
            self.parts.cache[name] = make()
        return self.parts.cache[name]

    def assembler(self, start: SparseGram | None = None) -> Assembler:
        """It adds to zero, or to a copy of a matrix."""
        gram = start.plus() if start else SparseGram.zeros(self.space.pattern, self.backend)
        return Assembler(self.space, gram, self.form.reported)

    def operator(self, t: float | None, u: np.ndarray) -> Operator:
        return self._left("operator", self._left_uses, t, u, lambda: self._operator(t, u))

    def _operator(self, t: float | None, u: np.ndarray) -> Operator:
        model, form, assembler = self.model, self.form, self.assembler()
        inside = [region.coefficient(model, form.stiffness, t, u) for region in self.parts.volumes]
        for region, fit in zip(self.parts.volumes, inside, strict=True):
            assembler.integrate(region, fit)
        lower = {terms: terms.region.coefficient(model, terms.lower, t, u) for terms in self.terms if terms.lower}
        films = {terms.name: film for terms, fit in lower.items() if (film := _clamping(terms, fit, inside[0]))}
        restraints = [*(joint.restraint for joint in self.joints), *(restraint for restraint, _ in films.values())]
        ties, kept = nitsche.ties(model, form, restraints, inside[0], t, u), dict[tuple, np.ndarray]()
        for j, joint in enumerate(self.joints):
            penalty, share = joint.add(assembler, ties[j], model, form, t, u)
            ties[j], (faces, field, _, partner) = ties[j]._replace(penalty=penalty), joint.restraint
            for terms in self.terms:
                if (supply := terms.supply) and supply.field == field and (partner is None) == supply.floats:
                    kept |= {terms.name: share[on]} if (on := np.isin(faces.sides, supply.sides)).any() else {}
        for (name, (restraint, h)), tie in zip(films.items(), ties[len(self.joints) :], strict=True):
            kept[name] = tie.penalty / np.maximum(h, tie.penalty)
            assembler.integrate(restraint.faces, tie.flux.scaled(kept[name] - 1))
        for terms, fit in lower.items():
            assembler.integrate(terms.region, fit.scaled(kept.get(terms.name)))
        if films or not all(fit.is_symmetric() for fit in (*inside, *lower.values())):
            assembler.unsymmetric()
        stiffness = np.concatenate([fit.tensors(self.space) for fit in inside])
        return Operator(assembler.gram, assembler.outflow(), stiffness, ties[: len(self.joints)], kept)

    def kept(self, terms: Terms, t: float | None, u: np.ndarray) -> np.ndarray | None:
        return self.operator(t, u).kept.get(terms.name) if terms.supply else None

    def capacity(self, t: float | None, u: np.ndarray) -> SparseGram:
        """How the stored heat changes with u."""

        def make() -> SparseGram:
            if (heat := self.heat) is None:
                return self.mass(self.form.capacity, t, u)
            return heat.added(self.assembler(), heat.enthalpy.capacity(heat.site(t), heat.values(u)))

        return self._left("capacity", uses_of(self.form.capacity), t, u, make)

    def gain(self, t: float | None, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The heat that each row stores as u goes from `start` to `end`."""
        if (heat := self.heat) is None:
            return self.capacity(t, end) @ (end - start)
        return heat.load(heat.enthalpy.gain(heat.site(t), heat.values(start), heat.values(end)))

    @cached_property
    def unit_mass(self) -> SparseGram:
        return self.mass({Key(c, NONE, c): ONE for c in range(self.space.components)}, None, self.space.one)

    def mass(self, weight: Entries, t: float | None, u: np.ndarray) -> SparseGram:
        """The matrix of ∫ v · weight u."""
        assembler = self.assembler()
        for region in self.parts.volumes:
            assembler.integrate(region, fit := region.coefficient(self.model, weight, t, u))
            if not fit.is_symmetric():
                assembler.unsymmetric()
        return assembler.gram

    def data(self, region: Region, entries: Entries, t: float | None, u: np.ndarray) -> np.ndarray:
        """A form's loads or given values as polynomials (members, entries, columns, monomials)."""
        uses = uses_of(entries)

        def fit() -> np.ndarray:
            return region.polynomials(self.cases(entries, region.site_for(self.model, uses, t, u)))

        return self.remembered((region, id(entries)), uses, t, u, fit)

    def cases(self, entries: Entries, site: Site) -> np.ndarray:
        """Their values, and their change with each uncertain scalar, as (entries, columns, points)."""
        values = np.array([[scalar(case) for case in (site, *self.model.cases(site))] for scalar in entries.values()])
        values[:, 1:] -= values[:, :1]
        return values

    @cached_property
    def imposed_entries(self) -> Entries:
        """The scalars of the imposed flux, keyed by their numbers."""
        return {Key(k): scalar for k, scalar in enumerate(self.form.imposed.scalars if self.form.imposed else ())}

    @cached_property
    def imposed_scalars(self) -> np.ndarray:
        """Their polynomials on all the pieces, as (pieces, k, columns, monomials)."""
        return np.concatenate([self.data(r, self.imposed_entries, None, self.space.one) for r in self.parts.volumes])

    def imposed(self, piece: Which = ALL) -> np.ndarray:
        """The imposed flux itself, as (pieces, m·axes, columns, monomials)."""
        assert self.form.imposed
        shares = self.form.imposed.shares[self.space.pieces.material[piece]]
        return np.einsum("nek,nkcp->necp", shares, self.imposed_scalars[piece])

    def work(self, flux: np.ndarray) -> np.ndarray:
        """The loads ∫ ∇v : flux, for polynomials (pieces, m·axes, columns, monomials)."""
        space = self.space
        live = np.flatnonzero(flux.any(axis=(0, 2, 3)))
        keys = [Key(*divmod(entry, space.axes)) for entry in live.tolist()]
        local = [integrals.loads(r, keys, flux[r.piece][:, live], True) for r in self.parts.volumes if keys]
        return space.scatter(np.concatenate(local)) if keys else np.zeros((space.size, flux.shape[2]))

    def gathered(self, region: Region, local: np.ndarray) -> Loads:
        """From the loads (members, m, columns, F) of a region. The hats add up to v = 1."""
        inflow = np.zeros((*self.form.reported.shape, local.shape[2]))
        if isinstance(region, Faces):
            np.add.at(inflow, region.sides, local[..., : self.space.dim + 1].sum(axis=3))
        return Loads(self.space.scatter(local, region.piece), inflow.reshape(-1, local.shape[2]))

    def _loads(self, source: Terms | GivenValues, polynomials: np.ndarray, t: float | None, u: np.ndarray) -> Loads:
        if isinstance(source, GivenValues):
            tie = self.operator(t, u).ties[self.given.index(source)]
            return self.gathered(source.restraint.faces, tie.lifted(list(source.values), polynomials))
        if (kept := self.kept(source, t, u)) is not None:
            polynomials = polynomials * kept[:, None, None, None]
        return self.gathered(source.region, integrals.loads(source.region, list(source.loads), polynomials))

    def loads(self, t: float | None, u: np.ndarray) -> Loads:
        def part(source: Terms | GivenValues, region: Region, entries: Entries) -> Loads:
            return self._loads(source, self.data(region, entries, t, u), t, u)

        def total() -> Loads:
            count = 1 + len(self.model.priors)
            parts = [Loads(np.zeros((self.space.size, count)), np.zeros((self.form.reported.size, count)))]
            for source, region, entries in self._loaded:
                uses = uses_of(entries).union(self._left_uses if isinstance(region, Faces) else ())
                parts.append(self.remembered(source, uses, t, u, partial(part, source, region, entries)))
            if self.form.imposed:
                flux, ties = self.imposed(), self.operator(t, u).ties
                parts += [self.gathered(tie.restraint.faces, tie.released(flux)) for tie in ties]
                parts.append(Loads(-self.work(flux), parts[0].inflow))
            return Loads(*(sum(column[1:], column[0]) for column in zip(*parts, strict=True)))

        return self.remembered("loads", self._uses, t, u, total)

    @cached_property
    def _uses(self) -> frozenset[str]:
        return self._left_uses | uses_of(*(entries for *_, entries in self._loaded))

    def loads_at(self, times: np.ndarray) -> Loads:
        """Those of a left side that never changes, at many times at once, with a first axis for the times."""
        count, one = 1 + len(self.model.priors), self.space.one
        totals = [np.zeros((len(times), size, count)) for size in (self.space.size, self.form.reported.size)]
        for source, region, entries in self._loaded:
            moments = times if "t" in uses_of(entries) else times[:1]
            site = region.site_for(self.model, uses_of(entries), times[0], one)
            site = site[np.tile(np.arange(size := len(site.points)), len(moments))]
            site.points[:, -1] = np.repeat(moments, size)
            polynomials = region.polynomials(self.cases(entries, site).reshape(len(entries), -1, size))
            for total, part in zip(totals, self._loads(source, polynomials, times[0], one), strict=True):
                total += part.reshape(-1, count, len(moments)).transpose(2, 0, 1)
        return Loads(*totals)

    def applied(self, t: float | None, u: np.ndarray) -> np.ndarray:
        """For each component: the sum of the sizes of the loads that are in no reported flux."""
        total = (np.abs(self.loads(t, u).inflow[:, 0]).reshape(-1, self.space.components) * ~self.form.reported).sum(0)
        for terms in self.terms[: len(self.parts.volumes)] if self.form.sources else ():
            sums = terms.region.totals(self.data(terms.region, terms.loads, t, u)[:, :, 0])
            total[[key.test for key in terms.loads]] += np.abs(sums).sum(axis=0)
        return total

    def residual(self, t: float | None, u: np.ndarray) -> np.ndarray:
        """Left side less right side, without the heat that is being stored."""
        return self.operator(t, u).gram @ u - self.loads(t, u).columns[:, 0]

    def left_side(self, times: list[float | None]) -> list[Any]:
        """Every coefficient of the left side of a linear form, to tell whether two forms share it."""
        found: list[Any] = [part for rule in self.form.constraints for part in (rule.field, rule.sides, [*rule.values])]
        coefficients: list[tuple[Region, Entries]] = [
            (j.restraint.faces, {Key(): j.conductance}) for j in self.interfaces if j.contact.any()
        ]
        found += [joint.contact for joint in self.interfaces]
        for terms in self.terms:
            found += [terms.supply.sides] if terms.supply and (terms.lower or terms.region.inner) else []
            coefficients += [(terms.region, entries) for entries in (terms.stiffness, terms.lower, terms.capacity)]
        for region, entries in coefficients:
            for t in (times if "t" in uses_of(entries) else times[:1]) if entries else ():
                site = region.site_for(self.model, uses_of(entries), t, self.space.one)
                found += [list(entries), *(scalar(site) for scalar in entries.values())]
        return found


def _clamping(terms: Terms, film: Fitted, inside: Fitted) -> tuple[Restraint, np.ndarray] | None:
    """The restraint of a film that would clamp somewhere, and its coefficient on each patch."""
    if not (terms.supply and isinstance(faces := terms.region, Faces)) or faces.inner:
        return None
    restraint = Restraint.of(faces, terms.supply.field)
    if (key := restraint.projector.keys[0]) not in film.keys:
        return None
    h = film.averages[:, film.keys.index(key)]
    stiffest = nitsche.stiffest_of(faces, inside, restraint.field, faces.piece)
    return (restraint, h) if nitsche.clamps(faces, h, stiffest).any() else None
