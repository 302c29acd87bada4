"""A convex upwind scheme, which blurs far less than a viscosity."""

import math
from dataclasses import dataclass
from functools import cached_property

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._geometry.differences import Differences
from .._lagrangians import interface
from .._lagrangians.cone_form import Atom
from .._support.checks import Array
from . import defaults
from .base import Scheme, Setting, StepFlux
from .hamilton_jacobi import HamiltonJacobi, LocalForm, Stencil


@dataclass(frozen=True)
class Upwind(Scheme):
    """S(Φ) = Φ − Δt·H(g), with g_k = √(max(a_k, 0)² + min(b_k, 0)²).

    Here a and b are the backward and forward difference quotients. L must keep its value when
    any one coordinate changes sign.

    Args:
        clamp: The bound R on each slope of Φ[0]. By default the least that the theorem allows.
        speed: L is infinite where |v| exceeds it. The steps then follow from it alone.
    """

    clamp: float | None = None
    speed: float | None = None
    name = "upwind"

    def __post_init__(self) -> None:
        defaults.check_limits(self.clamp, self.speed)

    def _discretize(self, setting: Setting) -> "DiscreteUpwind":
        grid, lagrangian, steps = setting.grid, setting.lagrangian, setting.steps
        if not defaults.surveyed(setting).symmetric:
            raise ValueError(
                "scheme 'upwind' sees only the size of each slope, so it needs a lagrangian that "
                f"is symmetric in each coordinate, and {lagrangian!r} changes when one changes "
                "sign. Use scheme='viscosity' or 'staggered'."
            )

        def fewest_steps(speeds: Array) -> int:
            # At a peak, mass leaves both ways along an axis: hence √2 here and in the slope.
            rates = math.sqrt(2) * speeds / grid.spacing
            if self.speed or setting.speed:  # the axes share one limit
                return defaults.whole_steps(math.hypot(*rates), exact=True)
            return defaults.whole_steps(rates.sum(), exact=lagrangian.exact)

        motion = defaults.choose_motion(
            setting,
            clamp=self.clamp,
            speed=self.speed,
            corner=math.sqrt(2),
            already_fit=lambda speeds: steps is not None and steps >= fewest_steps(speeds),
        )
        fewest = fewest_steps(motion.speeds)
        used = steps or motion.default_steps(grid, fewest)
        if used < fewest:
            defaults.warn_not_monotone(f"steps={used}", f"steps ≥ {fewest}")
        return DiscreteUpwind(
            setting=setting,
            scheme=Upwind(motion.clamp, motion.speed),
            steps=used,
            monotone=used >= fewest and motion.clamp < math.inf,
            **motion._asdict(),
        )

    def _crossing(self, nodes: Differences, step: StepFlux) -> Array:
        if step.direction > 0:  # a node's momentum is that of the mass arriving there
            return np.take_along_axis(step.forth, nodes.ahead, axis=1) - step.back
        return step.forth - np.take_along_axis(step.back, nodes.ahead, axis=1)


