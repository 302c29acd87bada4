"""Move masses to other cells, keeping their total."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .._support.checks import Array
from . import limits
from .messages import option


def resample(masses: Array, size: int) -> Array:
    """Make the longest side `size`, over the same domain."""
    return reshaped(masses, scaled_shape(masses.shape, size))


def scaled_shape(shape: Sequence[int], size: int) -> tuple[int, ...]:
    longest = max(shape)
    scaled = tuple(max(1, (2 * side * size + longest) // (2 * longest)) for side in shape)
    limits.check_limit(
        math.prod(scaled), limits.MAX_ARRAY_CELLS, "cells", f"give a smaller {option('size')}"
    )
    return scaled


def reshaped(masses: Array, shape: Sequence[int]) -> Array:
    edges = [np.linspace(0, new, old + 1) for old, new in zip(masses.shape, shape, strict=True)]
    return share_cells(masses, edges, shape)


def share_cells(masses: Array, edges: Sequence[Array], shape: Sequence[int]) -> Array:
    """Share each cell's mass among the new cells that it overlaps, and drop what is outside them.

    `edges` are those of the old cells, rising, on a scale where new cell i is [i, i + 1].
    """
    # Shrinking first keeps every array in between as small as the larger end.
    for axis in np.argsort(np.divide(shape, masses.shape)):
        old = np.moveaxis(masses, axis, 0)
        new = _overlap_shares(edges[axis], shape[axis]) @ old.reshape(len(old), -1)
        masses = np.moveaxis(new.reshape(shape[axis], *old.shape[1:]), 0, axis)
    return np.ascontiguousarray(masses)


def share_points(
    masses: Array, points: Sequence[Array], shape: Sequence[int], wraps: Sequence[bool]
) -> Array:
    """Share each point's mass among the nearest centres, which keeps the centre of mass.

    `points` has the coordinates along each axis, on the scale of `share_cells`.
    """
    sides = []
    for along, count, is_round in zip(points, shape, wraps, strict=True):
        place = _snapped(along - 0.5)
        place = place % count if is_round else np.clip(place, 0, count - 1)
        below = np.minimum(place.astype(int), count - 2 + is_round)
        sides.append([(below, below + 1 - place), ((below + 1) % count, place - below)])
    total = np.zeros(shape)
    for corner in itertools.product(*sides):
        cells, shares = zip(*corner, strict=True)
        np.add.at(total, cells, masses * math.prod(shares))
    return total


def _overlap_shares(edges: Array, count: int) -> sparse.csr_array:
    """Entry (i, j) is the share of old cell j that lies in new cell i."""
    edges = _snapped(edges)
    widths = np.diff(edges)
    cuts = np.union1d(edges, np.arange(count + 1))
    cuts = cuts[(cuts >= max(edges[0], 0)) & (cuts <= min(edges[-1], count))]
    old = np.searchsorted(edges, cuts[:-1], side="right") - 1
    # A cell that is too thin to have a width here goes whole to the cell that it is in.
    thin = np.flatnonzero((widths == 0) & (edges[:-1] >= 0) & (edges[:-1] <= count))
    shares = np.concatenate([np.diff(cuts) / widths[old], np.ones(len(thin))])
    new = np.concatenate([cuts[:-1], np.minimum(edges[thin], count - 1)]).astype(int)
    return sparse.csr_array((shares, (new, np.concatenate([old, thin]))), (count, len(widths)))


def _snapped(places: Array) -> Array:
    """Rounding must not spill mass over an edge, so that empty cells stay exactly empty."""
    whole = np.round(places)
    return np.where(np.abs(places - whole) < 1e-8, whole, places)
