"""What the cubics that stand for coefficients and loads leave out. It is seen at a second set of points."""

import numpy as np

from ...geometry.cutting import monomials
from ..assembly.discretisation import Terms
from ..assembly.form import uses_of, varies
from ..assembly.regions import Region, is_diagonal
from ..assembly.rows import Rows
from ..space.space import NONE, Space

FRONT = 0.25
"""A melting front moves from point to point of a piece, so its place is in doubt by about this share of the piece."""


def misfit(region: Region, values: list[np.ndarray], polynomials: np.ndarray) -> np.ndarray:
    """Each entry's values at the points of the checking rule less its polynomials there, as (members, entries, q)."""
    true = np.reshape(values, (len(values), len(region.piece), -1)).swapaxes(0, 1)
    return true - monomials.evaluate(polynomials, region.rule(check=True).local)


def total(region: Region, values: np.ndarray) -> np.ndarray:
    """The integrals (members, k) of values (members, k, q) at the points of the checking rule."""
    return region.totals(region.fitted((), list(values.swapaxes(0, 1)), region.rule(check=True)).polynomials)


def loads(rows: Rows, terms: Terms, t: float | None, u: np.ndarray, rate: np.ndarray) -> np.ndarray | None:
    """As (members, m): ∫ δf − δB ∇u − δC u − δM ∂u/∂t, where δ is what a fit leaves out. None if nothing varies.
    That of a pressure counts along every axis."""
    region, space = terms.region, rows.space
    left = [(terms.lower, u), *[(terms.capacity, rate)] * (not rows.heat)]
    if not ((left := [pair for pair in left if varies(uses_of(pair[0]))]) or varies(uses_of(terms.loads))):
        return None
    rule = region.rule(check=True)
    site = region.site(rows.model, rule, t, u if rows.model.nonlinear else None)
    missed = np.zeros((len(region.piece), space.components, len(rule.weights)))
    if varies(uses_of(terms.loads)):
        fitted = rows.data(region, terms.loads, t, u)[:, :, 0]
        lost = misfit(region, [load(site) for load in terms.loads.values()], fitted)
        missed += np.eye(space.components)[:, [key.test for key in terms.loads]] @ lost
    for entries, operand in left:
        fitted = region.coefficient(rows.model, entries, t, u).polynomials
        lost = misfit(region, [scalar(site) for scalar in entries.values()], fitted)
        for e, key in enumerate(entries):
            if key.trial_axis == NONE:
                factor = space.polynomials(operand, region.piece)[:, key.trial, None]
            else:
                factor = space.gradients(operand, region.piece)[:, key.trial * space.axes + key.trial_axis, None]
            missed[:, key.test] -= lost[:, e] * monomials.evaluate(factor, rule.local)[:, 0]
    return total(region, missed)


def stiffness(rows: Rows, t: float | None, u: np.ndarray) -> np.ndarray:
    """As (fields, pieces): the mean of (a − â)² / (a â), for the trace a of A and its fit â. By that share a piece
    could yield more than it does, which is much where A jumps inside it."""
    space, entries = rows.space, rows.form.stiffness
    found, uses = np.zeros((len(space.field_sizes), len(space.nodes))), uses_of(entries)
    traces = space.by_field[:, [key.test for key in entries]] * [is_diagonal(key) for key in entries]
    for region in rows.parts.volumes if varies(uses) else ():
        rule = region.rule(check=True)
        site = region.site(rows.model, rule, t, u if "u" in uses else None)
        true = (traces @ [scalar(site) for scalar in entries.values()]).reshape(len(traces), len(region.piece), -1)
        fitted = traces @ region.coefficient(rows.model, entries, t, u).polynomials
        fitted = monomials.evaluate(fitted, rule.local).swapaxes(0, 1)
        gap = np.square(true - fitted)
        found[:, region.piece] = gap / (np.abs(true * fitted) + 1e-3 * gap + 1e-300) @ rule.weights
    return found


def melting_front(rows: Rows, t: float | None, u: np.ndarray) -> np.ndarray | float:
    """For each piece: `FRONT` times the share of its heat that is in a peak of the capacity between its points."""
    return FRONT * rows.heat.fronts(t, u) if rows.heat else 0.0


def imposed_flux(rows: Rows, compliance: np.ndarray) -> np.ndarray:
    """For each piece: the energy ∫ δs : A⁻¹ δs of what the fit leaves out of the imposed flux s."""
    space, entries, found = rows.space, rows.imposed_entries, np.zeros(len(rows.space.nodes))
    assert rows.form.imposed
    for region in rows.parts.volumes if varies(uses_of(entries)) else ():
        rule, shares = region.rule(check=True), rows.form.imposed.shares[space.pieces.material[region.piece]]
        site = region.site(rows.model, rule, None)
        lost = misfit(region, [scalar(site) for scalar in entries.values()], rows.imposed_scalars[region.piece, :, 0])
        weighted = shares.mT @ compliance[region.piece] @ shares @ lost
        found[region.piece] = (lost * weighted).sum(axis=1) @ rule.weights * region.measures
    return found


def coherent(space: Space, missed: np.ndarray) -> np.ndarray:
    """A load where data (m, pieces) was missed, of the size that their sum would have if it did not cancel by luck."""
    if not missed.any():
        return np.zeros(space.size)
    amounts = np.hypot(missed.sum(axis=1), np.linalg.norm(missed, axis=1)) / (np.abs(missed).sum(axis=1) + 1e-300)
    return space.spread_out(amounts[:, None] * np.abs(missed) / space.volumes)
