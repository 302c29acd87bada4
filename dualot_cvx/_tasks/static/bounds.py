"""What each method returns, and the arithmetic of its bounds."""

import math
from typing import NamedTuple

import numpy as np

from ..._support.checks import Array
from .plans import Plan

_ROUNDING = 5e-16  # of the size of the potentials, which may dwarf the cost
_NEGLIGIBLE = 1e-6  # of the cost of moving by one cell


class Bounds(NamedTuple):
    lower: float
    upper: float
    floor: float  # costs below this count as zero
    plan: Plan
    potentials: tuple[Array, Array]
    out_of_room: bool = False  # whether it was memory that kept them apart

    @property
    def gap(self) -> float:
        return relative_gap(self.lower, self.upper, self.floor)


def relative_gap(lower: float, upper: float, floor: float) -> float:
    if upper == math.inf:
        return 0.0 if lower == math.inf else math.inf
    return max(upper - lower, 0.0) / max(abs(lower), abs(upper), floor)


def objective(potentials: Array, masses: Array) -> float:
    """Σ potentials·masses, less a margin for rounding."""
    terms = potentials * masses
    return float(terms.sum() - _ROUNDING * np.abs(terms).sum())


def negligible(table: Array) -> float:
    """The floor under the divisor of the gap, for this table of the cost of each offset."""
    least = table.min()
    rises = table[(table > least) & (table < np.inf)] - least
    neighbours = 2 * table.ndim * int((table == least).sum())  # of the cheapest moves
    rank = min(neighbours, len(rises)) - 1
    cell = np.partition(rises, rank)[rank] if len(rises) else 1.0
    return float(_NEGLIGIBLE * max(cell, abs(least)))
