"""A closed form on the sphere."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np

from .._geometry import sphere
from .._geometry.grid import Grid
from .._support import checks
from .._support.checks import Array
from .case import shape_of
from .model_case import ModelCase

_FEWEST_NODES = 6  # of longitude
_SAMPLES = 6  # along each side of a cell


@dataclass(frozen=True, kw_only=True)
class GreatCircle(ModelCase):
    """Take the great circle from `start` to `end` as a meridian, with the equator half way.

    All of the bump moves by one angle along its own meridian. No way is shorter than its change of
    latitude, so no plan is cheaper. To turn the bump rigidly would not be optimal.
    """

    start: tuple[float, float]
    end: tuple[float, float]
    width: float
    tol: ClassVar[float] = 1e-3

    def __post_init__(self) -> None:
        limit = 180 - 2 * self.width
        if not 1e-6 < self._angle < limit:
            raise ValueError(
                f"start and end are {self._angle:.4g} degrees apart, and must be between 0 and "
                f"180 − 2w = {limit:g}. Move one of them, or lower w."
            )

    @property
    def ndim(self) -> int:
        return 2

    def grid(self, n: int | Grid, boundary: Any = "box") -> Grid:
        """The whole globe in degrees, with n nodes of longitude and half as many of latitude."""
        if isinstance(n, Grid):
            if n != _globe(n.shape):
                raise ValueError(f"{self.name} lives on the whole globe. Use case.grid(n).")
            return n
        if boundary not in ("box", ("box", "periodic")):
            raise ValueError(f"{self.name} lives on the whole globe. Leave boundary out.")
        columns = checks.count("n", shape_of(n, 2)[0], _FEWEST_NODES)
        return _globe((columns // 2, columns))

    def mass(self, t: float, n: int | Grid) -> Array:
        centre, grid = (checks.unit_time("t", t) - 0.5) * self._angle, self.grid(n)
        cells, along, across, weights = _samples(self, grid)
        bump = np.maximum(1 - ((along - centre) ** 2 + across**2) / self.width**2, 0) ** 2
        if not bump.any():
            raise ValueError(f"{self.name} is far narrower than these cells. Raise n or w.")
        mass = np.bincount(cells, weights * bump, grid.size).reshape(grid.shape)
        return mass / mass.sum()

    def _cost(self) -> float:
        return self._angle**2 / 2

    def _velocity(self, t: float, x: Array) -> Array:
        north, east = (
            _vectors(np.stack([x[0] + 90, x[1]])),
            _vectors(np.stack([0 * x[0], x[1] + 90])),
        )
        heading = np.stack([np.tensordot(self._axes[1], way, 1) for way in (north, east)])
        return self._angle * heading / np.maximum(np.hypot(*heading), 1e-12)

    @cached_property
    def _angle(self) -> float:
        return float(sphere.great_circle(_ANY_GLOBE, np.array(self.start), np.array(self.end)))

    @cached_property
    def _axes(self) -> Array:
        """Unit vectors: to the middle of the way, along it there, and across it."""
        start, end = _vectors(np.array(self.start)), _vectors(np.array(self.end))
        axes = np.array([start + end, end - start, np.cross(start, end)])
        return axes / np.linalg.norm(axes, axis=1, keepdims=True)


@lru_cache(maxsize=1)  # a study asks for the mass at each of thousands of steps
def _samples(case: GreatCircle, grid: Grid) -> tuple[Any, Array, Array, Array]:
    """Points on the bump's way: their cells, angles along and across it, and weights."""
    ticks, found = (np.arange(_SAMPLES) + 0.5) / _SAMPLES - 0.5, []
    for offset in itertools.product(*np.outer(grid.spacing, ticks)):
        points = grid.nodes.reshape(2, -1) + np.array(offset)[:, None]
        middle, ahead, aside = case._axes @ _vectors(points)
        cosine = np.hypot(middle, aside)
        along, across = np.degrees([np.arctan2(ahead, cosine), np.arctan2(aside, middle)])
        passed = (abs(along) < case._angle / 2 + case.width) & (abs(across) < case.width)
        # The bump is a density in the two angles, which stretch the area by 1/cosine.
        weights = np.cos(np.radians(points[0, passed])) / cosine[passed]
        found.append([np.flatnonzero(passed), along[passed], across[passed], weights])
    cells, along, across, weights = np.hstack(found)
    return cells.astype(int), along, across, weights


def checked_place(name: str, place: Any) -> tuple[float, float]:
    values = checks.finite_array(name, place)
    if values.shape != (2,) or abs(values[0]) > 90:
        raise ValueError(
            f"{name} must be a latitude from -90 to 90 and then a longitude, not {place!r}."
        )
    return float(values[0]), math.remainder(values[1], 360)


def _globe(shape: tuple[int, ...]) -> Grid:
    return Grid(shape, (180, 360), (-90, -180), latitude=0)


def _vectors(points: Array) -> Array:
    return sphere.unit_vectors(_ANY_GLOBE, points)


_ANY_GLOBE = _globe((3, 6))  # which says only that latitude comes first, and lengths are degrees
