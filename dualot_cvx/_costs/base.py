"""What every cost on the density offers, and how the numbers follow from its two expressions."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import cvxpy as cp
import numpy as np

from .._support.checks import Array

Shape = tuple[int, ...]


class Cost:
    """A convex cost F(ρ) of the density, with its conjugate F*(α) = sup over ρ ≥ 0 of αρ − F(ρ).

    A subclass defines `expression` and `conjugate_expression`, entry by entry, on CVXPY arrays of
    shape (frames, *grid.shape). α is a price on mass. The numeric methods follow from those two,
    and may be overridden for speed. Each `Problem` checks that they are conjugate.
    """

    def expression(self, density: cp.Expression) -> cp.Expression:
        """F, for densities from 0 to `ceiling`."""
        raise TypeError(f"{self!r} must define expression(density).")

    def conjugate_expression(self, price: cp.Expression) -> cp.Expression:
        """F*, for prices within `price_range`."""
        raise TypeError(f"{self!r} must define conjugate_expression(price).")

    def price_range(self) -> tuple[Any, Any]:
        """The least and greatest price that can matter. F* must be finite between them."""
        return -math.inf, math.inf

    def ceiling(self) -> Any:
        """The density past which F is infinite."""
        return math.inf

    def at(self, times: Array, shape: Shape) -> "Cost":
        """This cost on frames at `times`. Override it for a cost that changes with time."""
        return self

    def value(self, density: Array) -> Array:
        """F(ρ)."""
        return np.asarray(self.expression(cp.Constant(density)).value, dtype=float)

    def conjugate(self, price: Array) -> Array:
        """F*(α)."""
        return np.asarray(self.conjugate_expression(cp.Constant(price)).value, dtype=float)

    def conjugate_gradient(self, price: Array) -> Array:
        """∇F*(α), the density that goes with a price."""
        low, high = self.price_range()
        span = 1e-6 * (np.abs(price) + 1e-3 * (np.abs(price).max() or 1.0))
        below, above = np.maximum(price - span, low), np.minimum(price + span, high)
        rise = self.conjugate(above) - self.conjugate(below)
        return np.divide(rise, above - below, out=np.zeros(price.shape), where=above > below)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    def _resampled(self, resample: Callable[[Array], Array]) -> "Cost":
        return self


def resampled(cost: Cost, resample: Callable[[Array], Array]) -> Cost:
    """The cost for another grid, so far as its arrays are known."""
    return cost._resampled(resample)


def as_costs(name: str, given: Cost | Iterable[Cost] | None) -> tuple[Cost, ...]:
    costs = () if given is None else tuple(given) if isinstance(given, Iterable) else (given,)
    for cost in costs:
        if not isinstance(cost, Cost):
            raise TypeError(
                f"{name} must be a list of costs, such as [Congestion(0.02)], but it holds a "
                f"{type(cost).__name__}. Wrap an array as Potential(values) or Cap(limit)."
            )
    return costs


def check_cost(name: str, cost: Cost, density: Array) -> None:
    """Refuse a cost that is not convex, or not conjugate near this typical positive `density`."""
    for method in (cost.expression, cost.conjugate_expression):
        label = f"{name}: {method.__name__} of {cost!r}"
        try:
            result = method(cp.Variable(density.shape))
        except (ValueError, NotImplementedError) as error:
            raise ValueError(f"{label} failed on the shape {density.shape}: {error}") from error
        if not isinstance(result, cp.Expression) or result.shape != density.shape:
            raise ValueError(
                f"{label} must return a CVXPY expression of its argument's shape. Use atoms "
                "that act entry by entry, and leave the sum out."
            )
        if not result.is_convex():
            raise ValueError(f"{label} is not convex by CVXPY's rules. Use convex atoms.")
    spread = np.resize(np.geomspace(1e-2, 1e2, 7), density.shape)
    with np.errstate(all="ignore"):
        for rho in (density, spread * density, density / spread):
            rho = np.minimum(rho, cost.ceiling())
            rise = cost.value(rho) - cost.value(rho * (1 - 1e-6))
            price = np.divide(rise, 1e-6 * rho, out=np.zeros(rho.shape), where=rho > 0)
            parts = (cost.value(rho), cost.conjugate(np.clip(price, *cost.price_range())))
            defect = np.abs(sum(parts) - price * rho) - 1e-4 * sum(map(np.abs, parts))
            if not (defect <= 1e-9 * np.abs(parts).max()).all():
                worst = np.argmax(np.nan_to_num(defect, nan=np.inf))
                raise ValueError(
                    f"{name}: {cost!r} breaks the identity F(ρ) + F*(F′(ρ)) = ρ·F′(ρ) at the "
                    f"density {rho.flat[worst]:.4g}. Check conjugate_expression and price_range."
                )
