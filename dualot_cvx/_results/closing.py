"""Close a path: whatever a march back leaves over against μ is carried by one of two fluxes.

The clamp flux can carry anything, at a price linear in the excess. The momentum needs mass to ride
on, but raises the gap only by the square of the excess, over the number of steps that share it.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._marches.stepper import Step, Stepper
from .._model.model import Model
from .._support.checks import Array

_LEAK = 1e-4  # of the mean conductance, on every face; less avoids empty cells, but rounds worse
_TIGHT = 0.01  # of the clamp; a slope nearer than this counts as no tighter


class Route(NamedTuple):
    """A flux across the faces that carries the excess, as meant for the momentum and for η."""

    riding: Array
    skipping: Array


class Closing(NamedTuple):
    """The fluxes that join a march back to the first frame."""

    cost: float  # of the first step and the clamp flux, and what later steps cost more
    first_frame: Array
    momentum: Array  # of the first step
    clamp_flux: Array
    span: int = 1  # the steps that share `route`
    route: Route | None = None


class Lead(NamedTuple):
    """The first steps as a march leaves them."""

    span: int
    potential: Callable[[int], Array]
    mass: Array  # after the last of them


def rides(stepper: Stepper, lead: Lead, route: Array) -> Iterator[tuple[Step, Step]]:
    """From the last step to the first: as it was marched, and with its share of `route`."""
    marched, mass, share = lead.mass, lead.mass, route / lead.span
    for step in reversed(range(lead.span)):
        own = stepper.follow(step, lead.potential(step), marched)
        ride = stepper.carry(own.flux, mass, share)
        yield own, ride
        marched, mass = np.maximum(own.before, 0), np.maximum(ride.before, 0)  # but for rounding


class Opening:
    """The first step as a march leaves it, from Φ[0] and the mass after it."""

    def __init__(self, model: Model, stepper: Stepper, start: Array, mass: Array) -> None:
        self._model, self._stepper, self._start, self._mass = model, stepper, start, mass
        self._scheme, self._nodes = stepper.scheme, stepper.scheme.differences
        self._step = stepper.follow(0, start, mass)
        self.action = self._step.action

    def closed(self, clamp_flux_guesses: Sequence[Array], *, thorough: bool) -> Closing:
        """The cheapest of a few ways. `thorough` spends a factorisation on the last guess."""
        if self._model.clamp == math.inf:
            landing, no_flux = np.maximum(self._step.before, 0), np.zeros(self._nodes.here.size)
            return Closing(self.action, landing, self._scheme.net(self._step.flux), no_flux)
        best = clamp_flux_guesses[-1]
        ways = (
            w for guess in clamp_flux_guesses for w in self._ways(guess, thorough and guess is best)
        )
        return min(ways, key=lambda way: np.nan_to_num(way.cost, nan=np.inf))

    def spread(self, closing: Closing, lead: Lead) -> Closing:
        """The same route shared among more steps, if that is cheaper."""
        assert closing.route is not None
        steps = rides(self._stepper, lead, closing.route.riding)
        shared = self._ridden(steps, closing.route, closing.first_frame)
        return shared._replace(span=lead.span) if shared.cost < closing.cost else closing

    def _ways(self, guess: Array, thorough: bool) -> Iterator[Closing]:
        nodes = self._nodes
        arrived = self._step.before - nodes.forward_transposed @ guess
        if thorough:
            riding, skipping = self._conductances(guess)
            solve = nodes.poisson(riding + skipping)
        for target in self._model.charges[0].targets(arrived, self._start):
            route = Route(nodes.flux_for(arrived - target), guess)
            yield self._way(self._step.flux, self.action, target, guess + route.riding)
            if thorough:
                drop = nodes.forward @ solve(arrived - target)
                route = Route(riding * drop, guess + skipping * drop)
            ride = self._stepper.carry(self._step.flux, self._mass, route.riding, overdraw=True)
            yield self._ridden([(self._step, ride)], route, target)

    def _conductances(self, guess: Array) -> tuple[Array, Array]:
        """How cheaply each face can take more of the momentum, and more of the clamp flux."""
        scheme, mass, clamp = self._scheme, self._mass, self._model.clamp
        slopes = self._nodes.forward @ self._start
        ahead = mass[self._nodes.ahead].ravel()
        carrier = np.where(slopes > 0, ahead, np.resize(mass, len(ahead)))
        riding = scheme.dt * scheme.speeds.max() / clamp * carrier
        skipping = np.abs(guess) / np.maximum(clamp - np.abs(slopes), _TIGHT * clamp)
        return riding, skipping + _LEAK * riding.mean()

    def _ridden(self, steps: Iterable[tuple[Step, Step]], route: Route, target: Array) -> Closing:
        """What the mass cannot carry of the route goes into η."""
        nodes, action, clamp_flux = self._nodes, self.action, route.skipping.copy()
        for own, ride in steps:
            action += ride.action - own.action
            clamp_flux += ride.left
        left = ride.before - target - nodes.forward_transposed @ clamp_flux
        way = self._way(ride.flux, action, target, clamp_flux + nodes.flux_for(left))
        return way._replace(route=route)

    def _way(self, flux: Array, action: float, target: Array, clamp_flux: Array) -> Closing:
        if self._scheme.grid.wraps == (True,) and not self._nodes.walled:
            clamp_flux = clamp_flux - np.median(clamp_flux)  # a loop carries any constant
        cost = self._model.clamp * np.abs(clamp_flux).sum() + self._model.charges[0].cost(target)
        return Closing(action + cost, target, self._scheme.net(flux), clamp_flux)
