"""Closed forms for a wall and for terrain."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._geometry.grid import Grid
from .._support import checks
from .._support.checks import Array
from .model_case import ModelCase
from .motions import Translation

_HALF_THICKNESS, _TIP = 1 / 32, 0.25  # of the wall, which stands on the side x₂ = −1/2
_OFFSET, _RADIUS = 0.3, 0.12  # of the bumps
_FEWEST_NODES = 8


@dataclass(frozen=True, kw_only=True)
class Wall(ModelCase):
    """Every way passes both corners of the tip, so the nearest mass goes the farthest."""

    known: ClassVar[tuple[str, ...]] = ()
    tol: ClassVar[float] = 1e-3

    @property
    def ndim(self) -> int:
        return 2

    def grid(self, n: int | Grid, boundary: str = "box") -> Grid:
        grid = super().grid(n, boundary)
        checks.count("n", min(grid.shape), _FEWEST_NODES)
        across, along = grid.nodes
        overlaps = np.abs(across) - grid.spacing[0] / 2 < _HALF_THICKNESS - 1e-9
        return dataclasses.replace(grid, walls=overlaps & (along < _TIP))

    def mass(self, t: float, n: int | Grid) -> Array:
        if checks.unit_time("t", t) not in (0, 1):
            raise ValueError(f"{self.name} has a closed form for its mass only at t = 0 and 1.")
        centre = (2 * t - 1) * _OFFSET
        return self.grid(n).project(lambda x, y: _bump(np.hypot(x - centre, y + _OFFSET)))

    def _cost(self) -> float:
        ticks = (np.arange(400) + 0.5) / 400
        r, angle = np.meshgrid(_RADIUS * ticks, math.pi * ticks)
        centre = math.hypot(_OFFSET - _HALF_THICKNESS, _OFFSET + _TIP)
        to_corner = np.abs(centre + r * np.exp(1j * angle)).ravel()
        order = np.argsort(to_corner)
        weights = (r * _bump(r)).ravel()[order]
        weights /= weights.sum()
        there, shares = to_corner[order], np.cumsum(weights) - weights / 2
        back = np.interp(1 - shares, shares, there)
        return float(weights @ (there + 2 * _HALF_THICKNESS + back) ** 2 / 2)


@dataclass(frozen=True, kw_only=True)
class Hill(ModelCase):
    """Under √w = 1 + height·cos²(πx), a bump moves freely in the coordinate ∫√w dx."""

    height: float

    @property
    def _bump(self) -> Translation:
        span = 1 + self.height / 2
        return Translation(0.45 * span, 0.25 * span)

    def _model(self, grid: Grid) -> dict[str, Any]:
        return {"terrain": self._stretch(grid.axes[0]) ** 2}

    def _cost(self) -> float:
        return self._bump.shift**2 / 2

    def _mass_below(self, t: float, x: Array) -> Array:
        level = x + self.height * (x / 2 + np.sin(2 * math.pi * x) / (4 * math.pi))
        return self._bump.mass_below(t, level)

    def _velocity(self, t: float, x: Array) -> Array:
        return self._bump.shift / self._stretch(x)

    def _stretch(self, x: Array) -> Array:
        return 1 + self.height * np.cos(math.pi * x) ** 2


def _bump(r: Array) -> Array:
    return np.maximum(1 - (r / _RADIUS) ** 2, 0) ** 2
