"""The waves that diagonalise a grid's difference operators: Fourier's, or cosines in a box."""

import math
from functools import cached_property, reduce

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
        self._round = [axis for axis in self._axes if grid.wraps[axis]]
        self._straight = [axis for axis in self._axes if not grid.wraps[axis]]

    def transform(self, values: Array) -> Array:
        frames = values.reshape(values.shape[:-1] + self._grid.shape)
        if self._dense:
            return self._multiply(self._bases, frames)
        modes = scipy.fft.dctn(frames, axes=self._straight) if self._straight else frames
        return scipy.fft.rfftn(modes, axes=self._round) if self._round else modes

    def inverse_transform(self, modes: Array) -> Array:
        if self._dense:
            frames = self._multiply([basis.T for basis in self._bases], modes)
        else:
            sizes = [self._grid.shape[axis] for axis in self._round]
            frames = scipy.fft.irfftn(modes, sizes, self._round) if self._round else modes
            frames = scipy.fft.idctn(frames, axes=self._straight) if self._straight else frames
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
        bases = []
        for n, wraps in zip(self._grid.shape, self._grid.wraps, strict=True):
            basis = (scipy.fft.fft if wraps else scipy.fft.dct)(np.eye(n), axis=0, norm="ortho")
            bases.append(basis.real - basis.imag)
        return bases

    @staticmethod
    def _multiply(bases: list[Array], frames: Array) -> Array:
        result, width = frames @ bases[-1].T, len(bases[-1])
        for basis in bases[-2::-1]:
            result = basis @ result.reshape(-1, len(basis), width)
            width *= len(basis)
        return result.reshape(frames.shape)

    def _symbol(self, stride: float) -> Array:
        grid, terms = self._grid, []
        for axis, n, dx, wraps in zip(
            self._axes, grid.shape, grid.spacing, grid.wraps, strict=True
        ):
            halved = not self._dense and [axis] == self._round[-1:]  # by the real FFT
            angles = (2 if wraps else 1) * math.pi / n * np.arange(n // 2 + 1 if halved else n)
            terms.append((np.sin(stride * angles) / (stride * dx)) ** 2)
        return reduce(np.add.outer, terms)


def _pseudo_inverse(symbol: Array) -> Array:
    return np.divide(1.0, symbol, out=np.zeros(symbol.shape), where=symbol > 1e-20 * symbol.max())
