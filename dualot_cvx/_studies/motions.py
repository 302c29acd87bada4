"""Monotone maps of the interval [−1/2, 1/2), each carrying a known distribution."""

import math
from dataclasses import dataclass

import numpy as np

from .._support.checks import Array


class Motion:
    """Mass that starts at y travels in a straight line to y + displacement(y)."""

    def mass_below(self, t: float, x: Array) -> Array:
        """The distribution function at time t."""
        raise NotImplementedError

    def velocity(self, t: float, x: Array) -> Array:
        """The velocity at time t, continued past the support as in the paper."""
        raise NotImplementedError

    def displacements(self) -> tuple[Array, Array]:
        """A quadrature rule for the law of the displacement: its points and weights."""
        raise NotImplementedError


@dataclass(frozen=True)
class Cosine(Motion):
    waves: int

    def mass_below(self, t: float, x: Array) -> Array:
        start = self._start(t, x)
        return start + 0.5 + self._displacement(start)

    def velocity(self, t: float, x: Array) -> Array:
        return self._displacement(self._start(t, x))

    def displacements(self) -> tuple[Array, Array]:
        # The cosine term of the density integrates to zero against any function of the sine.
        phase, weights = _graded_rule()
        speed = self._displacement(phase / (4 * self.waves))
        return np.concatenate([speed, -speed]), np.concatenate([weights, weights]) / 2

    def _displacement(self, start: Array) -> Array:
        return np.sin(2 * math.pi * self.waves * start) / (4 * math.pi * self.waves)

    def _start(self, t: float, x: Array) -> Array:
        start = x
        for _ in range(55):  # a contraction by at least 1/2
            start = x - t * self._displacement(start)
        return start


@dataclass(frozen=True)
class Triangle(Motion):
    width: float

    def mass_below(self, t: float, x: Array) -> Array:
        s = np.clip(x / ((1 + t) * self.width), -1, 1)
        return 0.5 + s - s * np.abs(s) / 2

    def velocity(self, t: float, x: Array) -> Array:
        return x / (1 + t)

    def displacements(self) -> tuple[Array, Array]:
        s, weights = _graded_rule()
        return self.width * np.concatenate([s, -s]), np.tile((1 - s) * weights, 2)


@dataclass(frozen=True)
class Split(Motion):
    width: float

    def mass_below(self, t: float, x: Array) -> Array:
        passed = np.clip((np.abs(x) - t * (0.5 - self.width)) / self.width, 0, 1)
        return 0.5 + np.sign(x) * passed / 2

    def velocity(self, t: float, x: Array) -> Array:
        return (0.5 - self.width) * np.sign(x) * (np.abs(x) < 0.5)  # 0 where the halves meet

    def displacements(self) -> tuple[Array, Array]:
        return (0.5 - self.width) * np.array([1.0, -1.0]), np.array([0.5, 0.5])


@dataclass(frozen=True)
class Translation(Motion):
    """A cos² bump, or at width 0 a point mass, whose path is centred on 0."""

    shift: float
    width: float

    def mass_below(self, t: float, x: Array) -> Array:
        offset = x - (t - 0.5) * self.shift
        if self.width == 0:
            return (offset > 0).astype(float)
        s = np.clip(offset / self.width, -1, 1)
        return np.where(np.abs(s) < 1, (1 + s + np.sin(math.pi * s) / math.pi) / 2, (1 + s) / 2)

    def velocity(self, t: float, x: Array) -> Array:
        return np.full(np.shape(x), self.shift)

    def displacements(self) -> tuple[Array, Array]:
        return np.array([self.shift]), np.ones(1)


def _graded_rule() -> tuple[Array, Array]:
    """Gauss–Legendre on [0, 1], crowded towards 0, where |v|^p is not smooth."""
    roots, weights = np.polynomial.legendre.leggauss(64)
    s = (roots + 1) / 2
    return s**3, 1.5 * s**2 * weights
