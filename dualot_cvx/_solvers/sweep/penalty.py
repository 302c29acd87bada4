"""Hold the clamp by an augmented Lagrangian: more iterations than a barrier, but cheaper ones."""

import math
from collections.abc import Sequence

import numpy as np

from ..._support.checks import Array
from . import tuning
from .curvature import softness
from .rounding import Rounding
from .state import State


class Penalty:
    """A `ClampMethod`. With no clamp, the penalty is 0."""

    def __init__(self, state: State) -> None:
        self._state, self._dual, self._iteration = state, state.dual, 0
        self._clamp, self.flux = min(state.dual.clamp, 1e100), state.clamp_flux
        faces = state.model.scheme.differences.here.size
        weights = np.repeat([flow.weight for flow in state.model.flows], faces)
        share = tuning.ORTHANT_SOFTNESS if state.hamiltonian.true.has_kinks else tuning.SOFTNESS
        self._softest = share * softness(state.hamiltonian.true) * weights
        self._rounding = Rounding(state)
        first, self._least_fall, self._longest_wait = tuning.CERTIFYING[state.bounds.weighted]
        self._due_at = first * state.aim  # the relative rise at which to try for bounds
        self._tried_at = 0.0  # and at which the last iteration did, if it did

    def update(self, iteration: int) -> Array | None:
        self._iteration, state = iteration, self._state
        if iteration % tuning.UPDATE_EVERY and iteration >= tuning.UPDATE_EVERY - 1:
            return None
        due = iteration == tuning.FIRST_LIFT or iteration % tuning.LIFT_EVERY == 0 < iteration
        # Under a rounded H a lift leaves many faces at the clamp, which costs more than it saves.
        if due and not state.hamiltonian.rounding:
            state.lift()
        # Faces that carry much flux get a stiffer penalty, or they would take long to load.
        self._stiffness = self._softest + np.abs(self.flux) / self._clamp
        self._shift = self.flux / self._stiffness
        self._slopes = self._dual.slopes(state.here.point)
        self.flux = self._flux_at(self._slopes)
        return self._stiffness * (self.flux != 0)

    def relax(self, rise: float) -> bool:
        # Just before an update, so that the preconditioner follows at once.
        due = (self._iteration + 1) % tuning.UPDATE_EVERY == 0
        if faded := due and self._rounding.fade(rise, self.flux):  # which may move the point
            self._slopes = self._dual.slopes(self._state.here.point)
            self.flux = self._flux_at(self._slopes)
        return faded

    def flux_guesses(self, step: Array, rise: float) -> Sequence[Array]:
        state = self._state
        if self._tried_at:  # wait for the rise to fall by as much as that gap has to
            miss = max(state.bounds.prospect * state.bounds.error / state.aim, 1.0)
            self._due_at = self._tried_at * max(1 / miss, self._least_fall)
            if miss < tuning.NEAR_MISS and state.bounds.prospect < 1:
                self._due_at = math.inf
        relative = rise / state.bounds.scale(state.here.value)
        due = relative <= self._due_at or (self._iteration + 1) % self._longest_wait == 0
        self._tried_at = relative if due else 0.0
        state.likely_value = self._augmented_lagrangian()
        return [self.flux] if due else []

    def longest(self, step: Array) -> float:
        return 1.0

    def increase(self, change: Array) -> float:
        slopes = self._slopes + self._dual.slopes(change)
        flux = self._flux_at(slopes)
        self._tried = slopes, flux
        return float(((flux - self.flux) / self._stiffness) @ (flux + self.flux)) / 2

    def accept(self, change: Array) -> Array | float:
        before, (self._slopes, self.flux) = self.flux, self._tried
        return self.flux - before

    def _augmented_lagrangian(self) -> float:
        """Clamping Φ[0] costs the lower bound a first-order error, which this is spared."""
        room = self._clamp * np.abs(self.flux).sum() - self.flux @ self._slopes
        drift = self.flux / self._stiffness - self._shift
        unsettled = tuning.UNSETTLED_FLUX * (self._stiffness * drift) @ drift
        return float(self._state.here.value + room - unsettled)

    def _flux_at(self, slopes: Array) -> Array:
        shifted = slopes + self._shift
        shifted -= np.clip(shifted, -self._clamp, self._clamp)
        return self._stiffness * shifted
