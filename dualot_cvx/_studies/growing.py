"""Closed forms for growth, in which the square root of a mass follows a straight line."""

import cmath
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._geometry.grid import Grid
from .._support.checks import Array
from .model_case import ModelCase
from .motions import Translation


@dataclass(frozen=True, kw_only=True)
class Growing(ModelCase):
    """A unit mass becomes `ratio`. It is a point mass, or else it stays where it is.

    The path is a line in the complex plane: the mass is |z|², and it has moved by 2δ·arg z.
    """

    ratio: float
    delta: float
    motion: Translation

    @property
    def _end(self) -> complex:
        return cmath.rect(math.sqrt(self.ratio), self.motion.shift / (2 * self.delta))

    def _model(self, grid: Grid) -> dict[str, Any]:
        return {"growth": self.delta}

    def _cost(self) -> float:
        return 2 * self.delta**2 * abs(self._end - 1) ** 2

    def _mass_below(self, t: float, x: Array) -> Array:
        z, turn = 1 + t * (self._end - 1), cmath.phase(self._end)
        share = cmath.phase(z) / turn if turn and t < 1 else t
        return abs(z) ** 2 * self.motion.mass_below(share, x)

    def _velocity(self, t: float, x: Array) -> Array:
        rate = self._end - 1
        return np.full(x.shape, 2 * self.delta * (rate / (1 + t * rate)).imag)
