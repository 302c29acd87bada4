"""Closed forms for running costs, in each of which one profile swells or shrinks."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import erf, erfinv, ndtr

from .._costs.crowding import Congestion, Entropy
from .._costs.spatial import Cap, Potential
from .._geometry.grid import Grid
from .._support.checks import Array
from .model_case import ModelCase


@dataclass(frozen=True, kw_only=True)
class _Dilation(ModelCase):
    shift: float = 0.0

    def _mass_below(self, t: float, x: Array) -> Array:
        return self._profile((x - (t - 0.5) * self.shift) / self._width(t)[0])

    def _velocity(self, t: float, x: Array) -> Array:
        width, rate = self._width(t)
        return self.shift + (x - (t - 0.5) * self.shift) * rate / width

    def _profile(self, s: Array) -> Array:
        """The distribution function at width 1."""
        raise NotImplementedError

    def _width(self, t: float) -> tuple[float, float]:
        """The width and its derivative."""
        raise NotImplementedError


@dataclass(frozen=True, kw_only=True)
class Spreading(_Dilation):
    """The self-similar parabola under congestion, from the age `start` to one more."""

    strength: float
    start: float

    def __post_init__(self) -> None:
        if (reach := self._width(1)[0]) >= 0.5:
            raise ValueError(f"The mass would spread to ±{reach:.3g}. Lower strength or start.")

    def _model(self, grid: Grid) -> dict[str, Any]:
        return {"costs": [Congestion(self.strength)]}

    def _cost(self) -> float:
        ages = (self.start + 1) ** (1 / 3) - self.start ** (1 / 3)
        return 2.4 * (self.strength / 4) ** (2 / 3) * ages

    def _profile(self, s: Array) -> Array:
        s = np.clip(s, -1, 1)
        return (2 + 3 * s - s**3) / 4

    def _width(self, t: float) -> tuple[float, float]:
        age = self.start + t
        width = 3 * (self.strength * age**2 / 4) ** (1 / 3)
        return width, 2 * width / (3 * age)


@dataclass(frozen=True, kw_only=True)
class Swelling(_Dilation):
    """A Gaussian under entropy, whose width obeys σ″ = −strength/σ."""

    strength: float
    sigma: float

    def __post_init__(self) -> None:
        reach = max(abs(t - 0.5) * abs(self.shift) + 5 * self._width(t)[0] for t in (0, 0.25, 0.5))
        if reach >= 0.5:
            raise ValueError(f"The tails would reach ±{reach:.3g}. Lower strength, sigma or shift.")

    @cached_property
    def _swell(self) -> float:
        """The s for which the greatest width is σ·exp(s²)."""
        scale = self.sigma * math.sqrt(2 * math.pi / self.strength)
        return brentq(lambda s: scale * erf(s) - math.exp(-s * s), 0, 26)

    def _model(self, grid: Grid) -> dict[str, Any]:
        return {"costs": [Entropy(self.strength)]}

    def _cost(self) -> float:
        s, sigma, kappa = self._swell, self.sigma, self.strength
        entropy = math.log(2 * math.pi * math.e * sigma**2) / 2 + s * s
        return self.shift**2 / 2 + kappa * (1 - 2 * sigma * s * math.sqrt(2 / kappa) - entropy)

    def _profile(self, s: Array) -> Array:
        return ndtr(s)

    def _width(self, t: float) -> tuple[float, float]:
        s = self._swell
        u = float(np.clip(erfinv((1 - 2 * t) * erf(s)), -s, s))
        return self.sigma * math.exp(s * s - u * u), u * math.sqrt(2 * self.strength)


@dataclass(frozen=True, kw_only=True)
class Squeeze(_Dilation):
    """A block falls into a quadratic well until it meets a cap, rests, and climbs out."""

    omega: float
    wide: float
    narrow: float

    def __post_init__(self) -> None:
        if self._landing > 0.5:
            least = 2 * self._landing * self.omega
            raise ValueError(f"omega must be at least {least:.4g} for the block to reach the cap.")

    @property
    def _landing(self) -> float:
        return math.acosh(self.wide / self.narrow) / self.omega

    def _model(self, grid: Grid) -> dict[str, Any]:
        return {"costs": [Potential((self.omega * grid.axes[0]) ** 2 / 2), Cap(0.5 / self.narrow)]}

    def _cost(self) -> float:
        omega, t = self.omega, self._landing
        return self.narrow**2 / 6 * (omega * math.sinh(2 * omega * t) + omega**2 * (1 - 2 * t))

    def _profile(self, s: Array) -> Array:
        return (1 + np.clip(s, -1, 1)) / 2

    def _width(self, t: float) -> tuple[float, float]:
        phase = math.copysign(self.omega * max(self._landing - min(t, 1 - t), 0), t - 0.5)
        return self.narrow * math.cosh(phase), self.narrow * self.omega * math.sinh(phase)
