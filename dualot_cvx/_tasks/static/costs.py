"""Costs between nodes that depend on the offset alone, and their c-transform."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ..._support.checks import Array

if TYPE_CHECKING:
    from .transform import Search

Indices = NDArray[np.int64]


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
        flipped = np.flip(self.table)
        return self if np.array_equal(flipped, self.table) else Costs(flipped)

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
        return self._search.minima(values, np.arange(self.size) if targets is None else targets)[0]

    def cheapest(self, values: Array, targets: Indices) -> tuple[Array, Indices]:
        """`transform`, and the node x that gives each minimum that is finite."""
        minima, leaves = self._search.minima(values, targets)
        return minima, self._search.partners(values, targets, leaves)

    @cached_property
    def _search(self) -> "Search":
        from .transform import Search  # Numba is slow to import

        return Search(self.table)
