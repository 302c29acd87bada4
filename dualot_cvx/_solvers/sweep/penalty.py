"""Hold the clamp by an augmented Lagrangian: more iterations than a barrier, but cheaper ones."""

from collections.abc import Sequence

import numpy as np

from ..._support.checks import Array
from .interface import Objective, Scales

_UPDATE_EVERY = 4  # sooner follows the flux better, but disturbs L-BFGS more
# For a plain and a thorough closing: the rise, over tol, at which to try for bounds first; the
# least share of that to wait for after a miss; and the longest wait. A try costs two iterations.
_CERTIFYING = {False: (0.05, 0.03, 32), True: (0.3, 0.25, 12)}
_NEAR_MISS = 1.5  # in tolerances; the rise is too uneven to say when such a gap has closed
_FIRST_LIFT, _LIFT_EVERY = 12, 40  # sooner, Φ[0] is still unsettled where there is mass
_SOFTNESS = 0.03  # a stiffer penalty is something that the spectral model cannot follow
_WARM_ROUNDING = 0.1  # of the cost; less keeps more of a start, but is slower to mend it
_BLAME = 0.15, 0.8  # the rounding over the gap at which to ease it, far from the end and near it
_ROUND_PAST_P = 4.5  # below this, rounding H costs more iterations than it saves


class Penalty:
    """A `Keeper`. With no clamp its toll is 0."""

    def __init__(self, dual: Objective, curvature: Scales, tol: float) -> None:
        self._dual, self._tol, self._iteration = dual, tol, 0
        self._nodes, self._clamp = dual.faces, min(dual.model.clamp, 1e100)
        self._slopes = self._nodes.forward @ dual.start
        self._softest = _SOFTNESS * curvature.softness
        first, self._least_fall, self._wait = _CERTIFYING[dual.thorough]
        self.flux, self._promised = dual.clamp_flux, first * tol
        self._awaited = 0.0  # the gap at the last certificate is to be set against this promise
        self._retry = -1
        if curvature.units.growth > _ROUND_PAST_P and not dual.excess:
            # The typical cost is a guess that a steep L magnifies. A warm start knows better.
            known = _WARM_ROUNDING * dual.value if dual.value > 0 else np.inf
            dual.round_off(
                min(0.1 * min(curvature.units.cost, self._clamp * curvature.units.speed), known)
            )

    def stiffness(self, iteration: int) -> Array | None:
        self._iteration = iteration
        if iteration % _UPDATE_EVERY and iteration >= 3:
            return None
        due = iteration == _FIRST_LIFT or iteration % _LIFT_EVERY == 0 < iteration
        # Under a rounded H a lift leaves many faces at the clamp, which costs more than it saves.
        if due and not self._dual.excess and self._dual.lifted():
            self._slopes = self._nodes.forward @ self._dual.start
        # Faces that carry much flux get a stiffer penalty, or they would take long to load.
        self._stiffness = self._softest + np.abs(self.flux) / self._clamp
        self._shift = self.flux / self._stiffness
        self.flux = self._flux_at(self._slopes)
        return self._stiffness * (self.flux != 0)

    def eased(self, rise: float) -> bool:
        dual = self._dual
        settled = rise < 0.003 * dual.excess and self._iteration % _UPDATE_EVERY == 0
        if not (settled and dual.excess > 0.3 * self._tol * self._scale(dual.lower)):
            return False
        dual.update_bounds([self.flux])
        near = dual.excess < 4 * self._tol * self._scale(dual.lower)
        if to_blame := dual.excess > _BLAME[near] * (dual.upper - dual.lower):
            dual.round_off(0.3 * dual.excess)
        return to_blame

    def worth_certifying(self, step: Array, rise: float) -> Sequence[Array]:
        dual = self._dual
        # Clamping Φ[0] costs the lower bound a first-order error, which the Lagrangian is spared.
        room = self._clamp * np.abs(self.flux).sum() - self.flux @ self._slopes
        # That is too high while the flux is unsettled, by about what its next update takes off.
        drift = self.flux / self._stiffness - self._shift
        dual.likely_value = dual.value - dual.excess + room - (self._stiffness * drift) @ drift / 2
        if self._awaited:
            miss = max(dual.prospect * dual.error / self._tol, 1.0)
            self._promised = self._awaited * max(1 / miss, self._least_fall)
            if dual.prospect < 1 and miss < _NEAR_MISS:
                self._retry = self._iteration + self._iteration // 8
        promise = rise / self._scale(dual.value)
        due = promise <= self._promised or self._iteration == self._retry
        due = due or self._iteration % self._wait == self._wait - 1
        self._awaited = promise if due else 0.0
        return [self.flux] if due else []

    def longest(self, step: Array) -> float:
        return 1.0

    def toll(self, change: Array) -> float:
        self._tried = self._slopes + self._rise_of(change)
        self._tried_flux = after = self._flux_at(self._tried)
        return float(((after - self.flux) / self._stiffness) @ (after + self.flux)) / 2

    def moved(self, change: Array, stalled: bool) -> Array | float:
        if stalled:
            return 0.0
        before, self._slopes, self.flux = self.flux, self._tried, self._tried_flux
        return self.flux - before

    def _rise_of(self, change: Array) -> Array | float:
        unclamped = self._dual.model.clamp == np.inf
        return 0.0 if unclamped else self._nodes.forward @ change[: self._nodes.forward.shape[1]]

    def _flux_at(self, slopes: Array) -> Array:
        shifted = slopes + self._shift
        shifted -= np.clip(shifted, -self._clamp, self._clamp)
        return self._stiffness * shifted

    def _scale(self, value: float) -> float:
        return max(abs(value) if value > -np.inf else 0.0, self._dual.model.negligible_cost)
