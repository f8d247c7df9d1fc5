"""The adjoints of quantities under steady weak rows, and the error of a quantity as its own adjoint shows it.

The posterior's floor stands for errors that its four columns may hide by crossing zero. It is one figure for the whole
body, so no std could fall below it unless the whole field were refined. The adjoint z of a quantity says how much each
piece can add to that quantity's error. These cannot cancel, so they show what the columns hide, and give it a floor of
its own.
"""

from collections.abc import Sequence

import numpy as np

from ...inference.goals import Assessment, Request
from ..analyses import sensitivity
from ..analyses.stages import ERRORS, SURPLUS
from ..posterior import MOST_ASSESSED
from ..space.basis import DEGREE
from . import error_terms as terms
from .error_model import ErrorModel

SHARPLY = 0.02
"""The tolerance of an adjoint whose own surplus is wanted."""
MENDABLE = 0.9
"""Points are of use unless this share of a quantity's variance is what they cannot mend."""


def loads(errors: ErrorModel, request: Request) -> np.ndarray:
    """What is requested, applied to each function, as (unknowns, 1); or with a column for each of a few points."""
    history, posterior, of = errors.history, errors.posterior.select(request.component), request.of
    match request.kind:
        case "view":
            parts = [of] if len(of) > MOST_ASSESSED else [of[i : i + 1] for i in range(len(of))]
            return np.column_stack([posterior.load(part)[: history.stages.space.size] for part in parts])
        case "integral":
            return posterior.of_nodes(posterior.lookup.integrals(of))[:, None]
        case "average":
            return posterior.of_nodes(posterior.shares(of))[:, None]
    return history.stages.rows.operator(None, history.last.u).outflow[posterior.ledger(of)].sum(axis=0)[:, None]


def total_load(errors: ErrorModel, requests: Sequence[Request]) -> np.ndarray:
    return sum((loads(errors, request).sum(axis=1) for request in requests), np.zeros(errors.history.stages.space.size))


def assess(errors: ErrorModel, request: Request) -> Assessment | None:
    """Give what is requested its own floor. Advection carries errors in ways that energies do not show, so there, as
    in time, the field's floor stays."""
    stages, posterior = errors.history.stages, errors.posterior.select(request.component)
    is_view, fields = request.kind == "view", len(errors.floors)
    if stages.model.span or stages.form.advection or errors.trouble or (is_view and len(request.of) > MOST_ASSESSED):
        return None
    applied = loads(errors, request)
    stiff = sensitivity.caused(errors.history.last, stages.physics.calibration, applied)
    indicator = np.maximum(stiff, near_the_point(errors, applied))
    # What is wrong close to its point is in the gradient's density, and the adjoint's bound on that is far too wide.
    causes = stiff if posterior.density is not None and is_view and request.of.order else indicator
    posterior.floors.pop(key := posterior.floor_key(request.kind, request.of), None)
    view = getattr(posterior, request.kind)(request.of, *[None] * (not is_view))
    measured, floors = np.split(view.columns[:, -1 - fields - len(ERRORS) : -1], [len(ERRORS)], axis=1)
    # What the quantity would change by, if u were off by all its size.
    whole = np.linalg.norm(floors * errors.sizes / errors.floors, axis=1)
    unmendable = np.square(np.hypot(terms.ROUND_OFF, terms.faceting(stages.space)) * whole)
    variance = (
        hidden(causes, measured / errors.weights)
        + terms.scatter(causes, stages.form)
        + np.square(errors.unknown * whole)
    )
    posterior.floors[key] = np.sqrt(variance + unmendable)
    view = getattr(posterior, request.kind)(request.of, *[None] * (not is_view))
    view.columns[:, 1 : 1 + len(stages.model.priors)] = 0
    return Assessment(indicator.sum(axis=0), bool(unmendable.sum() < MENDABLE * view.variance().sum()))


def hidden(causes: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """HALF² (Σ causes − Σ |error columns|)²: by that much the pieces' errors may have cancelled in the columns."""
    return np.square(terms.HALF * np.maximum(causes.sum(axis=1) - np.abs(measured).sum(axis=1), 0))


def near_the_point(errors: ErrorModel, loads: np.ndarray) -> np.ndarray:
    """As (loads, pieces): |surplus of u| |surplus of z|, in each piece's energy norm. That holds what is wrong close to
    a point, where z is sharp and u need not be."""
    stage, space = errors.history.last, errors.history.stages.space
    system, surpluses = stage.system.adjoint, stage.system.adjoint.solve(loads, None, DEGREE, SHARPLY)
    surpluses[: space.sizes[DEGREE - 1]] = 0
    surpluses = system.solve(-(system.gram @ surpluses), surpluses, DEGREE - 1, sensitivity.STEERING)
    of_u, *of_z = (space.energy(column, stage.stiffness) for column in (stage.columns[:, SURPLUS], *surpluses.T))
    return np.sqrt((of_u + stage.residuals.steps) * of_z).sum(axis=1)
