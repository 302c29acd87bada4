"""How the rounding of a table's kinks fades, as the gap closes.

Rounding costs the lower bound its first power, but the upper bound only its square. The upper
bound needs a path that lands closely, which is slow to find under a sharp kink. So the path is
finished while the rounding is still wide, and after that only the lower bound is pursued.
"""

import math

from ..._support.checks import Array
from .interface import Objective, Scales
from .penalty import Penalty

_FIRST = 0.1  # of the typical cost
_SHRINK = 0.3, 0.7  # at a time; less outruns L-BFGS, and more is not worth a new start
_SETTLED = 0.01  # the rise that is left, against the loss
_PATH_AT = 0.18  # the loss, as a share of the cost × √tol
_LAST = 0.35  # and as a share of the cost × tol, which is also what the path may leave over
_CHECK_EVERY = 4  # iterations, so that the preconditioner is rebuilt right after a change
_PATH_CHECKS = 60  # that the path may take to finish


class Smoothing(Penalty):
    """A `Keeper` for a tabulated H."""

    def __init__(self, dual: Objective, curvature: Scales, tol: float) -> None:
        super().__init__(dual, curvature, tol)
        self._checks_left = _PATH_CHECKS
        self._earlier: tuple[Array, float] | None = None
        dual.round_off(_FIRST * dual.units.cost)

    def eased(self, rise: float) -> bool:
        dual = self._dual
        if not dual.tabulated:  # closed forms have taken over
            return super().eased(rise)
        due = dual.excess and self._iteration % _CHECK_EVERY == _CHECK_EVERY - 1
        if not due or rise > _SETTLED * (dual.losses.total or dual.excess):
            return False
        dual.measure_losses()
        cost = self._scale(dual.value)
        loss, last = dual.losses.total - dual.losses.table, _LAST * self._tol * cost
        for_path = _PATH_AT * math.sqrt(self._tol) * cost
        if loss < 1.5 * for_path:
            dual.update_bounds([self.flux])
        if loss < max(1.4 * last - dual.losses.table, 0.4 * last, 0.2 * dual.losses.table):
            return False
        if self._checks_left and loss < 1.5 * for_path:
            self._checks_left = self._checks_left - 1 if dual.residual > last else 0
            if self._checks_left:
                return False
        aim = for_path if self._checks_left else last / 2
        self._shrink(min(max(aim / loss, _SHRINK[0]), _SHRINK[1]))
        return True

    def _shrink(self, factor: float) -> None:
        dual = self._dual
        earlier, (point, excess) = self._earlier, (dual.point, dual.excess)
        self._earlier = point, excess
        dual.round_off(factor * excess)
        dual.losses = dual.losses._replace(total=factor * dual.losses.total)
        if earlier is not None:  # the best point moves about linearly with the rounding
            onward = (1 - factor) * excess / (earlier[1] - excess)
            guess = dual.within_bounds(point + onward * (point - earlier[0]))
            if dual.value_at(guess) > dual.value:
                dual.move_to(guess)
                self._slopes = self._nodes.forward @ dual.start
                self.flux = self._flux_at(self._slopes)
