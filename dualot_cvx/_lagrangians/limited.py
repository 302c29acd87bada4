"""A speed limit on any Lagrangian."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import cvxpy as cp
import numpy as np

from .._support.checks import Array
from . import ranges
from .base import Lagrangian
from .cone_form import Atom
from .power import _PowerLaw
from .reading import Numbers, Reading


class Limited(Lagrangian):
    """`base` where |v| ≤ `limit`. Its H is the inf-convolution of that of `base` with limit·|w|.

    `value` stays finite past the limit, so that rounding there does no harm: see `restrict`.
    H keeps its closed form if `base` declares one for this limit, and is otherwise searched for.

    Args:
        each_axis: Limit each |v_k| by itself, for a `base` that is quadratic or separable.
        continued: Past the limit `value` follows its tangent, for a `base` that would overflow.
    """

    _base: Lagrangian
    _limit: float
    _each_axis = _continued = False  # as older pickles have them

    def __init__(
        self, base: Lagrangian, limit: float, *, each_axis: bool = False, continued: bool = False
    ) -> None:
        if isinstance(base, Limited):
            limit = min(limit, base._limit)
            base = base._base
        self._base, self._limit = base, limit
        self._each_axis, self._continued = each_axis, continued

    @property
    def exact(self) -> bool:
        return self._base._closed_under == ("box" if self._each_axis else "ball")

    def value(self, v: Array) -> Array:
        if not self._continued:
            return self._base.value(v)
        within = self._within(v)
        return self._base.value(within) + (self._base.gradient(within) * (v - within)).sum(axis=0)

    def gradient(self, v: Array) -> Array:
        return self._base.gradient(self._within(v) if self._continued else v)

    def hamiltonian(self, w: Array) -> Array:
        if self.exact:
            return cast(_PowerLaw, self._base)._limited_hamiltonian(w, self._limit)
        return super().hamiltonian(w)

    def hamiltonian_gradient(self, w: Array) -> Array:
        if self.exact:
            return cast(_PowerLaw, self._base)._limited_velocity(w, self._limit)
        return super().hamiltonian_gradient(w)

    def distance(self, cost: float) -> float | None:
        return self._base.distance(cost)

    def speed_bounds(self, slope: float, dimension: int) -> Array:
        return np.full(dimension, self._limit)

    def __repr__(self) -> str:
        return f"{self._base!r} up to the speed {self._limit:g}"

    @property
    def _radial(self) -> bool:  # type: ignore[override]
        return self._base._radial

    @property
    def _certifiable(self) -> bool:
        return self._base._certifiable

    def _frozen_copy(self, dimension: int) -> Lagrangian:
        return self._around(self._base._frozen_copy(dimension))

    def _reading(self, dimension: int) -> Reading:
        return self._base._reading(dimension)

    def _remember(self, key: tuple[Any, ...], compute: Callable[[], Any]) -> Any:
        limit = self._limit, self._each_axis, self._continued
        return self._base._remember(("limited", *limit, *key), compute)

    def _hamiltonian_numbers(self, w: Array) -> Numbers:
        reading = self._reading(len(w))
        if self._each_axis and reading.pair:
            return reading.pair.hamiltonian_in_cube(w, self._limit)
        return reading.hamiltonian(w, self._limit)

    def _rounded(self, error: float, dimension: int) -> Lagrangian:
        return self._around(self._base._rounded(error, dimension)) if self.exact else self

    def _restrict(self, v: Array) -> Array:
        return self._base._restrict(self._within(v))

    def _is_symmetric(self, half_sides: Array) -> bool:
        return self._base._is_symmetric(np.minimum(half_sides, self._limit))

    def _perspective_atom(self, rho: cp.Expression, m: cp.Expression, speed: float) -> Atom:
        value, constraints = self._base.perspective_atom(rho, m, speed=speed)
        return Atom(value, [*constraints, self._bounded(m / speed, self._limit / speed * rho)])

    def _hamiltonian_atom(self, w: cp.Expression, speed: float) -> Atom:
        unit = self._slope_unit(w.shape[0], speed) or 1.0
        within = cp.Variable(w.shape)
        beyond = cp.Variable(w.shape if self._each_axis else w.shape[1])
        value, constraints = self._base.hamiltonian_atom(unit * within, speed=speed)
        length = cp.sum(beyond, axis=0) if self._each_axis else beyond
        cone = self._bounded(w / unit - within, beyond)
        return Atom(value + self._limit * unit * length, [*constraints, cone])

    def _around(self, base: Lagrangian) -> Lagrangian:
        """The same limit on `base`."""
        if base is self._base:
            return self
        return Limited(base, self._limit, each_axis=self._each_axis, continued=self._continued)

    def _within(self, v: Array) -> Array:
        if self._each_axis:
            return np.clip(v, -self._limit, self._limit)
        return ranges.into_ball(v, self._limit)

    def _bounded(self, x: cp.Expression, bound: cp.Expression) -> cp.Constraint:
        """Each column of x, or each entry, is no longer than `bound`."""
        return cp.abs(x) <= bound if self._each_axis else cp.SOC(bound, x, axis=0)


class Limit(NamedTuple):
    base: Lagrangian
    speed: float = math.inf
    each_axis: bool = False


def limit_of(lagrangian: Lagrangian) -> Limit:
    """Any Lagrangian, taken apart into one with no speed limit and the limit."""
    if isinstance(lagrangian, Limited):
        return Limit(lagrangian._base, lagrangian._limit, lagrangian._each_axis)
    return Limit(lagrangian)
