"""Linear differential operators, their coefficients, and boundary and initial conditions."""

from .conditions import Condition, Dirichlet, Flux, Initial, Neumann, Periodic, Radiation, Robin
from .expressions import (
    Equation,
    Operator,
    Uncertain,
    coefficient,
    div,
    dn,
    dot,
    dt,
    grad,
    laplace,
    nonlinear,
    partial,
    u,
)
from .functions import narrow

__all__ = [
    "Condition",
    "Dirichlet",
    "Equation",
    "Flux",
    "Initial",
    "Neumann",
    "Operator",
    "Periodic",
    "Radiation",
    "Robin",
    "Uncertain",
    "coefficient",
    "div",
    "dn",
    "dot",
    "dt",
    "grad",
    "laplace",
    "narrow",
    "nonlinear",
    "partial",
    "u",
]
