"""Ways from a static plan.

The arcs of a smooth plan spread by about a cell, which would blur the frames. So the arcs that meet
half way become one way, with their mean move. That move is also free of the lean that the arcs from
one node have towards the denser side, since the leans of the two ends cancel.
"""

import math

import numpy as np

from ..._geometry.grid import Grid
from ..._support.checks import Array
from .entropic import Arcs, SmoothPlan
from .lattice import Lattice, ratio
from .moves import Indices
from .space import from_space, on_the_way, to_space
from .ways import Ways

# Moves that differ by more cells than this truly cross, as they may where L is not strictly convex.
# With 2, slow mass under Power(5) passed for crossing, and showed streaks.
_CROSSING = 4.0
_OUTSIDE = -1  # for the midpoints of great circles that leave the grid, which are not merged


def ways_of_plan(plan: SmoothPlan, grid: Grid) -> Ways:
    axes = to_space(grid, np.zeros(grid.ndim)).size
    sums = np.zeros((2 + 2 * axes, 2**grid.ndim * grid.size + 1))
    for arcs in plan:
        where, starts, ends = _by_midpoint(arcs, grid)
        columns = (np.ones(1), _squared_cells(ends - starts, grid), *starts.T, *ends.T)
        for total, values in zip(sums, columns, strict=True):
            np.add.at(total, where, arcs.masses * values)
    masses, (first, last) = sums[0], np.split(ratio(sums[2:], sums[0]).T, 2, axis=1)
    variances = ratio(sums[1], masses) - _squared_cells(last - first, grid)
    crossing = variances > grid.ndim * _CROSSING**2
    crossing[_OUTSIDE] = masses[_OUTSIDE] > 0

    merged = (masses > 0) & ~crossing
    parts = [(from_space(grid, first[merged]), from_space(grid, last[merged]), masses[merged])]
    for arcs in plan if crossing.any() else ():
        apart = crossing[_by_midpoint(arcs, grid)[0]]
        starts, moves = arcs.starts[apart].astype(np.float32), arcs.moves[apart].astype(np.float32)
        parts.append((starts, starts + moves, arcs.masses[apart]))
    all_starts, all_ends, weights = zip(*parts, strict=True)
    return Ways(
        Lattice(grid),
        np.concatenate(all_starts, dtype=np.float32),
        np.concatenate(all_ends, dtype=np.float32),
        np.concatenate(weights),
    )


def _by_midpoint(arcs: Arcs, grid: Grid) -> tuple[Indices, Array, Array]:
    """The half cell of each midpoint, and both ends in space, on the lap of that half cell."""
    halves = tuple(2 * n for n in grid.shape)
    middles = np.rint(2 * on_the_way(grid, arcs.starts, arcs.starts + arcs.moves, 0.5)).astype(int)
    where = np.ravel_multi_index(tuple(middles.T), halves, mode="wrap")
    starts = arcs.starts.copy()
    for axis, wraps in enumerate(grid.wraps):
        laps = middles[:, axis] // halves[axis]
        if wraps:
            starts[:, axis] -= laps * grid.shape[axis]
        else:
            where[laps != 0] = _OUTSIDE
    return where, to_space(grid, starts), to_space(grid, starts + arcs.moves)


def _squared_cells(moves: Array, grid: Grid) -> Array:
    """The squared length of moves in space, in cells."""
    if grid.latitude is None:
        return np.einsum("ij,ij->i", moves, moves)
    return (moves[:, :3] ** 2).sum(axis=1) / math.radians(max(grid.spacing)) ** 2
