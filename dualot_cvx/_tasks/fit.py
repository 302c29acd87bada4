"""What a solve says about the speed limit and the clamp that its problem needs.

A coarse solve gives a guess at the limits for the next grid, which only saves time. The answer
rests on `Evidence.checked`, which tests the limits on the user's own grid.
"""

import math
from collections.abc import Iterable

import numpy as np

from .._geometry import sphere
from .._geometry.grid import Grid
from .._lagrangians import ranges
from .._marches.marches import Snapshot
from .._model.flow import Flow
from .._model.model import Model
from .._results.certificate import ClosedMarch
from .._results.replay import snapshots_at
from .._schemes.defaults import slope_at
from .._solvers import trials
from .._solvers.base import Outcome
from .._support.checks import Array
from .limits import CLAMP_MARGIN, CUT_OFF, RUNG, Limits, on_ladder, steepness
from .moves import moves

_FEWEST_CELLS = 4.0  # the least limit, in cells: sharp edges need that much to undo the blur
_ALLOWED = 3e-3  # what either limit may add to the cost or take from it, as a share
_AIMED = 0.07  # the part of that which a guess for the next grid spends, lest it need a refit
_ENDS_SLACK = 3.0  # over what is allowed, before a faint part is worth the hard solve that it needs
_ROUNDING = 1e-11  # of a march, relative to the size of Φ
_STRAINED = 3.0  # a clamp this far above what the limit needs suggests too low a limit
# Past such a clamp, a sharp edge still skips about 1 % of the cost to undo the blur. To chase that
# took 16 times the steps, and raised the error of the cost.
_EDGE_SLACK = 5.0
# Over what is allowed, for the floor under the cosine. A way across a pole is off by more than that
# on a 2.5° grid as it is.
_POLAR_SLACK = 4.0
_WATCHED_STEPS = 48  # where speeds change; fewer are quicker, but miss brief sprints


