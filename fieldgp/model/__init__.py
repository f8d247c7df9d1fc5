"""A problem bound to its domain and checked, and linear functionals of its unknown."""
