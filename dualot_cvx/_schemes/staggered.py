"""The staggered finite differences of Papadakis, Peyré and Oudet."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._geometry.grid import Grid
from .._lagrangians.base import Lagrangian
from .._lagrangians.survey import survey
from .._support.checks import Array
from .._support.errors import TheoremWarning, warn
from . import defaults
from .base import Discretization, Scheme


@dataclass(frozen=True)
class Staggered(Scheme):
    """Mass at whole time steps and momentum on cell faces, both averaged inside the action.

    It is of second order on smooth data and takes any Lagrangian. It is not monotone, so it has
    a primal program only and no certificate.
    """

    name = "staggered"
    _flow_time = 0.5

    def _discretize(
        self, grid: Grid, lagrangian: Lagrangian, steps: int | None, slope: float | None = None
    ) -> "DiscreteStaggered":
        facts = survey(lagrangian, grid.length, grid.periodic)
        if facts.caveat:
            warn(f"lagrangian is outside the convergence theorem: {facts.caveat}", TheoremWarning)
        steepest = defaults.steepest_slope(grid, lagrangian)
        return DiscreteStaggered(self, grid, lagrangian, steps or max(grid.shape), steepest)

    def _carrier(self, mass: Array) -> Array:
        return (mass[:-1] + mass[1:]) / 2


@dataclass(frozen=True, eq=False)
class DiscreteStaggered(Discretization):
    def face_operators(self) -> tuple[sp.csr_array, sp.csr_array]:
        """From the fluxes on open faces: the divergence, and the d averages at the nodes."""
        differences, n = self.differences, self.grid.size
        ahead = differences.neighbours(1)
        is_open = (ahead != np.arange(n)).ravel()
        both_sides = sp.csr_array((differences.shift(0) + differences.shift(1)).T / 2)
        average = sp.block_diag([both_sides[:, k * n : (k + 1) * n] for k in range(len(ahead))])
        return sp.csr_array(-differences.forward.T)[:, is_open], sp.csr_array(average)[:, is_open]
