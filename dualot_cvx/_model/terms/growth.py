"""Mass that grows at a rate g, for the price δ²g²/2.

Motion and growth take turns. Growing in place from a to b in a time τ costs exactly (√b − √a)²/c,
with c = τ/(2δ²). In the dual that takes Φ to Φ/(1 + cΦ), which is monotone for any step.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from ..._schemes.base import Discretization
from ..._support import checks
from ..._support.checks import Array
from .base import Addition, DualUnknowns, PricedTerm, PrimalUnknowns, Term, first_potential

MOST_SHRINKING = 4.0  # what one turn may divide a mass by; past that, the map of Φ is linear
_FROM_NOTHING = 0.9  # the price of new mass in the first turn, over 1/c; nearer 1 is stiffer


def grown(frame: Array, c: float) -> Array:
    """Φ after one turn."""
    within = np.maximum(frame, -0.5 / c)
    return np.maximum(within / (1 + c * within) + MOST_SHRINKING * (frame - within), -1e30)


def mass_before(frame: Array, c: float) -> Array:
    """The mass before a turn over the mass after it, from Φ after it."""
    return np.minimum(1 - c * frame, 2.0) ** 2


class Growth(Term):
    """A turn at each frame between two steps. The marches take it through `grown`."""

    marched = True

    def __init__(self, scheme: Discretization, c: float) -> None:
        super().__init__(scheme)
        self.c = c

    def primal(self, unknowns: PrimalUnknowns) -> Addition:
        before = unknowns.density[: -self.n]
        made, cost, cone = _turn(before, self.c, unknowns.cost_unit / self.steps)
        return Addition(
            cost=cp.sum(cost) / self.n,
            rows=self.placed(-made / self.n, 1, self.steps + 1),
            constraints=(cone, made >= (1 / MOST_SHRINKING - 1) * before),
        )

    def dual(self, unknowns: DualUnknowns) -> Addition:
        after, unit = unknowns.potential[self.n : -self.n], unknowns.cost_unit
        within = unit * cp.Variable(after.size)
        fall, cone = _fall(within, self.c, unit / self.steps)
        beyond = (1 - 1 / MOST_SHRINKING) * (within - after)
        return Addition(
            rows=self.placed(self.steps * (fall + beyond), 0, self.steps),
            constraints=(cone, (within - after) / unit >= 0),
        )

    def cost(self, frame: Array, before: Array) -> float:
        """Of the turn that starts from the mass `before`, and ends on Φ = `frame`."""
        return float(before @ (1 - mass_before(frame, self.c) ** -0.5) ** 2) / self.c

    def made(self, frame: Array, before: Array) -> Array:
        """The mass that such a turn adds."""
        return before * (1 / np.maximum(mass_before(frame, self.c), 1e-300) - 1)

    def curvature(self, start: Array, mass: Array) -> Array:
        """Roughly what all turns add to the curvature in Φ[0]. It only preconditions."""
        rate = self.c * self.steps  # at which growth wears a change of Φ[0] down
        return 2 * rate * mass / np.maximum(1 + rate * start, 0.3)

    def check_bounded(self, start: Array | None, running: Array | None) -> None:
        """Under fixed prices alone, mass in a deep enough well gains by growing for ever."""
        if start is None and running is None:
            return
        grid = self.scheme.grid
        frame = np.full(self.n, 1 / self.c) if start is None else start
        is_open = True if grid.walls is None else ~grid.walls
        remedy = (
            "Mass would grow there without bound. Add Congestion or a Cap, raise growth, or add a "
            "constant to the potential."
        )
        for step in range(self.steps - 1):
            if running is not None:
                frame = frame + running[step % len(running)] / self.steps
            runaway = (frame < -0.5 / self.c).reshape(grid.shape)
            checks.refuse("the potential", runaway & is_open, "too low for growth", remedy)
            frame = grown(frame, self.c)


class GrowingStart(PricedTerm):
    """The first frame is μ after one turn, in which mass may also appear or vanish outright.

    To vanish costs 2δ², as it does to fade away over the whole time. Its price is Φ[0].
    """

    marched = True

    def __init__(self, scheme: Discretization, mu: Array, c: float) -> None:
        super().__init__(scheme)
        self.mu, self._c = mu, c
        self.low, self.high = -1 / (c * (self.steps - 1)), _FROM_NOTHING / c

    def primal(self, unknowns: PrimalUnknowns) -> Addition:
        made, cost, cone = _turn(
            cp.Constant(self.n * self.mu), self._c, unknowns.cost_unit / self.steps
        )
        new = unknowns.cost_unit / self.high * cp.Variable(self.n, nonneg=True)
        lost = cp.Variable(self.n, nonneg=True)
        return Addition(
            cost=cp.sum(cost + self.high * new - self.low * lost) / self.n,
            rows=self.placed(-(made + new - lost) / self.n, 0, self.steps + 1),
            constraints=(cone,),
            read_price=first_potential,
        )

    def dual(self, unknowns: DualUnknowns) -> Addition:
        start = unknowns.potential[: self.n]
        fall, cone = _fall(start, self._c, unknowns.cost_unit / self.steps)
        return Addition(
            cost=-fall @ self.mu,
            constraints=(cone, start / self.low <= 1, start / self.high <= 1),
            read_price=first_potential,
        )

    def cost(self, mass: Array) -> float:
        ratio = np.sqrt(self.mu / np.maximum(mass, 1e-300))
        price = np.clip(np.where(mass > 0, (1 - ratio) / self._c, self.low), self.low, self.high)
        return float(price @ mass) - self.conjugate(price)

    def conjugate(self, price: Array) -> float:
        return float(self.price_of_mu(price) @ self.mu)

    def demand(self, price: Array) -> Array:
        return self.mu / (1 - self._c * price) ** 2

    def demand_slope(self, price: Array, mass: Array) -> Any:
        return 2 * self._c * self.mu / (1 - self._c * price) ** 3

    def first_frames(self, arrived: Array, price: Array) -> list[Array]:
        inside, nodes = (self.low < price) & (price < self.high), self.scheme.differences
        expected = np.where(inside, self.demand(price), arrived)
        shares = np.abs(expected) + 1e-300
        missing = nodes.totals(arrived - expected) / nodes.totals(shares)
        return [arrived, expected + shares * missing[nodes.regions]]

    def price_of_mu(self, price: Array) -> Array:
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


def _fall(after: Any, c: float, unit: float) -> tuple[Any, cp.Constraint]:
    """A bound on how far Φ fell in a turn, and its cone cΦ² ≤ bound·(1 − cΦ)."""
    fall, room = cp.Variable(after.size), 1 - c * after
    cone = cp.SOC(fall + room, cp.vstack([fall - room, 2 * (c / unit) ** 0.5 * after]), axis=0)
    return unit * fall, cone
