"""Weak rows: the equation integrated against cubics, on cells that ignore the shape."""
