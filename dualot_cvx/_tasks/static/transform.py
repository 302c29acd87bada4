"""The c-transform for one table of costs: lay the arrays out for the kernels of the search."""

import math

import numpy as np

from ..._support.checks import Array
from . import search
from .cores import on_all_cores
from .costs import Indices

_LEAF_BITS = {1: 6, 2: 3, 3: 2}  # by dimension: a leaf has 64 nodes
_FEW = 2**16  # entries, whose planes are fitted sooner than a thread can start
_BATCH = 64  # leaves for each call of the search, between which Ctrl-C is heard


class Search:
    """Works on a grid with three axes, which absent nodes fill out to whole leaves."""

    def __init__(self, table: Array) -> None:
        bits, missing = _LEAF_BITS[table.ndim], (1,) * (3 - table.ndim)
        shape = missing + tuple((n + 1) // 2 for n in table.shape)
        sides = missing + (2**bits,) * table.ndim
        counts = [-(-n // side) for n, side in zip(shape, sides, strict=True)]
        self._shape = tuple(count * side for count, side in zip(counts, sides, strict=True))
        self._sizes = range(bits, (max(self._shape) - 1).bit_length())  # log₂ of the blocks' sides

        inside = np.indices(sides).reshape(3, -1)
        places = np.ravel_multi_index(tuple(inside), [2 * side - 1 for side in sides])
        self._leaf = np.ascontiguousarray(np.vstack([inside, places]).T)
        self._corners = np.ascontiguousarray(np.indices(counts).reshape(3, -1).T * sides)
        # For each node of the true grid: its flat index here, its leaf, and its rank in that leaf.
        nodes = np.indices(shape, sparse=True)
        leaves, ranks = zip(*map(np.divmod, nodes, sides), strict=True)
        self._spots = np.ravel_multi_index(nodes, self._shape).ravel()
        self._leaves = np.ravel_multi_index(leaves, counts).ravel()
        self._ranks = np.ravel_multi_index(ranks, sides).ravel()

        extra = [(full - n,) * 2 for full, n in zip(self._shape, shape, strict=True)]
        finite = np.minimum(table, search.ABSENT).reshape(missing + table.shape)
        self._table = np.pad(finite, extra, constant_values=search.ABSENT)
        self._table_planes = self._planes(self._table, overlap=True)

    def minima(self, values: Array, targets: Indices) -> tuple[Array, Indices]:
        """The least values[x] + cost(x, y) at each target y, and the corner of that x's leaf."""
        solid, where = self._solid(values), (self._leaves[targets], self._ranks[targets])
        minima = np.full((len(self._corners), len(self._leaf)), -search.ABSENT)
        minima[where] = search.PRESENT
        winners = np.zeros(minima.shape, np.int64)
        terms = solid, *self._planes(solid, overlap=False), self._table, *self._table_planes

        def run(rows: slice) -> None:
            search.search(*terms, self._leaf, self._corners[rows], minima[rows], winners[rows])

        on_all_cores(run, [slice(k, k + _BATCH) for k in range(0, len(minima), _BATCH)])
        found = minima[where]
        return np.where(found < search.PRESENT, found, np.inf), winners[where]

    def partners(self, values: Array, targets: Indices, corners: Indices) -> Indices:
        """The nodes x that give those minima."""

        def in_table(spots: Indices) -> Indices:
            return np.ravel_multi_index(np.unravel_index(spots, self._shape), self._table.shape)

        steps = np.ravel_multi_index(tuple(self._leaf.T[:3]), self._shape)
        entries = self._table.size // 2 + in_table(self._spots[targets]) - in_table(corners)
        flat, spots = (self._solid(values).ravel(), self._table.ravel()), corners.copy()
        search.partners(*flat, steps, in_table(steps), spots, entries)
        return np.searchsorted(self._spots, spots)

    def _solid(self, values: Array) -> Array:
        solid = np.full(math.prod(self._shape), search.ABSENT)
        solid[self._spots] = np.minimum(values, search.ABSENT)
        return solid.reshape(self._shape)

    def _planes(self, solid: Array, *, overlap: bool) -> tuple[Array, Indices]:
        """Planes under `solid` on blocks of each size, and where each layer of them starts.

        Seen from a leaf, a block may lie anywhere in the table, whose windows therefore overlap.
        """
        layers, rows = [], 0
        for bits in self._sizes:
            counts = [-(-n // 2**bits) for n in solid.shape]
            layers.append((bits, rows, *counts))
            rows += math.prod(counts)
        planes = np.empty((rows, 5))

        def fit(some: list[tuple[int, ...]]) -> None:
            for bits, row, *_ in some:
                side = 2**bits
                search.fit_planes(solid, side, 2 * side - 1 if overlap else side, planes[row:])

        on_all_cores(fit, [[layer] for layer in layers] if solid.size > _FEW else [layers])
        return planes, np.array(layers, np.int64).reshape(-1, 5)
