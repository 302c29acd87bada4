"""Costs along great circles, which depend on two latitudes and the difference of longitude."""

import math
from functools import cached_property

import numpy as np

from ..._geometry.grid import Grid
from ..._geometry.sphere import degree, great_circle
from ..._lagrangians.base import Lagrangian
from ..._lagrangians.interface import is_radial
from ..._support.checks import Array
from .cores import on_all_cores
from .costs import Costs, Indices
from .table import checked_lagrangian, costs_at

_MOST_ENTRIES = 200_000_000  # 1.6 GB, which holds the globe in cells of half a degree
_SAME_PLACE = 1e-11  # degrees; only rounding parts the nodes at a pole
_PROBES = 2048
_RUN = 16  # nodes along a parallel that the search takes or skips together


class SphereCosts(Costs):
    """From latitude i to latitude j, k cells further east, costs `table[i, j, k + n − 1]`.

    That is the same for i and j swapped, and for −k.
    """

    def __init__(self, table: Array, latitude: int) -> None:
        self.table, self._latitude = np.ascontiguousarray(table), latitude
        self._parallels, self._meridians = len(table), (table.shape[2] + 1) // 2
        self.shape = (self._parallels, self._meridians)[:: -1 if latitude else 1]
        self.size = math.prod(self.shape)
        places = np.indices(self.shape).reshape(2, -1)
        self._north, self._east = places[latitude], places[1 - latitude]

    @property
    def backward(self) -> Costs:
        return self

    @property
    def from_one_node(self) -> Array:
        return self.table[self._parallels // 2]

    @cached_property
    def lookup(self) -> tuple[Array, Indices, Indices]:
        width = self.table.shape[2]
        leaving = self._north * self._parallels * width - self._east
        return self.table.ravel(), leaving, self._north * width + self._east + width // 2

    def capped(self, most: float) -> Costs:
        return SphereCosts(np.minimum(self.table, most), self._latitude)

    def coarser(self) -> Costs:
        return SphereCosts(self.table[::2, ::2, (self._meridians - 1) % 2 :: 2], self._latitude)

    def cheapest(self, values: Array, targets: Indices) -> tuple[Array, Indices]:
        from .parallels import search  # Numba is slow to import
        from .search import ABSENT, PRESENT

        rows = np.empty((self._parallels, self._meridians))
        rows[self._north, self._east] = np.minimum(values, ABSENT)
        where = self._north[targets], self._east[targets]
        minima, winners = np.full(rows.shape, -ABSENT), np.zeros(rows.shape, np.int64)
        minima[where] = PRESENT
        least_values = np.minimum.reduceat(rows, range(0, self._meridians, _RUN), axis=1)
        table, least_costs = self._finite_table, self._least_costs

        def on_parallel(j: int) -> None:
            terms = rows, least_values, table[j], least_costs[j]
            search(*terms, _RUN, minima[j], winners[j])

        on_all_cores(on_parallel, np.unique(where[0]).tolist())
        nodes = np.moveaxis(np.arange(self.size).reshape(self.shape), self._latitude, 0).ravel()
        found = minima[where]
        return np.where(found < PRESENT, found, np.inf), nodes[winners[where]]

    def _minima(self, values: Array, targets: Indices) -> Array:
        return self.cheapest(values, targets)[0]

    @cached_property
    def _finite_table(self) -> Array:
        from .search import ABSENT

        return self.table if self.table.max() <= ABSENT else np.minimum(self.table, ABSENT)

    @cached_property
    def _least_costs(self) -> Array:
        """Between two runs of nodes, by their latitudes and the number of runs between them."""
        eastward = self._finite_table[..., self._meridians - 1 :]
        least = np.minimum.reduceat(eastward, range(0, self._meridians, _RUN), axis=2)
        least[..., 1:] = np.minimum(least[..., 1:], least[..., :-1])
        return least


def sphere_costs(grid: Grid, lagrangian: Lagrangian, t: float) -> SphereCosts:
    """t·L(distance/t), with the distance along a great circle."""
    assert grid.latitude is not None
    north, east = grid.latitude, 1 - grid.latitude
    lagrangian = checked_lagrangian(lagrangian, grid)
    _check_radial(lagrangian, grid, t)
    latitudes, meridians = grid.axes[north], grid.shape[east]
    shape = len(latitudes), len(latitudes), 2 * meridians - 1
    if math.prod(shape) > _MOST_ENTRIES:
        raise ValueError(
            f"grid has {shape[0]} latitudes and {meridians} longitudes, whose table of great "
            f"circles would take {8e-9 * math.prod(shape):.1f} GB. Use a coarser grid."
        )
    # L may be slow to evaluate, so each difference of longitude is taken once.
    turns = grid.spacing[east] * np.abs(np.arange(1 - meridians, meridians))
    turns, columns = np.unique(np.minimum(turns, np.abs(360 - turns)), return_inverse=True)
    table = np.empty(shape)
    for i in range(len(latitudes)):
        ends = np.empty((2, len(latitudes) - i, len(turns)))
        ends[north], ends[east] = latitudes[i:, None], turns
        lengths = great_circle(grid, ends[:, :1, :1], ends)
        lengths[lengths < _SAME_PLACE * degree(grid)] = 0.0
        costs = t * costs_at(lagrangian, [lengths.ravel() / t, np.zeros(1)])
        table[i, i:] = table[i:, i] = costs.reshape(lengths.shape)[:, columns]
    return SphereCosts(table, north)


def _check_radial(lagrangian: Lagrangian, grid: Grid, t: float) -> None:
    """Compare L in many directions with L along an axis, at the speeds that moves can have."""
    if is_radial(lagrangian):
        return
    longest = min(sum(grid.length), 180)
    speeds = np.geomspace(min(grid.spacing) / 2, longest, _PROBES) * degree(grid) / t
    angles = np.arange(1.0, _PROBES + 1)  # whole radians never repeat a direction
    along = costs_at(lagrangian, [speeds, np.zeros(1)]).ravel()
    with np.errstate(all="ignore"):
        turned = lagrangian.value(speeds * np.array([np.cos(angles), np.sin(angles)]))
    noise = 1e-12 * min(np.abs(along).max(where=np.isfinite(along), initial=0), 1)
    if not np.allclose(turned, along, rtol=1e-7, atol=noise):
        raise ValueError(
            f"lagrangian {lagrangian!r} depends on the direction of motion, so its cheapest ways "
            "on a sphere are not great circles. Use an L of the speed alone, such as Power(p), "
            "or use transport."
        )
