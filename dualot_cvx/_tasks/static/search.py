"""Compiled minima of values[y] + table[x − y], for arrays with three axes.

The search is by branch and bound over blocks of y. Both terms have a plane under them on each
block, and near a minimum their slopes cancel, so few blocks survive. The planes are fitted to the
numbers themselves, so the table need not be convex, which on a torus it is not.
"""

import numpy as np

from ..._support.checks import Array
from ..._support.jit import kernel
from .costs import Indices

ABSENT = 1e300  # stands for infinity, which the kernels are compiled to assume away
PRESENT = 1e299  # a sum below this has no absent term
_ROUNDING = 4e-15  # planes are lowered by this share of their terms, so that none cuts off a tie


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
    nodes: Indices,
    minima: Array,
    partners: Indices,
) -> None:
    """Fill a row of `minima` and `partners` for each of `nodes`, cheapest first.

    A layer is (log₂ of its stride, its first row of planes, its windows along each axis).
    `partners` comes filled with −1, which stays where there are too few.
    """
    n0, n1, n2 = values.shape
    last, top = minima.shape[1] - 1, len(value_layers) - 1
    blocks, floors = np.empty((8 * top + 8, 4), np.int64), np.empty(8 * top + 8)
    for row in range(len(nodes)):
        node = nodes[row]
        x0, x1, x2 = node // (n1 * n2) + n0 - 1, node // n2 % n1 + n1 - 1, node % n2 + n2 - 1
        best, who = minima[row], partners[row]
        for rank in range(last + 1):
            best[rank] = PRESENT
        for rank in range(last + 1 if row else 0):  # the last node's partners are a good start
            y = partners[row - 1, rank]
            if y >= 0:
                i, j, k = y // (n1 * n2), y // n2 % n1, y % n2
                total = values[i, j, k] + table[x0 - i, x1 - j, x2 - k]
                if total < best[last]:
                    _insert(best, who, total, y)
        blocks[0, 0], blocks[0, 1], blocks[0, 2], blocks[0, 3] = top, 0, 0, 0
        floors[0], size = -ABSENT, 1
        while size:
            size -= 1
            if floors[size] >= best[last]:
                continue
            layer, a, b, c = blocks[size, 0], blocks[size, 1], blocks[size, 2], blocks[size, 3]
            side = 1 << value_layers[layer, 0]
            end0, end1, end2 = min(a + side, n0), min(b + side, n1), min(c + side, n2)
            if layer == 0:
                for i in range(a, end0):
                    for j in range(b, end1):
                        for k in range(c, end2):
                            total = values[i, j, k] + table[x0 - i, x1 - j, x2 - k]
                            if total < best[last]:
                                _insert(best, who, total, (i * n1 + j) * n2 + k)
                continue
            layer, side, first = layer - 1, side >> 1, size
            bits = value_layers[layer, 0]
            for i in range(a, end0, side):
                e0 = min(side, n0 - i) - 1
                w0 = (x0 - i - e0) >> bits
                for j in range(b, end1, side):
                    e1 = min(side, n1 - j) - 1
                    w1 = (x1 - j - e1) >> bits
                    f0 = ((i >> bits) * value_layers[layer, 3] + (j >> bits)) * value_layers[
                        layer, 4
                    ]
                    t0 = (w0 * table_layers[layer, 3] + w1) * table_layers[layer, 4]
                    for k in range(c, end2, side):
                        e2 = min(side, n2 - k) - 1
                        w2 = (x2 - k - e2) >> bits
                        f = value_layers[layer, 1] + f0 + (k >> bits)
                        t = table_layers[layer, 1] + t0 + w2
                        level = value_planes[f, 0] + table_planes[t, 0]
                        if level >= best[last]:
                            continue
                        tilted = value_planes[f, 1] + table_planes[t, 1]
                        tilted += table_planes[t, 2] * (x0 - i - (w0 << bits))
                        tilted += table_planes[t, 3] * (x1 - j - (w1 << bits))
                        tilted += table_planes[t, 4] * (x2 - k - (w2 << bits))
                        tilted += min(value_planes[f, 2] - table_planes[t, 2], 0.0) * e0
                        tilted += min(value_planes[f, 3] - table_planes[t, 3], 0.0) * e1
                        tilted += min(value_planes[f, 4] - table_planes[t, 4], 0.0) * e2
                        if tilted >= best[last]:
                            continue
                        floor, at = max(level, tilted), size
                        while at > first and floors[at - 1] < floor:  # the lowest goes on top
                            floors[at] = floors[at - 1]
                            for column in range(4):
                                blocks[at, column] = blocks[at - 1, column]
                            at -= 1
                        blocks[at, 0], blocks[at, 1], blocks[at, 2], blocks[at, 3] = layer, i, j, k
                        floors[at], size = floor, size + 1


@kernel
def _insert(best: Array, who: Indices, total: float, partner: int) -> None:
    at = len(best) - 1
    for rank in range(len(who)):
        if who[rank] == partner:
            return
    while at and best[at - 1] > total:
        best[at], who[at] = best[at - 1], who[at - 1]
        at -= 1
    best[at], who[at] = total, partner


@kernel
def along_first_axis(values: Array, line: Array, minima: Array) -> None:
    """Lower minima[x] to the least values[y] + line[x − y], by trying every row y."""
    n, columns = values.shape
    for x in range(n):
        best = minima[x]
        for y in range(n):
            cost, row = line[x - y + n - 1], values[y]
            for k in range(columns):
                total = row[k] + cost
                best[k] = total if total < best[k] else best[k]
