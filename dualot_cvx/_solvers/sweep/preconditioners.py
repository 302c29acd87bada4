"""The inverse curvature that L-BFGS builds on: a model for Φ[0], shared out among the charges."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._support.checks import Array
from .curvature import EMPTY_SHARE, Curvature
from .interface import Marched
from .objective import ReducedDual
from .quasi_newton import Inverse

# From the clamp's stiffness and the terms' bend, the inverse curvature in Φ[0].
Head = Callable[[Array, Array], Inverse]

# The mass that is added everywhere fades, after some calls: it steadies, but slows thin regions.
_SETTLING, _FADING, _LEAST_SHARE = 8, 0.85, 0.02
_PINNED = 1e100  # a bend that holds a price at its bound
_NEARLY_EMPTY = 1e-6  # of the mean mass; more would hide a small part that travels far
_REWEIGH_EVERY = 4  # calls; the weights cost an iteration, and change slowly
_DENSE_NODES = 4096  # two matrices of 130 MB
_DENSE_WORK = 5e9  # steps × nodes², which take about ten seconds
_MEASURE_EVERY = 16  # iterations, at the least, that one measurement serves
_RESPONSE = 0.04  # of mass·∇²H/blur: less suits prices that flicker in time, more those that last


def spectral(dual: Marched, curvature: Curvature, *_: object) -> Iterator[Head]:
    unsettled = 1 if dual.start.any() else 6  # calls, while a cold start finds its mass
    for call in itertools.count():
        if call < unsettled or (call % _REWEIGH_EVERY == 2 and call > 2):
            weights = curvature.smooth_weights()
        yield partial(curvature.spectral, weights)


def floored(dual: Marched, curvature: Curvature, *_: object) -> Iterator[Head]:
    """The sparse model with some mass everywhere, which needs no barrier to hold empty regions."""
    for call in itertools.count(-_SETTLING):
        share = max(EMPTY_SHARE * _FADING ** max(call, 0), _LEAST_SHARE)
        yield partial(curvature.factored, share)


def sharp(
    dual: ReducedDual, curvature: Curvature, forget: Callable[[], Any], late: Callable[[], bool]
) -> Iterator[Head]:
    """The sparse model as the mass is, and if that is slow, the exact Hessian."""
    n, model = dual.scheme.grid.size, partial(curvature.factored, _NEARLY_EMPTY)
    if dual.model.features or n > _DENSE_NODES or n * dual.scheme.cells > _DENSE_WORK:
        yield from itertools.repeat(model)
    # Each spell lasts about as long as the measurements that it puts off.
    patience, period = (n // 4, n // 8) if dual.scheme.grid.ndim == 1 else (n // 16, 0)
    yield from itertools.repeat(model, max(patience, 2 * _MEASURE_EVERY))
    from .hessian import Hessian  # Numba is slow to import

    hessian = Hessian(dual)
    while hessian.measure(late):
        forget()
        yield from itertools.repeat(hessian.factored, max(period, _MEASURE_EVERY))


def inverse_curvature(
    dual: ReducedDual, curvature: Curvature, head: Head, stiffness: Array, free: Any
) -> Inverse:
    """Prices on the first frame go through `head`, and those on later frames through a diagonal."""
    charges, masses = dual.charges, dual.masses()
    bends = [c.bend(x, m) for c, x, m in zip(charges, dual.parts(dual.point), masses, strict=True)]
    rate = dual.model.growth * dual.scheme.steps  # at which growth wears a change of Φ[0] down
    grown = 2 * rate * curvature.mass() / np.maximum(1 + rate * dual.start, 0.3)
    if len(charges) == 1 and not charges[0].running:
        return head(stiffness, bends[0] + grown + (0.0 if free is None else _PINNED * ~free))
    frees = dual.parts(np.ones(len(dual.point), bool) if free is None else free)
    groups = []
    for running in (False, True):
        if not (members := [k for k, charge in enumerate(charges) if charge.running == running]):
            continue
        mass = masses[members[0]] + 0.1 / dual.scheme.grid.size
        response = _RESPONSE * curvature.units.speed / curvature.units.slope / curvature.blur * mass
        solve: Callable[[Array], Inverse] = (
            partial(_diagonal, response, dual.scheme.dt)
            if running
            else lambda bend: head(stiffness, bend + grown)
        )
        own = [bends[k] + np.zeros(mass.shape) for k in members]
        if len(members) > 1:
            own = [
                (bend + 1e-2 * response) / np.maximum(frees[k], 1e-6)
                for bend, k in zip(own, members, strict=True)
            ]
        groups.append((members, _shared(own, solve, charges[members[0]].weight)))

    def inverse(gradient: Array) -> Array:
        parts = dual.parts(gradient)
        for members, solve in groups:
            for k, step in zip(members, solve([parts[k] for k in members]), strict=True):
                parts[k] = step
        return dual.joined(parts)

    return inverse


def _diagonal(response: Array, weight: float, bend: Array) -> Inverse:
    return partial(np.multiply, 1 / (weight * (response + bend)))


def _shared(
    bends: Sequence[Array], solve: Callable[[Array], Inverse], weight: float
) -> Callable[[Sequence[Array]], list[Array]]:
    """Prices on the same frames move mass only through their sum: Woodbury's identity."""
    joint: Any = bends[0] if len(bends) == 1 else 1 / sum(1 / bend for bend in bends)
    inverse = solve(np.asarray(joint))

    def steps(gradients: Sequence[Array]) -> list[Array]:
        if len(bends) == 1:
            return [inverse(gradients[0])]
        pairs = list(zip(gradients, bends, strict=True))
        mean = joint * sum(gradient / bend for gradient, bend in pairs)
        moved = weight * joint * inverse(mean) - mean
        return [(gradient + moved) / (weight * bend) for gradient, bend in pairs]

    return steps
