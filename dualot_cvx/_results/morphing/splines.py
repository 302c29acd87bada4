"""Kernels between points and nodes, by cubic B-splines.

Linear weights would be sharper, but show a stretched lattice of points as moiré.
"""

import math
from typing import Any

import numpy as np

from ..._support.checks import Array
from ..._support.jit import inlined, kernel


@kernel
def scatter(places: Any, shape: Any, wraps: Any, sight: Any, values: Array, sums: Array) -> None:
    """Share the row of `values` of each point among the rows of `sums` of the nodes round it."""
    nodes, weights, scratch = np.empty(64, np.int64), np.empty(64), np.empty(64, np.int64)
    for point in range(len(places)):
        count = _stencil(places, point, shape, wraps, sight, nodes, weights, scratch)
        for column in range(values.shape[1]):
            value = values[point, column]
            for k in range(count):
                sums[nodes[k], column] += weights[k] * value


@kernel
def gather(places: Any, shape: Any, wraps: Any, sight: Any, field: Array, means: Array) -> None:
    """The transpose of `scatter`, for one column."""
    nodes, weights, scratch = np.empty(64, np.int64), np.empty(64), np.empty(64, np.int64)
    for point in range(len(places)):
        mean = 0.0
        for k in range(_stencil(places, point, shape, wraps, sight, nodes, weights, scratch)):
            mean += weights[k] * field[nodes[k]]
        means[point] = mean


@inlined
def _stencil(
    places: Any,
    point: int,
    shape: Any,
    wraps: Any,
    sight: Any,
    nodes: Any,
    weights: Array,
    offsets: Any,
) -> int:
    """Fill in the 4^d nodes round a point and their weights, and return their count.

    `sight[node, offset]` says which of the 5^d nodes round a node no wall hides; it is empty if
    there are no walls. The share of a hidden node stays in the point's own cell.
    """
    count, own = 1, 0
    nodes[0], weights[0], offsets[0] = 0, 1.0, 0
    for axis in range(len(shape)):
        place, n, wrap = float(places[point, axis]), shape[axis], wraps[axis]
        below, nearest = math.floor(place), math.floor(place + 0.5)
        own = own * n + _on_axis(nearest, n, wrap)
        for k in range(3, -1, -1):  # the first entries are read by all, so they change last
            cell = below - 1 + k
            node, weight = _on_axis(cell, n, wrap), _spline(abs(place - cell))
            for j in range(count):
                nodes[k * count + j] = nodes[j] * n + node
                weights[k * count + j] = weights[j] * weight
                offsets[k * count + j] = offsets[j] * 5 + cell - nearest + 2
        count *= 4
    if len(sight):
        for k in range(count):
            if not sight[own, offsets[k]]:
                nodes[k] = own
    return count


@inlined
def _spline(distance: float) -> float:
    return (max(2 - distance, 0.0) ** 3 - 4 * max(1 - distance, 0.0) ** 3) / 6


@inlined
def _on_axis(cell: int, n: int, wraps: bool) -> int:
    """The side of a box is a mirror, so that an even density stays even."""
    if 0 <= cell < n:
        return cell
    if wraps:
        return cell % n
    return min(-1 - cell, n - 1) if cell < 0 else max(2 * n - 1 - cell, 0)
