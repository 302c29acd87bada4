"""A `Cost` on the density as a term: along the way, or on a first frame that is left free."""

import math
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..._costs.base import Cost
from ..._schemes.base import Discretization
from ..._support.checks import Array
from .base import Addition, DualUnknowns, PricedTerm, PrimalUnknowns

_DEAREST = 2.0  # how far the true price of a cap may lie above the highest found


class DensityCost(PricedTerm):
    """Σ weight·volume·F(mass/volume) over some frames, for a cost F that is sampled on them.

    The dual gains a price α on those frames, and loses Σ weight·volume·F*(α).
    """

    marched = shift_invariant = is_added_cost = True

    def __init__(self, scheme: Discretization, cost: Cost, volume: Any, frames: range) -> None:
        super().__init__(scheme)
        self._cost, self.frames = cost, frames
        self._volume = volume if np.size(volume) > 1 else np.asarray(volume).item()
        self._grid_shape = (len(frames), *scheme.grid.shape)
        self.low, self.high = map(self._flat, cost.price_range())
        self.ceiling = self._flat(cost.ceiling() * self._volume)

    def primal(self, unknowns: PrimalUnknowns) -> Addition:
        density, n = unknowns.first, self.n
        if self.running:
            density = unknowns.density[(self.frames.start - 1) * n : (self.frames.stop - 1) * n]
        # A variable of its own, because the multiplier of that link is the price.
        own = cp.Variable(density.size, nonneg=True)
        link, ceiling = density == own, self._spread(self.ceiling) * n
        capped = np.flatnonzero(ceiling < math.inf)
        per_volume = cp.multiply(self._each(1 / (n * self._volume)), self._on_grid(own))
        return Addition(
            cost=self._sum(self._cost.expression(per_volume)),
            constraints=(link, own[capped] <= ceiling[capped]) if self.capped else (link,),
            read_price=lambda unit, _: self._clipped(n * unit / self.weight * link.dual_value),
        )

    def dual(self, unknowns: DualUnknowns) -> Addition:
        price, constraints = self._price_variable(unknowns.cost_unit)
        return Addition(
            cost=-self._sum(self._cost.conjugate_expression(self._on_grid(price))),
            rows=self.placed(-price, self.frames.start - 1, self.steps) if self.running else 0.0,
            constraints=constraints,
            read_price=lambda *_: self._clipped(price.value),
            first_price=0.0 if self.running else price,
        )

    def cost(self, mass: Array) -> float:
        density = np.maximum(mass, 0).reshape(self._grid_shape) / self._volume
        return self.weight * float((self._volume * self._cost.value(density)).sum())

    def conjugate(self, price: Array) -> float:
        values = self._cost.conjugate(price.reshape(self._grid_shape))
        return self.weight * float((self._volume * values).sum())

    def demand(self, price: Array) -> Array:
        density = self._cost.conjugate_gradient(price.reshape(self._grid_shape))
        return (self._volume * density).reshape(price.shape)

    def demand_slope(self, price: Array, mass: Array) -> Any:
        """1/F″, by a second difference over a tenth of the density."""
        between = (mass + self.demand(price)) / 2 + 1e-7 / self.n
        rho = np.minimum(between, 0.9 * self.ceiling).reshape(self._grid_shape) / self._volume
        below, here, above = (self._cost.value(share * rho) for share in (0.9, 1.0, 1.1))
        second = below + above - 2 * here
        curved = second > 1e-12 * np.abs(here)  # elsewhere the price has a bound to stop at
        slope = np.divide((0.1 * rho) ** 2, second, out=np.zeros(rho.shape), where=curved)
        return (self._volume * slope).reshape(price.shape)

    def excess(self, mass: Array, price: Array) -> tuple[float, float]:
        if not self.capped:
            return 0.0, 0.0
        over = np.maximum(mass - self.ceiling, 0)
        worst = (over / np.where(self.ceiling > 0, self.ceiling, 1 / self.n)).max()
        return float(worst), float(_DEAREST * max(price.max(), 0) * self.weight * over.sum())

    def _price_variable(self, unit: float) -> tuple[Any, tuple[cp.Constraint, ...]]:
        """α, which has a variable wherever its bounds differ, and those bounds."""
        low, high = self._spread(self.low), self._spread(self.high)
        fixed, free = cp.Constant(np.where(low < high, 0.0, low)), np.flatnonzero(low < high)
        if not len(free):
            return fixed, ()
        scaled, constraints = cp.Variable(len(free)), []
        for sign, bound in ((1, high[free]), (-1, -low[free])):
            if len(held := np.flatnonzero(bound < math.inf)):
                constraints.append(sign * scaled[held] <= bound[held] / unit)
        in_place = sp.eye_array(len(low), format="csc")[:, free]
        return fixed + unit * in_place @ scaled, tuple(constraints)

    def _flat(self, values: Any) -> Any:
        """A number as it is, and an array with one row or a row for each frame."""
        if np.ndim(values) == 0:
            return float(values)
        rows = np.broadcast_to(values, np.broadcast_shapes(np.shape(values), self._grid_shape[1:]))
        return rows.reshape((-1, self.n) if self.running else self.n)

    def _spread(self, values: Any) -> Array:
        return np.broadcast_to(values, (len(self.frames), self.n)).ravel()

    def _clipped(self, price: Array) -> Array:
        return np.clip(price.reshape(self.shape), self.low, self.high)

    def _on_grid(self, values: cp.Expression) -> cp.Expression:
        return cp.reshape(values, self._grid_shape, order="C")

    def _sum(self, values: cp.Expression) -> cp.Expression:
        return self.weight * cp.sum(cp.multiply(self._each(self._volume), values))

    def _each(self, values: Any) -> Any:
        """A number as it is, and on a sphere an entry for each cell of each frame."""
        return np.broadcast_to(values, self._grid_shape) if np.ndim(values) else values
