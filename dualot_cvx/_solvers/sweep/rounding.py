"""How the rounding of H's kinks fades, as the gap closes.

Rounding costs the lower bound its first power, but the upper bound only its square. The upper
bound needs a path that lands closely, which is slow to find under a sharp kink. So the path is
finished while the rounding is still wide, and after that only the lower bound is pursued.
"""

import math

from ..._support.checks import Array
from . import tuning
from .state import State


class Rounding:
    def __init__(self, state: State) -> None:
        self._state, self._path_checks = state, tuning.PATH_CHECKS
        self._earlier: tuple[Array, float] | None = None  # the point and rounding before the last
        units, hamiltonian = state.units, state.hamiltonian
        if hamiltonian.blends:  # an earlier stage has found the cost
            state.round_off(tuning.FIRST_BLEND * state.bounds.scale(state.here.value))
        elif hamiltonian.tabulated:
            state.round_off(tuning.FIRST_ROUNDING * units.cost)
        elif units.exponent > tuning.ROUND_PAST_P and not hamiltonian.rounding:
            # The typical cost is a guess that a steep L magnifies. A warm start knows better.
            known = state.here.value if state.here.value > 0 else math.inf
            typical = min(units.cost, state.dual.clamp * units.speed, known)
            state.round_off(tuning.FIRST_ROUNDING * typical)

    def fade(self, rise: float, clamp_flux: Array) -> bool:
        """Shrink the rounding, if the climb has settled and it is time. Say whether it did."""
        state, rounding = self._state, self._state.hamiltonian.rounding
        if not rounding or rise > tuning.SETTLED * (state.losses.total or rounding):
            return False
        total, table = state.measure_losses()
        loss, last = total - table, tuning.LAST_LOSS * state.allowed_gap
        for_path = tuning.LOSS_FOR_PATH * state.allowed_gap / math.sqrt(state.aim)
        at_path = loss < 1.5 * for_path  # nearer than the least shrinking
        if at_path:
            state.certify([clamp_flux])
        if loss < max(1.4 * last - table, 0.4 * last, 0.2 * table):  # it no longer matters
            return False
        if at_path and self._path_checks:
            self._path_checks = self._path_checks - 1 if state.bounds.residual > last else 0
            if self._path_checks:
                return False
        wanted = for_path if self._path_checks else last / 2
        factor = min(max(wanted / loss, tuning.SHRINK), tuning.LEAST_SHRINK)
        state.round_off(factor * rounding)
        state.losses = state.losses._replace(total=factor * total)
        if state.hamiltonian.tabulated or state.hamiltonian.blends:
            self._extrapolate(rounding, factor * rounding)
        return True

    def _extrapolate(self, old: float, new: float) -> None:
        """Under a kink the best point moves about linearly with the rounding, so go on that way."""
        state, earlier, point = self._state, self._earlier, self._state.here.point
        self._earlier = point, old
        if earlier is not None:
            onward = (old - new) / (earlier[1] - old)
            guess = state.dual.projected(point + onward * (point - earlier[0]))
            guess = state.dual.caps.limited(guess, point) if state.dual.caps else guess
            if state.dual.value(guess) > state.here.value:
                state.move_to(guess)
