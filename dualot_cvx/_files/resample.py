"""Move masses to a finer or coarser grid over the same domain."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from . import limits
from .messages import option


def resample(masses: NDArray[np.float64], size: int) -> NDArray[np.float64]:
    """Make the longest side `size`, sharing each cell's mass among the cells it overlaps."""
    longest = max(masses.shape)
    shape = [max(1, (2 * side * size + longest) // (2 * longest)) for side in masses.shape]
    limits.check_limit(
        math.prod(shape), limits.MAX_ARRAY_CELLS, "cells", f"give a smaller {option('size')}"
    )
    for axis, side in enumerate(shape):
        if side != masses.shape[axis]:
            old = np.moveaxis(masses, axis, 0)
            new = _overlap_shares(len(old), side) @ old.reshape(len(old), -1)
            masses = np.moveaxis(new.reshape(side, *old.shape[1:]), 0, axis)
    return np.ascontiguousarray(masses)


def _overlap_shares(old: int, new: int) -> sparse.csr_array:
    """Entry (i, j) is the share of old cell j that lies in new cell i."""
    # In units of 1 / (old * new) every edge is an integer, so empty cells stay exactly empty.
    edges = np.union1d(np.arange(old + 1) * new, np.arange(new + 1) * old)
    starts = edges[:-1]
    shares = np.diff(edges) / new
    return sparse.csr_array((shares, (starts // old, starts // new)), shape=(new, old))
