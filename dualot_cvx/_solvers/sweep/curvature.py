"""Three models of the curvature of J in one flow's Φ[0], from the cheapest to the closest.

To first order −∇²J is a Laplacian weighted by mass × ∇²H. A scheme's blur levels it off at short
waves. Each model gives a quick inverse of that, plus `stiffness`, which the clamp adds on each
face, plus `diagonal`, which the terms add at each node.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter

from ..._geometry.differences import factorised
from ..._lagrangians import interface, ranges
from ..._marches.marches import Marched
from ..._schemes.hamilton_jacobi import HamiltonJacobi
from ..._support.checks import Array
from . import tuning
from .lbfgs import Inverse
from .state import State

HELD = 1e100  # on the diagonal, for a price that rests on its bound


class Curvature:
    pairs = tuning.MOST_PAIRS  # that L-BFGS should keep beside it

    def __init__(self, state: State) -> None:
        scheme = self.scheme = state.hamiltonian.true
        self.state, self.units, self.nodes = state, state.units, scheme.differences
        self.blur, self.centred = scheme.blur(state.units.speed)
        self.viscous = self.centred or bool(scheme.setting.diffusion)  # its blur is strong
        self.gradient = self.nodes.centred if self.centred else self.nodes.forward
        self.updates = 0  # so far; the preconditioner counts them

    def inverse(self, marched: Marched, stiffness: Array, diagonal: Array) -> Inverse:
        raise NotImplementedError

    def is_new(self) -> bool:
        """Prepare for an update, and say whether it makes the memory of L-BFGS stale."""
        return False

    def mobility(self, marched: Marched, least_span: float) -> Array:
        """∂²H/∂w_k² at each node, as a secant, since it may be 0 or infinite where w = 0."""
        scheme, mass = marched.march.scheme, mean_mass(marched)
        d, velocity = scheme.grid.ndim, scheme.lagrangian.hamiltonian_gradient
        terrain = scheme.terrain(len(mass))
        slopes = (self.gradient @ marched.march.start).reshape(d, -1)
        slopes = np.clip(slopes, -scheme.clamp, scheme.clamp) / terrain
        if scheme.speed and (power := interface.as_power(scheme.lagrangian)):
            # H is flat past the limit, but mass that starts there soon drops below it.
            slopes = ranges.into_ball(slopes, 0.75 * power.limit ** (power.p - 1))
        sizes = ranges.norm(slopes)
        typical = sizes @ mass / mass.sum()
        span = 0.3 * sizes + (least_span * typical if typical else self.units.slope)
        nudges = np.eye(d)[:, :, None] * span
        rises = [velocity(slopes + e)[k] - velocity(slopes - e)[k] for k, e in enumerate(nudges)]
        least = min(self.units.speed / self.units.slope, softness(scheme) * len(mass))
        return np.array(rises) / (2 * span * terrain) + 1e-2 * least


class Spectral(Curvature):
    """Constant coefficients between two diagonal scalings: two FFTs a solve."""

    pairs = tuning.SPECTRAL_PAIRS

    def inverse(self, marched: Marched, stiffness: Array, diagonal: Array) -> Inverse:
        if self.updates == 0:
            self._unsettled = 1 if marched.march.start.any() else tuning.COLD_WEIGHINGS
        if (
            self.updates < self._unsettled
            or self.updates % tuning.REWEIGH_EVERY == 2 < self.updates
        ):
            weights = self._weights(marched)
            self._mean, self._root = weights.mean(), 1 / np.sqrt(weights)
        waves, even = self.nodes.waves, stiffness.mean() + 0.01 * softness(self.scheme)
        level = np.where(diagonal < HELD / 10, diagonal, 0.0).mean()
        symbol = self._symbol + (waves.forward_symbol * even + level) / self._mean
        if marched.march.flow.shift_invariant:  # the scalings mix every wave into the constant
            symbol.flat[0] = symbol.flat[1]
        root, real = self._root, np.float32 if marched.march.single else float
        gains = (1 / np.maximum(symbol, 1e-6 * self._symbol.flat[1])).astype(real, copy=False)
        return lambda gradient: root * waves.filter(gains, np.asarray(root * gradient, real))

    def _weights(self, marched: Marched) -> Array:
        """Mass × ∇²H at each node, evened out as far as a diagonal scaling needs."""
        grid = self.nodes.grid
        modes = ["wrap" if wraps else "reflect" for wraps in grid.wraps]
        mass = gaussian_filter(mean_mass(marched).reshape(grid.shape), 1.0, mode=modes).ravel()
        mobility = self.mobility(marched, 1e-2).mean(axis=0)
        return (mass + tuning.SPECTRAL_FLOOR / grid.size) * mobility

    @cached_property
    def _symbol(self) -> Array:
        """The exact curvature at rest on a uniform mass: each wave counts while it lives."""
        scheme, waves = self.scheme, self.nodes.waves.forward_symbol
        kept = np.minimum((1 - self.blur * scheme.dt * waves) ** 2, 1 - 1e-12)  # by one step
        lifetime = scheme.dt * (1 - kept**scheme.steps) / (1 - kept)
        return lifetime * (self.nodes.waves.centred_symbol if self.centred else waves)


class Laplacian(Curvature):
    """The weighted Laplacian itself, by a sparse factorisation."""

    floor = tuning.FACTORISED_FLOOR

    def inverse(self, marched: Marched, stiffness: Array, diagonal: Array) -> Inverse:
        n = len(diagonal)
        mass = mean_mass(marched) + self.floor / n
        mobility = self.mobility(marched, min(self.floor, 1e-2))
        carried = mass if self.centred else (mass + mass[self.nodes.ahead]) / 2
        level = mass * mobility.mean(axis=0) / (2 * self.blur)
        held = _pinned(marched, diagonal, level)
        weights = np.concatenate([(mobility * carried).ravel(), stiffness, held, level])
        springs, transposed, weighted = self._springs
        weighted.data = springs.data * weights[springs.indices]
        system = transposed @ weighted
        # Next to the clamp the stiffness is so great that rounding would make pivots negative.
        system.data[system.data > 0] *= 1 + 1e-14
        return _first_half(factorised(system)) if self.viscous else factorised(system)

    @cached_property
    def _springs(self) -> tuple[sp.csc_array, sp.csc_array, sp.csc_array]:
        """Transport, the clamp and the terms act like springs side by side. A viscosity is one in
        series with the first, joined at n more unknowns. The copy is there to be weighted."""
        same = sp.eye_array(self.nodes.grid.size)
        rows = [[self.gradient], [self.nodes.forward], [same]]
        if self.viscous:
            rows = [[None, self.gradient], [self.nodes.forward, None], [same, None], [same, -same]]
        springs = sp.block_array(rows, format="csc")
        springs.eliminate_zeros()
        return springs, sp.csc_array(springs.T), springs.copy()


class Anisotropic(Curvature):
    """Sᵀ·(mass × ∇²G)·S for the scheme's own slopes S: for an H with kinks or flat parts."""

    _age, _rounding = 0, 0.0  # updates since it was last factorised, and the rounding then

    def inverse(self, marched: Marched, stiffness: Array, diagonal: Array) -> Inverse:
        rounding = self.state.hamiltonian.rounding
        if self.updates == 0 or self._age or rounding != self._rounding:
            self._inverse = self._factorised(marched, stiffness, diagonal)
            self._age, self._rounding = 0, rounding
        else:  # the factors are dear, so they serve two updates
            self._age += 1
        return self._inverse

    def _factorised(self, marched: Marched, stiffness: Array, diagonal: Array) -> Inverse:
        scheme, units = marched.march.scheme, self.units
        mass = mean_mass(marched) + tuning.FACTORISED_FLOOR / len(diagonal)
        kink_width = self.state.hamiltonian.rounding / units.speed
        span = kink_width / 2 or tuning.SECANT_SPAN * units.slope
        if scheme.has_kinks:
            span = max(span, tuning.ORTHANT_SPAN * units.slope)
        operator, gradient = scheme.bending()
        slopes = np.clip(
            (operator @ marched.march.start).reshape(-1, len(mass)), -scheme.cut, scheme.cut
        )
        least = tuning.LEAST_CURVATURE * units.speed / units.slope / max(units.exponent - 1, 1)
        blocks = _definite(_secants(gradient, slopes, span), least) * mass
        weights = sp.block_array([[sp.diags_array(part) for part in row] for row in blocks])
        moving = operator.T @ (sp.csr_array(weights) @ operator)

        level, forward = np.trace(blocks) / (2 * self.blur * len(blocks)), self.nodes.forward
        system = forward.T @ sp.diags_array(stiffness) @ forward
        system += sp.diags_array(_pinned(marched, diagonal, level))
        if not self.viscous:
            return factorised(system + moving)
        spring = sp.diags_array(level)  # the viscosity is strong, and acts in series
        return _first_half(
            factorised(sp.block_array([[system + spring, -spring], [-spring, moving + spring]]))
        )


