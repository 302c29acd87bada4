"""The staggered finite differences of Papadakis, Peyré and Oudet."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from .._support.checks import Array
from . import defaults
from .base import Discretization, Scheme, Setting


@dataclass(frozen=True)
class Staggered(Scheme):
    """Mass at whole time steps and momentum on cell faces, both averaged inside the action.

    It is of second order on smooth data and takes any Lagrangian. It is not monotone, so it has
    a primal program only and no certificate.
    """

    name = "staggered"

    def _discretize(self, setting: Setting) -> "DiscreteStaggered":
        defaults.warn_of_caveat(setting)
        return DiscreteStaggered(
            setting=setting,
            scheme=self,
            lagrangian=setting.lagrangian,
            steps=setting.steps or max(setting.grid.shape),
            steepest=setting.slope or defaults.steepest_slope(setting.grid, setting.lagrangian),
        )

    def _carrier(self, earlier: Callable[[], Array], later: Callable[[], Array]) -> Array:
        return (earlier() + later()) / 2


@dataclass(frozen=True, eq=False, kw_only=True)
class DiscreteStaggered(Discretization):
    flow_time = 0.5

    @property
    def flux_shape(self) -> tuple[int, ...]:
        return (self.steps * int((self.differences.ahead != self.differences.here).sum()),)

    def potential_from(self, multipliers: Array) -> Array:
        """Interpolate between the multipliers of the steps, and extrapolate to both ends."""
        padded = np.pad(multipliers[:-1], ((1, 1), (0, 0)), mode="reflect", reflect_type="odd")
        return (padded[:-1] + padded[1:]) / 2

    def face_operators(self) -> tuple[sp.csr_array, sp.csr_array]:
        """From the fluxes on open faces: the divergence, and the d averages at the nodes."""
        nodes, n = self.differences, self.grid.size
        is_open, half = (nodes.ahead != nodes.here).ravel(), np.full(nodes.here.shape, 0.5)
        both_sides = sp.csr_array(nodes.pairs(nodes.here, nodes.ahead, half, half).T)
        average = sp.block_diag([both_sides[:, k * n : (k + 1) * n] for k in range(len(half))])
        divergence = -self.setting.direction * nodes.forward_transposed
        return sp.csr_array(divergence)[:, is_open], sp.csr_array(average)[:, is_open]
