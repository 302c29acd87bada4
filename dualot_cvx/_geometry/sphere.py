"""Lengths and areas on a grid, which may be flat or lie on a sphere.

On a sphere the coordinates are degrees. Lengths are degrees of arc, or in the units of `radius`.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from .._support.checks import Array

if TYPE_CHECKING:
    from .grid import Grid

_ROUNDING = 1e-4  # of degrees that went through single precision


def is_full_turn(degrees: float) -> bool:
    return abs(degrees - 360) <= _ROUNDING


def check_on_sphere(grid: "Grid") -> None:
    """Refuse a grid of latitude and longitude that does not fit on a sphere."""
    assert grid.latitude is not None
    north, east = grid.latitude, 1 - grid.latitude
    if grid.wraps[north]:
        raise ValueError(
            f"boundary makes latitude, axis {north}, periodic, but the poles are not joined. "
            "Leave boundary out, or give 'box' for that axis."
        )
    half_cell = grid.spacing[north] / 2
    first, last = (
        grid.origin[north] + half_cell,
        grid.origin[north] + grid.length[north] - half_cell,
    )
    if first < -90 - _ROUNDING or last > 90 + _ROUNDING:
        raise ValueError(
            f"origin and length put the latitudes of axis {north} from {first:g} to {last:g}, "
            "past a pole. Give degrees from -90 to 90, or name the other axis in latitude."
        )
    span = grid.length[east]
    if span > 360 + _ROUNDING:
        raise ValueError(
            f"length gives {span:g} degrees of longitude, which overlap. Give at most 360, and "
            "drop a last column that repeats the first."
        )
    if grid.wraps[east] and not is_full_turn(span):
        raise ValueError(
            f"boundary makes longitude periodic, but length gives it {span:g} degrees, not 360. "
            "Use boundary='box' for a part of the globe."
        )


def degree(grid: "Grid") -> float:
    """The length of a unit of the coordinates along a meridian, and 1 on a flat grid."""
    return 1.0 if grid.radius is None else math.radians(grid.radius)


def cosines(grid: "Grid") -> Array:
    """The mean of cos(latitude) over each cell, to broadcast against the grid; 1 if it is flat.

    A cell round a node at a pole has only the part that lies on the sphere.
    """
    if grid.latitude is None:
        return np.ones((1,) * grid.ndim)
    heights = np.sin(np.radians(np.clip(grid.edges[grid.latitude], -90, 90)))
    means = np.diff(heights) / math.radians(grid.spacing[grid.latitude])
    return np.expand_dims(means, 1 - grid.latitude)


def cell_volumes(grid: "Grid") -> Array:
    """The true length, area or volume of each cell, to broadcast against the grid."""
    return math.prod(grid.spacing) * degree(grid) ** grid.ndim * cosines(grid)


def sides(grid: "Grid") -> tuple[float, ...]:
    """The true length of each side, where the domain is widest."""
    if grid.latitude is None:
        return grid.length
    scales = np.full(2, degree(grid))
    scales[1 - grid.latitude] *= cosines(grid).max()
    return tuple((scales * grid.length).tolist())


def widths(grid: "Grid") -> tuple[float, ...]:
    """The true Δx along each axis, where the cells are widest."""
    return tuple(side / n for side, n in zip(sides(grid), grid.shape, strict=True))


def unit_vectors(grid: "Grid", points: Array) -> Array:
    """Points of shape (2, ...), in the grid's coordinates, as vectors of shape (3, ...)."""
    assert grid.latitude is not None
    north, east = np.radians(points[grid.latitude]), np.radians(points[1 - grid.latitude])
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def great_circle(grid: "Grid", start: Array, end: Array) -> Array:
    """The length of the shortest way between points of shape (2, ...)."""
    a, b = unit_vectors(grid, start), unit_vectors(grid, end)
    half_angle = np.arctan2(np.linalg.norm(a - b, axis=0), np.linalg.norm(a + b, axis=0))
    return degree(grid) * np.degrees(2 * half_angle)
