"""Ways from the flow of a dynamic solution.

Points start from the frame at half time, and are carried back to 0 and on to 1. At half time the
streams of a mass that splits or merges are apart, and no cell has far to stretch either way.
"""

import numpy as np

from ..._geometry.grid import Grid
from ..._support.checks import Array
from ..currents import Currents
from ..frames import Path
from ..trajectories import Swarm, cells_of, from_shares
from .curves import INSIDE, Curves
from .lattice import Lattice
from .ways import Ways

_FAINT = 1e-7  # of the fullest cell: one that holds less gets no points
# Each cell gets 2^d points, or its share by mass of these if that is more.
_POINTS_A_NODE, _MOST_POINTS = 16, 1 << 16
_STRAY = 0.01  # of the mass; so little is not seen at the edge
_MOST_KEPT = 1 << 25  # coordinates of points along curved ways: 134 MB


def ways_of_flow(
    grid: Grid, mass: Path, currents: Currents, *, straight: bool, stirred: bool
) -> Ways:
    """Of ways that are `straight` only the ends are kept, which leaves out the scheme's blur.

    Those that are `stirred` by a drift are left as they are, with that blur.
    """
    steps, lattice = len(mass) - 1, Lattice(grid)
    middle = steps // 2
    places, weights = _seeds(mass[middle] * lattice.open)
    places = from_shares(places, grid)
    only_ends = straight and grid.latitude is None  # a great circle may prove to leave the grid
    count = 2 if only_ends else min(max(_MOST_KEPT // max(places.size, 1), 2), steps + 1)
    frames = np.linspace(0, steps, count).round().astype(int)
    rows = {frame: row for row, frame in enumerate(frames.tolist())}
    kept = np.empty((count, *places.shape), np.float32)

    def keep(frame: int, swarm: Swarm) -> None:
        if frame in rows:
            kept[rows[frame]] = _off_faces(swarm.places())

    swarm = Swarm(places, grid)
    keep(middle, swarm)
    for step in reversed(range(middle)):
        swarm.advance(currents.at(step, swarm.nodes()).reversed())
        keep(step, swarm)
    swarm = Swarm(places, grid)
    for step in range(middle, steps):
        swarm.advance(currents.at(step, swarm.nodes()))
        keep(step + 1, swarm)

    direct = Ways(lattice, kept[0], kept[-1], weights)
    if only_ends or (straight and _stay_inside(direct)):
        return direct
    return Curves(lattice, kept[0], kept[-1], weights, frames / steps, kept, stirred)


def _stay_inside(ways: Ways) -> bool:
    """Whether the great circles keep to the grid, as the mass itself had to."""
    grid, north = ways.lattice.grid, ways.lattice.grid.latitude
    assert north is not None
    turns = np.abs(ways.ends - ways.starts)[:, 1 - north] * grid.spacing[1 - north]
    outside = (turns > 180) & (not grid.wraps[1 - north])
    for t in (0.25, 0.5, 0.75):
        rows = ways.at(t)[:, north]
        outside |= (rows < -1) | (rows > grid.shape[north])  # by over half a cell
    return bool(ways.weights[outside].sum() <= _STRAY * ways.weights.sum())


def _seeds(mass: Array) -> tuple[Array, Array]:
    """A small lattice of points in each cell, finer where there is more mass, and their masses."""
    d = mass.ndim
    cells = np.argwhere(mass > _FAINT * max(mass.max(), 0))
    held = mass[tuple(cells.T)]
    shares = min(_POINTS_A_NODE * mass.size, _MOST_POINTS) * held / held.sum()
    sides = np.maximum(np.round(shares ** (1 / d)), 2).astype(int)
    places, weights = [np.zeros((0, d))], [np.zeros(0)]
    for side in np.unique(sides):
        offsets = (np.indices((side,) * d).reshape(d, -1).T + 0.5) / side - 0.5
        places.append((cells[sides == side, None] + offsets).reshape(-1, d))
        weights.append(np.repeat(held[sides == side] / len(offsets), len(offsets)))
    return np.concatenate(places), np.concatenate(weights)


def _off_faces(places: Array) -> Array:
    cells = cells_of(places)
    return np.clip(places, cells - INSIDE, cells + INSIDE)
