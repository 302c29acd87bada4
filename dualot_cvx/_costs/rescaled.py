"""A cost in other units."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np

from .._support.checks import Array
from .base import Cost, Shape, resampled


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Rescaled(Cost):
    """price·density·(F(ρ/density) − level), with F held as it is at `time`."""

    base: Cost
    price: float  # multiplies prices
    density: float  # multiplies densities
    level: float
    time: float

    def expression(self, density: cp.Expression) -> cp.Expression:
        return self._unit * (self.base.expression(density / self.density) - self.level)

    def conjugate_expression(self, price: cp.Expression) -> cp.Expression:
        return self._unit * (self.base.conjugate_expression(price / self.price) + self.level)

    def value(self, density: Array) -> Array:
        return self._unit * (self.base.value(density / self.density) - self.level)

    def conjugate(self, price: Array) -> Array:
        return self._unit * (self.base.conjugate(price / self.price) + self.level)

    def conjugate_gradient(self, price: Array) -> Array:
        return self.density * self.base.conjugate_gradient(price / self.price)

    def price_range(self) -> tuple[Any, Any]:
        low, high = self.base.price_range()
        return self.price * low, self.price * high

    def ceiling(self) -> Any:
        return self.density * self.base.ceiling()

    def at(self, times: Array, shape: Shape) -> Cost:
        return replace(self, base=self.base.at(np.full(len(times), self.time), shape))

    def __repr__(self) -> str:
        return repr(self.base)

    @property
    def _unit(self) -> float:
        return self.price * self.density

    def _resampled(self, resample: Callable[[Array], Array]) -> Cost:
        return replace(self, base=resampled(self.base, resample))
