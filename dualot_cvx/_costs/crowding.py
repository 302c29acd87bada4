"""Costs that spread mass out: congestion and entropy."""

import math
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.special import xlogy

from .._support import checks
from .._support.checks import Array
from .base import Cost


@dataclass(frozen=True)
class _Crowding(Cost):
    strength: float

    def __post_init__(self) -> None:
        if checks.real("strength", self.strength) < 0:
            raise ValueError(
                f"strength must be at least 0, not {self.strength}: a reward for crowding is not "
                "convex. To draw mass to a place, use a negative Potential."
            )

    @property
    def _unit(self) -> float:
        """What divides a price. At strength 0 the only price is 0, so any number serves."""
        return self.strength or 1.0


@dataclass(frozen=True)
class Congestion(_Crowding):
    """strength·ρ^m / m, for m = `exponent` > 1: a cost of crowding, which spreads mass out.

    ρ is mass over the volume of a cell. Pass it in `costs` or `final`, or to `gradient_flow`.
    """

    exponent: float = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        if checks.real("exponent", self.exponent) <= 1:
            raise ValueError(
                f"exponent must be greater than 1, not {self.exponent}. Entropy is the limit at 1."
            )

    def expression(self, density: cp.Expression) -> cp.Expression:
        return self.strength / self.exponent * cp.power(density, self.exponent)

    def conjugate_expression(self, price: cp.Expression) -> cp.Expression:
        return (
            self.strength / self._dual_exponent * cp.power(price / self._unit, self._dual_exponent)
        )

    def price_range(self) -> tuple[Any, Any]:
        return 0.0, math.inf if self.strength else 0.0

    def value(self, density: Array) -> Array:
        return self.strength / self.exponent * density**self.exponent

    def conjugate(self, price: Array) -> Array:
        return price * self.conjugate_gradient(price) / self._dual_exponent

    def conjugate_gradient(self, price: Array) -> Array:
        return (price / self._unit) ** (1 / (self.exponent - 1))

    @property
    def _dual_exponent(self) -> float:
        return self.exponent / (self.exponent - 1)


@dataclass(frozen=True)
class Entropy(_Crowding):
    """strength·ρ log ρ: a cost that spreads mass out as diffusion does.

    ρ is mass over the volume of a cell. Pass it in `costs` or `final`, or to `gradient_flow`.
    """

    def expression(self, density: cp.Expression) -> cp.Expression:
        return -self.strength * cp.entr(density) if self.strength else 0 * density

    def conjugate_expression(self, price: cp.Expression) -> cp.Expression:
        return self.strength * cp.exp(price / self._unit - 1) if self.strength else 0 * price

    def price_range(self) -> tuple[Any, Any]:
        return (-math.inf, math.inf) if self.strength else (0.0, 0.0)

    def value(self, density: Array) -> Array:
        return self.strength * xlogy(density, density)

    def conjugate(self, price: Array) -> Array:
        return self.strength * self.conjugate_gradient(price)

    def conjugate_gradient(self, price: Array) -> Array:
        return np.exp(price / self._unit - 1)
