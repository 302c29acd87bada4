"""Costs of motion: L and its Legendre transform H, as numbers and as cones."""
