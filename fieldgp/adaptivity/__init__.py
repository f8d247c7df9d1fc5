"""Refinement: the loop of rounds, its budgets, and the choice of new points."""
