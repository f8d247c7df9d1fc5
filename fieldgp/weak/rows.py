"""The weak rows: for each test function, the sum of the `Terms` and of Nitsche's terms."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..model.model import Model
from ..operators.scalars import ONE, Scalar, Site
from ..solvers.sparse import SparseGram
from . import basis, nitsche, witnesses
from .joints import Drawn, Joint
from .regions import Faces, Fitted, Region, Spot, tensors, uses_of
from .stored_heat import StoredHeat
from .terms import Discretisation, Terms


class Operator(NamedTuple):
    """The left side without its rate. `outflow` takes a field to what its terms draw through each side.

    `diffusion` is the average in each piece. For each region with Nitsche's terms there are its `penalties`, and if
    its values are given, the matrices that `lift` their polynomials to loads. Of a film that would clamp, or
    a flux on a joint, only a share of the terms is `kept`.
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
        self.terms, self.sides = parts.terms(model), model.space.sides.count
        self.heat = StoredHeat(model, parts) if model.enthalpy else None
        self.witnesses = witnesses.locate(model, self.space, self.terms)
        self.nonlinear = any(terms.nonlinear for terms in self.terms)
        """Whether any term but the capacity depends on u."""
        contacts = [each.conductance.uses for each in model.boundaries if each.conductance]
        self._operator_uses = frozenset().union(*(terms.operator_uses for terms in self.terms), *contacts)
        self._loaded = [terms for terms in self.terms if terms.data.constant != 0]
        self._uses = self._operator_uses.union(*(terms.data.uses for terms in self.terms))
        self.fixed = model.invariant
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
        return self._left("operator", self._operator_uses, t, u, lambda: self._operator(t, u))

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
            if isinstance(faces := terms.region, Faces) and not faces.inner
            if nitsche.clamps(faces, fit.averages[:, 0], nitsche.largest_of(diffusion[faces.piece])).any()
        }
        valued = [self.parts.faces(boundary.tags) for boundary in model.boundaries if boundary.value is not None]
        held, entries = [*valued, *films, *self.parts.joints], self.terms[0].diffusion
        drawn: list[Drawn] = []
        found = Operator(gram, sparse.csr_array((self.sides, space.size)), diffusion, {}, {}, {})
        symmetric = not (model.law.advection or films) and np.allclose(diffusion, diffusion.mT, rtol=1e-12, atol=0)
        ties = nitsche.ties(model, backend, held, entries, gram.local, diffusion, t, u)
        for faces, tie in zip(held, ties, strict=True):
            if isinstance(faces, Joint):
                joined = faces.join(model, gram, tie, t, u)
                drawn, symmetric = drawn + joined.drawn, symmetric and joined.symmetric
                found.penalties[faces], found.kept[faces] = joined.penalty, joined.share
                continue
            if faces in films:
                found.kept[faces] = tie.penalty / np.maximum(films[faces], tie.penalty)
                own = backend.put(found.kept[faces] - 1)[:, None, None] * tie.flux
            else:
                own, found.penalties[faces] = tie.own, tie.penalty
                found.lifts[faces] = -basis.from_monomials(space.dim, space.degree) @ backend.get(tie.across)
            backend.add_at(gram.local, faces.piece, own)
            drawn.append(Drawn(faces.tags, faces.piece, backend.get(own[:, :, : space.dim + 1].sum(2))))
        if between := self.parts.interfaces:
            for terms, own in self.foils:
                found.kept[terms.region] = found.kept[between][own]

        for (terms, i), fit in fits.items():
            region, fit = terms.region, fit.scaled(found.kept.get(terms.region))
            region.add_matrices(backend, gram.local, region.piece, list(terms.lower[i]), fit)
            if isinstance(region, Faces):
                drawn.append(Drawn(region.tags, region.piece, region.load(fit.polynomials)))
        outflow = sum((self._by_side(*each) for each in drawn), found.outflow)
        return found._replace(gram=replace(gram, symmetric=symmetric), outflow=outflow)

    @cached_property
    def foils(self) -> list[tuple[Terms, np.ndarray]]:
        """The terms of fluxes on inner faces, and which patches of the interfaces each is on."""
        return [
            (terms, np.isin(self.space.interfaces.tag, faces.tags))
            for terms in self.terms
            if type(faces := terms.region) is Faces and faces.inner and terms.value is None
        ]

    def _by_side(self, sides: np.ndarray, piece: np.ndarray, local: np.ndarray) -> sparse.csr_array:
        dofs = self.space.dofs[piece]
        places = np.repeat(sides, dofs.shape[1]), dofs.ravel()
        return sparse.csr_array((local.ravel(), places), (self.sides, self.space.size))

    def capacity(self, t: float | None, u: np.ndarray) -> SparseGram:
        """How the stored heat changes with u."""
        capacity, heat = self.model.law.capacity, self.heat

        def make() -> SparseGram:
            if heat is None:
                return self.mass(capacity, t, u)
            return heat.add_matrices(self._gram(), heat.enthalpy.capacity(heat.site(t), heat.values(u)))

        return self._left("capacity", capacity.uses, t, u, make)

    def gain(self, t: float | None, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """The heat that each row stores as u goes from `start` to `end`."""
        if (heat := self.heat) is None:
            return self.capacity(t, end) @ (end - start)
        return heat.load(heat.enthalpy.gain(heat.site(t), heat.values(start), heat.values(end)))

    @cached_property
    def unit_mass(self) -> SparseGram:
        return self.mass(ONE, None, self.space.one)

    def mass(self, weight: Scalar, t: float | None, u: np.ndarray) -> SparseGram:
        """The matrix of ∫ weight u v."""
        gram = self._gram()
        for region in self.parts.volumes:
            fit = region.coefficient(self.model, {(): weight}, t, u)
            region.add_matrices(self.backend, gram.local, region.piece, [()], fit)
        return gram

    def data(self, terms: Terms, t: float | None, u: np.ndarray) -> np.ndarray:
        """A region's given values, or else its load, as polynomials; then their change with each uncertain scalar."""

        def fit() -> np.ndarray:
            return terms.region.fitted(
                self._cases(terms, terms.region.site_for(self.model, [terms.data], t, u))
            ).polynomials

        return self._remembered((terms, "data"), terms.data.uses, t, u, fit)

    def _cases(self, terms: Terms, site: Site) -> list[np.ndarray]:
        base = terms.data(site)
        return [base, *(terms.data(case) - base for case in self.model.cases(site))]

    def _loads(self, terms: Terms, polynomials: np.ndarray, t: float | None, u: np.ndarray) -> Loads:
        """With a column for each of the polynomials."""
        space, region, count = self.space, terms.region, polynomials.shape[1]
        if terms.value is not None:
            local = polynomials @ self.operator(t, u).lifts[region][:, : polynomials.shape[2]]
        else:
            local = region.load(polynomials)
        inflow = np.zeros((self.sides, count))
        if isinstance(region, Faces):
            if region in (kept := self.operator(t, u).kept):
                local *= kept[region][:, None, None]
            np.add.at(inflow, region.tags, local[:, :, : space.dim + 1].sum(axis=2))
        places = space.dofs[region.piece][:, None] * count + np.arange(count)[:, None]
        return Loads(np.bincount(places.ravel(), local.ravel(), space.size * count).reshape(-1, count), inflow)

    def _load_uses(self, terms: Terms) -> frozenset[str]:
        return terms.data.uses | self._operator_uses if isinstance(terms.region, Faces) else terms.data.uses

    def loads(self, t: float | None, u: np.ndarray) -> Loads:
        def total() -> Loads:
            count = 1 + len(self.model.priors)
            columns, inflow = np.zeros((self.space.size, count)), np.zeros((self.sides, count))
            for terms in self._loaded:
                make = partial(lambda terms: self._loads(terms, self.data(terms, t, u), t, u), terms)
                part = self._remembered(terms, self._load_uses(terms), t, u, make)
                columns, inflow = columns + part.columns, inflow + part.inflow
            return Loads(columns, inflow)

        return self._remembered("loads", self._uses, t, u, total)

    def loads_at(self, times: np.ndarray) -> Loads:
        """Those of `fixed` rows at many times at once, with a first axis for the times."""
        count, one = 1 + len(self.model.priors), self.space.one
        totals = [np.zeros((len(times), size, count)) for size in (self.space.size, self.sides)]
        for terms in self._loaded:
            own = times if "t" in terms.data.uses else times[:1]
            site = terms.region.site_for(self.model, [terms.data], times[0], one)
            site = site[np.tile(np.arange(size := len(site.points)), len(own))]
            site.points[:, -1] = np.repeat(own, size)
            polynomials = terms.region.fitted(np.reshape(self._cases(terms, site), (-1, size))).polynomials
            for total, part in zip(totals, self._loads(terms, polynomials, times[0], one), strict=True):
                total += part.reshape(-1, count, len(own)).transpose(2, 0, 1)
        return Loads(*totals)

    def sources(self, t: float | None, u: np.ndarray) -> np.ndarray:
        """The integral of the source over each piece."""
        inside = self.terms[: len(self.parts.volumes)]
        return np.concatenate([terms.region.weighted(self.data(terms, t, u), 0)[:, 0, 0] for terms in inside])

    def residual(self, t: float | None, u: np.ndarray) -> np.ndarray:
        """Left side less right side, without the heat that is being stored."""
        return self.operator(t, u).gram @ u - self.loads(t, u).columns[:, 0]

    def _slope(self, terms: Terms, t: float | None, u: np.ndarray) -> tuple[Site, np.ndarray]:
        """At the region's points: how reaction × u less the load changes with u through the coefficients alone."""

        def make() -> tuple[Site, np.ndarray]:
            site = terms.region.site(self.model, terms.region.rule(), t, u)
            return site, terms.reaction.along_u()(site) * site.u - terms.load.along_u()(site)

        return self._remembered((terms, "slope"), frozenset("tu"), t, u, make)

    def _sensitivity(self, terms: Terms, t: float | None, u: np.ndarray) -> Fitted:
        """How the factor of v changes with u through the coefficients alone."""
        site, plain = self._slope(terms, t, u)
        for (j,), speed in terms.advection.items():
            plain = plain + speed.along_u()(site) * site.state[self.model.slopes[j]]
        return terms.region.fitted([plain]).scaled(self.operator(t, u).kept.get(terms.region))

    def feedback(self, t: float | None, u: np.ndarray) -> np.ndarray | None:
        """The load that a rise of u by 1 brings, wherever it brings more heat and not less. None if it nowhere does."""

        def make() -> np.ndarray:
            total = np.zeros(self.space.size)
            for terms in self.terms:
                if terms.nonlinear:
                    site, slope = self._slope(terms, t, u)
                    slope = slope + terms.reaction(site)
                elif terms.reaction.constant is None or terms.reaction.constant < 0:
                    slope = terms.reaction(terms.region.site_for(self.model, [terms.reaction], t, u))
                else:
                    continue
                if slope.min() < 0:
                    local = terms.region.load(terms.region.fitted([np.maximum(-slope, 0)]).polynomials)
                    total += self.space.scatter(local, terms.region.piece)
            return total

        total = self._remembered("feedback", frozenset("" if self.fixed else "tu"), t, u, make)
        return total if total.any() else None

    @staticmethod
    def copied(gram: SparseGram, shift: float = 0.0, mass: SparseGram | None = None) -> SparseGram:
        """A matrix that may be added to: this one, plus `shift` times the `mass`."""
        return replace(gram, local=gram.local + (shift * mass.local if mass else 0))

    def jacobian(self, t: float | None, u: np.ndarray, shift: float, mass: SparseGram | None) -> SparseGram:
        """The derivative of the residual with respect to u, plus `shift` times the `mass`.

        It leaves out how Nitsche's terms change with a diffusion that depends on u, which their penalty outweighs.
        """
        gram = self.operator(t, u).gram
        if mass or self.nonlinear:
            gram = self.copied(gram, shift, mass)
        for terms in self.terms:
            if terms.nonlinear:
                region = terms.region
                region.add_matrices(self.backend, gram.local, region.piece, [()], self._sensitivity(terms, t, u))
                if "u" in uses_of(terms.diffusion):
                    site = self._slope(terms, t, u)[0]
                    directed, axes = np.zeros((self.model.dim, len(site.u))), [(i,) for i in range(self.model.dim)]
                    for (i, j), scalar in terms.diffusion.items():
                        directed[i] += scalar.along_u()(site) * site.state[self.model.slopes[j]]
                    region.add_matrices(
                        self.backend, gram.local, region.piece, axes, region.fitted(list(directed)), True
                    )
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
                    self._by_side(faces.tags, faces.piece, faces.load(self._sensitivity(terms, t, u).polynomials))
                    @ changes
                )
        return table

    def left_side(self, times: list[float | None]) -> list[np.ndarray]:
        """Every coefficient of the left side of a linear problem, to tell whether two problems share it."""
        found = []
        if between := self.parts.interfaces:
            conductance = between.conductance(self.model)
            for t in times if "t" in conductance.uses else times[:1]:
                found += [*between.kinds(self.model), conductance(between.site(self.model, between.rule(), t))]
        for terms in self.terms:
            if isinstance(terms.region, Spot):
                continue
            found += [terms.region.piece, terms.region.measures, np.array(terms.value is None)]
            for entries in terms.left:
                found.append(np.array(list(entries)))
                for t in times if "t" in uses_of(entries) else times[:1]:
                    site = terms.region.site_for(self.model, list(entries.values()), t, self.space.one)
                    found += [scalar(site) for scalar in entries.values()]
        return found
