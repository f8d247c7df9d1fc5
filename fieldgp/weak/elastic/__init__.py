"""Weak rows for the vector unknown. Their cells, solvers, error model and refinement are those of a scalar."""
