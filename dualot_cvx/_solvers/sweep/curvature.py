"""Models of the curvature of the reduced dual, each with a quick inverse.

To first order −∇²J is a Laplacian weighted by mass × ∇²H. Blur levels it off at short waves.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import splu

from ..._lagrangians import ranges
from ..._programs.model import Units, first_speed
from ..._support.checks import Array
from .objective import ReducedDual
from .quasi_newton import Inverse


class Curvature:
    """`stiffness` is what the clamp adds to the curvature, on each face."""

    def __init__(self, dual: ReducedDual) -> None:
        self._dual, scheme = dual, dual.scheme
        self._differences = differences = scheme.differences
        self.units = Units.at(dual.problem, first_speed(dual.problem))
        viscosity = getattr(scheme, "epsilon", None)
        self._centred = viscosity is not None
        self._gradient = differences.centred if self._centred else differences.forward
        self._blur = viscosity or self.units.speed * min(scheme.grid.spacing) / 4

    def smooth_weights(self) -> Array:
        """Mass × ∇²H at each node, evened out as far as a diagonal scaling needs."""
        grid = self._dual.scheme.grid
        mass = ((self._dual.mu + self._dual.landing) / 2).reshape(grid.shape)
        mass = gaussian_filter(mass, 1.0, mode="wrap" if grid.periodic else "reflect").ravel()
        return (mass + 0.3 / grid.size) * self._bend(1e-2).mean(axis=0)

    def spectral(self, weights: Array, stiffness: float) -> Inverse:
        """A constant-coefficient model between two diagonal scalings: two FFTs a solve."""
        waves = self._differences.waves
        symbol = self._symbol + waves.forward_symbol * (stiffness / weights.mean())
        symbol.flat[0] = symbol.flat[1]  # the scalings mix some of every wave into the constant
        root, gains = 1 / np.sqrt(weights), 1 / symbol
        return lambda gradient: root * waves.filter(gains, root * gradient)

    def factored(self, stiffness: Array) -> Inverse:
        """The weighted model itself, by a sparse factorisation."""
        mu, n = self._dual.mu, len(self._dual.mu)
        mass, bend = (mu + self._dual.landing) / 2 + 1e-6 / n, self._bend(1e-6)
        carried = mass if self._centred else (mass + mass[self._differences.neighbours(1)]) / 2
        level = mass * bend.mean(axis=0) / (2 * self._blur)
        weights = np.concatenate([(bend * carried).ravel(), level, stiffness, [level.max()]])
        springs, weighted = self._springs
        weighted.data = springs.data * weights[springs.indices]
        system = self._springs_transposed @ weighted
        # Next to the clamp the stiffness is so great that rounding would make pivots negative.
        system.data[system.data > 0] *= 1 + 1e-14
        factors = splu(system, "MMD_AT_PLUS_A", diag_pivot_thresh=0)
        return lambda g: factors.solve(np.concatenate([g, np.zeros(n)]))[:n]

    @cached_property
    def _symbol(self) -> Array:
        """The exact curvature at rest on a uniform mass: each wave counts while it lives."""
        scheme, waves = self._dual.scheme, self._differences.waves.forward_symbol
        kept = np.minimum((1 - self._blur * scheme.dt * waves) ** 2, 1 - 1e-12)  # by one step
        lifetime = scheme.dt * (1 - kept**scheme.steps) / (1 - kept)
        return lifetime * (self._differences.waves.centred_symbol if self._centred else waves)

    @cached_property
    def _springs(self) -> tuple[sp.csc_array, sp.csc_array]:
        """Transport and blur act like springs in series, joined at n extra unknowns, with the
        clamp beside them. One more pins the free constant. The copy is there to be weighted."""
        n = len(self._dual.mu)
        same, pin = sp.eye_array(n), sp.eye_array(1, n, k=int(np.argmax(self._dual.mu)))
        rows = [
            [None, self._gradient],
            [same, -same],
            [self._differences.forward, None],
            [pin, None],
        ]
        springs = sp.block_array(rows, format="csc")
        return springs, springs.copy()

    @cached_property
    def _springs_transposed(self) -> sp.csc_array:
        return sp.csc_array(self._springs[0].T)

    def _bend(self, least_span: float) -> Array:
        """∂²H/∂w_k² at each node, as a secant, since it may be 0 or infinite where w = 0."""
        dual, scheme = self._dual, self._dual.marches.scheme
        d, velocity = scheme.grid.ndim, scheme.lagrangian.hamiltonian_gradient
        slopes = np.clip((self._gradient @ dual.start).reshape(d, -1), -scheme.clamp, scheme.clamp)
        sizes = ranges.norm(slopes)
        typical = sizes @ dual.mu
        span = 0.3 * sizes + (least_span * typical if typical else self.units.slope)
        nudges = np.eye(d)[:, :, None] * span
        rises = [velocity(slopes + e)[k] - velocity(slopes - e)[k] for k, e in enumerate(nudges)]
        least = min(self.units.speed / self.units.slope, scheme.speeds.max() / scheme.clamp)
        return np.array(rises) / (2 * span) + 1e-2 * least
