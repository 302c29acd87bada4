"""Close a path: a march back lands near μ, and one of two fluxes must carry the mismatch.

The clamp flux can carry anything, at a price linear in the mismatch. The momentum needs mass to
move, but raises the gap only by the square of the mismatch, over the number of steps that share it.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._marches.marches import Marched
from .._marches.stepper import Step, Stepper
from .._support.checks import Array

_LEAK = 1e-4  # of the mean conductance, on every face; less avoids empty cells, but rounds worse
_TIGHT = 0.01  # of the clamp; a slope nearer than this counts as no tighter


class Correction(NamedTuple):
    """A flux across the faces that carries the mismatch, in two parts."""

    by_momentum: Array
    by_clamp_flux: Array


class Closing(NamedTuple):
    """The fluxes that join a march back to the first frame."""

    cost: float  # of the first step and the clamp flux, and what later steps cost more
    first_frame: Array
    momentum: Array  # of the first step
    clamp_flux: Array
    steps: int = 1  # that share `correction`
    correction: Correction | None = None


def corrected_steps(
    stepper: Stepper, potentials: Sequence[Array] | Array, last: Array, correction: Array
) -> Iterator[tuple[Step, Step]]:
    """From `last` back through `potentials`: each step as marched, and with its share added."""
    marched, mass, share = last, last, correction / len(potentials)
    for step in reversed(range(len(potentials))):
        own = stepper.follow(step, potentials[step], marched)
        corrected = stepper.carry(step, own.flux, mass, share)
        yield own, corrected
        # Neither is negative but for rounding.
        marched, mass = np.maximum(own.before, 0), np.maximum(corrected.before, 0)


class FirstStep:
    """The first step as a march back leaves it, and the ways to close the path there."""

    def __init__(self, marched: Marched, stepper: Stepper) -> None:
        self._flow, self._start, self._mass = (
            marched.march.flow,
            marched.march.start,
            marched.second,
        )
        self._stepper, self._scheme, self._nodes = (
            stepper,
            stepper.scheme,
            stepper.scheme.differences,
        )
        self._step = stepper.follow(0, self._start, self._mass)
        self.action = self._step.action

    def closed(self, clamp_flux_guesses: Sequence[Array], *, weighted: bool = False) -> Closing:
        """The cheapest of a few ways. `weighted` spends a factorisation on the last guess, to lead
        the correction along the mass and not through empty cells."""
        if self._flow.clamp == math.inf:
            landing, no_flux = np.maximum(self._step.before, 0), np.zeros(self._nodes.here.size)
            return Closing(self.action, landing, self._scheme.net(self._step.flux), no_flux)
        ways: list[Closing] = []
        for guess in clamp_flux_guesses:
            ways += self._ways(guess, weighted and guess is clamp_flux_guesses[-1])
        return min(ways, key=lambda way: way.cost if way.cost < math.inf else math.inf)

    def spread(self, closing: Closing, potentials: Array, last: Array) -> Closing:
        """The same correction shared among the steps up to the mass `last`, if that is cheaper."""
        assert closing.correction is not None
        steps = corrected_steps(self._stepper, potentials, last, closing.correction.by_momentum)
        shared = self._by_momentum(steps, closing.correction, closing.first_frame)
        return shared._replace(steps=len(potentials)) if shared.cost < closing.cost else closing

    def _ways(self, guess: Array, weighted: bool) -> Iterator[Closing]:
        nodes, own = self._nodes, self._step
        arrived = own.before - nodes.forward_transposed @ guess
        if weighted:
            of_momentum, of_clamp_flux = self._conductances(guess)
            solve = nodes.poisson(of_momentum + of_clamp_flux)
        for target in self._flow.priced[0].first_frames(arrived, self._start):
            correction = Correction(nodes.flux_for(arrived - target), guess)
            yield self._closing(own.flux, own.action, target, guess + correction.by_momentum)
            if weighted:
                drop = nodes.forward @ solve(arrived - target)
                correction = Correction(of_momentum * drop, guess + of_clamp_flux * drop)
            step = self._stepper.carry(
                0, own.flux, self._mass, correction.by_momentum, overdraw=True
            )
            yield self._by_momentum([(own, step)], correction, target)

    def _conductances(self, guess: Array) -> tuple[Array, Array]:
        """How cheaply each face can take more of the momentum, and more of the clamp flux."""
        scheme, mass, clamp = self._scheme, self._mass, self._flow.clamp
        slopes = self._nodes.forward @ self._start
        ahead = mass[self._nodes.ahead].ravel()
        carrier = np.where(slopes > 0, ahead, np.resize(mass, len(ahead)))
        of_momentum = scheme.dt * scheme.speeds.max() / clamp * carrier
        of_clamp_flux = np.abs(guess) / np.maximum(clamp - np.abs(slopes), _TIGHT * clamp)
        return of_momentum, of_clamp_flux + _LEAK * of_momentum.mean()

    def _by_momentum(
        self, steps: Iterable[tuple[Step, Step]], correction: Correction, target: Array
    ) -> Closing:
        """What the mass cannot carry of the correction goes into η."""
        nodes, action, clamp_flux = self._nodes, self.action, correction.by_clamp_flux.copy()
        for own, step in steps:
            action += step.action - own.action
            clamp_flux += step.left
        left = step.before - target - nodes.forward_transposed @ clamp_flux
        closing = self._closing(step.flux, action, target, clamp_flux + nodes.flux_for(left))
        return closing._replace(correction=correction)

    def _closing(self, flux: Array, action: float, target: Array, clamp_flux: Array) -> Closing:
        if self._scheme.grid.wraps == (True,) and not self._nodes.walled:
            clamp_flux = clamp_flux - np.median(clamp_flux)  # a loop carries any constant
        cost = self._flow.clamp * np.abs(clamp_flux).sum() + self._flow.priced[0].cost(target)
        return Closing(action + cost, target, self._scheme.net(flux), clamp_flux)
