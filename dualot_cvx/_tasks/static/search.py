"""Compiled minima over x of values[x] + table[y − x], for arrays with three axes.

The search is by branch and bound over blocks of x, for a whole block of y at once. Both terms have
a plane under them on each block, and near a minimum their slopes cancel, so few blocks survive.
The planes are fitted to the numbers themselves, so the table need not be convex, which on a torus
it is not. The smallest blocks are the leaves, and each axis holds a whole number of them.
"""

import numpy as np

from ..._support.checks import Array
from ..._support.jit import inlined, kernel
from .costs import Indices

ABSENT = 1e300  # stands for infinity, which the kernels are compiled to assume away
PRESENT = 1e299  # a sum below this has no absent term
_ROUNDING = 4e-15  # planes are lowered by this share of their terms, so that none cuts off a tie

# The columns for a block of x that waits on the stack. No sum from it is below its LEVEL, nor below
# the plane in y with its HEIGHT and SLOPES. Its PROMISE is that bound at the middle of the leaf.
_PROMISE, _LEVEL, _HEIGHT, _SLOPES, _LAYER, _AT = 0, 1, 2, 3, 6, 7


@kernel
def fit_planes(array: Array, stride: int, width: int, planes: Array) -> None:
    """For each window: its minimum, then the height at its corner and the slopes of a plane."""
    n0, n1, n2 = array.shape
    row = 0
    for a in range(0, n0, stride):
        for b in range(0, n1, stride):
            for c in range(0, n2, stride):
                end0, end1, end2 = min(a + width, n0), min(b + width, n1), min(c + width, n2)
                least, s0, s1, s2, m0, m1, m2 = ABSENT, 0.0, 0.0, 0.0, 0, 0, 0
                for i in range(a, end0):
                    for j in range(b, end1):
                        for k in range(c, end2):
                            here = array[i, j, k]
                            if here < PRESENT:
                                least = min(least, here)
                                if i > a and array[i - 1, j, k] < PRESENT:
                                    s0, m0 = s0 + (here - array[i - 1, j, k]), m0 + 1
                                if j > b and array[i, j - 1, k] < PRESENT:
                                    s1, m1 = s1 + (here - array[i, j - 1, k]), m1 + 1
                                if k > c and array[i, j, k - 1] < PRESENT:
                                    s2, m2 = s2 + (here - array[i, j, k - 1]), m2 + 1
                s0, s1, s2, height = s0 / max(m0, 1), s1 / max(m1, 1), s2 / max(m2, 1), ABSENT
                for i in range(a, end0):
                    for j in range(b, end1):
                        for k in range(c, end2):
                            rise = s0 * (i - a) + s1 * (j - b) + s2 * (k - c)
                            height = min(height, array[i, j, k] - rise)
                height -= _ROUNDING * (abs(height) + width * (abs(s0) + abs(s1) + abs(s2)))
                planes[row, 0], planes[row, 1] = least, height
                planes[row, 2], planes[row, 3], planes[row, 4] = s0, s1, s2
                row += 1


