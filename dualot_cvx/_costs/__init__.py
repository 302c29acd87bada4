"""Costs on the density: each a function and its conjugate, as numbers and as cones."""
