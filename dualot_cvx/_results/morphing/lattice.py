"""Between the nodes of a grid and points among them.

Places are in cells, with node j at j. They have shape (points, d), and are not wrapped.
"""

import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..._geometry.grid import Grid, has_walls
from ..._geometry.sphere import cosines
from ..._support.checks import Array

Singles = NDArray[np.float32]  # half the memory, and more digits than a picture needs
Mask = NDArray[np.bool_]

_SPREAD = 3**-0.5  # the deviation of a cubic B-spline, in cells
_SAMPLES = 8  # in each cell of a meridian
_SCALINGS = 20  # which leave an even density within 1 %
_NARROW = 0.7  # of a cell's width on the equator; the splines alone fill cells that are wider


class Lattice:
    """Fields have the grid's shape, after a first axis where there are several."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.open: Mask = np.ones(grid.shape, bool) if grid.walls is None else ~grid.walls

    def scatter(self, places: Singles, values: NDArray[np.floating]) -> Array:
        """Share the values of each point, shape (points,) or (points, c), among nodes near it.

        The total is kept, and nothing enters or crosses a wall. On a sphere, an even density stays
        even, and near a pole a point reaches about as far east as it does north.
        """
        if self.grid.latitude is None:
            return self._scatter(places, values)
        scales = self._scales
        shares = (values.T / self._gather(places, scales)).T
        return scales * self._along_parallels(self._scatter(places, shares))

    def gather(self, places: Singles, field: Array) -> Array:
        """The mean of a field round each point, with the weights of `scatter`."""
        if self.grid.latitude is None:
            return self._gather(places, field)
        scales = self._scales
        sums = self._gather(places, scales * self._along_parallels(field))
        return sums / self._gather(places, scales)

    def _scatter(self, places: Singles, values: NDArray[np.floating]) -> Array:
        from .splines import scatter  # Numba is slow to import

        columns = np.ascontiguousarray(values[:, None] if values.ndim == 1 else values, float)
        sums = np.zeros((self.grid.size, columns.shape[1]))
        scatter(np.ascontiguousarray(places, np.float32), *self._layout, columns, sums)
        return sums.T.reshape(values.shape[1:] + self.grid.shape)

    def _gather(self, places: Singles, field: Array) -> Array:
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

    def pooled(self, masses: Array) -> Array:
        """Nodes at a pole are one place, so the open ones share their mass evenly."""
        if (north := self.grid.latitude) is None:
            return masses
        at_a_pole = np.abs(self.grid.nodes[north]) > 90 - 1e-3 * self.grid.spacing[north]
        mass, nodes = (x.sum(axis=-1 - north, keepdims=True) for x in (masses, self.open))
        return np.where(at_a_pole & self.open, ratio(mass, nodes), masses)

    def blurred(self, fields: Array, cells: float) -> Array:
        """By a Gaussian whose deviation is that many cells."""
        modes = ["wrap" if wraps else "reflect" for wraps in self.grid.wraps]
        return ndimage.gaussian_filter(fields, cells, mode=modes, axes=range(-self.grid.ndim, 0))

    @cached_property
    def _scales(self) -> Array:
        """For the splines' weights, which alone would give the cells at a pole twice their due.

        Sinkhorn's iteration finds them, on an even density along one meridian.
        """
        grid, north = self.grid, self.grid.latitude
        assert north is not None
        count = grid.shape[north]
        meridian = Lattice(Grid(count, boundary="box"))
        places = (np.arange(0.5, _SAMPLES * count)[:, None] / _SAMPLES - 0.5).astype(np.float32)
        latitudes = grid.axes[north][0] + grid.spacing[north] * places[:, 0]
        even, scales = np.cos(np.radians(latitudes)).clip(0), np.ones(count)
        due = even.reshape(count, _SAMPLES).sum(axis=1)
        for _ in range(_SCALINGS):
            scales = due / meridian.scatter(places, even / meridian.gather(places, scales))
        return np.broadcast_to(np.expand_dims(scales, 1 - north), grid.shape)

    def _along_parallels(self, fields: Array) -> Array:
        """Blur the narrow cells near a pole, which few points reach, on parallels with no wall."""
        grid, north = self.grid, self.grid.latitude
        assert north is not None
        mode = "wrap" if grid.wraps[1 - north] else "reflect"
        blurred = fields.astype(float)
        rows, is_open = np.moveaxis(blurred, north - 2, 0), self.open.all(axis=1 - north)
        for row, cosine in zip(
            np.flatnonzero(is_open), cosines(grid).ravel()[is_open], strict=True
        ):
            if cosine < _NARROW:
                cells = min(_SPREAD * math.sqrt(_NARROW**2 / cosine**2 - 1), grid.shape[1 - north])
                rows[row] = ndimage.gaussian_filter1d(rows[row], cells, mode=mode)
        return self.pooled(blurred)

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
