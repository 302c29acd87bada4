"""Closed-form cases, and the checks and studies that are built on `solve`."""
