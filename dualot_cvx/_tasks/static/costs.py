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

    @property
    def from_one_node(self) -> Array:
        """The cost of each offset, from a typical node."""
        return self.table

    @cached_property
    def lookup(self) -> tuple[Array, Indices, Indices]:
        """A flat table and two indices, with cost(x, y) = table[leaving[x] + arriving[y]]."""
        places = np.ravel_multi_index(tuple(np.indices(self.shape)), self.table.shape).ravel()
        return self.table.ravel(), self.table.size // 2 - places, places

    def between(self, sources: Indices, targets: Indices) -> Array:
        table, leaving, arriving = self.lookup
        return table[leaving[sources] + arriving[targets]]

    def capped(self, most: float) -> "Costs":
        return Costs(np.minimum(self.table, most))

    def coarser(self) -> "Costs":
        """The costs between every second node."""
        return Costs(self.table[tuple(slice((n - 1) % 2, None, 2) for n in self.shape)])

    def transform(self, values: Array, targets: Indices | None = None) -> Array:
        """The minimum over x of values[x] + cost(x, y), at `targets` or at every node y.

        `values` is flat, and +inf leaves a node out.
        """
        return self._minima(values, np.arange(self.size) if targets is None else targets)

    def cheapest(self, values: Array, targets: Indices) -> tuple[Array, Indices]:
        """`transform`, and the node x that gives each minimum that is finite."""
        minima, leaves = self._search.minima(values, targets)
        return minima, self._search.partners(values, targets, leaves)

    def _minima(self, values: Array, targets: Indices) -> Array:
        return self._search.minima(values, targets)[0]

    @cached_property
    def _search(self) -> "Search":
        from .transform import Search  # Numba is slow to import

        return Search(self.table)
