"""Points carried from cell to cell by the currents of a path."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._geometry.grid import Grid
from .._model.problem import Problem, direction_of
from .._support import checks
from .._support.checks import Array
from .currents import Current, Currents

Cells = NDArray[np.int64]  # shape (points, d), and not wrapped
_MARGIN = 1e-7  # of a cell, kept from each face so that rounding puts no point in a wall
_POLAR_ROWS = 2
_STALLED = 0.25  # of the flux out of the cell, along the parallel


def carry(points: ArrayLike, problem: Problem, currents: Currents) -> Array:
    grid, steps = problem.grid, problem.steps
    start = checked_points(points, grid)
    paths = np.tile(start, (steps + 1, 1, 1))
    swarm = Swarm(in_cells(start, grid), grid)
    for step in range(steps if len(start) else 0):
        swarm.advance(currents.at(nearest_clean_step(problem, step), swarm.nodes()))
        paths[step + 1] = in_coordinates(swarm.places(), grid)
    return paths


def nearest_clean_step(problem: Problem, step: int) -> int:
    """Between fixed ends, the step at one end also mends what the solver left over."""
    first, last = 0, problem.steps - 1
    if problem.nu is not None and last:
        first, last = (1, last) if direction_of(problem) > 0 else (0, last - 1)
    return min(max(step, first), last)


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
    if grid.latitude is not None:
        north, east = grid.latitude, 1 - grid.latitude
        low[north], high[north] = max(low[north], -90), min(high[north], 90)
        if not grid.wraps[east]:  # longitudes may be of either convention
            array = array.copy()
            array[:, east] -= 360 * np.round((array[:, east] - (low + high)[east] / 2) / 360)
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
        buried = grid.walls.ravel()[Swarm(in_cells(array, grid), grid).nodes()]
        checks.refuse("points", buried, "inside a wall", "Start each point in an open cell.")
    return array


class Swarm:
    """Points on the move. Places have shape (points, d) and are in cells, with node j at j.

    Within its cell, a point is known by the share of the cell's area that lies before it.
    """

    def __init__(self, places: Array, grid: Grid) -> None:
        self._grid, places = grid, _to_shares(places, grid)
        inside = np.where(grid.wraps, places, np.clip(places, 0, np.subtract(grid.shape, 1)))
        self._cells = cells_of(inside)
        self._within = np.ascontiguousarray(np.clip(places - self._cells + 0.5, 0, 1))
        self._owed = np.zeros(len(places))
        self._walls = np.zeros(0, bool) if grid.walls is None else grid.walls.flatten()

    def places(self) -> Array:
        shares = np.clip(self._within, _MARGIN, 1 - _MARGIN) - 0.5 + self._cells
        return from_shares(shares, self._grid)

    def nodes(self) -> NDArray[np.intp]:
        return flat(self._cells, self._grid)

    def advance(self, current: Current) -> None:
        from .pollock import advance  # Numba is slow to import

        shape = np.array(self._grid.shape, np.int64)
        advance(self._cells, self._within, self._owed, *current, shape, self._walls)
        if self._grid.latitude is not None:
            self._pass_the_poles(current, self._grid.latitude)

    def _pass_the_poles(self, current: Current, north: int) -> None:
        """No face leads over a pole, so the mass parts and goes round it.

        A point on the very meridian where it parts would stall. So it joins the stronger side,
        which in cells so narrow is a small step.
        """
        grid, east = self._grid, 1 - north
        is_polar = np.abs(grid.axes[north]) > 90 - _POLAR_ROWS * grid.spacing[north]
        near = np.flatnonzero(is_polar[self._cells[:, north]])
        lower, upper = current.fluxes[:, east, flat(self._cells[near], grid)]
        flux = lower + (upper - lower) * self._within[near, east]
        stalled = np.abs(flux) < _STALLED * np.maximum(upper, -lower)
        self._within[near[stalled], east] = (upper > -lower)[stalled]


def _to_shares(places: Array, grid: Grid) -> Array:
    """On a sphere, area goes with the sine of the latitude, and a cell ends at a pole."""
    if (north := grid.latitude) is None:
        return places
    shares, faces = places.copy(), np.arange(grid.shape[north] + 1) - 0.5
    heights = _heights(in_coordinates(places, grid)[:, north])
    shares[:, north] = np.interp(heights, _heights(grid.edges[north]), faces)
    return shares


def from_shares(shares: Array, grid: Grid) -> Array:
    if (north := grid.latitude) is None:
        return shares
    places, faces = shares.copy(), np.arange(grid.shape[north] + 1) - 0.5
    heights = np.interp(shares[:, north], faces, _heights(grid.edges[north]))
    places[:, north] = (np.degrees(np.arcsin(heights)) - grid.axes[north][0]) / grid.spacing[north]
    return places


def _heights(latitudes: Array) -> Array:
    return np.sin(np.radians(latitudes.clip(-90, 90)))


def cells_of(places: NDArray[np.floating]) -> Cells:
    return np.floor(places + 0.5).astype(np.int64, order="C")


def flat(cells: Cells, grid: Grid) -> NDArray[np.intp]:
    return np.asarray(np.ravel_multi_index(tuple(cells.T), grid.shape, mode="wrap"))


def _first_node(grid: Grid) -> Array:
    return np.array([axis[0] for axis in grid.axes])


def in_cells(points: Array, grid: Grid) -> Array:
    return (points - _first_node(grid)) / grid.spacing


def in_coordinates(places: Array, grid: Grid) -> Array:
    return _first_node(grid) + places * grid.spacing
