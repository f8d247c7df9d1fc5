"""The weak rows: for each test function, the sum of the `Terms` and of Nitsche's terms."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..model.model import Model
from ..operators.scalars import Scalar
from ..solvers.sparse import SparseGram
from . import basis, nitsche
from .regions import Faces, Fitted, Region, tensors, uses_of
from .terms import Discretisation, Terms


class Operator(NamedTuple):
    """The left side without its rate. `outflow` takes a field to what its terms draw through each boundary tag.

    `diffusion` is the average in each piece. For each region with Nitsche's terms there are its `penalties`, and if
    its values are given, the matrices that `lift` their polynomials to loads. Of a film that would clamp, only a
    share of the terms is `kept`.
    """

    gram: SparseGram
    outflow: sparse.csr_array
    diffusion: np.ndarray
    penalties: dict[Region, np.ndarray]
    lifts: dict[Region, np.ndarray]
    kept: dict[Region, np.ndarray]


class Loads(NamedTuple):
    """The right side, and what it brings in through each tag. Then its change with each uncertain scalar."""

    columns: np.ndarray
    inflow: np.ndarray


class Rows:
    def __init__(self, model: Model, parts: Discretisation):
        self.model, self.parts, self.space, self.backend = model, parts, parts.space, parts.backend
        self.terms = parts.terms(model)
        self._left_uses = frozenset().union(*(terms.left_uses for terms in self.terms))
        self.fixed = not model.nonlinear and "t" not in self._left_uses
        """Whether the left side is the same at every time and for every u."""
        self._latest: dict[Any, tuple[float | None, np.ndarray, Any]] = {}

    def _remembered(self, name: Any, uses: frozenset[str], t: float | None, u: np.ndarray, make: Callable) -> Any:
        """The last result under this name, if what it `uses` of t and u is unchanged."""
        then, state, result = self._latest.get(name, (None, u, None))
        if result is None or ("t" in uses and then != t) or ("u" in uses and state is not u):
            result = make()
            self._latest[name] = t, u, result
        return result

    def _left(self, name: str, uses: frozenset[str], t: float | None, u: np.ndarray, make: Callable) -> Any:
        if not uses.isdisjoint("tu"):
            return self._remembered(name, uses, t, u, make)
        if name not in self.parts.cache:
            self.parts.cache[name] = make()
        return self.parts.cache[name]

    def _gram(self) -> SparseGram:
        pattern = self.space.pattern(self.space.degree)
        return SparseGram(
            pattern, self.backend.zeros(len(pattern.test), *pattern.dofs.shape[1:] * 2), self.backend, True
        )

    def operator(self, t: float | None, u: np.ndarray) -> Operator:
        uses = frozenset().union(*(uses_of(entries) for terms in self.terms for entries in terms.left[:-1]))
        return self._left("operator", uses, t, u, lambda: self._operator(t, u))

    def _operator(self, t: float | None, u: np.ndarray) -> Operator:
        model, space, backend, gram = self.model, self.space, self.backend, self._gram()
        diffusion = np.zeros((len(space.dofs), space.dim, space.dim))
        for terms in self.terms[: len(self.parts.volumes)]:
            region, keys = terms.region, list(terms.diffusion)
            fit = region.coefficient(model, terms.diffusion, t, u)
            region.add_matrices(backend, gram.local, region.piece, keys, fit, True)
            diffusion[region.piece] = tensors(keys, fit.averages, space.dim)

        fits = {
            (terms, i): terms.region.coefficient(model, entries, t, u)
            for terms in self.terms
            for i, entries in enumerate(terms.lower)
        }
        films = {
            faces: fit.averages[:, 0]
            for (terms, _), fit in fits.items()
            if isinstance(faces := terms.region, Faces) and nitsche.clamps(faces, fit.averages[:, 0], diffusion)
        }
        valued = [self.parts.faces(boundary.tags) for boundary in model.boundaries if boundary.value is not None]
        held = [*valued, *films, *self.parts.interfaces]
        found = Operator(gram, sparse.csr_array((len(model.space.tags), space.size)), diffusion, {}, {}, {})
        outflow = found.outflow
        for faces, tie in zip(held, nitsche.ties(model, backend, held, gram.local, diffusion, t, u), strict=True):
            own = tie.own
            if faces in films:
                found.kept[faces] = tie.penalty / np.maximum(films[faces], tie.penalty)
                own = backend.put(found.kept[faces] - 1)[:, None, None] * tie.flux
            else:
                found.penalties[faces] = tie.penalty
            backend.add_at(gram.local, faces.piece, own)
            if faces in self.parts.interfaces:
                gram.local[len(space.dofs) :] = tie.across
                continue
            outflow += self._by_tag(faces, backend.get(own[:, :, : space.dim + 1].sum(2)))
            if faces not in films:
                found.lifts[faces] = -basis.from_monomials(space.dim, space.degree) @ backend.get(tie.across)

        for (terms, i), fit in fits.items():
            region, fit = terms.region, fit.scaled(found.kept.get(terms.region))
            region.add_matrices(backend, gram.local, region.piece, list(terms.lower[i]), fit)
            if isinstance(region, Faces):
                outflow += self._by_tag(region, region.load(fit.polynomials))
        symmetric = not (model.law.advection or films) and np.allclose(diffusion, diffusion.mT, rtol=1e-12, atol=0)
        return found._replace(gram=replace(gram, symmetric=symmetric), outflow=outflow)

    def _by_tag(self, faces: Faces, local: np.ndarray) -> sparse.csr_array:
        dofs = self.space.dofs[faces.piece]
        places = np.repeat(faces.tags, dofs.shape[1]), dofs.ravel()
        return sparse.csr_array((local.ravel(), places), (len(self.model.space.tags), self.space.size))

    def capacity(self, t: float | None, u: np.ndarray) -> SparseGram:
        capacity = self.model.law.capacity
        return self._left("capacity", capacity.uses, t, u, lambda: self.mass(capacity, t, u))

    def mass(self, weight: Scalar, t: float | None, u: np.ndarray) -> SparseGram:
        """The matrix of ∫ weight u v."""
        gram = self._gram()
        for region in self.parts.volumes:
            fit = region.coefficient(self.model, {(): weight}, t, u)
            region.add_matrices(self.backend, gram.local, region.piece, [()], fit)
        return gram

    def data(self, terms: Terms, t: float | None, u: np.ndarray) -> np.ndarray:
        """A region's given values, or else its load, as polynomials; then their change with each uncertain scalar."""
        scalar = terms.value or terms.load

        def fit() -> np.ndarray:
            site = terms.region.site_for(self.model, [scalar], t, u)
            base = scalar(site)
            return terms.region.fitted([base, *(scalar(case) - base for case in self.model.cases(site))]).polynomials

        return self._remembered((terms, "data"), scalar.uses, t, u, fit)

    def loads(self, t: float | None, u: np.ndarray) -> Loads:
        space, count = self.space, 1 + len(self.model.priors)

        def part(terms: Terms) -> Loads:
            region, polynomials = terms.region, self.data(terms, t, u)
            if terms.value is None:
                local = region.load(polynomials) * np.reshape(self.operator(t, u).kept.get(region, 1), (-1, 1, 1))
            else:
                local = polynomials @ self.operator(t, u).lifts[region][:, : polynomials.shape[2]]
            inflow = np.zeros((len(self.model.space.tags), count))
            if isinstance(region, Faces):
                np.add.at(inflow, region.tags, local[:, :, : space.dim + 1].sum(axis=2))
            return Loads(np.column_stack([space.scatter(local[:, j], region.piece) for j in range(count)]), inflow)

        total = Loads(np.zeros((space.size, count)), np.zeros((len(self.model.space.tags), count)))
        for terms in self.terms:
            if (terms.value or terms.load).constant != 0:
                uses = (terms.value or terms.load).uses.union(
                    self._left_uses if isinstance(terms.region, Faces) else ()
                )
                columns, inflow = self._remembered(terms, uses, t, u, lambda terms=terms: part(terms))
                total = Loads(total.columns + columns, total.inflow + inflow)
        return total

    def sources(self, t: float | None, u: np.ndarray) -> np.ndarray:
        """The integral of the source over each piece."""
        inside = self.terms[: len(self.parts.volumes)]
        return np.concatenate([terms.region.weighted(self.data(terms, t, u), 0)[:, 0, 0] for terms in inside])

    def residual(self, t: float | None, u: np.ndarray, rate: np.ndarray) -> np.ndarray:
        """Left side less right side."""
        stored = self.capacity(t, u) @ rate if self.model.span else 0
        return self.operator(t, u).gram @ u + stored - self.loads(t, u).columns[:, 0]

    def _sensitivity(self, terms: Terms, t: float | None, u: np.ndarray, rate: np.ndarray) -> tuple[Fitted, Fitted]:
        """How the factors of v and of ∇v change with u through the coefficients alone."""
        region, model = terms.region, self.model
        site = region.site(model, region.rule(), t, u)
        plain = terms.reaction.along_u()(site) * site.u - terms.load.along_u()(site)
        if "u" in terms.capacity.uses:
            plain = plain + terms.capacity.along_u()(site) * region.values(rate, region.rule()).ravel()
        for (j,), speed in terms.advection.items():
            plain = plain + speed.along_u()(site) * site.state[model.slopes[j]]
        directed = np.zeros((model.dim, len(plain)))
        for (i, j), scalar in terms.diffusion.items():
            directed[i] += scalar.along_u()(site) * site.state[model.slopes[j]]
        return region.fitted([plain]).scaled(self.operator(t, u).kept.get(region)), region.fitted(list(directed))

    def jacobian(self, t: float | None, u: np.ndarray, rate: np.ndarray, shift: float) -> SparseGram:
        """The derivative of the residual with respect to u, where the rate changes `shift` times as fast.

        It leaves out how Nitsche's terms change with a diffusion that depends on u, which their penalty outweighs.
        """
        gram = self.operator(t, u).gram
        if shift or self.model.nonlinear:
            gram = replace(gram, local=gram.local + (shift * self.capacity(t, u).local if shift else 0))
        for terms in self.terms:
            if terms.nonlinear:
                region, (plain, directed) = terms.region, self._sensitivity(terms, t, u, rate)
                region.add_matrices(self.backend, gram.local, region.piece, [()], plain)
                if "u" in uses_of(terms.diffusion):
                    axes = [(axis,) for axis in range(self.model.dim)]
                    region.add_matrices(self.backend, gram.local, region.piece, axes, directed, True)
                    gram = replace(gram, symmetric=False)
        return gram

    def fluxes(self, t: float | None, u: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """What enters through each tag for u, then its change with each column of `changes` under the same loads.

        It is taken from the rows themselves, so it is conserved.
        """
        table = -(self.operator(t, u).outflow @ np.column_stack([u, changes]))
        table[:, 0] += self.loads(t, u).inflow[:, 0]
        for terms in self.terms:
            if terms.nonlinear and isinstance(faces := terms.region, Faces):
                table[:, 1:] -= (
                    self._by_tag(faces, faces.load(self._sensitivity(terms, t, u, u)[0].polynomials)) @ changes
                )
        return table

    def left_side(self, times: list[float | None]) -> list[np.ndarray]:
        """Every coefficient of the left side of a linear problem, to tell whether two problems share it."""
        found = []
        for terms in self.terms:
            found += [terms.region.piece, terms.region.measures, np.array(terms.value is None)]
            for entries in terms.left:
                found.append(np.array(list(entries)))
                for t in times if "t" in uses_of(entries) else times[:1]:
                    site = terms.region.site_for(self.model, list(entries.values()), t, self.space.one)
                    found += [scalar(site) for scalar in entries.values()]
        return found
