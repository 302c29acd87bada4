"""Costs between nodes that depend on the offset alone, and their c-transform."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..._support.checks import Array

Indices = NDArray[np.int64]

_LEAF_BITS = {1: 3, 2: 2, 3: 1}  # by dimension: the search tries all of a block of 8 to 16 nodes
_LONGEST_LINE = 2048  # past this, trying every node of a line is slower than the search
_BATCH = 1 << 14  # nodes for each call of the search, between which Ctrl-C is heard


class Costs:
    """The cost from x to y is `table[y − x + n − 1]`. Nodes are flat indices.

    Periodic axes show only in the table's numbers, so its users treat every grid as a box.
    """

    def __init__(self, table: Array) -> None:
        self.table = np.ascontiguousarray(table)
        self.shape = tuple((n + 1) // 2 for n in table.shape)
        self.size = math.prod(self.shape)

    @cached_property
    def backward(self) -> "Costs":
        """The costs from y to x."""
        return Costs(np.flip(self.table))

    @cached_property
    def places(self) -> Indices:
        """Numbers for the nodes, whose differences count from the middle of the flat table."""
        return np.ravel_multi_index(tuple(np.indices(self.shape)), self.table.shape).ravel()

    def between(self, sources: Indices, targets: Indices) -> Array:
        offsets = self.places[targets] - self.places[sources]
        return self.table.ravel()[offsets + self.table.size // 2]

    def coarser(self) -> "Costs":
        """The costs between every second node."""
        return Costs(self.table[tuple(slice((n - 1) % 2, None, 2) for n in self.shape)])

    def transform(self, values: Array, targets: Indices | None = None) -> Array:
        """The minimum over x of values[x] + cost(x, y), at `targets` or at every node y.

        `values` is flat, and +inf leaves a node out.
        """
        targets = np.arange(self.size) if targets is None else targets
        if self._lines is None:
            return self.cheapest(values, targets, 1)[0][:, 0]
        from . import search  # Numba is slow to import

        values = np.minimum(values, search.ABSENT)
        for n, line in zip(self.shape, self._lines, strict=True):
            rows = np.ascontiguousarray(values.reshape(n, -1))
            minima = np.full(rows.shape, search.ABSENT)
            search.along_first_axis(rows, line, minima)
            values = minima.T
        values = values.ravel()[targets]
        return np.where(values < search.PRESENT, values, np.inf)

    def cheapest(self, values: Array, targets: Indices, count: int) -> tuple[Array, Indices]:
        """For each target, the `count` least sums of `transform` and their nodes x, or −1."""
        from . import search

        solid = _solid(values.reshape(self.shape))
        terms = (solid, *self._planes(solid, overlap=False), *self._table_planes)
        minima = np.empty((len(targets), count))
        partners = np.full(minima.shape, -1, dtype=np.int64)
        for start in range(0, len(targets), _BATCH):
            batch = slice(start, start + _BATCH)
            search.search(*terms, targets[batch], minima[batch], partners[batch])
        return np.where(partners < 0, np.inf, minima), partners

    @cached_property
    def _lines(self) -> list[Array] | None:
        """If the table is a sum of one term for each axis, those terms."""
        if len(self.shape) == 1 or max(self.shape) > _LONGEST_LINE:
            return None
        if not np.abs(self.table).max() < 1e290:
            return None
        middle = tuple(slice(n - 1, n) for n in self.shape)
        lines = [
            self.table[(*middle[:k], slice(None), *middle[k + 1 :])] for k in range(len(middle))
        ]
        lines[1:] = [line - self.table[middle] for line in lines[1:]]
        if (np.abs(sum(lines) - self.table) > 4e-15 * sum(map(np.abs, lines))).any():
            return None
        return [line.flatten() for line in lines]

    @cached_property
    def _table_planes(self) -> tuple[Array, Array, Indices]:
        solid = _solid(self.table)
        return solid, *self._planes(solid, overlap=True)

    def _planes(self, solid: Array, *, overlap: bool) -> tuple[Array, Indices]:
        """Planes under `solid` on blocks of each size, and where each layer of them starts.

        Seen from a node, a block may lie anywhere in the table, whose windows therefore overlap.
        """
        from . import search

        leaf = _LEAF_BITS[len(self.shape)]
        planes: list[Array] = []
        layers = []
        for bits in range(leaf, max(leaf, (max(self.shape) - 1).bit_length()) + 1):
            side = 1 << bits
            counts = [-(-n // side) for n in solid.shape]
            layers.append((bits, sum(map(len, planes)), *counts))
            planes.append(np.empty((math.prod(counts), 5)))
            search.fit_planes(solid, side, 2 * side - 1 if overlap else side, planes[-1])
        return np.concatenate(planes), np.array(layers, dtype=np.int64)


def _solid(array: Array) -> Array:
    """With three axes and no infinities, as the kernels want."""
    from . import search

    return np.minimum(array, search.ABSENT).reshape((1,) * (3 - array.ndim) + array.shape)
