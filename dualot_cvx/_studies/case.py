"""A transport problem whose exact answer is known."""

import functools
import itertools
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .._geometry.grid import Grid
from .._lagrangians import interface, ranges
from .._lagrangians.base import Lagrangian
from .._lagrangians.survey import survey
from .._model.problem import QUADRATIC, Problem
from .._support import checks
from .._support.checks import Array
from .._support.sizes import check_size
from .motions import Motion, Translation

_PANELS = 8  # for each node, when the potential is integrated from its slope


@dataclass(frozen=True)
class Case:
    """A closed-form case, as made by the functions in `cases`.

    Wherever `n` appears it is the number of nodes along each axis, or a grid from `grid`.
    """

    name: str
    _motions: tuple[Motion, ...] = field(repr=False)
    known: ClassVar[tuple[str, ...]] = ("velocity", "potential", "mass")  # along the whole path
    # The gap for a study. The velocity error is of second order, and soon falls below a looser one.
    tol: ClassVar[float] = 1e-6

    @property
    def ndim(self) -> int:
        return len(self._motions)

    def grid(self, n: int | Grid, boundary: str = "periodic") -> Grid:
        """The grid of n nodes along each axis of [−1/2, 1/2)."""
        if not isinstance(n, Grid):
            return Grid(shape_of(n, self.ndim), origin=-0.5, boundary=boundary)
        check_size(f"n, of shape {n.shape},", n.size, "nodes", "Use a coarser grid.")
        if n.origin != (-0.5,) * self.ndim or n.length != (1.0,) * self.ndim:
            raise ValueError(f"{self.name} lives on [−1/2, 1/2) along each axis. Use case.grid(n).")
        return n

    def arguments(self, n: int | Grid, *, boundary: str = "periodic") -> dict[str, Any]:
        """The exact cell masses, the grid and any model, as in `transport(**case.arguments(n))`."""
        grid = self.grid(n, boundary)
        return {"mu": self.mass(0, grid), "nu": self.mass(1, grid), "grid": grid}

    def problem(self, n: int | Grid, *, boundary: str = "periodic", **options: Any) -> Problem:
        """The problem between the exact cell masses. `options` go to `Problem`."""
        options = {"scheme": "viscosity", **options}  # a study of its blur needs no warning of it
        return Problem(**self.arguments(n, boundary=boundary), **options)

    def cost(self, lagrangian: Lagrangian = QUADRATIC, *, boundary: Any = "periodic") -> float:
        """The exact continuous cost."""
        self._check_optimal(lagrangian, self.grid(3, boundary).periodic)
        rules = [motion.displacements() for motion in self._motions]
        # L is a sum over the axes that vary, so each can be averaged with the others held still.
        base = np.array([points[0] for points, _ in rules])
        at_base = float(lagrangian.value(base[:, None])[0])
        total = (1 - self.ndim) * at_base
        for axis, (points, weights) in enumerate(rules):
            total += float(lagrangian.value(_along(axis, points, base)) @ weights)
        return float(total)

    def mass(self, t: float, n: int | Grid) -> Array:
        """The exact cell masses at time t."""
        t, grid = checks.unit_time("t", t), self.grid(n)
        factors = []
        for motion, edges, wraps in zip(self._motions, grid.edges, grid.wraps, strict=True):
            masses = np.diff(motion.mass_below(t, np.clip(edges, -0.5, 0.5)))
            if wraps:  # the first cell straddles the seam
                masses[0] += 1 - motion.mass_below(t, edges[-1:])[0]
            factors.append(np.maximum(masses, 0))
        return functools.reduce(np.multiply.outer, factors)

    def velocity(self, t: float, n: int | Grid) -> Array:
        """The exact velocity at the nodes at time t, shape (d, *shape)."""
        t, grid = checks.unit_time("t", t), self.grid(n)
        parts = [m.velocity(t, x) for m, x in zip(self._motions, grid.axes, strict=True)]
        return np.stack(np.meshgrid(*parts, indexing="ij"))

    def potential(self, t: float, n: int | Grid, lagrangian: Lagrangian = QUADRATIC) -> Array:
        """The exact potential at the nodes at time t, zero at the centre at time 0.

        Its gradient is ∇L(velocity). Off the support of the path it is one choice among many.
        """
        t, grid = checks.unit_time("t", t), self.grid(n)
        self._check_optimal(lagrangian, grid.periodic)
        # Just off the centre the velocity is the same at all times, even where it jumps.
        base = np.array([m.velocity(t, np.array([1e-300]))[0] for m in self._motions])
        slope = lagrangian.gradient(base[:, None])[:, 0]
        hamiltonian = base @ slope - lagrangian.value(base[:, None])[0]
        parts = []
        for axis, (motion, x) in enumerate(zip(self._motions, grid.axes, strict=True)):
            ticks = np.linspace(-0.5, 0.5, 2 * _PANELS * len(x) + 1)
            speeds = motion.velocity(t, (ticks[:-1] + ticks[1:]) / 2)
            slopes = lagrangian.gradient(_along(axis, speeds, base))[axis]
            integral = np.concatenate([[0.0], np.cumsum(slopes)]) / len(slopes)
            parts.append(np.interp(x, ticks, integral - integral[len(ticks) // 2]))
        return functools.reduce(np.add.outer, parts) - t * hamiltonian

    def _check_optimal(self, lagrangian: Lagrangian, periodic: bool) -> None:
        symmetric = survey(lagrangian, (1.0,) * self.ndim, periodic).symmetric
        key = ("flaw", self._motions, periodic)
        flaw = interface.remember(
            lagrangian, key, lambda: self._flaw(lagrangian, symmetric, periodic)
        )
        if flaw:
            raise ValueError(f"{self.name} has no closed form for {lagrangian!r}: {flaw}.")

    def _flaw(self, lagrangian: Lagrangian, symmetric: bool, periodic: bool) -> str | None:
        moves = [m for m in self._motions if isinstance(m, Translation)]
        if len(moves) < self.ndim:
            if not symmetric:
                return "it needs a lagrangian that is symmetric in each coordinate"
            if self.ndim > 1 and not _is_separable(lagrangian, self.ndim):
                return "it needs a lagrangian that is a sum over the axes, such as SeparablePower"
        if moves and periodic and _wrapping_pays(lagrangian, self._motions):
            return "a way round the torus is cheaper. Use a smaller shift or width, or a box"
        return None


def shape_of(n: int, ndim: int) -> tuple[int, ...]:
    n = checks.count("n", n)
    check_size(f"n={n}", n**ndim, "nodes", "Use a smaller n: it counts the nodes along each axis.")
    return (n,) * ndim


def _along(axis: int, values: Array, base: Array) -> Array:
    """Columns equal to `base`, but for `values` along one axis."""
    points = np.repeat(base[:, None], len(values), axis=1)
    points[axis] = values
    return points


def _is_separable(lagrangian: Lagrangian, d: int) -> bool:
    points = ranges.probes(np.full(d, 0.5))
    kept = np.hstack([np.ones((d, 1)), np.zeros((d, 1)), np.eye(d)])
    whole, at_rest, *parts = lagrangian.value(kept[:, :, None] * points[:, None, :])
    return bool(np.abs(whole + (d - 1) * at_rest - sum(parts)).max() <= 1e-6 * np.ptp(whole))


def _wrapping_pays(lagrangian: Lagrangian, motions: tuple[Motion, ...]) -> bool:
    """Whether the linear potential of a translation breaks a constraint across the seam."""
    moves = [m if isinstance(m, Translation) else Translation(0.0, 0.0) for m in motions]
    shift = np.array([[move.shift] for move in moves])
    spread = 2 * np.array([move.width for move in moves])
    offsets = ranges.faces(spread)
    tangent = lagrangian.value(shift) + lagrangian.gradient(shift)[:, 0] @ offsets
    laps = np.array([k for k in itertools.product((-1, 0, 1), repeat=len(moves)) if any(k)]).T
    wrapped = lagrangian.value((shift + offsets)[:, None, :] + laps[:, :, None])
    return bool((wrapped < tangent - 1e-7 * np.abs(wrapped).max()).any())
