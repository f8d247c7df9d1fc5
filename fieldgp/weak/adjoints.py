"""The adjoints of quantities under steady weak rows, and the error of a quantity as its own adjoint shows it.

The posterior's floor stands for errors that its four fields may hide by crossing zero. It is one constant for the whole
body, so no std could fall below it unless the whole field were refined. The adjoint z of a quantity says how much each
piece can add to that quantity's error. These cannot cancel, so they show what the fields hide, and give it a floor of
its own.
"""

from collections.abc import Sequence

import numpy as np

from ..inference.goals import Assessment, Request
from . import indicator
from .basis import DEGREE
from .error_model import HALF, SCATTER, ErrorModel
from .implicit import SURPLUS
from .posterior import FLOOR, MOST_ASSESSED
from .regions import SOFT_FILL


def loads(found: ErrorModel, request: Request) -> np.ndarray:
    """What is requested, applied to each function, as (functions, 1); or with a column for each of a few points."""
    history, posterior, own = found.history, found.posterior, request.of
    match request.kind:
        case "view":
            parts = [own] if len(own) > MOST_ASSESSED else [own[i : i + 1] for i in range(len(own))]
            return np.column_stack([posterior.load(part)[: history.solver.space.size] for part in parts])
        case "integral":
            return posterior.lookup.integrals(own)[:, None]
        case "average":
            return posterior.shares(own)[:, None]
    return history.solver.rows.operator(None, history.last.fields[:, 0]).outflow[own].sum(axis=0)[:, None]


def total_load(found: ErrorModel, requests: Sequence[Request]) -> np.ndarray:
    return sum((loads(found, each).sum(axis=1) for each in requests), np.zeros(found.history.solver.space.size))


def assess(found: ErrorModel, request: Request) -> Assessment | None:
    """Give what is requested its own floor. Advection carries errors in ways that energies do not show, so there, as
    in time, the field's floor stays."""
    model, space, posterior = found.history.solver.model, found.history.solver.space, found.posterior
    if (
        model.span
        or model.law.advection
        or found.trouble
        or (request.kind == "view" and len(request.of) > MOST_ASSESSED)
    ):
        return None
    stiff, sharp = _causes(found, loads(found, request))
    blame = np.maximum(stiff, sharp)
    # What is wrong close to its point is in a stress's own doubt, and the adjoint's bound on that is far too wide.
    causes = stiff if model.components > 1 and request.kind == "view" and request.of.order else blame
    posterior.floors.pop(request.key, None)
    view = getattr(posterior, request.kind)(request.of, *[None] * (request.kind != "view"))
    # What the quantity would change by, if u were off by all its size.
    whole = np.abs(view.columns[:, FLOOR]) * found.size / found.floor
    fixed = np.hypot(10 * SOFT_FILL, space.pieces.surface.faceting) * whole
    shown = np.abs(view.columns[:, FLOOR + SURPLUS : FLOOR]) @ [1 / HALF, 1, 1, 1]
    hidden = np.maximum(causes.sum(axis=1) - shown, 0)
    parts = [HALF * hidden, SCATTER * np.linalg.norm(causes, axis=1), found.unknown * whole, fixed]
    view.columns[:, FLOOR] = posterior.floors[request.key] = np.copysign(
        np.linalg.norm(parts, axis=0), view.columns[:, FLOOR]
    )
    view.columns[:, 1 : 1 + len(model.priors)] = 0
    return Assessment(blame.sum(axis=0), bool(fixed @ fixed < 0.9 * view.variance().sum()))


def _causes(found: ErrorModel, loads: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As (loads, pieces): by each piece's stiffness, and by the product of the surpluses of u and z. That holds what is
    wrong close to a point, where z is sharp and u need not be."""
    stage, space = found.history.last, found.history.solver.space
    system, quadratic = stage.system.adjoint, space.sizes[DEGREE - 1]
    surpluses = system.solve(loads, None, DEGREE, 0.02)
    surpluses[:quadratic] = 0
    surpluses = system.solve(-(system.gram @ surpluses), surpluses, DEGREE - 1, 0.2)
    of_u, *of_z = (space.energy(each, stage.diffusion) for each in (stage.fields[:, SURPLUS], *surpluses.T))
    return indicator.caused(space, stage, loads), np.sqrt((of_u + stage.defects.worth) * of_z)