@kernel
def search(
    values: Array,
    value_planes: Array,
    value_layers: Indices,
    table: Array,
    table_planes: Array,
    table_layers: Indices,
    leaf: Indices,
    corners: Indices,
    minima: Array,
    winners: Indices,
) -> None:
    """For each leaf of y in `corners`, lower its row of `minima`, and note in `winners` by whom.

    Minima come as PRESENT, or as −ABSENT where none is wanted. A winner is the flat corner of a
    leaf of x. A layer is (log₂ of its side, its first row of planes, its windows along each axis).
    Row r of `leaf` holds the three indices of a leaf's node r, and its flat place in a window.
    """
    n0, n1, n2 = values.shape
    top, centre = len(value_layers), leaf[-1, 3]
    window, sums = np.empty(2 * centre + 1), np.empty(centre + 1)
    stack = np.empty((8 * top + 1, 10))
    for row in range(len(corners)):
        best = minima[row]
        # The table's entry from x = 0 to the corner of this leaf.
        t0, t1, t2 = corners[row, 0] + n0 - 1, corners[row, 1] + n1 - 1, corners[row, 2] + n2 - 1
        _push(stack, 0, 0, (0.0, -ABSENT, -ABSENT, 0.0, 0.0, 0.0, 1.0 * top, 0.0, 0.0, 0.0))
        size = 1
        while size:
            size -= 1
            if not _may_gain(stack[size], leaf, best):
                continue
            layer = int(stack[size, _LAYER]) - 1
            a, b, c = int(stack[size, _AT]), int(stack[size, _AT + 1]), int(stack[size, _AT + 2])
            if layer < 0:
                _copy_window(table, t0 - a, t1 - b, t2 - c, leaf, window)
                _least_sums(values, a, b, c, leaf, window, sums)
                for r in range(len(leaf)):
                    if sums[leaf[r, 3]] < best[r]:
                        best[r], winners[row, r] = sums[leaf[r, 3]], (a * n1 + b) * n2 + c
                continue
            bits, bottom = value_layers[layer, 0], size
            side = 1 << bits
            for child in range(8):
                i, j, k = (
                    a + side * (child // 4),
                    b + side * (child // 2 % 2),
                    c + side * (child % 2),
                )
                if i >= n0 or j >= n1 or k >= n2:
                    continue
                e0, e1, e2 = min(side, n0 - i) - 1, min(side, n1 - j) - 1, min(side, n2 - k) - 1
                w0, w1, w2 = (t0 - i - e0) >> bits, (t1 - j - e1) >> bits, (t2 - k - e2) >> bits
                v = _row(value_layers, layer, i >> bits, j >> bits, k >> bits)
                t = _row(table_layers, layer, w0, w1, w2)
                level = value_planes[v, 0] + table_planes[t, 0]
                s0, s1, s2 = table_planes[t, 2], table_planes[t, 3], table_planes[t, 4]
                height = value_planes[v, 1] + table_planes[t, 1]
                height += s0 * (t0 - i - w0 * side) + min(value_planes[v, 2] - s0, 0.0) * e0
                height += s1 * (t1 - j - w1 * side) + min(value_planes[v, 3] - s1, 0.0) * e1
                height += s2 * (t2 - k - w2 * side) + min(value_planes[v, 4] - s2, 0.0) * e2
                middle = height + (s0 * leaf[-1, 0] + s1 * leaf[-1, 1] + s2 * leaf[-1, 2]) / 2
                floor = (max(level, middle), level, height, s0, s1, s2)
                _push(stack, bottom, size, (*floor, 1.0 * layer, 1.0 * i, 1.0 * j, 1.0 * k))
                size += 1


@kernel
def partners(
    values: Array, table: Array, leaf_values: Indices, leaf_table: Indices, xs: Indices, ts: Indices
) -> None:
    """Move each of `xs`, the corner of a winning leaf, to the node in it with the least sum.

    All is flat. `ts` are the table's entries for the corners, and the leaf's nodes lie at these
    steps from its corner in the values and in the table.
    """
    for k in range(len(xs)):
        corner, least = xs[k], ABSENT
        for r in range(len(leaf_values)):
            total = values[corner + leaf_values[r]] + table[ts[k] - leaf_table[r]]
            if total < least:
                least, xs[k] = total, corner + leaf_values[r]


@inlined
def _row(layers: Indices, layer: int, i: int, j: int, k: int) -> int:
    return layers[layer, 1] + (i * layers[layer, 3] + j) * layers[layer, 4] + k


@inlined
def _push(stack: Array, bottom: int, size: int, block: tuple[float, ...]) -> None:
    """Put a block among those from `bottom` up, so that the most promising is on top."""
    slot = size
    while slot > bottom and stack[slot - 1, _PROMISE] < block[_PROMISE]:
        for column in range(len(block)):
            stack[slot, column] = stack[slot - 1, column]
        slot -= 1
    for column in range(len(block)):
        stack[slot, column] = block[column]


@inlined
def _may_gain(block: Array, leaf: Indices, best: Array) -> bool:
    level, height = block[_LEVEL], block[_HEIGHT]
    s0, s1, s2 = block[_SLOPES], block[_SLOPES + 1], block[_SLOPES + 2]
    for r in range(len(best)):
        if max(level, height + s0 * leaf[r, 0] + s1 * leaf[r, 1] + s2 * leaf[r, 2]) < best[r]:
            return True
    return False


@inlined
def _copy_window(table: Array, t0: int, t1: int, t2: int, leaf: Indices, window: Array) -> None:
    """All the entries between two leaves, round that between their corners."""
    e0, e1, e2, place = leaf[-1, 0], leaf[-1, 1], leaf[-1, 2], 0
    for i in range(t0 - e0, t0 + e0 + 1):
        for j in range(t1 - e1, t1 + e1 + 1):
            for k in range(t2 - e2, t2 + e2 + 1):
                window[np.uint64(place)] = table[i, j, np.uint64(k)]
                place += 1


@inlined
def _least_sums(
    values: Array, a: int, b: int, c: int, leaf: Indices, window: Array, sums: Array
) -> None:
    """Try every x of a leaf for every y of another. `sums` is laid out like the window.

    With four x at a time and unsigned indices, the inner loop runs on vectors: four times as fast.
    """
    for y in range(len(sums)):
        sums[y] = ABSENT
    for r in range(0, len(leaf), 4):
        i, j, k = a + leaf[r, 0], b + leaf[r, 1], c + leaf[r, 2]
        v0, v1 = values[i, j, k], values[i, j, k + 1]
        v2, v3 = values[i, j, k + 2], values[i, j, k + 3]
        if min(v0, v1, v2, v3) < PRESENT:
            first = len(sums) - 1 - leaf[r, 3]
            for y in range(len(sums)):
                at = first + y
                near = min(v0 + window[np.uint64(at)], v1 + window[np.uint64(at - 1)])
                far = min(v2 + window[np.uint64(at - 2)], v3 + window[np.uint64(at - 3)])
                sums[y] = min(sums[y], near, far)
