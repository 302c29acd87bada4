"""The vanishing viscosity scheme of Ishida and Lavenant."""

import math
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._geometry.grid import Grid
from .._lagrangians.base import Lagrangian
from .._lagrangians.cone_form import Atom
from .._lagrangians.survey import survey
from .._support import checks
from .._support.checks import Array
from .._support.errors import TheoremWarning, warn
from . import defaults
from .base import Scheme
from .hamilton_jacobi import HamiltonJacobi, Seal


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
        if self.epsilon is not None and checks.real("epsilon", self.epsilon) < 0:
            raise ValueError(f"epsilon must be at least 0, not {self.epsilon}.")
        if self.clamp is not None:
            checks.positive("clamp", self.clamp, allow_inf=True)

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
        valid_epsilon = epsilon if defaults.at_least(epsilon, least) else least
        fewest = defaults.whole_steps(valid_epsilon * stiffness, exact=lagrangian.exact)
        steps = steps or defaults.default_steps(grid, fewest)
        monotone = epsilon == valid_epsilon and steps >= fewest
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
        waves = self.differences.waves
        source = waves.filter(waves.centred_inverse, excess)
        room = self.speeds[:, None] * mass
        return flux + np.clip(self.slopes_of(source) / self.dt, -room, room)

    def hamiltonian_atom(self, slopes: cp.Expression, speed: float) -> Atom:
        return self.lagrangian.hamiltonian_atom(slopes, speed=speed)

    def action_atom(self, mass: cp.Expression, flux: cp.Expression, speed: float) -> Atom:
        return self.lagrangian.perspective_atom(mass, flux, speed=speed)

    def seal(self, mass: cp.Expression, flux: cp.Expression, fastest: float) -> Seal:
        # With a fixed viscosity and no clamp flux, most pairs of frames could not be joined, and
        # a fast cell would pass negative mass through an empty one. So each cell may change its
        # viscosity, which moves no mass on average. The price is the most that this could gain
        # under the clamp, so that it never lowers the cost.
        n, every_step = self.grid.size, sp.eye_array(self.steps)
        clamp = self.clamp if self.clamp < math.inf else self.steepest
        diffusion, cost, constraints = 0, 0, []
        for k, (dx, speed) in enumerate(zip(self.grid.spacing, self.speeds, strict=True)):
            change = cp.Variable(self.cells)  # of viscosity × mass, in units of speed·Δx/2
            forward = self.differences.forward[k * n : (k + 1) * n]
            second_difference = sp.kron(every_step, -forward.T @ forward, format="csr")
            diffusion += speed * dx / 2 * second_difference @ change
            cost += clamp * speed * cp.norm1(change)
            spread = self.top_speeds[k] / speed * mass + change
            constraints += [flux[k] / speed <= spread, -flux[k] / speed <= spread]
            constraints.append(spread <= fastest / speed * mass)
        return Seal(diffusion, cost, constraints)
