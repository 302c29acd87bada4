"""The ways that the mass takes."""

from dataclasses import dataclass

from ..._support.checks import Array
from .lattice import Lattice, Singles
from .space import on_the_way


@dataclass(frozen=True, eq=False)
class Ways:
    """Points, a few to a cell, that each carry some mass at one speed from a start to an end."""

    lattice: Lattice
    starts: Singles
    ends: Singles
    weights: Array  # the masses at half time

    def at(self, t: float) -> Singles:
        """The places at a time strictly between 0 and 1."""
        return on_the_way(self.lattice.grid, self.starts, self.ends, t)
