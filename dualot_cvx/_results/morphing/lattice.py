"""Between the nodes of a grid and points among them.

Places are in cells, with node j at j. They have shape (points, d), and are not wrapped.
"""

import itertools
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..._geometry.grid import Grid, has_walls
from ..._support.checks import Array

Singles = NDArray[np.float32]  # half the memory, and more digits than a picture needs
Mask = NDArray[np.bool_]


class Lattice:
    """Fields have the grid's shape, after a first axis where there are several."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.open: Mask = np.ones(grid.shape, bool) if grid.walls is None else ~grid.walls

    def scatter(self, places: Singles, values: NDArray[np.floating]) -> Array:
        """Share the values of each point, shape (points,) or (points, c), among nodes near it.

        The total is kept, and nothing enters or crosses a wall.
        """
        from .splines import scatter  # Numba is slow to import

        columns = np.ascontiguousarray(values[:, None] if values.ndim == 1 else values, float)
        sums = np.zeros((self.grid.size, columns.shape[1]))
        scatter(np.ascontiguousarray(places, np.float32), *self._layout, columns, sums)
        return sums.T.reshape(values.shape[1:] + self.grid.shape)

    def gather(self, places: Singles, field: Array) -> Array:
        """The mean of a field round each point, with the weights of `scatter`."""
        from .splines import gather

        means = np.empty(len(places))
        gather(np.ascontiguousarray(places, np.float32), *self._layout, field.flatten(), means)
        return means

    def interpolated(self, fields: Array, coordinates: Array) -> Array:
        """Each field, read linearly at `coordinates` in cells, of shape (d, ...)."""
        places = [
            along if wraps else np.clip(along, 0, n - 1)
            for along, n, wraps in zip(coordinates, self.grid.shape, self.grid.wraps, strict=True)
        ]
        fields = self.filled(fields, self.open)
        return np.array(
            [ndimage.map_coordinates(field, places, order=1, mode="grid-wrap") for field in fields]
        )

    def filled(self, fields: Array, known: Mask) -> Array:
        """Each node that is not `known` takes the values of the nearest that is."""
        if known.all() or not known.any():
            return fields
        grid = self.grid
        margins = [n // 2 * wraps for n, wraps in zip(grid.shape, grid.wraps, strict=True)]
        unknown = np.pad(~known, [(margin, margin) for margin in margins], mode="wrap")
        index = ndimage.distance_transform_edt(
            unknown, grid.spacing, return_distances=False, return_indices=True
        )
        inner = tuple(slice(m, m + n) for m, n in zip(margins, grid.shape, strict=True))
        nearest = [(i[inner] - m) % n for i, m, n in zip(index, margins, grid.shape, strict=True)]
        return fields[(..., *nearest)]

    def blurred(self, fields: Array, cells: float) -> Array:
        """By a Gaussian whose deviation is that many cells."""
        modes = ["wrap" if wraps else "reflect" for wraps in self.grid.wraps]
        return ndimage.gaussian_filter(fields, cells, mode=modes, axes=range(-self.grid.ndim, 0))

    @cached_property
    def _layout(self) -> tuple[Any, ...]:
        grid = self.grid
        sight = self._sight() if has_walls(grid) else np.zeros((0, 0), bool)
        return np.array(grid.shape, np.int64), np.array(grid.wraps), sight

    def _sight(self) -> Mask:
        """For each node and each offset of up to two cells, whether the block between is open."""
        grid, padded = self.grid, self.open
        for axis, wraps in enumerate(grid.wraps):
            widths = [(2, 2) if k == axis else (0, 0) for k in range(grid.ndim)]
            padded = np.pad(padded, widths, "wrap" if wraps else "symmetric")
        windows: Any = np.lib.stride_tricks.sliding_window_view(padded, (5,) * grid.ndim)
        sight = np.empty((grid.size, 5**grid.ndim), bool)
        for k, offset in enumerate(itertools.product(range(5), repeat=grid.ndim)):
            block = windows[(..., *(slice(min(i, 2), max(i, 2) + 1) for i in offset))]
            sight[:, k] = block.all(axis=tuple(range(-grid.ndim, 0))).ravel()
        return sight


def ratio(top: Array, bottom: Array) -> Array:
    """0 where `bottom` is next to nothing."""
    return np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 1e-100)
