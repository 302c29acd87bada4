"""A `Cost` on the density as a term: along the way, or on a frame that is left free."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..._costs.base import Cost
from ..._schemes.base import Discretization
from ..._support.checks import Array
from .base import Charge, Field, Flow, Share, Term, add

_DEAREST = 2.0  # how far the true price of a cap may lie above the highest found


class Priced(Charge):
    """Σ weight·volume·F(mass/volume), for a cost that is sampled on its frames."""

    added = True

    def __init__(self, cost: Cost, scheme: Discretization, volume: float, *, running: bool) -> None:
        self._cost, self._volume, self._n = cost, volume, scheme.grid.size
        self._shape = (scheme.steps if running else 1, *scheme.grid.shape)
        self.running, self.weight = running, scheme.dt if running else 1.0
        self.low, self.high = map(self._flat, cost.price_range())
        self._ceiling = self._flat(cost.ceiling()) * volume
        self.capped = bool(np.any(self._ceiling < math.inf))

    def gain(self, price: Array) -> float:
        return -self._total(self._cost.conjugate(price.reshape(self._shape)))

    def wanted(self, price: Array) -> Array:
        density = self._cost.conjugate_gradient(price.reshape(self._shape))
        return self._volume * density.reshape(price.shape)

    def bend(self, price: Array, mass: Array) -> Any:
        between = (mass + self.wanted(price)) / 2 + 1e-7 / self._n
        rho = np.minimum(between, 0.9 * self._ceiling).reshape(self._shape) / self._volume
        below, here, above = (self._cost.value(share * rho) for share in (0.9, 1.0, 1.1))
        second = below + above - 2 * here
        curved = second > 1e-12 * np.abs(here)  # elsewhere the price has a bound to stop at
        bend = np.divide((0.1 * rho) ** 2, second, out=np.zeros(rho.shape), where=curved)
        return self._volume * bend.reshape(price.shape)

    def cost(self, mass: Array) -> float:
        density = np.maximum(mass, 0).reshape(self._shape) / self._volume
        return self._total(self._cost.value(density))

    def excess(self, mass: Array, price: Array) -> tuple[float, float]:
        if not self.capped:
            return 0.0, 0.0
        over = np.maximum(mass - self._ceiling, 0)
        worst = (over / np.where(self._ceiling > 0, self._ceiling, 1 / self._n)).max()
        return float(worst), float(_DEAREST * max(price.max(), 0) * self.weight * over.sum())

    def primal(self, density: cp.Expression) -> Share:
        # A variable of its own, because the multiplier of that link is the price.
        own = cp.Variable(density.size, nonneg=True)
        link, ceiling = density == own, self._spread(self._ceiling) * self._n
        capped = np.flatnonzero(ceiling < math.inf)
        value = self._sum(self._cost.expression(self._frames(own / (self._n * self._volume))))
        return Share(
            value=value,
            constraints=(link, *([own[capped] <= ceiling[capped]] if self.capped else [])),
            prices=(lambda unit, _: self._read(self._n * unit / self.weight * link.dual_value),),
        )

    def dual(self, unit: float) -> Share:
        """Its `rows` are the price."""
        low, high = self._spread(self.low), self._spread(self.high)
        free = np.flatnonzero(low < high)
        price: Any = cp.Constant(np.where(low < high, 0.0, low))
        constraints = []
        if len(free):
            scaled = cp.Variable(len(free))
            price = price + unit * sp.eye_array(len(low), format="csc")[:, free] @ scaled
            for sign, bound in ((1, high[free]), (-1, -low[free])):
                if len(held := np.flatnonzero(bound < math.inf)):
                    constraints.append(sign * scaled[held] <= bound[held] / unit)
        return Share(
            value=-self._sum(self._cost.conjugate_expression(self._frames(price))),
            rows=price,
            constraints=tuple(constraints),
            prices=(lambda *_: self._read(price.value),),
        )

    def _flat(self, values: Any) -> Any:
        """A number as it is, and an array with one row or a row for each frame."""
        if np.ndim(values) == 0:
            return float(values)
        rows = np.broadcast_to(values, np.broadcast_shapes(np.shape(values), self._shape[1:]))
        return rows.reshape((-1, self._n) if self.running else self._n)

    def _spread(self, values: Any) -> Array:
        return np.broadcast_to(values, (self._shape[0], self._n)).ravel()

    def _read(self, price: Array) -> Array:
        return np.clip(price.reshape(-1, self._n) if self.running else price, self.low, self.high)

    def _frames(self, values: cp.Expression) -> cp.Expression:
        return cp.reshape(values, self._shape, order="C")

    def _sum(self, values: cp.Expression) -> cp.Expression:
        return self.weight * self._volume * cp.sum(values)

    def _total(self, values: Array) -> float:
        return self.weight * self._volume * float(values.sum())


class Running(Term):
    """Σ Δt·F(ρ) over the later frames. The dual gains a price α beside H, and loses Σ Δt·F*(α)."""

    def __init__(self, scheme: Discretization, cost: Cost, volume: float) -> None:
        super().__init__(scheme)
        self._priced = Priced(cost, scheme, volume, running=True)
        self.charges = (self._priced,)

    def primal(self, flow: Flow) -> Share:
        return self._priced.primal(flow.density)

    def dual(self, field: Field) -> Share:
        share = self._priced.dual(field.cost_unit)
        return replace(share, rows=-share.rows)


class FreeStart(Term):
    """The first frame is anything, at the cost Σ G(ρ). Φ[0] is then the sum of the prices."""

    floats = False

    def __init__(self, scheme: Discretization, costs: Sequence[Cost], volume: float) -> None:
        super().__init__(scheme)
        self._priced = [Priced(cost, scheme, volume, running=False) for cost in costs]
        self.charges = tuple(self._priced)

    def primal(self, flow: Flow) -> Share:
        shares = [priced.primal(flow.first) for priced in self._priced]
        rows = self.placed(-flow.first, 0, self.steps + 1)
        return add([*shares, Share(rows=rows, constraints=(flow.first >= 0,))])

    def dual(self, field: Field) -> Share:
        share = add(priced.dual(field.cost_unit) for priced in self._priced)
        start = (field.potential[: self.n] - share.rows) / field.cost_unit <= 0
        return replace(share, rows=0.0, constraints=(*share.constraints, start))
