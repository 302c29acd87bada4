"""The space in which places are averaged and joined: the grid itself, or that round a sphere.

Places are in cells, with their coordinates along the last axis.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._geometry.grid import Grid
from ..._geometry.sphere import unit_vectors
from ..._support.checks import Array
from ..trajectories import in_cells, in_coordinates

_OPPOSITE = 1e-6  # radians from an antipode, within which rounding would choose the way


def to_space(grid: Grid, places: NDArray[Any]) -> NDArray[Any]:
    """On a sphere, a unit vector and then the longitude, which tells one lap from another."""
    if grid.latitude is None:
        return places
    points = np.moveaxis(in_coordinates(places, grid), -1, 0)
    return np.stack([*unit_vectors(grid, points), points[1 - grid.latitude]], axis=-1)


def from_space(grid: Grid, vectors: NDArray[Any]) -> NDArray[Any]:
    """The nearest places, since a mean of unit vectors lies inside the sphere."""
    if grid.latitude is None:
        return vectors
    x, y, z, near = np.moveaxis(vectors, -1, 0)
    north, east = grid.latitude, 1 - grid.latitude
    if not grid.wraps[east]:
        near = grid.origin[east] + grid.length[east] / 2
    points = np.empty((*x.shape, 2))
    points[..., north] = np.degrees(np.arctan2(z, np.hypot(x, y)))
    points[..., east] = near + (np.degrees(np.arctan2(y, x)) - near + 180) % 360 - 180
    return in_cells(points, grid)


def on_the_way(grid: Grid, starts: NDArray[Any], ends: NDArray[Any], t: float) -> NDArray[Any]:
    """A share `t` along straight lines, or along great circles."""
    if grid.latitude is None:
        return starts + t * (ends - starts)
    first, last = to_space(grid, starts), to_space(grid, ends)
    a, b = first[..., :3], last[..., :3]
    cosine = (a * b).sum(axis=-1, keepdims=True)
    heading = b - cosine * a
    sine = np.linalg.norm(heading, axis=-1, keepdims=True)
    angle = t * np.arctan2(sine, cosine)
    heading = np.where(sine > _OPPOSITE, heading, _northward(first))
    heading /= np.linalg.norm(heading, axis=-1, keepdims=True)
    longitude = first[..., 3:] + t * (last - first)[..., 3:]
    vectors = np.concatenate([np.cos(angle) * a + np.sin(angle) * heading, longitude], axis=-1)
    return from_space(grid, vectors)


def _northward(vectors: Array) -> Array:
    x, y, z, longitude = np.moveaxis(vectors, -1, 0)
    east = np.radians(longitude)
    return np.stack([-z * np.cos(east), -z * np.sin(east), np.hypot(x, y)], axis=-1)
