"""The H that the sweep marches: a table if the kernels have no formula, with any kinks rounded."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._lagrangians import interface
from ..._marches.marches import March, Marched, Snapshot
from ..._programs.units import Units
from ..._schemes.hamilton_jacobi import HamiltonJacobi
from ..._support.checks import Array
from ..._support.sampling import drawn
from . import tuning


class Losses(NamedTuple):
    """What an approximate H adds to the gap."""

    total: float = 0.0
    table: float = 0.0  # the part that is left when there is no rounding


class Approximation:
    """`sharp` is the true scheme or its table, and `marched` is that with `rounding`.

    A table is never below H, rounded or not, so its marches give true lower bounds. A rounded
    formula is below H by up to `rounding`.
    """

    def __init__(self, true: HamiltonJacobi, units: Units, tol: float) -> None:
        self.true, self.sharp, self.rounding = true, true, 0.0
        self.blends = False  # whether to round the scheme's own kinks too
        self._table, self._refinements = None, 0
        if not true.has_formula:
            slope = units.slope / float(np.mean(true.terrain(true.grid.size)))
            scales = interface.Scales(true.speeds, units.speed, slope)
            self._table = interface.tabulated(true.lagrangian, scales, tuning.TABLE_LOSS * tol)
            self.sharp = replace(true, lagrangian=self._table)
        self.marched = self.sharp

    @property
    def tabulated(self) -> bool:
        return self.sharp is not self.true

    @property
    def deficit(self) -> float:
        """The most by which the marched H lies below the true one."""
        lowered = not self.tabulated and self.marched.lagrangian is not self.true.lagrangian
        return self.rounding if lowered else 0.0

    @property
    def exact(self) -> bool:
        return self.marched is self.true and self.true.controls_are_exact

    def can_round(self, rounding: float) -> bool:
        return self.sharp.rounded(rounding) is not self.sharp

    def round_off(self, rounding: float) -> None:
        """Smooth H, at about that price in the gap, if it has a kink to smooth."""
        self.marched = self.sharp.rounded(rounding)
        self.marched = self.marched.blended(rounding) if self.blends else self.marched
        self.rounding = 0.0 if self.marched is self.sharp else rounding

    def refine(self) -> bool:
        """Move on to a finer table or to closed forms, and say whether there were any."""
        assert self._table is not None
        if self._refinements < tuning.TABLE_REFINEMENTS and self._table.can_be_finer:
            self._refinements += 1
            self._table = self._table.finer(tuning.TABLE_FINER)
            self.sharp = replace(self.true, lagrangian=self._table)
        elif self.true.lagrangian.exact:
            self.sharp = self.true
        else:
            return False
        self.round_off(self.rounding)
        return True

    def losses(self, marched: Sequence[Marched]) -> Losses:
        """The mean of L(v) + H(w) − v·w along the paths, estimated from their snapshots."""
        if self.exact:
            return Losses()
        total = table = 0.0
        for each in marched:
            slopes, masses = _sampled(each.march, each.snapshots, tuning.SAMPLED_NODES)
            masses *= each.march.flow.weight
            total += float(masses @ _fenchel_gap(self.marched, slopes))
            for frame, mass in each.snapshots.values() if self.blends else ():
                excess = np.sum(mass * each.march.scheme.excess(frame))
                total += each.march.flow.weight * float(excess) / len(each.snapshots)
            table += float(masses @ _fenchel_gap(self.sharp, slopes)) if self.tabulated else 0.0
        return Losses(max(total + self.deficit, 0.0), max(table, 0.0))

    def check(self, march: March, snapshots: dict[int, Snapshot]) -> None:
        """Hold the table to the user's own function, at the slopes that the mass meets."""
        if self._table is not None:
            slopes, _ = _sampled(march, snapshots, tuning.CHECKED_NODES)
            self._table.check(self.true.arguments_of_h(slopes))


def _fenchel_gap(scheme: HamiltonJacobi, slopes: Array) -> Array:
    w = scheme.arguments_of_h(slopes)
    hamiltonian, v = interface.hamiltonian_and_velocity(scheme.lagrangian, w)
    return scheme.lagrangian.value(v) + hamiltonian - np.einsum("kn,kn->n", v, w)


def _sampled(march: March, snapshots: dict[int, Snapshot], count: int) -> tuple[Array, Array]:
    """Slopes on level ground at `count` nodes of each frame, and the mass that each stands for."""
    scheme, slopes, masses = march.flow.scheme, [], []
    assert isinstance(scheme, HamiltonJacobi)
    terrain = scheme.terrain(scheme.grid.size)
    for frame, mass in snapshots.values():
        nodes, times = drawn(mass, count)
        chosen = scheme.slopes_of(frame)[:, nodes]
        slopes.append(np.clip(chosen, -scheme.cut, scheme.cut) / terrain[nodes])
        masses.append(terrain[nodes] * times * (mass.sum() / count / len(snapshots)))
    return np.hstack(slopes), np.concatenate(masses)
