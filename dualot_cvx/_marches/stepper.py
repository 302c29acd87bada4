"""Steps of a model in NumPy, for any monotone scheme. The compiled steps are tested against it."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._model.terms.growth import grown, mass_before
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Zeros that start on a cache line, since vectors that straddle two load at half the speed."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def per_mass(flux: Array, mass: Array) -> Array:
    """Flux over mass, and 0 where there is no mass to speak of."""
    return np.divide(flux, mass, out=np.zeros(flux.shape), where=mass > 1e-200)


class Step(NamedTuple):
    """One step back, in full."""

    flux: Array
    before: Array  # the mass
    action: float
    left: Array | float = 0.0  # of a route that it was to carry


class Stepper:
    """Past the scheme's `cut` H continues linearly, so that any Φ[0] marches stably.

    `steering`, of shape (steps, c, n), replaces the controls that Φ calls for.
    """

    dtype: Any = np.float64

    def __init__(
        self, scheme: HamiltonJacobi, growth: float, steering: Array | None = None
    ) -> None:
        self.scheme, self.growth, self.steering = scheme, growth, steering

    def advance(self, frames: Array, first: int, price: Array | None) -> None:
        """Fill `frames` from frames[0], which is Φ[first]. One row of `price` serves every step."""
        for k, frame in enumerate(frames[:-1]):
            scheme = self.scheme.at(first + k)
            slopes = scheme.slopes_of(frame)
            cut = np.clip(slopes, -scheme.cut, scheme.cut)
            rate = scheme.diffusion @ frame - scheme.hamiltonian(cut)
            if (beyond := slopes - cut).any():
                rate -= (scheme.controls(cut) * beyond).sum(axis=0)
            if price is not None:
                rate += price[(first + k) % len(price)]
            frames[k + 1] = frame + scheme.dt * rate
            if self.growth and first + k + 1 < scheme.steps:
                frames[k + 1] = grown(frames[k + 1], self.growth)

    def retreat(self, frames: Array, first: int, masses: Array) -> None:
        """March the mass back under `frames`. That of frames[k] is masses[k % len(masses)]."""
        for k in reversed(range(len(frames) - 1)):
            later = masses[(k + 1) % len(masses)]
            flux = self.controls(first + k, frames[k]) * later
            earlier = np.maximum(self.scheme.step_back(later, flux), 0)  # negative only by rounding
            if self.growth and first + k > 0:
                earlier *= mass_before(frames[k], self.growth)
            masses[k % len(masses)] = earlier

    def follow(self, step: int, frame: Array, mass: Array) -> Step:
        """The step that leads to `mass` under the controls of `frame`."""
        return self._step(step, self.controls(step, frame), mass)

    def carry(
        self, step: int, own: Array, mass: Array, route: Array, *, overdraw: bool = False
    ) -> Step:
        """The step with the flux `own`, and as much of `route` as `mass` can take besides.

        With `overdraw`, the mass before it may be negative.
        """
        scheme = self.scheme.at(step)
        allowed = scheme.restrict if overdraw else scheme.admissible
        found = self._step(step, allowed(per_mass(scheme.absorb(own, mass, route), mass)), mass)
        return found._replace(left=scheme.unabsorbed(route, found.flux - own))

    def controls(self, step: int, frame: Array) -> Array:
        scheme = self.scheme.at(step)
        if self.steering is not None:
            return scheme.admissible(self.steering[step])
        slopes = np.clip(scheme.slopes_of(frame), -scheme.cut, scheme.cut)
        return scheme.admissible(scheme.controls(slopes))

    def _step(self, step: int, controls: Array, mass: Array) -> Step:
        flux, action = controls * mass, self.scheme.at(step).action(controls, mass)
        return Step(flux, self.scheme.step_back(mass, flux), action)
