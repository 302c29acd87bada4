"""Rescale a cone form so that its entries are of order 1 near given points.

A conic solver's tolerances are absolute, so without this |v|^5 at |v| = 0.1 keeps three digits.
"""

import math

import numpy as np

from .._support.checks import Array
from .._support.cones import Cone, row_ranges
from .cone_form import ConeForm

_ROUNDS = 3  # each resolves sizes that were lost in the tolerance of the one before


def balanced(form: ConeForm, points: Array, variation: float) -> ConeForm:
    """The same function as `form`, which changes by about `variation` between `points`."""
    scale = np.abs(points).max()
    # An auxiliary variable that vanishes at these points need not vanish elsewhere.
    least = min(scale, scale**2, variation, 1.0)
    result, sizes = form, np.ones(len(form.objective))
    for _ in range(_ROUNDS):
        values, _, scaled = result.evaluate(points)
        if not (np.isfinite(values).all() and np.isfinite(scaled).all()):
            break
        minimisers = scaled * sizes[:, None]
        sizes = np.maximum(np.abs(minimisers).max(axis=1), least)
        sizes[: form.dimension] = sizes[-1] = 1.0
        reach = np.concatenate([np.full(form.dimension, scale), sizes[form.dimension :]])
        blocks = [
            _balanced_rows(cone, form.rows[rows], minimisers, reach, least)
            for cone, rows in zip(form.cones, row_ranges(form.cones), strict=True)
        ]
        rows = np.vstack(blocks) * sizes
        result = ConeForm(form.dimension, form.objective * sizes, rows, form.cones)
    return result


def _balanced_rows(cone: Cone, rows: Array, minimisers: Array, reach: Array, least: float) -> Array:
    """`rows` after a symmetry of the cone that evens out their sizes at the minimisers."""

    def size(row: Array) -> float:
        return max(np.abs(row @ minimisers).max(), least)

    if cone.kind in ("zero", "nonneg"):
        largest = np.abs(rows * reach).max(axis=1, keepdims=True)
        return rows / np.where(largest > 0, largest, 1.0)
    if cone.kind == "exp":
        x, y, z = rows
        return np.array([(x - math.log(size(z) / size(y)) * y) / size(y), y / size(y), z / size(z)])
    if cone.kind == "pow":
        x, y, z = rows
        mean = size(x) ** cone.exponent * size(y) ** (1 - cone.exponent)
        return np.array([x / size(x), y / size(y), z / mean])
    if cone.size < 3 or not np.allclose(np.abs(rows[0]), np.abs(rows[1]), rtol=1e-9, atol=0):
        return rows / size(rows[0])
    # CVXPY writes |z|² ≤ x·y as a second-order cone whose first rows are x + y and x − y.
    x, y = rows[0] + rows[1], rows[0] - rows[1]
    mean = math.sqrt(size(x) * size(y))
    x, y = x / size(x), y / size(y)
    return np.vstack([(x + y) / 2, (x - y) / 2, rows[2:] / mean])
