"""The power laws: the cost of the p-Wasserstein distance, and its separable cousin."""

import math
from dataclasses import dataclass, field, replace

import cvxpy as cp
import numpy as np

from .._support import checks
from .._support.checks import Array
from . import ranges
from .base import Lagrangian
from .cone_form import Atom
from .power_cones import power_perspective


@dataclass(frozen=True)
class _PowerLaw(Lagrangian):
    """|v|^p / p summed over groups of components."""

    p: float
    # δ, which makes the numeric Hamiltonian H(√(w² + δ²)) − H(δ)
    _rounding: float = field(default=0.0, kw_only=True, repr=False)
    _own_cones = True

    def __post_init__(self) -> None:
        if checks.real("p", self.p) < 1:
            raise ValueError(
                f"p must be at least 1, not {self.p}: otherwise |v|^p / p is not convex."
            )
        object.__setattr__(self, "p", float(self.p))

    @property
    def q(self) -> float:
        """The conjugate exponent, with 1/p + 1/q = 1."""
        return self.p / (self.p - 1) if self.p > 1 else math.inf

    def expression(self, v: cp.Expression) -> cp.Expression:
        return sum(cp.norm(group) ** self.p for group in self._groups(v)) / self.p

    def value(self, v: Array) -> Array:
        return (self._sizes(v) ** self.p).sum(axis=0) / self.p

    def gradient(self, v: Array) -> Array:
        sizes = self._sizes(v)
        return v / np.where(sizes > 0, sizes, 1.0) * sizes ** (self.p - 1)

    def hamiltonian(self, w: Array) -> Array:
        if self.p == 1:
            return np.where(self._sizes(w) <= 1 + 1e-15, 0.0, np.inf).sum(axis=0)
        return self._limited_hamiltonian(w, math.inf)

    def hamiltonian_gradient(self, w: Array) -> Array:
        if self.p == 1:
            return np.where(self._sizes(w) <= 1 + 1e-15, 0.0, np.copysign(np.inf, w))
        return self._limited_velocity(w, math.inf)

    def distance(self, cost: float) -> float:
        return float((self.p * max(cost, 0.0)) ** (1 / self.p))

    def speed_bounds(self, slope: float, dimension: int) -> Array:
        if self.p == 1:
            return np.full(dimension, math.inf)
        return super().speed_bounds(slope, dimension)

    @property
    def _superlinear(self) -> bool:  # type: ignore[override]
        return self.p > 1

    @property
    def _closed_under(self) -> str | None:  # type: ignore[override]
        if self.p == 1:
            return None
        return "ball" if self._radial else "box"

    def _limited_hamiltonian(self, w: Array, limit: float) -> Array:
        heights = self._height(self._rounded_sizes(w), limit)
        return (heights - self._height(self._rounding, limit)).sum(axis=0)

    def _limited_velocity(self, w: Array, limit: float) -> Array:
        sizes = self._rounded_sizes(w)
        within = np.minimum(sizes, limit ** (self.p - 1))
        return w / np.where(sizes > 0, sizes, 1.0) * within ** (self.q - 1)

    def _sizes(self, v: Array) -> Array:
        """The length of each group of components, along the first axis."""
        raise NotImplementedError

    def _groups(self, v: cp.Expression) -> list[cp.Expression]:
        raise NotImplementedError

    def _rounded_sizes(self, w: Array) -> Array:
        return np.hypot(self._sizes(w), self._rounding) if self._rounding else self._sizes(w)

    def _height(self, sizes: Array | float, limit: float) -> Array:
        """H of a group, from its length."""
        within = np.minimum(sizes, limit ** (self.p - 1))
        return within ** (self.q - 1) * (sizes - within / self.p)

    def _rounded(self, error: float, dimension: int) -> Lagrangian:
        if self.p <= 2 or not error:  # past 2, H has infinite curvature at 0
            return self
        groups = len(self._sizes(np.zeros((dimension, 1))))
        return replace(self, _rounding=(self.q * error / groups) ** (1 / self.q))

    def _perspective_atom(self, rho: cp.Expression, m: cp.Expression, speed: float) -> Atom:
        total, constraints = 0, []
        for group in self._groups(m / speed):
            value, cones = power_perspective(group, rho, self.p)
            total += speed**self.p / self.p * value
            constraints += cones
        return Atom(total, constraints)

    def _hamiltonian_atom(self, w: cp.Expression, speed: float) -> Atom:
        total, constraints = 0, []
        if self.p == 1:
            ones = np.ones(w.shape[1])
            return Atom(0 * w[0], [cp.SOC(ones, group, axis=0) for group in self._groups(w)])
        for group in self._groups(w / speed ** (self.p - 1)):
            value, cones = power_perspective(group, np.ones(w.shape[1]), self.q)
            total += speed**self.p / self.q * value
            constraints += cones
        return Atom(total, constraints)


@dataclass(frozen=True)
class Power(_PowerLaw):
    """L(v) = |v|^p / p and H(w) = |w|^q / q, for p ≥ 1 and the Euclidean norm.

    For p = 1 the cost is the distance travelled, whatever the pace, so the path is not unique.
    """

    _immutable = _radial = True

    def _sizes(self, v: Array) -> Array:
        return ranges.norm(np.asarray(v, dtype=float))[None]

    def _groups(self, v: cp.Expression) -> list[cp.Expression]:
        return [v]


@dataclass(frozen=True)
class SeparablePower(_PowerLaw):
    """L(v) = Σ |v_k|^p / p and H(w) = Σ |w_k|^q / q, for p ≥ 1."""

    _immutable = True

    def _sizes(self, v: Array) -> Array:
        return np.abs(np.asarray(v, dtype=float))

    def _groups(self, v: cp.Expression) -> list[cp.Expression]:
        return [v[k : k + 1] for k in range(v.shape[0])]
