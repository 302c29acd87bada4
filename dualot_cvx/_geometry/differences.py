"""Difference quotients on a grid, as sparse matrices on arrays flattened in C order.

In a box each ghost cell mirrors its neighbour, so no difference crosses a wall.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .._support.checks import Array
from .grid import Grid
from .waves import Waves


class Differences:
    """Each gradient stacks its d components, and so has shape (d·n, n)."""

    def __init__(self, grid: Grid) -> None:
        self.grid, self.waves = grid, Waves(grid)

    def neighbours(self, step: int) -> NDArray[np.intp]:
        """The flat index of the node `step` along each axis from every node, shape (d, n)."""
        grid = self.grid
        index = np.arange(grid.size).reshape(grid.shape)
        mode = "wrap" if grid.periodic else "clip"
        moved = [index.take(np.arange(n) + step, k, mode=mode) for k, n in enumerate(grid.shape)]  # type: ignore[call-overload]
        return np.reshape(moved, (grid.ndim, grid.size))

    def shift(self, step: int) -> sp.csr_array:
        """Picks the value at each of `neighbours(step)`."""
        columns = self.neighbours(step).ravel()
        entries = (np.ones(len(columns)), columns, np.arange(len(columns) + 1))
        return sp.csr_array(entries, shape=(len(columns), self.grid.size))

    @cached_property
    def per_spacing(self) -> sp.dia_array:
        """Divides each component of a stacked gradient by its Δx."""
        return sp.diags_array(np.repeat(np.reciprocal(self.grid.spacing), self.grid.size))

    @cached_property
    def forward(self) -> sp.csr_array:
        return sp.csr_array(self.per_spacing @ (self.shift(1) - self.shift(0)))

    @cached_property
    def forward_transposed(self) -> sp.csr_array:
        return sp.csr_array(self.forward.T)

    @cached_property
    def backward(self) -> sp.csr_array:
        return sp.csr_array(self.per_spacing @ (self.shift(0) - self.shift(-1)))

    @cached_property
    def centred(self) -> sp.csr_array:
        return (self.forward + self.backward) / 2

    @cached_property
    def laplacian(self) -> sp.csr_array:
        return sp.csr_array(-self.forward_transposed @ self.forward)

    def flux_for(self, excess: Array) -> Array:
        """The least-squares η with forwardᵀ·η = `excess`, whose total is zero; shape (d·n,)."""
        if self.grid.ndim > 1:
            return self.forward @ self.waves.filter(self.waves.forward_inverse, excess)
        flux = -self.grid.spacing[0] * np.cumsum(excess)
        return flux - (flux.mean() if self.grid.periodic else flux[-1])
