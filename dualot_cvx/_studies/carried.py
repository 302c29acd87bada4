"""Closed forms for a drift and for a diffusion, in both of which a Gaussian stays one."""

import cmath
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from .._geometry.grid import Grid
from .._support import checks
from .._support.checks import Array
from .model_case import ModelCase

START, _SIGMA = 0.2, 0.06  # of the Gaussian in the rotation: five σ lie within the box


@dataclass(frozen=True, kw_only=True)
class Rotation(ModelCase):
    """Seen from a frame that turns with the drift, the Gaussian moves in a straight line.

    Points of the plane are complex numbers here.
    """

    angle: float
    shift: float
    tol: ClassVar[float] = 1e-3

    @property
    def ndim(self) -> int:
        return 2

    def mass(self, t: float, n: int | Grid) -> Array:
        t, (x, y) = checks.unit_time("t", t), self.grid(n).edges
        centre = cmath.rect(START - t * self.shift, t * self.angle)
        across, up = ndtr((x - centre.real) / _SIGMA), ndtr((y - centre.imag) / _SIGMA)
        mass = np.outer(np.diff(across), np.diff(up))
        return mass / mass.sum()

    def _model(self, grid: Grid) -> dict[str, Any]:
        return {"drift": self._drift(grid.nodes)}

    def _cost(self) -> float:
        return self.shift**2 / 2

    def _velocity(self, t: float, x: Array) -> Array:
        own = cmath.rect(-self.shift, t * self.angle)
        return self._drift(x) + np.reshape([own.real, own.imag], (2, 1, 1))

    def _drift(self, x: Array) -> Array:
        return self.angle * np.stack([-x[1], x[0]])


@dataclass(frozen=True, kw_only=True)
class Bridge(ModelCase):
    """A Brownian bridge joins each pair of ends, and the ends are jointly Gaussian."""

    diffusion: float
    shift: float
    first: float  # σ at time 0
    last: float

    def __post_init__(self) -> None:
        times = np.linspace(0, 1, 33)
        reach = max(abs(self._centre(t)) + 5 * math.sqrt(self._variance(t)[0]) for t in times)
        if reach >= 0.5:
            raise ValueError(
                f"The tails would reach ±{reach:.3g}. Lower diffusion, shift, first or last."
            )

    @property
    def _covariance(self) -> float:
        """Of the two ends."""
        return math.hypot(self.first * self.last, self.diffusion) - self.diffusion

    def _model(self, grid: Grid) -> dict[str, Any]:
        return {"diffusion": self.diffusion}

    def _cost(self) -> float:
        # It is 2D times the relative entropy of the law of the end given the start, against noise.
        noise, c = 2 * self.diffusion, self._covariance
        stretch = c / self.first - self.first
        spread = c / self.first**2  # the variance of that law, over the noise's
        return (self.shift**2 + stretch**2 + noise * (spread - 1 - math.log(spread))) / 2

    def _mass_below(self, t: float, x: Array) -> Array:
        return ndtr((x - self._centre(t)) / math.sqrt(self._variance(t)[0]))

    def _velocity(self, t: float, x: Array) -> Array:
        variance, rate = self._variance(t)
        return self.shift + (rate / 2 - self.diffusion) / variance * (x - self._centre(t))

    def _centre(self, t: float) -> float:
        return (t - 0.5) * self.shift

    def _variance(self, t: float) -> tuple[float, float]:
        """And its rate of change."""
        first, last, mixed = self.first**2, self.last**2, self._covariance + self.diffusion
        variance = (1 - t) ** 2 * first + 2 * t * (1 - t) * mixed + t**2 * last
        return variance, 2 * ((1 - t) * (mixed - first) + t * (last - mixed))
