"""Close a path: whatever a march back leaves over against μ is carried by one of two fluxes.

The clamp flux can carry anything, at a price linear in the excess. The momentum of the first step
needs mass to ride on, but raises the gap only by the square of the excess.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._model.model import Model
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array

_LEAK = 1e-4  # of the mean conductance, on every face; less avoids empty cells, but rounds worse
_TIGHT = 0.01  # of the clamp; a slope nearer than this counts as no tighter


class FirstStep(NamedTuple):
    """The fluxes that join the second frame to the first, and what they cost."""

    cost: float
    first_frame: Array
    momentum: Array
    clamp_flux: Array


class Opening:
    """The first step as a march leaves it: Φ[0], its controls, and the mass after it."""

    def __init__(
        self, model: Model, scheme: HamiltonJacobi, start: Array, controls: Array, mass: Array
    ) -> None:
        self._model, self._scheme, self._nodes = model, scheme, scheme.differences
        self._start, self._mass, self._flux = start, mass, controls * mass
        self._landing = self._scheme.step_back(mass, self._flux)
        self.action = self._scheme.action(controls, mass)

    def closed(self, clamp_flux_guesses: Sequence[Array], *, thorough: bool) -> FirstStep:
        """The cheapest of a few ways. `thorough` spends a factorisation on the last guess."""
        if self._model.clamp == math.inf:
            landing, no_flux = np.maximum(self._landing, 0), np.zeros(self._nodes.here.size)
            return FirstStep(self.action, landing, self._scheme.net(self._flux), no_flux)
        best = clamp_flux_guesses[-1]
        ways = (
            w for guess in clamp_flux_guesses for w in self._ways(guess, thorough and guess is best)
        )
        return min(ways, key=lambda way: np.nan_to_num(way.cost, nan=np.inf))

    def _ways(self, guess: Array, thorough: bool) -> Iterator[FirstStep]:
        nodes, arrived = self._nodes, self._landing - self._nodes.forward_transposed @ guess
        if thorough:
            riding, skipping = self._conductances(guess)
            solve = nodes.poisson(riding + skipping)
        for target in self._model.charges[0].targets(arrived, self._start):
            route = nodes.flux_for(arrived - target)
            yield self._way(self._flux, self.action, target, guess + route)
            if thorough:
                drop = nodes.forward @ solve(arrived - target)
                yield self._ridden(riding * drop, target, guess + skipping * drop)
            else:
                yield self._ridden(route, target, guess)

    def _conductances(self, guess: Array) -> tuple[Array, Array]:
        """How cheaply each face can take more of the momentum, and more of the clamp flux."""
        scheme, mass, clamp = self._scheme, self._mass, self._model.clamp
        slopes = self._nodes.forward @ self._start
        ahead = mass[self._nodes.ahead].ravel()
        carrier = np.where(slopes > 0, ahead, np.resize(mass, len(ahead)))
        riding = scheme.dt * scheme.speeds.max() / clamp * carrier
        skipping = np.abs(guess) / np.maximum(clamp - np.abs(slopes), _TIGHT * clamp)
        return riding, skipping + _LEAK * riding.mean()

    def _ridden(self, route: Array, target: Array, clamp_flux: Array) -> FirstStep:
        """Put what the mass can carry of `route` into the momentum, and the rest into η."""
        scheme, nodes, mass = self._scheme, self._nodes, self._mass
        controls = scheme.restrict(per_mass(scheme.absorb(self._flux, mass, route), mass))
        flux = controls * mass
        left = scheme.step_back(mass, flux) - target - nodes.forward_transposed @ clamp_flux
        return self._way(
            flux, scheme.action(controls, mass), target, clamp_flux + nodes.flux_for(left)
        )

    def _way(self, flux: Array, action: float, target: Array, clamp_flux: Array) -> FirstStep:
        if self._scheme.grid.wraps == (True,) and not self._nodes.walled:
            clamp_flux = clamp_flux - np.median(clamp_flux)  # a loop carries any constant
        cost = self._model.clamp * np.abs(clamp_flux).sum() + self._model.charges[0].cost(target)
        return FirstStep(action + cost, target, self._scheme.net(flux), clamp_flux)


def per_mass(flux: Array, mass: Array) -> Array:
    """Flux over mass, and 0 where there is no mass to speak of."""
    return np.divide(flux, mass, out=np.zeros(flux.shape), where=mass > 1e-200)
