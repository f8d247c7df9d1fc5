"""Marching through time, and interpolating between its steps."""
