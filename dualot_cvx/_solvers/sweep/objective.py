"""The dual objective as a function of Φ[0], and the best bounds that it has given so far."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._model.problem import relative_gap
from ..._results import certificate
from ..._results.certificate import FirstStep, LowerBound
from ..._support.checks import Array
from ..base import Outcome
from .marches import Marches

_BACKTRACKS = 25


class ReducedDual:
    """J(x) = <Sⁿ(x), ν> − <x, μ> is concave, with the gradient `landing` − μ.

    The marches may use an H that is lower by up to `excess`. The bounds are for the true H.
    """

    def __init__(self, marches: Marches, start: Array) -> None:
        self.marches, self.problem, self.scheme = marches, marches.problem, marches.scheme
        self.mu = self.problem.mu.ravel()
        self.lower, self.upper = -np.inf, np.inf
        self.likely_value, self.excess = -np.inf, 0.0
        self._marched: Array | None = None
        self.move_to(start)
        self._lower_at = self.start
        self._upper_at: tuple[Array, float, Sequence[Array]] = (
            self.start,
            self.excess,
            [np.zeros(self.problem.grid.ndim * len(self.mu))],
        )

    @property
    def gap(self) -> float:
        return relative_gap(self.problem, self.lower, self.upper)

    def value_at(self, start: Array) -> float:
        if start is not self._marched:
            self.marches.forward(start)
            self._marched = start
        return certificate.dual_objective(self.problem, self.marches.potential)

    def move_to(self, start: Array) -> None:
        self.start, self.value = start, self.value_at(start)
        self.landing, self._second_frame = self.marches.backward()

    def round_off(self, excess: float) -> None:
        """Smooth J, at that price in the gap, if the Lagrangian has a kink to smooth."""
        if self._use(excess):
            self.move_to(self.start)

    def advance(
        self, step: Array, rise: float, length: float, toll: Callable[[float], float]
    ) -> float:
        """Move along `step` by at most `length`, so that J less `toll` rises; 0 if it cannot.

        `rise` is the slope of that difference at the start, and `toll(0)` is 0.
        """
        step = step - step @ self.mu  # J ignores constants, but its precision does not
        for _ in range(_BACKTRACKS if rise > 0 else 0):
            trial = self.start + length * step
            gain = self.value_at(trial) - self.value - toll(length)
            if gain >= 1e-4 * length * rise - 1e-14 * abs(self.value):
                self.move_to(trial)
                return length
            peak = length * rise / (2 * (length * rise - gain))  # of the parabola through both ends
            length *= min(peak, 0.6) if peak > 0.1 else 0.1
        return 0.0

    def update_bounds(self, clamp_flux_guesses: Sequence[Array]) -> None:
        """Certify the current point, at the price of one more march only if it breaks the clamp."""
        self.value_at(self.start)
        potential = self.marches.potential
        # Under the optimal controls, the action of the later steps equals what Φ gains in them.
        # A lower H can only overstate it.
        action = potential[-1] @ self.problem.nu.ravel() - potential[1] @ self._second_frame
        upper = action + self._first_step(self._second_frame, clamp_flux_guesses).cost
        if upper < self.upper:
            self.upper, self._upper_at = float(upper), (self.start, self.excess, clamp_flux_guesses)
        feasible = certificate.clamped(self.start, self.problem.grid, self.scheme.clamp)
        if np.array_equal(feasible, self.start):
            feasible = self.start
        if (lower := self.value_at(feasible) - self.excess) > self.lower:
            self.lower, self._lower_at = lower, feasible

    def outcome(self) -> Outcome:
        """The two best points in full, with the action summed afresh."""
        start, excess, guesses = self._upper_at
        self._use(excess)
        self.value_at(start)
        mass, momentum, action = self.marches.path()
        first = self._first_step(mass[1], guesses)
        upper = certificate.closed_path(self.scheme, mass, momentum, action, first)
        self._use(0.0)
        lower = LowerBound(self.value_at(self._lower_at), self.marches.potential)
        return Outcome(lower, upper, likely_value=self.likely_value)

    def _use(self, excess: float) -> bool:
        """Say whether the marches changed."""
        scheme = self.scheme.rounded(excess)
        if scheme is self.marches.scheme:
            return False
        self.marches.scheme, self.excess, self._marched = scheme, excess, None
        return True

    def _first_step(self, mass: Array, guesses: Sequence[Array]) -> FirstStep:
        controls = self.marches.controls(0)
        return certificate.first_step(self.problem, self.scheme, mass, controls, guesses)
