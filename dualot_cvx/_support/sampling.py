"""A few entries that stand for many, chosen the same way each time."""

import numpy as np
from numpy.typing import NDArray

from .checks import Array


def drawn(chances: Array, count: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The entries at `count` evenly spaced quantiles of `chances`, and how often each came up."""
    shares = (np.arange(count) + 0.5) / count
    places = np.searchsorted(np.cumsum(chances), shares * chances.sum())
    return np.unique(places.clip(max=len(chances) - 1), return_counts=True)
