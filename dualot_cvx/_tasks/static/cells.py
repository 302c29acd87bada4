"""Bounds on the continuous cost between densities that are constant on each cell.

A plan between nodes moves whole cells, so its cost is an upper bound. Potentials on the nodes,
interpolated multilinearly, give a lower one. Splitting the cells brings the two together.
docs/static.md has the proof.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._geometry.grid import Grid
from ..._lagrangians.base import Lagrangian
from ..._solvers.monitor import Monitor
from ..._support.checks import Array
from .bounds import Bounds, negligible, relative_gap
from .bracket import Bracket
from .costs import Costs
from .minorant import minorant_costs
from .nodes import fined, node_bounds
from .plans import Plan
from .table import costs_at, least_cost, offset_costs

_HAT = [1 / 8, 3 / 4, 1 / 8]  # the means over a cell of its own hat function and its neighbours'
_MOST_OFFSETS = 2**22  # in the table for split cells: 1024² or 80³ nodes, in about 1 GB
_WIDEST = 2**12  # nodes in a tile: past that, to split again gains more in the same time
_FIRST_GOAL = 0.02  # between nodes; enough to learn how far the cells must be split
_MOST_GROWTH = 6  # of the parts, at one time, since their effect is only forecast
_MOST_SOLVES = 12
_ROUNDING = 1e-14


def cell_bounds(
    mu: Array, nu: Array, grid: Grid, lagrangian: Lagrangian, monitor: Monitor
) -> Bounds:
    table, tol = offset_costs(grid, lagrangian), monitor.tol
    floor, schedule = negligible(table), _Schedule(grid, tol)
    lower = max(least_cost(lagrangian, grid.ndim), _cost_of_mean_move(mu, nu, grid, lagrangian))
    best, out_of_room = None, False
    for _ in range(_MOST_SOLVES):
        try:
            split = _solved(mu, nu, grid, lagrangian, schedule.parts, schedule.goal, monitor)
        except MemoryError:
            if best is None:
                raise
            out_of_room = True
            break
        best = split if best is None or split.upper <= best.upper else best
        lower = max(lower, split.lower)
        if relative_gap(lower, best.upper, floor) <= tol or monitor.seconds_left <= 0:
            break
        if best.upper == math.inf and schedule.parts > 1:
            break  # smaller cells found no plan of allowed moves either
        if not schedule.advance((split.node_lower - lower) / max(abs(lower), floor)):
            out_of_room = True
            break
    assert best is not None
    on_nodes = Bracket(mu, nu, fined(Costs(table)))
    on_nodes.offer_potential(best.f)
    return Bounds(lower, best.upper, floor, best.plan, on_nodes.potentials(), out_of_room)


class _Schedule:
    """Into how many `parts` to split each side of a cell, and the `goal` between their nodes.

    The whole gap is that between the nodes, and an excess that comes from the size of a part.
    Each may take about half of the tolerance.
    """

    def __init__(self, grid: Grid, tol: float) -> None:
        self.parts, self.goal, self._tol = 1, max(_FIRST_GOAL, tol / 2), tol
        self._most_parts = int((_MOST_OFFSETS / grid.size) ** (1 / grid.ndim) / 2)
        self._last: tuple[int, float] | None = None  # the parts before this split, and their excess

    def advance(self, excess: float) -> bool:
        """Go on from a solve that fell short, with this relative excess. False if nothing can."""
        tol, parts = self._tol, self.parts
        excess = min(max(excess, tol / 2), 1e9)  # infinite where L forbids every plan between nodes
        at_most = parts >= self._most_parts
        if excess < (0.9 if at_most else 0.6) * tol and self.goal > tol - excess:
            self.goal = 0.9 * (tol - excess)
            return True
        if at_most:
            # No split is left, but the nodes should not be what keeps the bounds apart.
            too_loose, self.goal = self.goal > 2 * _worth_reaching(excess), _worth_reaching(excess)
            return too_loose
        order = 2.0  # where L is smooth; at a kink, or for moves of under a part, it is 1
        if self._last:
            order = math.log(self._last[1] / excess) / math.log(parts / self._last[0])
            order = min(max(order, 1.0), 2.0)
        wanted = parts * min((2 * excess / tol) ** (1 / order), _MOST_GROWTH)
        self.parts = min(max(math.ceil(wanted), parts + 1), self._most_parts)
        expected = excess * (parts / self.parts) ** order
        self.goal = max(0.9 * (tol - expected), _worth_reaching(expected))
        self._last = parts, excess
        return True


def _worth_reaching(excess: float) -> float:
    """A gap between nodes much under the share that this excess has of the cost is wasted work."""
    return 0.8 * excess / (1 + excess)


class _Split(NamedTuple):
    """What a solve on split cells proves, with its plan and its f on the user's cells."""

    lower: float
    node_lower: float  # on the cost between the nodes of the parts
    upper: float
    plan: Plan
    f: Array


