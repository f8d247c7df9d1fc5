"""Solvers for the dual weights α in (K + λI) α = g. They see a Gram matrix and nothing of the problem."""

from .options import SDD, Direct, DivergenceError, Solver

__all__ = ["SDD", "Direct", "DivergenceError", "Solver"]