@dataclass(frozen=True, eq=False, kw_only=True)
class DiscreteUpwind(HamiltonJacobi):
    """The 2d slopes are (a, −b), and the controls are speeds up and down each axis."""

    marched = True
    stencil = Stencil(epsilon=None)

    @cached_property
    def slopes(self) -> sp.csr_array:
        nodes = self.differences
        return nodes.quotient(np.vstack([nodes.here] * 2), np.vstack([nodes.behind, nodes.ahead]))

    @cached_property
    def diffusion(self) -> sp.csr_array:
        return sp.csr_array((self.grid.size, self.grid.size))

    def level_hamiltonian(self, slopes: Array) -> Array:
        return self.lagrangian.hamiltonian(_sizes(np.maximum(slopes, 0)))

    def level_controls(self, slopes: Array) -> Array:
        rising = np.maximum(slopes, 0)
        sizes = _sizes(rising)
        return _resized(rising, sizes, self.lagrangian.hamiltonian_gradient(sizes))

    def level_cost(self, controls: Array) -> Array:
        return self.lagrangian.value(_sizes(controls))

    def velocity(self, controls: Array) -> Array:
        return _sizes(controls)

    def restrict(self, controls: Array) -> Array:
        controls = np.maximum(controls, 0)
        sizes = _sizes(controls)
        return _resized(controls, sizes, interface.restrict(self.lagrangian, sizes))

    def admissible(self, controls: Array) -> Array:
        controls = self.restrict(controls)
        leaving = (self.dt / np.tile(self.grid.spacing, 2)) @ controls
        return controls / np.maximum(leaving, 1.0)

    def net(self, flux: Array) -> Array:
        return self.setting.direction * (flux[: self.grid.ndim] - flux[self.grid.ndim :])

    def absorb(self, flux: Array, mass: Array, route: Array) -> Array:
        # Across each face runs the upward flux of the cell ahead and the downward flux of the
        # cell behind. Cancelling the opposing one comes first, since that lowers the cost.
        d, nodes = self.grid.ndim, self.differences
        change, room = route.reshape(d, -1) / self.dt, self.speeds[:, None] * mass
        up, down = nodes.from_ahead(flux[:d]), flux[d:]
        more_up = np.minimum(np.maximum(change - down, 0), nodes.from_ahead(room))
        more_down = np.minimum(np.maximum(-change - up, 0), room)
        up = np.maximum(up + np.minimum(change, 0), 0) + more_up
        down = np.maximum(down - np.maximum(change, 0), 0) + more_down
        return np.vstack([nodes.from_behind(up), down])

    def unabsorbed(self, route: Array, added_flux: Array) -> Array:
        d, nodes = self.grid.ndim, self.differences
        down = added_flux[d:] * (nodes.ahead != nodes.here)
        return route - self.dt * (nodes.from_ahead(added_flux[:d]) - down).ravel()

    def level_hamiltonian_atom(self, slopes: cp.Expression, speed: float) -> Atom:
        unit = interface.slope_unit(self.lagrangian, self.grid.ndim, speed)
        rising = cp.Variable(slopes.shape)
        sizes, cones = self._size_atom(rising)
        value, constraints = self.lagrangian.hamiltonian_atom(unit * sizes, speed=speed)
        return Atom(value, [rising >= slopes / unit, *cones, *constraints])

    def level_action_atom(self, mass: cp.Expression, flux: cp.Expression, speed: float) -> Atom:
        sizes, cones = self._size_atom(flux / speed)
        value, constraints = self.lagrangian.perspective_atom(mass, speed * sizes, speed=speed)
        return Atom(value, [flux / speed >= 0, *cones, *constraints])

    def local_form(self, mass: cp.Expression, flux: cp.Expression, fastest: float) -> LocalForm:
        # Fluxes are non-negative and leave only occupied cells as it is.
        return LocalForm(np.zeros(self.cells), 0.0, [cp.sum(flux, axis=0) / fastest <= mass])

    def _size_atom(self, pairs: cp.Expression) -> Atom:
        """Bounds on `_sizes`, which are tight since a symmetric convex function grows with them."""
        if interface.is_radial(self.lagrangian):  # it sees only the length, which the pairs share
            return Atom(pairs, [])
        sizes = cp.Variable((pairs.shape[0] // 2, pairs.shape[1]))
        columns = cp.reshape(pairs, (2, -1), order="C")
        return Atom(sizes, [cp.SOC(cp.reshape(sizes, -1, order="C"), columns, axis=0)])


def _sizes(pairs: Array) -> Array:
    """The length of the pair of components on each axis."""
    up, down = pairs[: len(pairs) // 2], pairs[len(pairs) // 2 :]
    return np.sqrt(up * up + down * down)


def _resized(pairs: Array, sizes: Array, new_sizes: Array) -> Array:
    ratio = new_sizes / np.where(sizes > 0, sizes, 1.0)
    return pairs * np.concatenate([ratio, ratio])
