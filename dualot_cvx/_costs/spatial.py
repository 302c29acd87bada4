"""Costs that vary from place to place, and perhaps with time: a potential and a cap."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
from numpy.typing import ArrayLike

from .._support import checks
from .._support.checks import Array
from .base import Cost, Shape

Varying = ArrayLike | Callable[[float], ArrayLike]


@dataclass(frozen=True, eq=False)
class Stack:
    """Arrays that are already checked, one for each frame or one for all."""

    frames: Array


class Spatial(Cost):
    """Holds a number, an array on the grid, or a function of t that returns either."""

    _argument: ClassVar[str]

    def __init__(self, given: Varying | Stack) -> None:
        self._given: Any
        if isinstance(given, Stack):
            self._given = given.frames
        else:
            self._given = given if callable(given) else self._checked(self._argument, given)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():
            frozen = name == "_given" and not callable(value)
            setattr(self, name, checks.read_only(value) if frozen else value)

    def at(self, times: Array, shape: Shape) -> Cost:
        def frame(name: str, values: Array) -> Array:
            return checks.on_grid(name, values, shape) if values.ndim else np.full(shape, values)

        if not callable(self._given):
            return type(self)(Stack(frame(self._argument, self._given)[None]))
        named = ((f"{self._argument}({t:g})", self._given(float(t))) for t in times)
        return type(self)(Stack(np.stack([frame(n, self._checked(n, x)) for n, x in named])))

    def __repr__(self) -> str:
        if callable(self._given):
            return f"{type(self).__name__}(<a function of t>)"
        shown = f"<array of shape {self._given.shape}>" if self._given.ndim else f"{self._given:g}"
        return f"{type(self).__name__}({shown})"

    def _checked(self, name: str, values: ArrayLike) -> Array:
        return checks.read_only(checks.finite_array(name, values))

    def _resampled(self, resample: Callable[[Array], Array]) -> Cost:
        def moved(values: ArrayLike) -> ArrayLike:
            return resample(np.asarray(values, dtype=float)) if np.ndim(values) else values

        given = self._given
        return type(self)((lambda t: moved(given(t))) if callable(given) else moved(given))


class Potential(Spatial):
    """V·ρ: each unit of mass pays `values` for each unit of time that it spends at a place.

    `values` is an array on the grid, or a function of t that returns one.
    """

    _argument = "values"

    def __init__(self, values: Varying | Stack) -> None:
        super().__init__(values)

    @property
    def values(self) -> Any:
        return self._given

    def expression(self, density: cp.Expression) -> cp.Expression:
        return cp.multiply(np.broadcast_to(self.values, density.shape), density)

    def conjugate_expression(self, price: cp.Expression) -> cp.Expression:
        return 0 * price

    def price_range(self) -> tuple[Any, Any]:
        return self.values, self.values

    def value(self, density: Array) -> Array:
        return self.values * density


class Cap(Spatial):
    """ρ ≤ `limit`, where ρ is mass over the volume of a cell.

    `limit` is a number, an array on the grid that may hold inf, or a function of t that returns
    either.
    """

    _argument = "limit"

    def __init__(self, limit: Varying | Stack) -> None:
        super().__init__(limit)

    @property
    def limit(self) -> Any:
        return self._given

    def expression(self, density: cp.Expression) -> cp.Expression:
        return 0 * density

    def conjugate_expression(self, price: cp.Expression) -> cp.Expression:
        return cp.multiply(self.conjugate_gradient(price), price)

    def price_range(self) -> tuple[Any, Any]:
        return 0.0, np.where(self.limit < np.inf, np.inf, 0.0)

    def ceiling(self) -> Any:
        return self.limit

    def value(self, density: Array) -> Array:
        return np.zeros(density.shape)

    def conjugate(self, price: Array) -> Array:
        return self.conjugate_gradient(price) * price

    def conjugate_gradient(self, price: Array) -> Array:
        return np.broadcast_to(np.where(self.limit < np.inf, self.limit, 0.0), price.shape)

    def _checked(self, name: str, values: ArrayLike) -> Array:
        limit = checks.finite_array(name, values, allow_inf=True)
        checks.refuse(name, limit < 0, "negative", "A density cannot be; use 0 to keep mass out.")
        return checks.read_only(limit)
