"""Ways from a static plan.

The arcs of a smooth plan spread by about a cell, which would blur the frames. So the arcs that meet
half way become one way, with their mean move. That move is also free of the lean that the arcs from
one node have towards the denser side, since the leans of the two ends cancel.
"""

import math

import numpy as np

from ..._geometry.grid import Grid
from .entropic import Arcs, SmoothPlan
from .lattice import Lattice, ratio
from .moves import Indices
from .ways import Ways

# Moves that differ by more cells than this truly cross, as they may where L is not strictly convex.
# With 2, slow mass under Power(5) passed for crossing, and showed streaks.
_CROSSING = 4.0


def ways_of_plan(plan: SmoothPlan, grid: Grid) -> Ways:
    halves = tuple(2 * n for n in grid.shape)  # midpoints lie on a grid that is twice as fine

    def midpoints(arcs: Arcs) -> Indices:
        return np.ravel_multi_index(tuple((2 * arcs.starts + arcs.moves).T), halves, mode="wrap")

    sums = np.zeros((2 + grid.ndim, math.prod(halves)))
    for arcs in plan:
        moves, where = arcs.moves.T.astype(float), midpoints(arcs)
        for total, values in zip(sums, (1.0, (moves**2).sum(axis=0), *moves), strict=True):
            np.add.at(total, where, arcs.masses * values)
    masses, means = sums[0], ratio(sums[2:], sums[0])
    variances = ratio(sums[1], masses) - (means**2).sum(axis=0)
    crossing = variances > grid.ndim * _CROSSING**2

    merged = np.flatnonzero((masses > 0) & ~crossing)
    middles, half_moves = np.transpose(np.unravel_index(merged, halves)) / 2, means[:, merged].T / 2
    starts, ends, weights = [middles - half_moves], [middles + half_moves], [masses[merged]]
    for arcs in plan if crossing.any() else ():
        apart = crossing[midpoints(arcs)]
        starts.append(arcs.starts[apart].astype(np.float32))
        ends.append((arcs.starts + arcs.moves)[apart].astype(np.float32))
        weights.append(arcs.masses[apart])
    return Ways(
        Lattice(grid),
        np.concatenate(starts, dtype=np.float32),
        np.concatenate(ends, dtype=np.float32),
        np.concatenate(weights),
    )
