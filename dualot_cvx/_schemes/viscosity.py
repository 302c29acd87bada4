"""The vanishing viscosity scheme of Ishida and Lavenant."""

import math
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._geometry.differences import Differences
from .._lagrangians.cone_form import Atom
from .._support import checks
from .._support.checks import Array
from .._support.errors import TheoremWarning, warn
from . import defaults
from .base import Scheme, Setting, StepFlux
from .hamilton_jacobi import HamiltonJacobi, LocalForm, Stencil


@dataclass(frozen=True)
class Viscosity(Scheme):
    """S(Φ) = Φ − Δt·(H(∇Φ) − ε·ΔΦ), with centred differences. It takes any Lagrangian.

    Args:
        epsilon: The viscosity ε. By default the least that keeps the scheme monotone.
        clamp: The bound R on each slope of Φ[0]. By default the least that the theorem allows.
        speed: L is infinite where |v| exceeds it. ε and the steps then follow from it alone.
    """

    epsilon: float | None = None
    clamp: float | None = None
    speed: float | None = None
    name = "viscosity"

    def __post_init__(self) -> None:
        if self.epsilon is not None and checks.real("epsilon", self.epsilon) < 0:
            raise ValueError(f"epsilon must be at least 0, not {self.epsilon}.")
        defaults.check_limits(self.clamp, self.speed)

    def _discretize(self, setting: Setting) -> "DiscreteViscosity":
        grid, enclosed = setting.grid, setting.differences.walled or not setting.grid.periodic
        if not defaults.surveyed(setting).symmetric and enclosed:
            warn(
                "A box is outside the convergence theorem unless lagrangian is symmetric in each "
                "coordinate: mass that touches a wall moves too cheaply. Use scheme='upwind' "
                "or 'staggered'.",
                TheoremWarning,
            )

        def least_epsilon(speeds: Array) -> float:
            return float((speeds * grid.spacing).max() / 2)

        motion = defaults.choose_motion(
            setting,
            clamp=self.clamp,
            speed=self.speed,
            corner=1.0,
            already_fit=lambda speeds: defaults.at_least(self.epsilon or 0, least_epsilon(speeds)),
        )
        least = least_epsilon(motion.speeds)
        epsilon = least if self.epsilon is None else float(self.epsilon)
        stiffness = 2 * sum(dx**-2 for dx in grid.spacing)
        valid_epsilon = epsilon if defaults.at_least(epsilon, least) else least
        exact = motion.speed is not None or motion.lagrangian.exact
        fewest = defaults.whole_steps(valid_epsilon * stiffness, exact=exact)
        steps = setting.steps or motion.default_steps(grid, fewest)
        monotone = epsilon == valid_epsilon and steps >= fewest
        if not monotone:
            valid = f"epsilon ≥ {least:.6g} with steps ≥ {fewest}"
            if defaults.at_least(steps / stiffness, least):
                valid = f"{least:.6g} ≤ epsilon ≤ {steps / stiffness:.6g} here, or {valid}"
            defaults.warn_not_monotone(f"epsilon={epsilon:.6g} with steps={steps}", valid)
        return DiscreteViscosity(
            setting=setting,
            scheme=Viscosity(epsilon, motion.clamp, motion.speed),
            steps=steps,
            monotone=monotone and motion.clamp < math.inf,
            epsilon=epsilon,
            **motion._asdict(),
        )

    def _crossing(self, nodes: Differences, step: StepFlux) -> Array:
        slopes = (nodes.forward @ step.mass).reshape(nodes.here.shape)
        diffused = step.direction * (self.epsilon or 0.0) * slopes
        net = step.forth - step.back
        return (net + np.take_along_axis(net, nodes.ahead, axis=1)) / 2 + diffused


@dataclass(frozen=True, eq=False, kw_only=True)
class DiscreteViscosity(HamiltonJacobi):
    """The slopes are the centred gradient, G is H, and the controls are the velocity."""

    epsilon: float
    marched = True

    @cached_property
    def slopes(self) -> sp.csr_array:
        return self.setting.direction * self.differences.centred

    @property
    def stencil(self) -> Stencil | None:
        # The kernels do not cut velocities, so ε must cover them with no tolerance.
        covered = (self.speeds <= self.top_speeds * (1 + 1e-12)).all()
        return Stencil(self.epsilon) if covered else None

    def blur(self, speed: float) -> tuple[float, bool]:
        return self.epsilon, True

    @cached_property
    def diffusion(self) -> sp.csr_array:
        return self.epsilon * self.differences.laplacian

    @cached_property
    def top_speeds(self) -> Array:
        """Past these, a cell would pass a negative mass to a neighbour."""
        return 2 * self.epsilon / np.array(self.grid.spacing)

    def level_hamiltonian(self, slopes: Array) -> Array:
        return self.lagrangian.hamiltonian(slopes)

    def level_controls(self, slopes: Array) -> Array:
        return self.lagrangian.hamiltonian_gradient(slopes)

    def admissible(self, controls: Array) -> Array:
        top = self.top_speeds[:, None]
        return self.restrict(np.clip(controls, -top, top))

    def absorb(self, flux: Array, mass: Array, route: Array) -> Array:
        waves = self.differences.waves
        source = waves.filter(waves.centred_inverse, self.differences.forward_transposed @ route)
        room = self.speeds[:, None] * mass
        return flux + np.clip(self.slopes_of(source) / self.dt, -room, room)

    def level_hamiltonian_atom(self, slopes: cp.Expression, speed: float) -> Atom:
        return self.lagrangian.hamiltonian_atom(slopes, speed=speed)

    def local_form(self, mass: cp.Expression, flux: cp.Expression, fastest: float) -> LocalForm:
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
        return LocalForm(diffusion, cost, constraints)
