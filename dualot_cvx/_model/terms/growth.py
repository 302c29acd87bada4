"""Mass that grows at a rate g, for the price δ²g²/2.

Motion and growth take turns. Growing in place from a to b in a time τ costs exactly (√b − √a)²/c,
with c = τ/(2δ²). In the dual that takes Φ to Φ/(1 + cΦ), which is monotone for any step.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from ..._schemes.base import Discretization
from ..._support.checks import Array
from .base import Charge, Field, Flow, Share, Term
from .ends import first_frame

_FROM_NOTHING = 0.9  # the price of new mass in the first turn, over 1/c; nearer 1 is stiffer


def grown(frame: Array, c: float) -> Array:
    """Φ after one turn. No turn shrinks a mass below a quarter, so past that it is linear."""
    within = np.maximum(frame, -0.5 / c)
    return np.maximum(within / (1 + c * within) + 4 * (frame - within), -1e30)


def mass_before(frame: Array, c: float) -> Array:
    """The mass before a turn over the mass after it, from Φ after it."""
    return np.minimum(1 - c * frame, 2.0) ** 2


class Growth(Term):
    """A turn at each frame between two steps."""

    floats = False

    def __init__(self, scheme: Discretization, c: float) -> None:
        super().__init__(scheme)
        self.growth = c

    def primal(self, flow: Flow) -> Share:
        before = flow.density[: -self.n]
        made, cost, cone = _turn(before, self.growth, flow.cost_unit / self.steps)
        return Share(
            value=cp.sum(cost) / self.n,
            rows=self.placed(-made, 1, self.steps + 1),
            constraints=(cone, made >= -0.75 * before),
        )

    def dual(self, field: Field) -> Share:
        after, unit = field.potential[self.n : -self.n], field.cost_unit
        within = unit * cp.Variable(after.size)
        rise, cone = _undone(within, self.growth, unit / self.steps)
        load = self.steps * (rise + 0.75 * (within - after))
        return Share(
            rows=self.placed(load, 0, self.steps), constraints=(cone, (within - after) / unit >= 0)
        )


class GrowingStart(Term, Charge):
    """The first frame is μ after one turn, in which mass may also appear or vanish outright.

    To vanish costs 2δ², as it does to fade away over the whole time.
    """

    floats = False

    def __init__(self, scheme: Discretization, mu: Array, c: float) -> None:
        super().__init__(scheme)
        self.mu, self._c, self.charges = mu, c, (self,)
        self.low, self.high = -1 / (c * (self.steps - 1)), _FROM_NOTHING / c

    def primal(self, flow: Flow) -> Share:
        before = cp.Constant(self.n * self.mu)
        made, cost, cone = _turn(before, self._c, flow.cost_unit / self.steps)
        new, lost = (cp.Variable(self.n, nonneg=True) for _ in range(2))
        new = flow.cost_unit / self.high * new
        return Share(
            value=cp.sum(cost + self.high * new - self.low * lost) / self.n,
            rows=self.placed(-(before + made + new - lost), 0, self.steps + 1),
            constraints=(cone,),
            prices=(first_frame,),
        )

    def dual(self, field: Field) -> Share:
        start = field.potential[: self.n]
        rise, cone = _undone(start, self._c, field.cost_unit / self.steps)
        return Share(
            value=-(start + rise) @ self.mu,
            constraints=(cone, start / self.low <= 1, start / self.high <= 1),
            prices=(first_frame,),
        )

    def gain(self, price: Array) -> float:
        return -float(self.before(price) @ self.mu)

    def wanted(self, price: Array) -> Array:
        return self.mu / (1 - self._c * price) ** 2

    def bend(self, price: Array, mass: Array) -> Any:
        return 2 * self._c * self.mu / (1 - self._c * price) ** 3

    def cost(self, mass: Array) -> float:
        ratio = np.sqrt(self.mu / np.maximum(mass, 1e-300))
        price = np.clip(np.where(mass > 0, (1 - ratio) / self._c, self.low), self.low, self.high)
        return float(price @ mass) + self.gain(price)

    def targets(self, arrived: Array, price: Array) -> list[Array]:
        inside, nodes = (self.low < price) & (price < self.high), self.scheme.differences
        expected = np.where(inside, self.wanted(price), arrived)
        shares = np.abs(expected) + 1e-300
        missing = nodes.totals(arrived - expected) / nodes.totals(shares)
        return [arrived, expected + shares * missing[nodes.regions]]

    def before(self, price: Array) -> Array:
        """Φ before the turn."""
        return price / (1 - self._c * price)

    def vanished(self, mass: Array) -> Array:
        """The part of μ that is lost outright, if the turn ends on `mass`."""
        return np.maximum(self.mu - np.maximum(mass, 0) * (1 - self._c * self.low) ** 2, 0)


def _turn(before: Any, c: float, unit: float) -> tuple[Any, Any, cp.Constraint]:
    """The mass made, a bound on its cost, and the cone (made − c·cost)² ≤ 4c·cost·before."""
    made, cost, scale = cp.Variable(before.size), cp.Variable(before.size), (c * unit) ** 0.5
    cone = cp.SOC(cost + before, cp.vstack([cost - before, made - scale * cost]), axis=0)
    return scale * made, unit * cost, cone


def _undone(after: Any, c: float, unit: float) -> tuple[Any, cp.Constraint]:
    """A bound on how far Φ fell in a turn, and its cone cΦ² ≤ bound·(1 − cΦ)."""
    rise, room = cp.Variable(after.size), 1 - c * after
    cone = cp.SOC(rise + room, cp.vstack([rise - room, 2 * (c / unit) ** 0.5 * after]), axis=0)
    return unit * rise, cone
