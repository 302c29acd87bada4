"""The table that the sweep marches in place of an H that the kernels have no formula for."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._lagrangians import interface
from ..._marches.marches import Glimpse
from ..._programs.units import Units
from ..._schemes.hamilton_jacobi import HamiltonJacobi
from ..._support.checks import Array
from ..._support.sampling import drawn

_SHARE_OF_TOL = 0.2  # what a table is built to lose
_FINER = 8.0
_REFINEMENTS = 2
_SAMPLED, _CHECKED = 512, 64  # nodes of each frame, for an estimate and for a check


class Losses(NamedTuple):
    """By how much L(v) + H(w) exceeds v·w along a path, which is what H adds to the gap."""

    total: float = 0.0
    table: float = 0.0  # the part that is left when there is no rounding


class Tabulation:
    """`scheme` is the true one with a table for H. That is never too low, so its bounds hold."""

    def __init__(self, true: HamiltonJacobi, units: Units, tol: float) -> None:
        self._true, self._refinements = true, 0
        slope = units.slope / float(np.mean(true.terrain(true.grid.size)))
        scales = interface.Scales(true.speeds, units.speed, slope)
        self._law = interface.tabulated(true.lagrangian, scales, _SHARE_OF_TOL * tol)
        self.scheme = replace(true, lagrangian=self._law)

    def refine(self) -> bool:
        """Move on to a finer table or to closed forms, and say whether there were any."""
        if self.scheme is self._true:
            return False
        if self._refinements < _REFINEMENTS and self._law.can_be_finer:
            self._refinements += 1
            self._law = self._law.finer(_FINER)
            self.scheme = replace(self._true, lagrangian=self._law)
            return True
        if self._true.lagrangian.exact:
            self.scheme = self._true
        return self.scheme is self._true

    def losses(self, marched: HamiltonJacobi, glimpses: dict[int, Glimpse]) -> Losses:
        """Estimated from a few steps of the path."""
        total = _loss(marched, glimpses)
        return Losses(total, total if marched is self.scheme else _loss(self.scheme, glimpses))

    def check(self, glimpses: dict[int, Glimpse]) -> None:
        """Hold the table to the user's own function, at the slopes that the mass meets."""
        slopes, _ = _sampled(self._true, glimpses, _CHECKED)
        # Upwind sees only the rising slopes, and the centred scheme sees all.
        seen = [self._true.velocity(part) for part in (np.maximum(slopes, 0), slopes)]
        self._law.check(np.hstack(seen))


def _loss(scheme: HamiltonJacobi, glimpses: dict[int, Glimpse]) -> float:
    slopes, weights = _sampled(scheme, glimpses, _SAMPLED)
    controls = scheme.level_controls(slopes)
    slack = scheme.level_cost(controls) + scheme.level_hamiltonian(slopes)
    return max(float(weights @ (slack - np.einsum("kn,kn->n", controls, slopes))), 0.0)


def _sampled(
    scheme: HamiltonJacobi, glimpses: dict[int, Glimpse], count: int
) -> tuple[Array, Array]:
    """Slopes on level ground at `count` nodes of each frame, and the mass that each stands for."""
    n, slopes, weights = scheme.grid.size, [], []
    terrain = np.broadcast_to(scheme.terrain(n), n)
    for frame, mass in glimpses.values():
        nodes, times = drawn(mass, count)
        chosen = scheme.slopes_of(frame)[:, nodes]
        slopes.append(np.clip(chosen, -scheme.cut, scheme.cut) / terrain[nodes])
        weights.append(terrain[nodes] * times * (mass.sum() / count / len(glimpses)))
    return np.hstack(slopes), np.concatenate(weights)
