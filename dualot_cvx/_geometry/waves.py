"""The waves that diagonalise a grid's difference operators: Fourier's, or cosines in a box."""

import math
from functools import cached_property

import numpy as np
import scipy.fft

from .._support.checks import Array
from .grid import Grid

_DENSE_SIDE = 64  # up to here a matrix product beats a call to the FFT


class Waves:
    """Frames lie flattened along the last axis, and their modes along the last d axes."""

    def __init__(self, grid: Grid) -> None:
        self._grid, self._axes = grid, tuple(range(-grid.ndim, 0))
        self._dense = max(grid.shape) <= _DENSE_SIDE

    def transform(self, values: Array) -> Array:
        frames = values.reshape(values.shape[:-1] + self._grid.shape)
        if self._dense:
            return self._multiply(self._bases, frames)
        return (scipy.fft.rfftn if self._grid.periodic else scipy.fft.dctn)(frames, axes=self._axes)

    def inverse_transform(self, modes: Array) -> Array:
        if self._dense:
            frames = self._multiply([basis.T for basis in self._bases], modes)
        else:
            inverse = scipy.fft.irfftn if self._grid.periodic else scipy.fft.idctn
            frames = inverse(modes, s=self._grid.shape, axes=self._axes)
        return frames.reshape(*frames.shape[: -len(self._axes)], -1)

    def filter(self, gains: Array, values: Array) -> Array:
        """Apply the operator whose eigenvalues are `gains`."""
        return self.inverse_transform(gains * self.transform(values))

    @cached_property
    def forward_symbol(self) -> Array:
        """The eigenvalues of forwardᵀ·forward, which is minus the Laplacian."""
        return self._symbol(0.5)

    @cached_property
    def centred_symbol(self) -> Array:
        """The eigenvalues of centredᵀ·centred."""
        return self._symbol(1.0)

    @cached_property
    def forward_inverse(self) -> Array:
        return _pseudo_inverse(self.forward_symbol)

    @cached_property
    def centred_inverse(self) -> Array:
        return _pseudo_inverse(self.centred_symbol)

    @cached_property
    def _bases(self) -> list[Array]:
        """An orthogonal matrix for each axis. Hartley's waves are the real form of Fourier's."""
        if not self._grid.periodic:
            return [scipy.fft.dct(np.eye(n), axis=0, norm="ortho") for n in self._grid.shape]
        fourier = [scipy.fft.fft(np.eye(n), norm="ortho") for n in self._grid.shape]
        return [matrix.real - matrix.imag for matrix in fourier]

    @staticmethod
    def _multiply(bases: list[Array], frames: Array) -> Array:
        result, width = frames @ bases[-1].T, len(bases[-1])
        for basis in bases[-2::-1]:
            result = basis @ result.reshape(-1, len(basis), width)
            width *= len(basis)
        return result.reshape(frames.shape)

    def _symbol(self, stride: float) -> Array:
        grid, terms = self._grid, []
        for k, (n, dx) in enumerate(zip(grid.shape, grid.spacing, strict=True)):
            halved = grid.periodic and not self._dense and k == grid.ndim - 1  # by the real FFT
            angles = (
                (2 if grid.periodic else 1) * math.pi / n * np.arange(n // 2 + 1 if halved else n)
            )
            terms.append((np.sin(stride * angles) / (stride * dx)) ** 2)
        return np.sum(np.meshgrid(*terms, indexing="ij"), axis=0)


def _pseudo_inverse(symbol: Array) -> Array:
    return np.divide(1.0, symbol, out=np.zeros(symbol.shape), where=symbol > 1e-20 * symbol.max())
