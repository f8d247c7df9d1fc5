"""Carrying the errors of earlier solutions into a finished round, by solving it again with each of their modes."""

from copy import copy

import numpy as np

from ..inference.earlier import variants, with_modes
from .analyses.history import History
from .analyses.stages import Stages
from .estimation.error_model import with_imposed
from .physics import physics_of
from .posterior import WeakPosterior
from .space.timeline import Timeline


def carry(history: History, posterior: WeakPosterior) -> WeakPosterior:
    stages, before = history.stages, with_imposed(history, history.columns)
    columns: list[tuple[int | None, np.ndarray]] = []
    fluxes: list[tuple[int | None, np.ndarray]] = []
    for model, left, column in variants(stages.model):
        parts = copy(stages.parts)
        parts.cache = {} if left else parts.cache
        guess = history.last.u if model.nonlinear and not model.span else None
        moved = History(Stages(physics_of(model), parts, stages.solving), history.grid, guess)
        # A step that could not be solved was halved, so the moments may differ.
        used, weights, _ = Timeline(moved.moments, moved.columns[:, :, 0]).weights(history.moments)
        pairs = (columns, with_imposed(moved, moved.columns), before), (fluxes, moved.fluxes, history.fluxes)
        for changes, theirs, mine in pairs:
            changes.append((column, np.einsum("tk,tkn->tn", weights, theirs[used, :, 0]) - mine[:, :, 0]))
    posterior, at = copy(posterior), 1 + len(stages.model.priors)
    posterior.columns, posterior.fluxes = (
        with_modes(posterior.columns, at, columns),
        with_modes(posterior.fluxes, at, fluxes),
    )
    return posterior
