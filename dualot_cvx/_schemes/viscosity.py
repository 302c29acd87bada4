"""The vanishing viscosity scheme of Ishida and Lavenant."""

import math
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .. import _checks
from .._checks import Array
from .._errors import TheoremWarning, warn
from .._grid import Grid
from .._lagrangians.base import Lagrangian
from .._lagrangians.cone_form import Atom
from .._lagrangians.survey import survey
from . import defaults
from .base import Scheme
from .hamilton_jacobi import HamiltonJacobi

_LANDING_ALLOWANCE = 4.0  # how many times a cell's next mass may hop into it


@dataclass(frozen=True)
class Viscosity(Scheme):
    """S(Φ) = Φ − Δt·(H(∇Φ) − ε·ΔΦ), with centred differences. It takes any Lagrangian.

    Args:
        epsilon: The viscosity ε. By default the least that keeps the scheme monotone.
        clamp: The bound R on each slope of Φ[0]. By default the least that the theorem allows.
    """

    epsilon: float | None = None
    clamp: float | None = None
    name = "viscosity"

    def __post_init__(self) -> None:
        if self.epsilon is not None and _checks.real("epsilon", self.epsilon) < 0:
            raise ValueError(f"epsilon must be at least 0, not {self.epsilon}.")
        if self.clamp is not None:
            _checks.positive("clamp", self.clamp, allow_inf=True)

    def _discretize(
        self, grid: Grid, lagrangian: Lagrangian, steps: int | None, slope: float | None = None
    ) -> "DiscreteViscosity":
        facts = survey(lagrangian, grid.length, grid.periodic)
        if not (grid.periodic or facts.symmetric):
            warn(
                "A box is outside the convergence theorem unless lagrangian is symmetric in each "
                "coordinate: mass that touches a wall moves too cheaply. Use scheme='staggered'.",
                TheoremWarning,
            )
        steepest = slope or defaults.steepest_slope(grid, lagrangian)
        clamp = float(defaults.choose_clamp(self.clamp, steepest))

        def least_epsilon(speeds: Array) -> float:
            return float((speeds * grid.spacing).max() / 2)

        lagrangian, speeds = defaults.choose_speeds(
            grid,
            lagrangian,
            facts,
            clamp if clamp < math.inf else steepest,
            may_limit=slope is None,
            already_fit=lambda speeds: defaults.at_least(self.epsilon or 0, least_epsilon(speeds)),
        )
        least = least_epsilon(speeds)
        epsilon = least if self.epsilon is None else float(self.epsilon)
        stiffness = 2 * sum(dx**-2 for dx in grid.spacing)
        fewest = defaults.whole_steps(max(epsilon, least) * stiffness)
        steps = steps or defaults.default_steps(grid, fewest)
        monotone = defaults.at_least(epsilon, least) and steps >= fewest
        if not monotone:
            valid = f"epsilon ≥ {least:.6g} with steps ≥ {fewest}"
            if defaults.at_least(steps / stiffness, least):
                valid = f"{least:.6g} ≤ epsilon ≤ {steps / stiffness:.6g} here, or {valid}"
            defaults.warn_not_monotone(f"epsilon={epsilon:.6g} with steps={steps}", valid)
        monotone = monotone and clamp < math.inf
        resolved = Viscosity(epsilon, clamp)
        return DiscreteViscosity(
            resolved, grid, lagrangian, steps, steepest, clamp, speeds, monotone, epsilon
        )


@dataclass(frozen=True, eq=False)
class DiscreteViscosity(HamiltonJacobi):
    """The slopes are the centred gradient, G is H, and the controls are the velocity."""

    epsilon: float

    @property
    def slopes(self) -> sp.csr_array:
        return self.differences.centred

    @cached_property
    def diffusion(self) -> sp.csr_array:
        return self.epsilon * self.differences.laplacian

    @cached_property
    def top_speeds(self) -> Array:
        """Past these, a cell would pass a negative mass to a neighbour."""
        return 2 * self.epsilon / np.array(self.grid.spacing)

    def hamiltonian(self, slopes: Array) -> Array:
        return self.lagrangian.hamiltonian(slopes)

    def controls(self, slopes: Array) -> Array:
        return self.lagrangian.hamiltonian_gradient(slopes)

    def running_cost(self, controls: Array) -> Array:
        return self.lagrangian.value(controls)

    def restrict(self, controls: Array) -> Array:
        return self.lagrangian._restrict(controls)

    def admissible(self, controls: Array) -> Array:
        top = self.top_speeds[:, None]
        return self.restrict(np.clip(controls, -top, top))

    def net(self, flux: Array) -> Array:
        return flux

    def absorb(self, flux: Array, mass: Array, excess: Array) -> Array:
        source = self.differences.invert(self.differences.centred_symbol, excess)
        room = self.speeds[:, None] * mass
        return flux + np.clip(self.slopes_of(source) / self.dt, -room, room)

    def hamiltonian_atom(self, slopes: cp.Expression, speed: float) -> Atom:
        return self.lagrangian.hamiltonian_atom(slopes, speed=speed)

    def action_atom(self, mass: cp.Expression, flux: cp.Expression, speed: float) -> Atom:
        return self.lagrangian.perspective_atom(mass, flux, speed=speed)

    def seal(
        self, start: Array, mass: cp.Expression, flux: cp.Expression, clamp_flux: cp.Expression
    ) -> list[cp.Constraint]:
        # The clamp flux cannot simply vanish: a centred flux never changes the checkerboard part
        # of a frame, so most μ would be out of reach. It may hop one cell, into occupied cells.
        differences, n, d = self.differences, self.grid.size, self.grid.ndim
        hop = differences.per_spacing @ clamp_flux
        here, ahead = differences.shift(0).T, differences.shift(1).T
        up = cp.Variable(d * n, nonneg=True)
        down = up - hop
        constraints = [
            down >= 0,
            here @ up + ahead @ down <= start,
            ahead @ up + here @ down <= _LANDING_ALLOWANCE * mass[:n],
        ]
        # Past the top speed a cell passes negative mass to a neighbour. In an empty cell that
        # would cancel mass from the far side, so the neighbour must hold what it gives up.
        landing = start + differences.forward.T @ clamp_flux
        earlier = cp.hstack([landing, mass[:-n]]) if self.steps > 1 else landing
        every_step = sp.eye_array(self.steps)
        spacing = np.repeat(self.grid.spacing, self.cells)
        spread = self.each_step(differences.shift(0), every_step) @ mass
        for side in (1, -1):
            drift = side * cp.reshape(flux, -1, order="C")
            passed = cp.multiply(self.epsilon / spacing, spread) - drift / 2
            held = self.each_step(differences.shift(side), every_step) @ earlier
            constraints.append(cp.multiply(self.dt / spacing, passed) + held >= 0)
        return constraints
