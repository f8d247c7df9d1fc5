"""Carrying the errors of earlier solutions into a finished round, by solving it again with each of their modes."""

from copy import copy

import numpy as np

from ..inference.earlier import variants, with_modes
from .history import History
from .posterior import WeakPosterior
from .timeline import Timeline


def carry(history: History, posterior: WeakPosterior) -> WeakPosterior:
    solver = history.solver
    fields: list[tuple[int | None, np.ndarray]] = []
    fluxes: list[tuple[int | None, np.ndarray]] = []
    for model, left, column in variants(solver.model):
        parts = copy(solver.parts)
        parts.cache = {} if left else parts.cache
        guess = history.last.u if model.nonlinear and not model.span else None
        moved = History(type(solver)(model, parts, solver.solving), history.grid, guess)
        # A step that could not be solved was halved, so the moments may differ.
        used, weights, _ = Timeline(moved.moments, moved.fields[:, :, 0]).weights(history.moments)
        after, before = (each.solver.completed(each.fields) for each in (moved, history))
        for found, theirs, mine in ((fields, after, before), (fluxes, moved.fluxes, history.fluxes)):
            found.append(
                (
                    column,
                    sum(w[:, None] * theirs[i, :, 0] for i, w in zip(used.T, weights.T, strict=True)) - mine[:, :, 0],
                )
            )
    posterior, at = copy(posterior), 1 + len(solver.model.priors)
    posterior.fields, posterior.fluxes = (
        with_modes(posterior.fields, at, fields),
        with_modes(posterior.fluxes, at, fluxes),
    )
    return posterior
