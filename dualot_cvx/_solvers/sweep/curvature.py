"""Models of the curvature of the reduced dual in Φ[0], each with a quick inverse.

To first order −∇²J is a Laplacian weighted by mass × ∇²H. Blur levels it off at short waves.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter

from ..._geometry.differences import factorised
from ..._lagrangians import interface, ranges
from ..._support.checks import Array
from .interface import Marched
from .quasi_newton import Inverse

EMPTY_SHARE = 0.3  # of the mean mass, added everywhere; less suits empty regions, but not the FFT


class Curvature:
    """`stiffness` is what the clamp adds on each face, and `bend` what terms add at each node."""

    def __init__(self, dual: Marched) -> None:
        self._dual, scheme = dual, dual.scheme
        self._nodes = nodes = scheme.differences
        self.units = dual.units
        self.blur, self._centred = scheme.blur(self.units.speed)
        self._gradient = nodes.centred if self._centred else nodes.forward
        # Mass × ∇²H, for an even mass at the clamp.
        self.softness = scheme.speeds.max() / scheme.clamp / scheme.grid.size

    def mass(self) -> Array:
        """About the mass near the start, at the optimum."""
        landing, given = self._dual.back.landing, self._dual.model.first_frame
        return landing if given is None else (given + landing) / 2

    def smooth_weights(self) -> Array:
        """Mass × ∇²H at each node, evened out as far as a diagonal scaling needs."""
        grid = self._nodes.grid
        modes = ["wrap" if wraps else "reflect" for wraps in grid.wraps]
        mass = gaussian_filter(self.mass().reshape(grid.shape), 1.0, mode=modes).ravel()
        return (mass + EMPTY_SHARE / grid.size) * self.mobility(1e-2).mean(axis=0)

    def spectral(self, weights: Array, stiffness: Array, bend: Array) -> Inverse:
        """A constant-coefficient model between two diagonal scalings: two FFTs a solve."""
        waves, even = self._nodes.waves, stiffness.mean() + 0.01 * self.softness
        level = np.where(bend < 1e99, bend, 0.0).mean() / weights.mean()
        symbol = self._symbol + waves.forward_symbol * (even / weights.mean()) + level
        if self._dual.model.floats:  # the scalings mix some of every wave into the constant
            symbol.flat[0] = symbol.flat[1]
        root, gains = 1 / np.sqrt(weights), 1 / np.maximum(symbol, 1e-6 * self._symbol.flat[1])
        real = np.float32 if self._dual.recipe.single else float
        gains = gains.astype(real, copy=False)
        return lambda gradient: root * waves.filter(gains, np.asarray(root * gradient, real))

    def factored(self, empty_share: float, stiffness: Array, bend: Array) -> Inverse:
        """The weighted model itself, by a sparse factorisation."""
        n = len(bend)
        mass, mobility = (
            self.mass() + empty_share / n,
            self.mobility(min(empty_share, 1e-2)),
        )
        carried = mass if self._centred else (mass + mass[self._nodes.ahead]) / 2
        level = mass * mobility.mean(axis=0) / (2 * self.blur)
        held = bend + 1e-12 * level
        held[self._dual.model.pins] += level.max()
        weights = np.concatenate([(mobility * carried).ravel(), level, stiffness, held])
        springs, weighted = self._springs
        weighted.data = springs.data * weights[springs.indices]
        system = self._springs_transposed @ weighted
        # Next to the clamp the stiffness is so great that rounding would make pivots negative.
        system.data[system.data > 0] *= 1 + 1e-14
        inverse = factorised(system)
        return lambda gradient: inverse(np.concatenate([gradient, np.zeros(n)]))[:n]

    def mobility(self, least_span: float) -> Array:
        """∂²H/∂w_k² at each node, as a secant, since it may be 0 or infinite where w = 0."""
        scheme, mass = self._dual.recipe.scheme, self.mass()
        d, velocity = scheme.grid.ndim, scheme.lagrangian.hamiltonian_gradient
        terrain = scheme.terrain(len(mass))
        slopes = (self._gradient @ self._dual.start).reshape(d, -1)
        slopes = np.clip(slopes, -scheme.clamp, scheme.clamp) / terrain
        if scheme.speed and (power := interface.as_power(scheme.lagrangian)):
            # H is flat past the limit, but mass that starts there soon drops below it.
            slopes = ranges.into_ball(slopes, 0.75 * power.limit ** (power.p - 1))
        sizes = ranges.norm(slopes)
        typical = sizes @ mass / mass.sum()
        span = 0.3 * sizes + (least_span * typical if typical else self.units.slope)
        nudges = np.eye(d)[:, :, None] * span
        rises = [velocity(slopes + e)[k] - velocity(slopes - e)[k] for k, e in enumerate(nudges)]
        least = min(self.units.speed / self.units.slope, scheme.speeds.max() / scheme.clamp)
        return np.array(rises) / (2 * span * terrain) + 1e-2 * least

    @cached_property
    def _symbol(self) -> Array:
        """The exact curvature at rest on a uniform mass: each wave counts while it lives."""
        scheme, waves = self._dual.scheme, self._nodes.waves.forward_symbol
        kept = np.minimum((1 - self.blur * scheme.dt * waves) ** 2, 1 - 1e-12)  # by one step
        lifetime = scheme.dt * (1 - kept**scheme.steps) / (1 - kept)
        return lifetime * (self._nodes.waves.centred_symbol if self._centred else waves)

    @cached_property
    def _springs(self) -> tuple[sp.csc_array, sp.csc_array]:
        """Transport and blur act like springs in series, joined at n extra unknowns, with the
        clamp and the terms beside them. The copy is there to be weighted."""
        same = sp.eye_array(self._nodes.grid.size)
        rows = [[None, self._gradient], [same, -same], [self._nodes.forward, None], [same, None]]
        springs = sp.block_array(rows, format="csc")
        springs.eliminate_zeros()
        return springs, springs.copy()

    @cached_property
    def _springs_transposed(self) -> sp.csc_array:
        return sp.csc_array(self._springs[0].T)
