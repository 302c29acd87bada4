"""Discretizations of the Hamilton–Jacobi equation and of the continuity equation."""
