"""Stationary kernels, and the Gram matrices of functionals under them."""
