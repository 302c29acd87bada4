"""Difference quotients on a grid, as sparse matrices on arrays flattened in C order.

In a box each ghost cell mirrors its neighbour, so no difference crosses a wall.
"""

import math
from functools import cached_property

import numpy as np
import scipy.fft
import scipy.sparse as sp

from ._checks import Array
from ._grid import Grid


class Differences:
    """Each gradient stacks its d components, and so has shape (d·n, n)."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid

    def neighbours(self, step: int) -> Array:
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

    def transform(self, values: Array) -> Array:
        """The FFT, or in a box the DCT, over the last axis, which holds flattened frames."""
        frames = values.reshape(values.shape[:-1] + self.grid.shape)
        if self.grid.periodic:
            return scipy.fft.rfftn(frames, axes=self._axes)
        return scipy.fft.dctn(frames, axes=self._axes)

    def inverse_transform(self, modes: Array) -> Array:
        if self.grid.periodic:
            frames = scipy.fft.irfftn(modes, self.grid.shape, axes=self._axes)
        else:
            frames = scipy.fft.idctn(modes, axes=self._axes)
        return frames.reshape(*frames.shape[: -self.grid.ndim], -1)

    @cached_property
    def forward_symbol(self) -> Array:
        """The eigenvalues of forwardᵀ·forward = −laplacian under `transform`."""
        return self._symbol(0.5)

    @cached_property
    def centred_symbol(self) -> Array:
        """The eigenvalues of centredᵀ·centred under `transform`."""
        return self._symbol(1.0)

    def invert(self, symbol: Array, values: Array) -> Array:
        """Apply the pseudo-inverse of the operator whose eigenvalues are `symbol`."""
        regular = symbol > 1e-20 * symbol.max()
        inverse = np.divide(1.0, symbol, out=np.zeros(symbol.shape), where=regular)
        return self.inverse_transform(self.transform(values) * inverse)

    def flux_for(self, excess: Array) -> Array:
        """The least-squares η with forwardᵀ·η = `excess`, whose total is zero; shape (d·n,)."""
        if self.grid.ndim > 1:
            return self.forward @ self.invert(self.forward_symbol, excess)
        flux = -self.grid.spacing[0] * np.cumsum(excess)
        return flux - (flux.mean() if self.grid.periodic else flux[-1])

    @property
    def _axes(self) -> tuple[int, ...]:
        return tuple(range(-self.grid.ndim, 0))

    def _symbol(self, stride: float) -> Array:
        grid = self.grid
        terms = []
        for k, (n, dx) in enumerate(zip(grid.shape, grid.spacing, strict=True)):
            modes = n // 2 + 1 if grid.periodic and k == grid.ndim - 1 else n
            angles = (2 if grid.periodic else 1) * math.pi * np.arange(modes) / n
            terms.append((np.sin(stride * angles) / (stride * dx)) ** 2)
        return np.sum(np.meshgrid(*terms, indexing="ij"), axis=0)