class Evidence:
    """A solved model, from which to judge its limits.

    `enough` holds limits that no answer of the model can need more than, which may be infinite.
    """

    def __init__(self, model: Model, outcome: Outcome, enough: Limits) -> None:
        scheme, upper = model.scheme, outcome.upper
        assert scheme.speed is not None
        self._model, self._outcome, self._enough = model, outcome, enough
        self.limits = Limits(scheme.speed, scheme.clamp)

        # No constant in L or in a potential changes the scale.
        ground = float(scheme.terrain(scheme.grid.size) @ model.flows[0].nu)
        motion = abs(upper.value - upper.added - ground * scheme.least_running_cost)
        self._scale = max(motion, 0.1 * upper.scale(model, upper.value), model.negligible_cost)
        # A steep L magnifies every error of speed, the grid's own as much as a limit's.
        self._scale *= steepness(scheme.setting.lagrangian, scheme.grid.ndim, scheme.speed)
        self._allowed = max(_ALLOWED * self._scale, _ROUNDING * abs(upper.value))

        self._slopes, self._skipped = [], 0.0
        for path, prices in zip(upper.marches, outcome.lower.prices, strict=True):
            flow = path.march.flow
            slopes = np.abs(scheme.differences.forward @ flow.start(prices))
            self._slopes.append(slopes.reshape(scheme.grid.ndim, -1).max(axis=0))
            # Where the clamp is slack, the flux only mends what the solver left over.
            skipping = path.closing.clamp_flux[slopes > 0.9 * flow.clamp]
            self._skipped = max(self._skipped, scheme.clamp * float(np.abs(skipping).sum()))

    @property
    def skipped_share(self) -> float:
        """Of the cost, what the clamp flux carries."""
        return self._skipped / self._scale

    def checked(self) -> tuple[Limits, bool]:
        """Higher limits to try, or these very ones if they do not change the answer.

        The flag is False if some speed that might pay was too high to try.
        """
        trial = trials.higher_speed(self._model, self._outcome, self._enough.speed, self._allowed)
        flows = (path.march.flow for path in self._outcome.upper.marches)
        speed = max(map(self._speed_for_the_ends, flows))
        return self._raised(trial, self._allowed, speed), trial.complete

    def cosine_floor(self, finer: Grid | None = None) -> float | None:
        """On a sphere, a lower floor to try, or the present one if it leaves the answer alone."""
        grid, floor = self._model.scheme.grid, self._model.scheme.differences.cosine_floor
        if floor is None or floor <= (least := float(sphere.cosines(grid).min())):
            return floor
        allowed = _POLAR_SLACK * self._allowed * max(np.divide((finer or grid).shape, grid.shape))
        saving = trials.lower_floor(self._model, self._outcome, floor / 4)
        # What a floor overprices falls about as its square does.
        return (
            floor
            if saving <= allowed
            else max(floor * max(0.8 * math.sqrt(allowed / saving), 0.25), least)
        )

    def fitted(self, finer: Grid) -> Limits:
        """A guess at the lowest limits that will do for a finer grid."""
        # What the limits change at the edges of the mass shrinks with the cells.
        allowed = (
            2
            * self._allowed
            * max(sphere.widths(self._model.scheme.grid))
            / max(sphere.widths(finer))
        )
        # Plain transport has no wells for a coarser grid to hide, so the last check will do.
        plain = all(flow.steady and flow.mu is not None for flow in self._model.flows)
        enough = self.limits.speed if plain else self._enough.speed
        trial = trials.higher_speed(self._model, self._outcome, enough, allowed)
        speed, clamp = self._raised(trial, allowed, self.limits.speed)
        paths = self._outcome.upper.marches
        if speed == self.limits.speed:
            speed = max(map(self._speed_in_use, paths))
        if self._skipped <= _AIMED * self._allowed:
            clamp = min(clamp, RUNG * max(map(_slope_in_use, paths, self._slopes)))
        return Limits(speed, max(clamp, self._clamp_for(speed)))

    def _raised(self, trial: trials.Trial, allowed: float, speed: float) -> Limits:
        """Limits of at least this `speed`."""
        limit, clamp = self.limits
        if trial.saving > 8 * allowed:  # the mass may want any speed up to the one that was tried
            speed = max(speed, 2 * limit, math.sqrt(limit * trial.speed))
        elif trial.saving > allowed:
            speed = max(speed, RUNG**2 * limit)
        # The cost is concave in the clamp, and the flux is its derivative.
        unpaid = self._skipped * min(self._enough.clamp / clamp - 1, 1.0)
        heaviest = float(self._model.scheme.terrain(self._model.scheme.grid.size).max())
        strained = clamp > _STRAINED * heaviest * self._clamp_for(limit)
        if unpaid > allowed * (_EDGE_SLACK if strained else 1):
            if strained and speed == limit:  # mass skips what it cannot leave in time, at any price
                speed = 2 * limit
            clamp = min(clamp * (4 if self._skipped > 8 * allowed else 2), self._enough.clamp)
        if speed > limit:
            speed = max(min(on_ladder(speed, self._model.scheme.grid), self._enough.speed), limit)
        if (speed, clamp) == self.limits:
            return self.limits
        return Limits(speed, max(clamp, self._clamp_for(speed)))

    def _speed_for_the_ends(self, flow: Flow) -> float:
        """A limit that covers the moves between the marginals, if the clamp undercharges them.

        A faint part that has far to go can skip there for less than the solver's gap.
        """
        (speed, clamp), grid = self.limits, flow.scheme.grid
        setting = flow.scheme.setting
        if flow.mu is None or flow.growth or setting.diffusion or speed >= self._enough.speed:
            return speed
        cost, needed, carried = setting.lagrangian.value, speed, setting.fastest_drift
        along_axes = moves(flow.mu.reshape(grid.shape), flow.nu.reshape(grid.shape), grid)
        for direction, (shares, lengths) in zip(np.eye(grid.ndim), along_axes, strict=True):
            lengths = lengths - np.clip(lengths, -carried, carried)
            longest = np.argsort(-np.abs(lengths))[: np.count_nonzero(np.abs(lengths) > speed)]
            if not len(longest):
                continue
            whole, within = lengths[longest], np.clip(lengths[longest], -speed, speed)
            with np.errstate(all="ignore"):
                paid = cost(np.outer(direction, within)) + clamp * np.abs(whole - within)
                unpaid = shares[longest] * np.fmax(cost(np.outer(direction, whole)) - paid, 0)
            if len(felt := np.flatnonzero(np.cumsum(unpaid) > _ENDS_SLACK * self._allowed)):
                needed = max(needed, abs(whole[felt[0]]))
        return needed

    def _speed_in_use(self, path: ClosedMarch) -> float:
        """The lowest rung that would leave nearly all of a path's action as it is."""
        marched, grid = path.march.scheme, path.march.scheme.grid
        cost = marched.lagrangian.value  # the quickest L, whose value ignores the limit
        rungs, rung = [self.limits.speed], on_ladder(self.limits.speed, grid)
        while (rung := on_ladder(rung / RUNG, grid)) >= _FEWEST_CELLS * min(
            sphere.widths(grid)
        ) / 2:
            rungs.append(rung)
        lost, cut_off = np.zeros((2, len(rungs)))
        terrain, (snapshots, count) = marched.terrain(grid.size), watched(self._model, path)
        for potential, mass in snapshots:
            slopes = marched.arguments_of_h(marched.slopes_of(potential))
            velocity = marched.lagrangian.hamiltonian_gradient(slopes / terrain)
            speeds, push = ranges.norm(velocity), (velocity * slopes).sum(axis=0)
            for k, rung in enumerate(rungs):
                if not k or not len(cut := np.flatnonzero(speeds > rung)):
                    continue
                share, weight = rung / speeds[cut], mass[cut] / count
                saved = terrain[cut] * (cost(velocity[:, cut]) - cost(share * velocity[:, cut]))
                cut_off[k] += weight @ saved
                lost[k] += weight @ (push[cut] * (1 - share) - saved)
                if lost[k] > _AIMED * self._allowed or abs(cut_off[k]) > CUT_OFF * self._scale:
                    del rungs[k:]  # which ends this loop
        return rungs[-1]

    def _clamp_for(self, speed: float) -> float:
        scheme = self._model.scheme
        slope = slope_at(scheme.setting.lagrangian, scheme.grid.ndim, speed)
        return min(CLAMP_MARGIN * min(slope, scheme.steepest), self._enough.clamp)


def _slope_in_use(path: ClosedMarch, slopes: Array) -> float:
    """The slope of Φ[0] that nearly all of the action stays under."""
    flow, order = path.march.flow, np.argsort(-slopes)
    spent = np.cumsum(((flow.nu if flow.mu is None else flow.mu) * slopes**2)[order])
    return float(slopes[order[np.searchsorted(spent, CUT_OFF * spent[-1])]])


def watched(model: Model, path: ClosedMarch) -> tuple[Iterable[Snapshot], int]:
    """Steps that show the speeds of a path, and their number."""
    if path.march.flow.steady:
        few = list(path.snapshots.values())[:: 1 if model.features else 2]
        return few, len(few)
    # The middles of equal spans: the very first step is far quicker than those it would stand for.
    steps = {int((k + 0.5) / _WATCHED_STEPS * model.scheme.steps) for k in range(_WATCHED_STEPS)}
    return snapshots_at(path.march, steps), len(steps)
