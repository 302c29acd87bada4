"""Costs for the offsets between nodes, whose multilinear interpolant lies under L everywhere.

The offsets are the corners of cells of velocities. Each cell gets a tangent plane of L, and each
corner the least of the planes of the cells round it. On any cell, the interpolant is then at most
that cell's plane, which by convexity is at most L.
"""

import itertools
from functools import partial

import numpy as np
from scipy import ndimage

from ..._geometry.grid import Grid
from ..._lagrangians.base import Lagrangian
from ..._lagrangians.interface import restrict
from ..._support.checks import Array
from .table import FORBIDDEN, cheapest_copies, least_cost

_INSIDE = 1.01  # where L ends, tangents are taken this many times further in


def minorant_costs(grid: Grid, lagrangian: Lagrangian) -> Array:
    """In the layout of `offset_costs`."""
    return cheapest_copies(grid, lagrangian, price=partial(_least_planes, grid.spacing, lagrangian))


def tangents(lagrangian: Lagrangian, points: Array) -> tuple[Array, Array]:
    """The height at each point of a plane under L, and its slopes. Where it can be, it is tangent.

    Points have the shape (d, ...), and neighbours in the array are neighbours in space.
    """
    with np.errstate(all="ignore"):
        heights, slopes = np.array(lagrangian.value(points)), np.array(lagrangian.gradient(points))
        usable = (heights < FORBIDDEN) & (np.abs(slopes) < FORBIDDEN).all(axis=0)
        if usable.all():
            return heights, slopes
        # Beyond the edge of L's domain there is no tangent, and just inside, it may be too steep.
        moved = ndimage.maximum_filter(~usable, 3)
        inside = restrict(lagrangian, _INSIDE * points[:, moved]) / _INSIDE
        slopes[:, moved] = lagrangian.gradient(inside)
        rises = (slopes[:, moved] * (points[:, moved] - inside)).sum(axis=0)
        heights[moved] = lagrangian.value(inside) + rises
    if (lost := ~np.isfinite(heights)).any():
        heights[lost], slopes[:, lost] = least_cost(lagrangian, len(points)), 0.0
    return heights, slopes


def _least_planes(
    spacing: tuple[float, ...], lagrangian: Lagrangian, offsets: list[Array]
) -> Array:
    centres = [(np.append(k, k[-1] + 1) - 0.5) * dx for k, dx in zip(offsets, spacing, strict=True)]
    heights, slopes = tangents(lagrangian, np.stack(np.meshgrid(*centres, indexing="ij")))
    least = np.full([len(k) for k in offsets], FORBIDDEN)
    for signs in itertools.product((1, -1), repeat=len(spacing)):
        cells = tuple(slice(None, -1) if sign > 0 else slice(1, None) for sign in signs)
        plane = heights[cells].copy()
        for slope, sign, dx in zip(slopes, signs, spacing, strict=True):
            plane += sign * dx / 2 * slope[cells]
        np.minimum(least, plane, out=least)
    return least
