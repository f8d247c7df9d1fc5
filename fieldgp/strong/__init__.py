"""Collocation: the equation and its conditions hold at points."""
