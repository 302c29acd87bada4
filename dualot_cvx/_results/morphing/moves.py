"""The move and the cost of an arc between two nodes."""

import itertools

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..._geometry.grid import Grid
from ..._geometry.sphere import great_circle
from ..._lagrangians.base import Lagrangian
from ..._support.checks import Array

Indices = NDArray[np.integer]

_MOST_LAPS = 64  # `static` has refused any L that still falls after fewer


class Moves:
    """For the offsets within `reach` cells of those of some arcs, since L may be slow to evaluate.

    On a flat grid both depend on the offset alone. Nodes are flat indices. Along a periodic axis,
    a move takes its cheapest way round.
    """

    def __init__(
        self, sources: Indices, targets: Indices, reach: int, grid: Grid, lagrangian: Lagrangian
    ) -> None:
        last = np.subtract(grid.shape, 1)
        shape = tuple(2 * last + 1)
        # Numbers for the nodes, whose differences count from the middle of a table of offsets.
        self._places = np.ravel_multi_index(tuple(np.indices(grid.shape)), shape).ravel()
        self._middle = self._places[-1]
        used = np.zeros(shape, bool)
        used.flat[self._entries(sources, targets)] = True
        for axis in np.flatnonzero(grid.wraps):  # offsets a lap apart join the same nodes
            n = grid.shape[axis]
            lap = used.take(range(n), axis) | used.take([*range(n, 2 * n - 1), n - 1], axis)
            lap = ndimage.maximum_filter1d(lap, 2 * reach + 1, axis, mode="wrap")
            used = lap.take(np.arange(2 * n - 1) % n, axis)
        for axis in np.flatnonzero(np.logical_not(grid.wraps)):
            used = ndimage.maximum_filter1d(used, 2 * reach + 1, axis)
        self._moves, self._costs = np.zeros((used.size, grid.ndim), np.int32), np.zeros(used.size)
        found = _cheapest_copies(np.argwhere(used) - last, grid, lagrangian)
        self._moves[used.ravel()], self._costs[used.ravel()] = found

    def between(self, sources: Indices, targets: Indices) -> Indices:
        return self._moves[self._entries(sources, targets)]

    def cost(self, sources: Indices, targets: Indices) -> Array:
        return self._costs[self._entries(sources, targets)]

    def _entries(self, sources: Indices, targets: Indices) -> Indices:
        return self._places[targets] - self._places[sources] + self._middle


class SphereMoves:
    """The same along great circles, for an L of the speed alone."""

    def __init__(self, grid: Grid, lagrangian: Lagrangian) -> None:
        self._grid, self._lagrangian, self._nodes = grid, lagrangian, grid.nodes.reshape(2, -1)
        self._cells = np.indices(grid.shape).reshape(2, -1).T

    def between(self, sources: Indices, targets: Indices) -> Indices:
        return _shortest_copies(self._cells[targets] - self._cells[sources], self._grid)

    def cost(self, sources: Indices, targets: Indices) -> Array:
        lengths = great_circle(self._grid, self._nodes[:, sources], self._nodes[:, targets])
        with np.errstate(all="ignore"):
            return np.array(self._lagrangian.value(np.array([lengths, np.zeros_like(lengths)])))


def _shortest_copies(offsets: Indices, grid: Grid) -> Indices:
    return offsets - np.round(offsets / grid.shape).astype(int) * grid.shape * grid.wraps


def _cheapest_copies(offsets: Indices, grid: Grid, lagrangian: Lagrangian) -> tuple[Indices, Array]:
    """Add laps of the periodic axes to each offset for as long as that lowers L."""

    def cost(moves: Indices) -> Array:
        with np.errstate(all="ignore"):
            return np.array(lagrangian.value((moves * grid.spacing).T.astype(float)))

    sides, moves = np.array(grid.shape), _shortest_copies(offsets, grid)
    costs = cost(moves)
    laps = itertools.product(*[(-1, 0, 1) if wraps else (0,) for wraps in grid.wraps])
    changes = [lap * sides for lap in laps if any(lap)]
    for _ in range(_MOST_LAPS):
        before, start = costs.copy(), moves.copy()
        for change in changes:
            trial = cost(start + change)
            cheaper = trial < costs
            moves[cheaper], costs[cheaper] = start[cheaper] + change, trial[cheaper]
        if np.array_equal(costs, before):
            break
    return moves, costs