def softness(scheme: HamiltonJacobi) -> float:
    """Mass × ∇²H, for an even mass at the clamp."""
    return float(scheme.speeds.max() / scheme.clamp / scheme.grid.size)


def mean_mass(marched: Marched) -> Array:
    """About the mass that a change of Φ[0] moves, at the optimum."""
    flow = marched.march.flow
    return (marched.landing + (flow.nu if flow.mu is None else flow.mu)) / 2


def is_uneven(state: State) -> bool:
    """Whether H bends far more in some places or directions than others, at typical slopes."""
    law, units = state.hamiltonian.sharp.lagrangian, state.units
    if power := interface.as_power(law):
        return not tuning.EVEN_POWERS[0] <= power.p <= tuning.EVEN_POWERS[1]
    if state.hamiltonian.can_round(units.cost):
        return units.exponent < 4  # a steeper L has its kink at 0, where rounding evens it out
    random = np.random.default_rng(0)
    slopes = random.normal(size=(state.model.scheme.grid.ndim, 400))
    slopes *= random.uniform(0.2, 1, 400) * units.slope / np.linalg.norm(slopes, axis=0)
    secants = _secants(law.hamiltonian_gradient, slopes, tuning.SECANT_SPAN * units.slope)
    bends = np.linalg.eigvalsh(secants.T)
    return bool(np.quantile(bends[:, -1], 0.95) > tuning.UNEVEN * np.quantile(bends[:, 0], 0.05))


