"""Hold the clamp by a primal–dual barrier: few iterations, each with a factorisation.

Like the barrier, the rounding of H fades as the gap closes.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..._support.checks import Array
from . import tuning
from .state import State

_SIDES = np.array([[1.0], [-1.0]])


class Barrier:
    """A `ClampMethod`. It starts from Φ[0] = 0, which is farthest from the clamp."""

    def __init__(self, state: State) -> None:
        self._state, self._dual, state.likely_value = state, state.dual, -math.inf
        if state.here.point[self._dual.clamped].any():
            point = state.here.point.copy()
            point[self._dual.clamped] = 0
            state.move_to(point)
        self._slack = np.full((2, len(state.clamp_flux)), self._dual.clamp)  # R ∓ slope
        self._gap = self._first_gap()  # that the barrier causes
        self._multipliers = self._predicted = self._pressure()
        state.round_off(self._gap)

    @property
    def flux(self) -> Array:
        return np.subtract(*self._pressure())

    def update(self, iteration: int) -> Array:
        return (self._multipliers / self._slack).sum(axis=0)

    def relax(self, rise: float) -> bool:
        # The model is too rough to be trusted alone: the barrier also waits for the true gap.
        state, bounds = self._state, self._state.bounds
        caused = self._gap + state.hamiltonian.rounding
        to_blame = caused > tuning.SHRINK * (bounds.upper.value - bounds.lower.value)
        if due := to_blame and rise < tuning.SHRINK * self._gap:
            self._gap *= tuning.SHRINK
            state.round_off(self._gap)
        return due

    def flux_guesses(self, step: Array, rise: float) -> Sequence[Array]:
        self._predicted = self._pressure() + self._multipliers * self._used(step)
        return [np.subtract(*self._multipliers), np.subtract(*self._predicted)]

    def longest(self, step: Array) -> float:
        return tuning.TO_BOUNDARY / max(self._used(step).max(), tuning.TO_BOUNDARY)

    def increase(self, change: Array) -> float:
        used = self._used(change)
        return -self._gap * float(np.log1p(-used).mean()) if used.max() < 1 else math.inf

    def accept(self, change: Array) -> Array | float:
        self._multipliers = np.maximum(self._predicted, 0.1 * self._multipliers)  # kept positive
        self._slack *= 1 - self._used(change)
        return 0.0

    def _pressure(self) -> Array:
        return self._gap / self._slack.size / self._slack

    def _used(self, step: Array) -> Array:
        """The share of each slack that a step uses up."""
        return _SIDES * self._dual.slopes(step) / self._slack

    def _first_gap(self) -> float:
        state, typical = self._state, self._state.units.cost
        if state.hamiltonian.can_round(typical):
            # Under a steep L the guess can be far too low, and a start with little rounding crawls.
            state.certify([np.zeros(len(state.clamp_flux))])
            typical = math.sqrt(typical * max(state.bounds.upper.value, typical))
        return tuning.FIRST_ROUNDING * typical
