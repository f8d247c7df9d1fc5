"""Solving the rows of a round, steady or in time, for u and for its errors. It knows no physics."""
