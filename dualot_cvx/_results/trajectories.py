"""Points carried from cell to cell by the currents of a path.

Within a cell each component of the velocity is linear between its two faces, which has a closed
form (Pollock's method). A closed face has no velocity, so no point ever reaches it.
"""

import itertools

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import exprel

from .._geometry.grid import Grid, has_walls
from .._support import checks
from .._support.checks import Array
from .currents import Current, Currents

Cells = NDArray[np.intp]  # shape (d, points), and not wrapped
_PARTS = 4  # of a step, in which a sharp front may fill or empty a cell
_MARGIN = 1e-7  # of a cell, kept from each face so that rounding puts no point in a wall


def carry(points: ArrayLike, grid: Grid, steps: int, currents: Currents) -> Array:
    start = checked_points(points, grid)
    paths = np.tile(start, (steps + 1, 1, 1))
    swarm = _Swarm(start, grid)
    for step in range(steps if len(start) else 0):
        swarm.advance(currents.at(step, _flat(swarm.cells, grid)))
        paths[step + 1] = swarm.positions()
    return paths


def checked_points(points: ArrayLike, grid: Grid) -> Array:
    array = checks.finite_array("points", points)
    if array.ndim == 1 and grid.ndim == 1:
        array = array[:, None]
    if array.ndim != 2 or array.shape[1] != grid.ndim:
        raise ValueError(
            f"points has shape {array.shape}, but this grid needs (n, {grid.ndim}): one row of "
            "coordinates for each point, even for a single one."
        )
    low, high = np.array(grid.origin), np.add(grid.origin, grid.length)
    slack = _MARGIN * np.array(grid.spacing)
    outside = (np.abs(array - np.clip(array, low, high)) > slack) & ~np.array(grid.wraps)
    remedy = (
        f"It runs from {low.tolist()} to {high.tolist()}. Give coordinates as in grid.nodes, "
        "not indices."
    )
    checks.refuse("points", outside.any(axis=1), "outside the box", remedy)
    far = (np.abs(array - low) > 1e6 * np.array(grid.length)).any(axis=1)
    checks.refuse("points", far, "over a million laps from the grid", "Wrap it round first.")
    if grid.walls is not None:
        buried = grid.walls.ravel()[_flat(_located(array, grid)[0], grid)]
        checks.refuse("points", buried, "inside a wall", "Start each point in an open cell.")
    return array


class _Swarm:
    def __init__(self, points: Array, grid: Grid) -> None:
        self._grid, self._walls = grid, _WallCount(grid) if has_walls(grid) else None
        self.cells, self._within = _located(points, grid)
        self._owed = np.zeros(len(points))  # time still to travel, in steps

    def positions(self) -> Array:
        places = self.cells + np.clip(self._within, _MARGIN, 1 - _MARGIN)
        return _corner(self._grid) + places.T * self._grid.spacing

    def advance(self, current: Current) -> None:
        first = self.cells.copy()
        for part in range(_PARTS):
            self._owed += 1 / _PARTS
            moving = np.arange(len(self._owed))
            for _ in range(2 * sum(self._grid.shape)):
                if not len(moving):
                    break
                cells = _flat(self.cells[:, moving], self._grid)
                velocities = current.velocities(cells, (part + 0.5) / _PARTS)
                moving = self._cross_a_cell(moving, velocities, first)
            self._owed[moving] = 0

    def _cross_a_cell(self, moving: Cells, velocities: Array, first: Cells) -> Cells:
        """Go to the next face, or as far as time allows. Returns the points with time left."""
        (lower, upper), within, owed = velocities, self._within[:, moving], self._owed[moving]
        now = lower + (upper - lower) * within
        onward = now > 0
        with np.errstate(all="ignore"):
            ratio = np.where(onward, upper, lower) / now
            times = (onward - within) / now / exprel(np.log(ratio))
            times = np.where((ratio > 0) & np.isfinite(ratio) & (times >= 0), times, np.inf)
            spent = np.minimum(times.min(axis=0), owed)
            within += now * spent * exprel(np.minimum((upper - lower) * spent, 600))
        self._within[:, moving], self._owed[moving] = np.clip(within, 0, 1), owed - spent
        leaving = np.flatnonzero(spent < owed)
        axis = times.argmin(axis=0)[leaving]
        up, moving = onward[axis, leaving], moving[leaving]
        beyond = self.cells[:, moving]
        beyond[axis, np.arange(len(axis))] += np.where(up, 1, -1)
        # A point that rounds a wall waits for the next step, lest its chord cut the corner.
        go = slice(None) if self._walls is None else ~self._walls.between(first[:, moving], beyond)
        moving = moving[go]
        self.cells[:, moving], self._within[axis[go], moving] = beyond[:, go], ~up[go]
        return moving


class _WallCount:
    """A summed-area table, over two laps of each periodic axis."""

    def __init__(self, grid: Grid) -> None:
        assert grid.walls is not None
        self._shape = np.array(grid.shape)[:, None]
        self._sums = np.pad(np.tile(grid.walls, np.add(grid.wraps, 1)), (1, 0)).astype(np.int32)
        for axis in range(grid.ndim):
            self._sums.cumsum(axis, out=self._sums)

    def between(self, first: Cells, second: Cells) -> NDArray[np.bool_]:
        """Whether the block that two cells span holds a wall."""
        low = np.minimum(first, second) % self._shape
        high = low + np.minimum(np.abs(first - second) + 1, self._shape)
        count = np.zeros(first.shape[1], int)
        for corner in itertools.product((0, 1), repeat=len(low)):
            index = np.where(np.array(corner)[:, None], low, high)
            count += (-1) ** sum(corner) * self._sums[tuple(index)]
        return count > 0


def _corner(grid: Grid) -> Array:
    return np.array([edges[0] for edges in grid.edges])


def _located(points: Array, grid: Grid) -> tuple[Cells, Array]:
    """The cell of each point, and its place there from 0 to 1."""
    places = (points - _corner(grid)) / grid.spacing
    cells = np.floor(np.where(grid.wraps, places, np.clip(places, 0, np.subtract(grid.shape, 1))))
    return cells.T.astype(np.intp), np.clip(places - cells, 0, 1).T


def _flat(cells: Cells, grid: Grid) -> Cells:
    return np.asarray(np.ravel_multi_index(tuple(cells), grid.shape, mode="wrap"))
