"""Exact transport between two densities on an interval, by quantiles."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._geometry.grid import Grid
from .._lagrangians import interface
from .._lagrangians.base import Lagrangian
from .._model.problem import QUADRATIC, Problem
from .._support import checks
from .._support.checks import Array
from .case import Case, shape_of
from .motions import Motion


class Quantiles:
    """The monotone map between two densities that are constant on each cell of a box.

    It is optimal for every convex L. It is linear between knots: the mass `below[k]` lies to the
    left of `starts[k]`, which moves by `moves[k]`.
    """

    def __init__(self, mu: Array, nu: Array, grid: Grid) -> None:
        self.grid = grid
        totals = [np.append(0, np.cumsum(mass)) for mass in (mu, nu)]
        totals = [total / total[-1] for total in totals]
        levels = np.union1d(*totals)
        # Two knots for each piece between levels, since the map jumps where a density is 0.
        pieces = np.column_stack([levels[:-1], levels[1:]])
        self.below = pieces.ravel()
        self.starts, ends = (self._places(pieces, total).ravel() for total in totals)
        self.moves = ends - self.starts

    def knots(self, t: float) -> Array:
        return np.maximum.accumulate(self.starts + t * self.moves)  # sorted, in spite of rounding

    def _places(self, pieces: Array, total: Array) -> Array:
        cells = np.searchsorted(total, pieces[:, :1], side="right") - 1
        shares = (pieces - total[cells]) / (total[cells + 1] - total[cells])
        return self.grid.edges[0][cells] + shares * self.grid.spacing[0]


@dataclass(frozen=True, kw_only=True)
class Between(Case):
    """A case in 1-D, in a box."""

    _motions: tuple[Motion, ...] = field(default=(), repr=False)
    _map: Quantiles = field(repr=False)

    @property
    def ndim(self) -> int:
        return 1

    def grid(self, n: int | Grid, boundary: str = "box") -> Grid:
        (length,), (origin,) = self._map.grid.length, self._map.grid.origin
        grid = n if isinstance(n, Grid) else Grid(shape_of(n, 1), length, origin, boundary)
        if any(grid.wraps):
            raise ValueError(f"{self.name} has a closed form only in a box. Leave boundary out.")
        if (grid.length, grid.origin) != ((length,), (origin,)):
            raise ValueError(
                f"{self.name} lives on [{origin:g}, {origin + length:g}]. Use case.grid(n)."
            )
        return grid

    def arguments(self, n: int | Grid, *, boundary: str = "box") -> dict[str, Any]:
        return super().arguments(n, boundary=boundary)

    def problem(self, n: int | Grid, *, boundary: str = "box", **options: Any) -> Problem:
        return super().problem(n, boundary=boundary, **options)

    def cost(self, lagrangian: Lagrangian = QUADRATIC, *, boundary: Any = "box") -> float:
        self.grid(3, boundary)  # refuses a torus
        masses = np.diff(self._map.below)[::2]
        first, last = self._map.moves.reshape(-1, 2).T
        roots, weights = np.polynomial.legendre.leggauss(2)
        moves = first + (last - first) * (roots[:, None] + 1) / 2
        return float(weights @ lagrangian.value(moves[None]) @ masses / 2)

    def mass(self, t: float, n: int | Grid) -> Array:
        knots = self._map.knots(checks.unit_time("t", t))
        return np.maximum(np.diff(np.interp(self.grid(n).edges[0], knots, self._map.below)), 0)

    def velocity(self, t: float, n: int | Grid) -> Array:
        knots = self._map.knots(checks.unit_time("t", t))
        return np.interp(self.grid(n).nodes, knots, self._map.moves)

    def potential(self, t: float, n: int | Grid, lagrangian: Lagrangian = QUADRATIC) -> Array:
        t, grid, moves = checks.unit_time("t", t), self.grid(n), self._map.moves
        # Φ rises by t·L along each way, and at time 0 its slope is L′ of the move.
        first = self._first_potential(lagrangian)
        x, v, knots = grid.axes[0], self.velocity(t, grid)[0], self._map.knots(t)
        before = np.maximum(np.searchsorted(knots, x, side="right") - 1, 0)
        run = x - t * v - self._map.starts[before]
        at_start = first[before] + run * _mean_slope(lagrangian, moves[before], v)
        return at_start + t * lagrangian.value(v[None])

    def _first_potential(self, lagrangian: Lagrangian) -> Array:
        """At the knots, and 0 at the centre of the box."""

        def integrate() -> Array:
            starts, moves, grid = self._map.starts, self._map.moves, self._map.grid
            rises = np.diff(starts) * _mean_slope(lagrangian, moves[:-1], moves[1:])
            potential, centre = np.append(0, np.cumsum(rises)), grid.edges[0].mean()
            before = max(int(np.searchsorted(starts, centre, side="right")) - 1, 0)
            slope = _mean_slope(lagrangian, moves[[before]], np.interp([centre], starts, moves))
            return potential - potential[before] - (centre - starts[before]) * slope

        kept: dict[Quantiles, Array] = interface.remember(lagrangian, ("between",), dict)
        if self._map not in kept:  # a study asks at every step
            kept.clear()
            kept[self._map] = integrate()
        return kept[self._map]


def _mean_slope(lagrangian: Lagrangian, first: Array, last: Array) -> Array:
    """Of L, between two velocities."""
    slopes = np.array(lagrangian.gradient((first + last)[None] / 2)[0])
    # Across a jump of the map the two are far apart. Elsewhere a difference would lose digits.
    apart = np.abs(last - first) > 1e-3 * (np.abs(first) + np.abs(last))
    if apart.any():
        rises = lagrangian.value(last[None, apart]) - lagrangian.value(first[None, apart])
        slopes[apart] = rises / (last - first)[apart]
    return slopes
