"""The adjoints of quantities under steady weak rows."""

from collections.abc import Sequence

import numpy as np

from ..inference.goals import Request
from .error_model import ErrorModel


def load(found: ErrorModel, request: Request) -> np.ndarray:
    """What is requested, applied to each function."""
    history, posterior = found.history, found.posterior
    match request.kind:
        case "view":
            return posterior.load(request.of)
        case "integral":
            return posterior.lookup.integrals(request.of)
        case "average":
            return posterior.shares(request.of)
    return history.solver.rows.operator(None, history.last.fields[:, 0]).outflow[request.of].sum(axis=0)


def total_load(found: ErrorModel, requests: Sequence[Request]) -> np.ndarray:
    return sum((load(found, each) for each in requests), np.zeros(found.posterior.lookup.size))
