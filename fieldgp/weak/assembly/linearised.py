"""How the rows change with u, where their coefficients depend on it. They do so only if u is one scalar."""

import numpy as np

from ...operators.scalars import Site
from ...solvers.sparse.matrix import SparseGram
from ..space.space import NONE, Key
from . import integrals
from .discretisation import Terms
from .form import uses_of
from .regions import Faces, Fitted
from .rows import Rows


def _slopes(rows: Rows, terms: Terms, t: float | None, u: np.ndarray) -> tuple[Site, dict[Key, np.ndarray]]:
    """At the region's points: how the factors of v and of ∇v change with u through the coefficients alone."""

    def make() -> tuple[Site, dict[Key, np.ndarray]]:
        site = terms.region.site(rows.model, terms.region.rule(), t, u)
        slopes = {Key(): -sum((load.along_u()(site) for load in terms.loads.values()), np.zeros(len(site.u)))}
        for key, scalar in {**terms.lower, **terms.stiffness}.items():
            if "u" in scalar.uses:
                operand = site.u if key.trial_axis == NONE else site.state[rows.model.slopes[key.trial_axis]]
                key = key._replace(trial_axis=NONE)
                slopes[key] = slopes.get(key, 0) + scalar.along_u()(site) * operand
        return site, slopes

    return rows.remembered((terms, "slopes"), frozenset("tu"), t, u, make)


def _sensitivity(rows: Rows, terms: Terms, t: float | None, u: np.ndarray) -> Fitted:
    slopes = _slopes(rows, terms, t, u)[1]
    return terms.region.fitted(list(slopes), list(slopes.values())).scaled(rows.kept(terms, t, u))


def jacobian(rows: Rows, t: float | None, u: np.ndarray) -> SparseGram:
    """The derivative of the residual with respect to u.

    It leaves out how Nitsche's terms change with a stiffness that depends on u, which their penalty outweighs.
    """
    if not rows.nonlinear:
        return rows.operator(t, u).gram
    assembler = rows.assembler(rows.operator(t, u).gram)
    for terms in rows.terms:
        if terms.nonlinear:
            assembler.integrate(terms.region, _sensitivity(rows, terms, t, u))
    if "u" in uses_of(rows.form.stiffness):
        assembler.unsymmetric()
    return assembler.gram


def fluxes(rows: Rows, t: float | None, u: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """What enters through each side for u, then its change with each column of `changes` under the same loads, as
    (sides·m, 1 + columns). It is taken from the rows themselves, so it is conserved."""
    table = -(rows.operator(t, u).outflow @ np.column_stack([u, changes]))
    table[:, 0] += rows.loads(t, u).inflow[:, 0] * rows.form.reported.ravel()
    for terms in rows.terms:
        if terms.nonlinear and isinstance(faces := terms.region, Faces):
            drawn = integrals.loads(faces, [Key()], _sensitivity(rows, terms, t, u).polynomials[:, None])[:, 0]
            np.subtract.at(table[:, 1:], faces.sides, (drawn @ changes[rows.space.nodes[faces.piece]])[:, 0])
    return table


def feedback(rows: Rows, t: float | None, u: np.ndarray) -> np.ndarray | None:
    """The load that a rise of u by 1 brings, wherever it brings more heat and not less. None if it nowhere does."""

    def make() -> np.ndarray:
        total = np.zeros(rows.space.size)
        for terms in rows.terms:
            region, reaction = terms.region, terms.reaction.get(Key())
            if terms.nonlinear:
                site, slopes = _slopes(rows, terms, t, u)
                carried = [
                    s.along_u()(site) * site.state[rows.model.slopes[k.trial_axis]] for k, s in terms.advection.items()
                ]
                slope = slopes[Key()] - sum(carried) + (reaction(site) if reaction else 0)
            elif reaction and (reaction.constant is None or reaction.constant < 0):
                slope = reaction(region.site_for(rows.model, reaction.uses, t, u))
            else:
                continue
            if slope.min() < 0:
                local = integrals.loads(region, [Key()], region.polynomials([[np.maximum(-slope, 0)]]))
                total += rows.space.scatter(local, region.piece)[:, 0]
        return total

    if rows.space.components > 1:  # the maximum principle, by which stability is judged, holds for one scalar alone
        return None
    total = rows.remembered("feedback", frozenset("" if rows.model.invariant else "tu"), t, u, make)
    return total if total.any() else None
