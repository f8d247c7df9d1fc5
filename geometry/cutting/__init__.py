"""Exact integrals over the pieces into which cells cut a body. Nothing else knows how a surface meets a cell."""
