"""Collocation points, and the rows that they carry."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from ..geometry import SpaceTime
from ..model.coordinates import at_time
from ..model.functionals import Functionals, coefficients_at, pointwise, stacked
from ..model.model import Model
from ..operators.scalars import Index, Site, unit
from ..operators.terms import Sum

INTERIOR, INITIAL, FINAL = -1, -2, -3
State = dict[Index, np.ndarray]


@dataclass(frozen=True)
class Sites:
    """`place` is the tag of a point on the boundary, or one of the three constants above."""

    points: np.ndarray
    normals: np.ndarray
    place: np.ndarray
    born: np.ndarray

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, which: np.ndarray) -> Sites:
        return Sites(*(getattr(self, f.name)[which] for f in fields(self)))

    def __add__(self, other: Sites) -> Sites:
        return Sites(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))


def plain_sites(model: Model, points: np.ndarray, place: int, born: int = 0) -> Sites:
    count = len(points)
    return Sites(points, np.zeros((count, model.dim)), np.full(count, place), np.full(count, born))


def boundary_count(model: Model, interior: int) -> int:
    """As many as make the boundary a little denser than the interior."""
    axes = len(model.axes)
    return round(2.4 * axes * interior ** (1 - 1 / axes))


def sample(model: Model, interior: int, boundary: int, seed: int, born: int = 0) -> Sites:
    """Sobol points. Each condition gets a few, however small its boundary."""
    domain, space = model.domain, model.space
    sites = plain_sites(model, domain.sample_interior(interior, seed=seed), INTERIOR, born)
    roles = sorted({role for role, _ in model.ends})
    on_each_end = max(2, round(boundary / (2 * model.dim + len(roles))))
    for role in roles:
        assert isinstance(domain, SpaceTime)
        t, place = (domain.t0, INITIAL) if role == "initial" else (domain.t1, FINAL)
        sites += plain_sites(model, at_time(space.sample_interior(on_each_end, seed=seed + 1), t), place, born)
    lateral = boundary - on_each_end * len(roles)
    for tags in dict.fromkeys(tuple(each.tags) for each in model.boundaries):
        share = space.tag_measures[list(tags)].sum() / space.boundary_measure
        count = max(2 * len(model.axes), round(lateral * share)) if len(model.axes) > 1 else 16
        drawn = domain.sample_boundary(count, on=np.array(tags), seed=seed + 2)
        distinct = np.sort(np.unique(drawn.points, axis=0, return_index=True)[1])
        sites += Sites(drawn.points, drawn.normals, drawn.tags, np.full(count, born))[distinct]
    return sites


def witnessing(model: Model, born: int) -> Sites:
    """Some points in each narrow feature of the data."""
    sites = plain_sites(model, np.zeros((0, len(model.axes))), INTERIOR, born)
    for probes in model.features.witnesses:
        own = probes[
            np.argsort(-np.abs(probes.values) * probes.masses)[: len(probes) // 2 + 1 : len(probes) // 128 + 1]
        ]
        if own.site.normals is not None:
            sites += Sites(own.site.points, own.site.normals, own.tags, np.full(len(own), born))
            continue
        sites += plain_sites(model, own.site.points, INTERIOR, born)
        if model.span and model.initial is not None:
            sites += plain_sites(model, at_time(own.places, model.span[0]), INITIAL, born)
    return sites


@dataclass(frozen=True)
class Rows:
    """Linear rows with their `values`: one column, then its change with each uncertain scalar.

    Row i belongs to the equation or condition `groups[i]` and lies at the site `site[i]`.
    """

    functionals: Functionals
    values: np.ndarray
    groups: np.ndarray
    site: np.ndarray

    def reach(self, extents: np.ndarray) -> np.ndarray:
        """What each row gives for a unit half-wave across the domain. It turns residuals into units of u."""
        parts = self.functionals.derivatives()
        return np.sum([np.abs(w).sum(axis=1) * np.prod((np.pi / extents) ** index) for index, w in parts], 0) + 1e-300


def _equations(model: Model, sites: Sites) -> Iterator[tuple[Sum, np.ndarray, np.ndarray | None]]:
    yield model.equation, sites.place == INTERIOR, None
    for boundary in model.boundaries:
        yield boundary.row, np.isin(sites.place, boundary.tags), boundary.shift
    for role, row in model.ends:
        yield row, sites.place == (INITIAL if role == "initial" else FINAL), None


def state_indices(model: Model) -> list[Index]:
    """The derivatives of u that the linearisation needs."""
    rows = [model.equation, *(boundary.row for boundary in model.boundaries), *(row for _, row in model.ends)]
    slopes = [unit(axis, len(model.axes)) for axis in range(len(model.axes))]
    return list(dict.fromkeys([model.value, *slopes, *(index for row in rows for index in row.expanded(model.axes))]))


def _residual(row: Sum, site: Site, state: State | None) -> np.ndarray:
    """With the coefficients taken at `site`, and the derivatives of u that they multiply from `state`."""
    parts = coefficients_at(row, site).items() if state else ()
    return row.free(site) + sum(factor * state[index] for index, factor in parts if state)


def rows_at(model: Model, sites: Sites, state: State | None = None) -> Rows:
    """The rows of these sites; those of a nonlinear problem are linearised about `state`, given at each site."""
    parts, values, groups, owners = [], [], [], []
    for group, (row, here, shift) in enumerate(_equations(model, sites)):
        if not here.any():
            continue
        own = {index: column[here] for index, column in state.items()} if state else None
        site = model.site(sites.points[here], sites.normals[here] if group else None, state=own)
        coefficients, value = coefficients_at(row, site), -row.free(site)
        base = _residual(row, site, own)
        if own and any("u" in term.outer.uses | term.inner.uses for term in row.terms):
            for index in (index for index in own if sum(index) < 2):
                step = site.state_step / np.prod(model.extents**index)
                up, down = (_residual(row, site.nudged(index, sign * step), own) for sign in (1, -1))
                if (slope := (up - down) / (2 * step)).any():
                    coefficients[index], value = coefficients.get(index, 0.0) + slope, value + slope * own[index]
        functionals = pointwise(site.points, coefficients)
        if shift is not None:
            points = np.stack([site.points, site.points + shift], axis=1)
            functionals = replace(functionals, points=points, weights=functionals.weights * [[1.0], [-1.0]])
        parts.append(functionals)
        values.append(np.column_stack([value, *(base - _residual(row, case, own) for case in model.cases(site))]))
        groups.append(np.full(len(value), group))
        owners.append(np.flatnonzero(here))
    return Rows(stacked(parts), np.concatenate(values), np.concatenate(groups), np.concatenate(owners))
