"""A convex upwind scheme, which blurs far less than a viscosity."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from .._geometry.differences import Differences
from .._lagrangians import interface, ranges
from .._lagrangians.cone_form import Atom
from .._support import checks
from .._support.checks import Array
from . import defaults
from .base import Scheme, Setting, StepFlux
from .hamilton_jacobi import LocalForm, Stencil
from .one_sided import OneSided
from .orthants import discretize_by_orthants


@dataclass(frozen=True)
class Upwind(Scheme):
    """S(Φ) = Φ − Δt·G(a, b), for the backward and forward difference quotients a and b.

    If L keeps its value when any one coordinate changes sign, and there is no drift, G is H(g) with
    g_k = √(max(a_k, 0)² + min(b_k, 0)²). Otherwise it is the maximum over v of
    Σ(v_k⁺·a_k − v_k⁻·b_k) − L(v − drift), the scheme of Kushner and Dupuis.

    Args:
        clamp: The bound R on each slope of Φ[0]. By default the least that the theorem allows.
        speed: L is infinite where |v| exceeds it. The steps then follow from it alone.
        cosine_floor: On a sphere, no cell counts as narrower than this share of one on the equator.
            That saves steps, and overprices motion near the poles.
    """

    clamp: float | None = None
    speed: float | None = None
    cosine_floor: float | None = None
    name = "upwind"
    _takes_any_motion = True

    def __post_init__(self) -> None:
        defaults.check_limits(self.clamp, self.speed)
        if self.cosine_floor is not None and checks.positive("cosine_floor", self.cosine_floor) > 1:
            raise ValueError(f"cosine_floor must be at most 1, not {self.cosine_floor}.")

    def _with_limits(self, clamp: float | None, speed: float | None) -> "Upwind":
        return replace(self, clamp=clamp, speed=speed)

    def _discretize(self, setting: Setting) -> OneSided:
        grid, lagrangian, steps = setting.grid, setting.lagrangian, setting.steps
        if setting.differences.cosine_floor != self.cosine_floor:
            setting = replace(setting, differences=Differences(grid, self.cosine_floor))
        if setting.drift is not None or not defaults.surveyed(setting).symmetric:
            return discretize_by_orthants(self, setting, self.clamp, self.speed)

        def fewest_steps(speeds: Array) -> int:
            # At a peak, mass leaves both ways along an axis: hence √2 here and in the slope.
            rates = math.sqrt(2) * speeds[:, None] / setting.differences.spacing
            if self.speed or setting.speed:  # the axes share one limit
                return defaults.steps_to_carry(setting, ranges.norm(rates))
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
            scheme=self._with_limits(motion.clamp, motion.speed),
            steps=used,
            monotone=used >= fewest and motion.clamp < math.inf,
            **motion._asdict(),
        )

    def _crossing(self, nodes: Differences, step: StepFlux) -> Array:
        if step.direction > 0:  # a node's momentum is that of the mass arriving there
            return np.take_along_axis(step.forth, nodes.ahead, axis=1) - step.back
        return step.forth - np.take_along_axis(step.back, nodes.ahead, axis=1)


@dataclass(frozen=True, eq=False, kw_only=True)
class DiscreteUpwind(OneSided):
    """For a symmetric L. Its slopes are (a, −b), and its controls the speeds across the faces."""

    marched = True
    stencil = Stencil(epsilon=None)

    @property
    def slopes(self) -> sp.csr_array:
        return self.face_slopes

    def on_faces(self, flux: Array) -> Array:
        return flux

    def changed_to(self, flux: Array, on_faces: Array, mass: Array) -> Array:
        return on_faces

    def blur_of(self, frame: Array) -> Array:
        slopes = self.slopes_of(frame)
        behind, ahead = np.split(slopes, 2)
        centred = np.vstack([behind - ahead, ahead - behind]) / 2
        return np.abs(self.hamiltonian(centred) - self.hamiltonian(slopes))

    def arguments_of_h(self, slopes: Array) -> Array:
        return _sizes(np.maximum(slopes, 0))

    def level_hamiltonian(self, slopes: Array) -> Array:
        return self.lagrangian.hamiltonian(_sizes(np.maximum(slopes, 0)))

    def level_controls(self, slopes: Array) -> Array:
        rising = np.maximum(slopes, 0)
        sizes = _sizes(rising)
        return _resized(rising, sizes, self.lagrangian.hamiltonian_gradient(sizes))

    def level_cost(self, controls: Array) -> Array:
        return self.lagrangian.value(_sizes(controls))

    def restrict(self, controls: Array) -> Array:
        controls = np.maximum(controls, 0)
        sizes = _sizes(controls)
        return _resized(controls, sizes, interface.restrict(self.lagrangian, sizes))

    def admissible(self, controls: Array) -> Array:
        controls = self.restrict(controls)
        frames = controls.reshape(len(controls), -1, self.grid.size)
        rates = self.dt / np.tile(self.differences.spacing, (2, 1))
        leaving = (frames * rates[:, None]).sum(axis=0) / self._undiffused
        return controls / np.maximum(leaving.ravel(), 1.0)

    @cached_property
    def _undiffused(self) -> Array:
        """The share of each node's mass that the diffusion leaves there in a step."""
        return np.maximum(1 + self.dt * self.diffusion.diagonal(), 1e-12)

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