def _pinned(marched: Marched, diagonal: Array, level: Array) -> Array:
    """The diagonal, with enough added to fix the constant that J ignores."""
    held = diagonal + 1e-12 * level
    held[marched.march.flow.pinned] += level.max()
    return held


def _first_half(inverse: Inverse) -> Inverse:
    return lambda g: inverse(np.concatenate([g, np.zeros(len(g))]))[: len(g)]


def _secants(gradient: Callable[[Array], Array], points: Array, span: float) -> Array:
    """A symmetric matrix for each column of `points`, along the last axis."""
    nudges = span * np.eye(len(points))[:, :, None]
    rises = np.array([gradient(points + e) - gradient(points - e) for e in nudges])
    return (rises + rises.swapaxes(0, 1)) / (4 * span)


def _definite(blocks: Array, least: float) -> Array:
    """Nearby matrices with no eigenvalue under `least`, by a Cholesky that cuts what it must."""
    left, every = blocks.copy(), np.arange(len(blocks))
    factor = np.zeros(blocks.shape)
    for k in every:
        roots = np.sqrt(np.maximum(left[every[k:], every[k:]], 0))
        factor[k:, k] = np.clip(left[k:, k] / np.maximum(roots[0], 1e-150), -roots, roots)
        left[k:, k:] -= factor[k:, k, None] * factor[k:, k]
    return np.einsum("ijn,kjn->ikn", factor, factor) + least * np.eye(len(blocks))[:, :, None]
