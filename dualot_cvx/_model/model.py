"""A problem as the programs, the certificate and the solvers see it: a scheme and its terms."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._lagrangians import interface
from .._schemes.base import Discretization
from .._support.checks import Array
from .terms.base import Charge, Term


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Masses and costs are the user's over `total`, and time is the scheme's.

    A free end is put first, so that the given mass marches towards it. Time is then reversed.
    """

    scheme: Discretization
    terms: tuple[Term, ...]
    features: tuple[str, ...]  # the arguments that make it more than plain transport
    first_frame: Any  # μ, or None if it is free
    total: float
    # From the first frame after its growth, the mass to show fading in place.
    fading: Callable[[Array], Array] | None = None

    @cached_property
    def last_frame(self) -> Array:
        return np.asarray(sum(term.last_frame for term in self.terms))

    @cached_property
    def clamp(self) -> float:
        return min(term.clamp for term in self.terms)

    @cached_property
    def growth(self) -> float:
        return sum(term.growth for term in self.terms)

    @cached_property
    def charges(self) -> tuple[Charge, ...]:
        return tuple(charge for term in self.terms for charge in term.charges)

    @cached_property
    def searched(self) -> tuple[bool, ...]:
        """Whether each charge has more than one price."""
        return tuple(bool(np.any(charge.low < charge.high)) for charge in self.charges)

    @cached_property
    def running(self) -> bool:
        return any(charge.running for charge in self.charges)

    @cached_property
    def steady(self) -> bool:
        """Whether each bit of mass keeps one speed all along its way."""
        return not (self.running or self.growth) and self.scheme.setting.terrain is None

    @cached_property
    def floats(self) -> bool:
        """Whether Φ is free up to a constant in each region."""
        return all(term.floats for term in self.terms)

    @cached_property
    def pins(self) -> NDArray[np.intp]:
        """Nodes of the first frame at which Φ may be fixed, and whose equations follow."""
        if self.first_frame is None or not self.floats:
            return np.zeros(0, np.intp)
        return self.scheme.differences.heaviest(self.first_frame)

    @cached_property
    def negligible_cost(self) -> float:
        """Costs below this count as zero: the floor under the divisor of a relative gap.

        It is what a shift by 1e-4 of the domain costs, or where that is lost in the rounding of
        the clamp flux, as for large p, a multiple of that rounding.
        """
        lagrangian, d = self.scheme.setting.lagrangian, self.scheme.grid.ndim
        side = max(self.scheme.grid.length)

        def shift_cost() -> float:
            step = np.zeros((d, 3))
            step[0] = np.array([-1e-4, 0.0, 1e-4]) * side
            return float(lagrangian.value(step) @ [0.5, -1.0, 0.5])

        shift = interface.remember(lagrangian, ("shift", d, side), shift_cost)
        steepest = (
            min(self.scheme.steepest, self.clamp) if self.scheme.speed else self.scheme.steepest
        )
        return max(min(shift, 1e-6 * steepest * side), 1e-11 * steepest * side)

    def gap(self, lower: float, upper: float) -> float:
        if not math.isfinite(upper - lower):
            return math.inf
        return float(abs(upper - lower) / max(abs(lower), abs(upper), self.negligible_cost))

    def first_prices(self) -> list[Array]:
        """A price for each charge to start from. One that is fixed may have a single row."""
        steps, n = self.scheme.steps, self.scheme.grid.size
        return [
            charge.first_price((steps if searched else 1, n) if charge.running else (n,))
            for charge, searched in zip(self.charges, self.searched, strict=True)
        ]

    def summed(self, prices: Sequence[Array], *, running: bool) -> Any:
        """Φ[0], or the price on the later frames, which is None if there is none."""
        parts = [p for p, c in zip(prices, self.charges, strict=True) if c.running == running]
        if not parts:
            return None if running else np.zeros(self.scheme.grid.size)
        return sum(parts[1:], parts[0])

    def gain(self, prices: Sequence[Array], end: Array) -> float:
        """The dual objective, if `end` is the last frame of the march under `prices`."""
        parts = zip(self.charges, prices, self.searched, strict=True)
        gains = sum(c.gain(p) for c, p, free in parts if free)
        return float(end @ self.last_frame) + gains + self.fixed_gain

    @cached_property
    def fixed_gain(self) -> float:
        """What the charges with a single price cost where there is no mass."""
        steps, n = self.scheme.steps, self.scheme.grid.size
        fixed = [c for c, free in zip(self.charges, self.searched, strict=True) if not free]
        return sum(c.cost(np.zeros((steps, n) if c.running else n)) for c in fixed)
