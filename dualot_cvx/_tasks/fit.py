"""What a solve says about the speed limit and the clamp that its problem needs."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._geometry.grid import Grid
from .._lagrangians import interface, ranges
from .._lagrangians.base import Lagrangian
from .._marches.marches import Snapshot
from .._model.model import Model
from .._results.certificate import ClosedMarch
from .._results.replay import snapshots_at
from .._schemes.defaults import slope_at, steepest_slope
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._solvers.base import Outcome
from .._support.checks import Array
from .._support.sampling import drawn
from .static.solve import between_nodes

_RUNG = 2**0.25  # speeds lie on a ladder, so that work on L alone can be reused
_FEWEST_CELLS = 4.0  # the least limit, in cells: sharp edges need that much to undo the blur
_ALLOWED = 3e-3  # what either limit may add to the cost or take from it, as a share
_AIMED = 0.07  # the part of that which a fit for the next grid spends, lest it need a refit
_CUT_OFF = 5e-3  # the share of the action that may lie above a lowered limit
_CLAMP_MARGIN = 1.5  # over the slope at the limit; less converges sooner, but lets mass skip
_PLAN_TOL = 1e-2
_STRAINED = 3.0  # a clamp this far above what the limit needs suggests too low a limit
_RUNGS = 60
_WATCHED_STEPS = 48  # where speeds change; fewer are quicker, but miss brief sprints
_WATCHED_CELLS = 1_000_000  # the most to keep from those steps


class Limits(NamedTuple):
    speed: float
    clamp: float


def on_ladder(speed: float) -> float:
    return float(2 ** (math.ceil(4 * math.log2(speed) - 1e-9) / 4))


def steepness(lagrangian: Lagrangian, dimension: int, speed: float) -> float:
    """About (p/2)² where L grows like a power p > 4 just under `speed`, and otherwise 1."""
    with np.errstate(over="ignore"):
        if not np.isfinite(lagrangian.value(speed * ranges.axis_steps(dimension))).all():
            return 1.0  # L ends there, and is like no power
    high, low = (slope_at(lagrangian, dimension, share * speed) for share in (1, 0.5))
    p = 1 + math.log2(high / low) if 0 < low <= high < math.inf else 2.0
    return min(p / 2, 5.0) ** 2 if p > 4.2 else 1.0


def limits_of_plan(mu: Array, nu: Array, grid: Grid, lagrangian: Lagrangian) -> Limits:
    """Limits that cover the moves of the exact static plan, for an L that is symmetric."""
    plan = between_nodes(mu, nu, grid, lagrangian, None, tol=_PLAN_TOL)[0].plan.tocoo()
    nodes, sides = grid.nodes.reshape(grid.ndim, -1), np.array(grid.length)[:, None]
    moves = np.abs(nodes[:, plan.col] - nodes[:, plan.row])
    moves = np.where(np.array(grid.wraps)[:, None], np.minimum(moves, sides - moves), moves)
    speeds, at_rest = ranges.norm(moves), lagrangian.value(np.zeros((grid.ndim, 1)))
    order = np.argsort(speeds)
    spent = np.cumsum((plan.data * (lagrangian.value(moves) - at_rest))[order])
    speed = speeds[order[np.searchsorted(spent, (1 - _CUT_OFF) * spent[-1])]] + max(grid.spacing)
    clamp = _CLAMP_MARGIN * slope_at(lagrangian, grid.ndim, speed)
    return Limits(on_ladder(_RUNG * speed), clamp)


def irregular_limits(lagrangian: Lagrangian, grid: Grid, farthest: float) -> Limits:
    """Generous limits for an L that grows only linearly, or that ends at some speed.

    At the steepest slope of a linear L, skipping would cost mass no more than moving does.
    """
    corners = farthest * ranges.faces(np.ones(grid.ndim))
    speed = min(farthest, 1.05 * ranges.radius(interface.restrict(lagrangian, corners)))
    return Limits(speed, _CLAMP_MARGIN * steepest_slope(grid, lagrangian))


def _watched(model: Model, path: ClosedMarch) -> tuple[Iterable[Snapshot], int]:
    """Steps that show the speeds of a path, and their number."""
    if path.march.flow.steady:
        few = list(path.snapshots.values())[:: 1 if model.features else 2]
        return few, len(few)
    # The middles of equal spans: the very first step is far quicker than those it would stand for.
    steps = {int((k + 0.5) / _WATCHED_STEPS * model.scheme.steps) for k in range(_WATCHED_STEPS)}
    return snapshots_at(path.march, steps), len(steps)


def _thinned(row: Array, count: int) -> Array:
    """At most `count` columns, which stand for all. Those with more action are likelier kept."""
    if row.shape[1] <= count:
        return row
    action = np.abs(row[0] * row[1])
    chances = np.abs(row[0]) / (np.abs(row[0]).sum() or 1.0) + action / (action.sum() or 1.0)
    if not chances.any():
        return row[:, :count]
    nodes, times = drawn(chances, count)
    kept = row[:, nodes]
    kept[0] *= times * chances.sum() / (count * chances[nodes])
    return kept


class Evidence:
    """A few steps of the path of flow k, from which to judge other limits to first order.

    Their effect is set against the whole model's cost, since a flow's own may be next to nothing.

    `enough` holds limits that no answer of the model can need more than, which may be infinite.
    """

    def __init__(self, model: Model, outcome: Outcome, k: int, enough: Limits) -> None:
        path = outcome.upper.marches[k]
        flow, scheme = path.march.flow, path.march.flow.scheme
        assert isinstance(scheme, HamiltonJacobi) and scheme.speed is not None
        self._scheme, self._enough = scheme, enough
        self.limits = Limits(scheme.speed, scheme.clamp)
        marched = path.march.scheme
        self._lagrangian = marched.lagrangian  # the quickest L, whose value ignores the limit
        terrain, rows = scheme.terrain(scheme.grid.size), []
        snapshots, count = _watched(model, path)
        for potential, mass in snapshots:
            slopes = scheme.slopes_of(potential)
            controls = marched.controls(slopes)
            velocity, push = scheme.velocity(controls), (controls * slopes).sum(axis=0) / terrain
            row = np.vstack([mass * terrain / count, push, velocity])
            rows.append(row if flow.steady else _thinned(row, _WATCHED_CELLS // count))
        found = np.hstack(rows)
        self._weight, self._push, self._velocity = found[0], found[1], found[2:]
        self._speed = ranges.norm(self._velocity)

        value, added = outcome.lower.value, outcome.upper.added
        at_rest = float(self._weight.sum() * self._cost(np.zeros((scheme.grid.ndim, 1)))[0])
        moving = abs(value - added - at_rest)
        self._scale = max(min(moving, abs(value - added)), 0.1 * abs(added), model.negligible_cost)
        # A steep L magnifies every error of speed, the grid's own as much as a limit's.
        self._scale *= steepness(scheme.setting.lagrangian, scheme.grid.ndim, scheme.speed)
        # Elsewhere the flux only mends what the solver left over.
        start = np.abs(scheme.differences.forward @ flow.start(outcome.lower.prices[k]))
        tight = start > 0.9 * flow.clamp
        self._ends = flow.nu if flow.mu is None else flow.mu
        self._start = start.reshape(scheme.grid.ndim, -1).max(axis=0)
        self._skipped = scheme.clamp * float(np.abs(path.closing.clamp_flux[tight]).sum())

    @property
    def skipped_share(self) -> float:
        """Of the cost, what the clamp flux carries."""
        return self._skipped / self._scale

    def raised(self, slack: float = 1.0) -> Limits:
        """Limits that no longer change the answer: these very ones, if they do not."""
        (speed, clamp), allowed = self.limits, slack * _ALLOWED * self._scale
        if speed < self._enough.speed:
            limited = self._speed > 0.999 * speed
            tried = [min(speed * _RUNG**k, self._enough.speed) for k in (0, 1, 2, 4)]
            gains = np.array([self._gains(limited, each) for each in tried])
            left = (gains.max(axis=0) - np.maximum.accumulate(gains)) @ self._weight[limited]
            if left[0] > allowed:
                speed = on_ladder(tried[np.argmax(left <= allowed / 4)])
        # The cost is concave in the clamp, and the flux is its derivative.
        if self._skipped * min(self._enough.clamp / clamp - 1, 1.0) > allowed:
            # Mass also skips what the limit does not let it leave in time, at any price.
            if speed == self.limits.speed and clamp > _STRAINED * self._clamp_for(speed):
                speed = min(on_ladder(2 * speed), max(self._enough.speed, speed))
            clamp = min(clamp * (4 if self._skipped > 8 * allowed else 2), self._enough.clamp)
        if (speed, clamp) == self.limits:
            return self.limits
        return Limits(speed, max(clamp, self._clamp_for(speed)))

    def fitted(self, spacing: float) -> Limits:
        """The lowest limits that should do for a finer grid, of that spacing."""
        # What the limits change at the edges of the mass shrinks with the cells.
        slack = max(self._scheme.grid.spacing) / spacing
        speed, clamp = self.raised(2 * slack)
        for _ in range(_RUNGS if speed == self.limits.speed else 0):
            slower = on_ladder(speed) / _RUNG
            cut = np.flatnonzero(self._speed > slower)
            gained = self._gains(cut, self._speed[cut]) - self._gains(cut, slower)
            action = self._push[cut] * (1 - slower / self._speed[cut]) - gained
            loss, share = (abs(self._weight[cut] @ part) / self._scale for part in (gained, action))
            if (
                slower < _FEWEST_CELLS * slack * spacing / 2
                or loss > _AIMED * _ALLOWED
                or share > _CUT_OFF
            ):
                break
            speed = slower
        if self._skipped <= _AIMED * _ALLOWED * self._scale:
            spent = self._ends * self._start**2
            order = np.argsort(-self._start)
            rare = np.searchsorted(np.cumsum(spent[order]), _CUT_OFF * spent.sum())
            clamp = min(clamp, _RUNG * float(self._start[order[rare]]))
        return Limits(speed, max(clamp, self._clamp_for(speed)))

    def _gains(self, nodes: Any, speed: Any) -> Array:
        """v·w − L(v) at some nodes, for the same direction at another speed."""
        ratio = speed / self._speed[nodes]
        with np.errstate(over="ignore"):
            return ratio * self._push[nodes] - self._cost(ratio * self._velocity[:, nodes])

    def _cost(self, velocity: Array) -> Array:
        return self._lagrangian.value(velocity) if velocity.size else velocity[0]

    def _clamp_for(self, speed: float) -> float:
        scheme = self._scheme
        slope = slope_at(scheme.setting.lagrangian, scheme.grid.ndim, speed)
        return min(_CLAMP_MARGIN * min(slope, scheme.steepest), self._enough.clamp)
