"""A cost that grows exponentially with speed."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from .._support import checks
from .._support.checks import Array
from .base import Lagrangian


@dataclass(frozen=True)
class Cosh(Lagrangian):
    """L(v) = c² Σ (cosh(v_k/c) − 1), which is |v|²/2 well below the speed c = `speed`.

    With s = w_k/c, H(w) = c² Σ (s·asinh(s) − √(1 + s²) + 1).
    """

    speed: float = 1.0
    _immutable = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "speed", checks.positive("speed", self.speed))

    def expression(self, v: cp.Expression) -> cp.Expression:
        return self.speed**2 * cp.sum(cp.exp(v / self.speed) + cp.exp(-v / self.speed) - 2) / 2

    def value(self, v: Array) -> Array:
        return 2 * self.speed**2 * (np.sinh(np.divide(v, 2 * self.speed)) ** 2).sum(axis=0)

    def gradient(self, v: Array) -> Array:
        return self.speed * np.sinh(np.divide(v, self.speed))

    def hamiltonian(self, w: Array) -> Array:
        s = np.divide(w, self.speed)
        return self.speed**2 * (s * np.arcsinh(s) - s * s / (1 + np.hypot(1, s))).sum(axis=0)

    def hamiltonian_gradient(self, w: Array) -> Array:
        return self.speed * np.arcsinh(np.divide(w, self.speed))