def _solved(
    mu: Array,
    nu: Array,
    grid: Grid,
    lagrangian: Lagrangian,
    parts: int,
    goal: float,
    monitor: Monitor,
) -> _Split:
    """With each cell split into so many `parts` along each axis."""
    fine = Grid([parts * n for n in grid.shape], grid.length, boundary=grid.boundary)
    cells = np.kron(np.arange(grid.size).reshape(grid.shape), np.ones((parts,) * grid.ndim, int))
    share = parts**-grid.ndim
    mu, nu = share * mu.ravel()[cells], share * nu.ravel()[cells]
    nodes = node_bounds(mu, nu, Costs(offset_costs(fine, lagrangian)), None, goal, monitor, _WIDEST)
    f, (sources, targets, masses) = nodes.potentials[0], nodes.plan
    return _Split(
        lower=_interpolated_bound(mu, nu, f, fine, lagrangian),
        node_lower=nodes.lower,
        upper=nodes.upper,
        plan=Plan(cells.ravel()[sources], cells.ravel()[targets], masses),
        f=share * np.bincount(cells.ravel(), f.ravel()),
    )


def _interpolated_bound(
    mu: Array, nu: Array, f: Array, grid: Grid, lagrangian: Lagrangian
) -> float:
    """A lower bound on the continuous cost, from any guess `f` at the nodes."""
    if (mu > nu).any() and (nu > mu).any() and _is_a_norm(lagrangian, grid):
        # Mass that both share can stay. Short moves, which the tangents price worst, are then rare.
        mu, nu = np.maximum(mu - nu, 0), np.maximum(nu - mu, 0)
    ghosts = [(0, 0) if wraps else (1, 1) for wraps in grid.wraps]  # the outer half cells need them

    def against_hats(mass: Array) -> Array:
        mass = np.pad(mass, ghosts)
        for axis in range(grid.ndim):
            mass = ndimage.correlate1d(mass, _HAT, axis, mode="wrap")
        return mass

    guess = np.pad(np.where(mu > 0, f, -np.inf), ghosts, constant_values=-np.inf)
    wider = Grid(
        guess.shape, np.multiply(guess.shape, grid.spacing).tolist(), boundary=grid.boundary
    )
    bracket = Bracket(against_hats(mu), against_hats(nu), Costs(minorant_costs(wider, lagrangian)))
    bracket.offer_potential(guess)
    return bracket.lower - _ROUNDING * abs(bracket.lower)


def _is_a_norm(lagrangian: Lagrangian, grid: Grid) -> bool:
    """Whether L(tv) = t·L(v) for t ≥ 0, so that no move is cheaper in two legs than in one."""
    sides = [np.linspace(-side, side, 17) for side in grid.length]
    near, far = (
        costs_at(lagrangian, [t * side for side in sides], 0.0) / t for t in (2.0**-30, 2.0**6)
    )
    return bool(np.isfinite(far).all() and np.allclose(near, far, rtol=_ROUNDING, atol=0))


def _cost_of_mean_move(mu: Array, nu: Array, grid: Grid, lagrangian: Lagrangian) -> float:
    """Jensen's lower bound, which a translation meets. It is −inf where it does not apply.

    Along an axis that wraps, the mean move is not known. So L must be least at rest along it.
    """
    wraps = np.array(grid.wraps)
    places = (np.indices(grid.shape).T * grid.spacing).T.reshape(grid.ndim, -1)
    move = np.where(wraps, 0.0, (places * (nu - mu).ravel()).sum(axis=1))[:, None]
    with np.errstate(all="ignore"):
        cost, slopes = float(lagrangian.value(move)[0]), lagrangian.gradient(move)[:, 0]
    if not (math.isfinite(cost) and np.isfinite(slopes).all()) or slopes[wraps].any():
        return -math.inf
    return cost - _ROUNDING * float(np.abs(slopes) @ grid.length + abs(cost))
