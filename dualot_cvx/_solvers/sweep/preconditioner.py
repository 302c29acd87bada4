"""The inverse curvature that L-BFGS builds on, block by block: one for each frame set of a flow.

What flows share at a centre adds at most as much curvature as they have alone, so it is left out.
"""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._support.checks import Array
from . import tuning
from .curvature import HELD, Curvature, mean_mass
from .lbfgs import LBFGS, Inverse
from .objective import Unknown
from .state import State

Block = Callable[[Sequence[Array]], list[Array]]  # from gradients to steps, one for each price


class Preconditioner:
    """Prices on a first frame go through a `Curvature`, and later ones through a diagonal."""

    def __init__(self, state: State, curvature: Callable[[State], Curvature]) -> None:
        self._state, self._curvatures = state, [curvature(state) for _ in state.model.flows]
        groups = itertools.groupby(state.dual.unknowns, lambda each: (each.flow, each.term.frames))
        self._groups = [list(members) for _, members in groups]

    def renew(self, memory: LBFGS, stiffness: Array, free: Any) -> bool:
        """Give `memory` a new inverse. False if there is none, to working precision or in time."""
        by_flow = self._state.dual.by_flow(stiffness)
        try:
            if any([curvature.is_new() for curvature in self._curvatures]):
                memory.forget()
            blocks = [self._block(group, by_flow[group[0].flow], free) for group in self._groups]
        except (TimeoutError, RuntimeError, np.linalg.LinAlgError):
            return False
        for curvature in self._curvatures:
            curvature.updates += 1
        memory.use(partial(self._apply, blocks), stiffness)
        return True

    def _apply(self, blocks: list[Block], gradient: Array) -> Array:
        step = np.empty(len(gradient))
        for group, block in zip(self._groups, blocks, strict=True):
            weight = self._state.model.flows[group[0].flow].weight * group[0].term.weight
            for each, part in zip(group, block([each.of(gradient) for each in group]), strict=True):
                np.divide(part, weight, out=each.of(step))
        return step

    def _block(self, group: list[Unknown], stiffness: Array, free: Any) -> Block:
        here, units, first = self._state.here, self._state.units, group[0]
        marched, curvature = here.marched[first.flow], self._curvatures[first.flow]
        mass, growth = marched.on(first.term.frames), marched.march.flow.growth
        own = [each.term.demand_slope(each.of(here.point), mass) + 0 * mass for each in group]
        if len(group) > 1 or first.term.running:
            # How far the mass at a node answers to its price alone.
            mobility = units.speed / units.slope / curvature.blur
            response = tuning.RUNNING_RESPONSE * mobility * (mass + 0.1 / first.term.n)
        if len(group) > 1:  # a price that rests on its bound takes next to no part
            own = [
                (slope + 1e-2 * response)
                / np.maximum(True if free is None else each.of(free), 1e-6)
                for slope, each in zip(own, group, strict=True)
            ]
        elif free is not None and not first.term.running:
            own[0] += HELD * np.logical_not(first.of(free))
        joint: Any = own[0] if len(own) == 1 else 1 / sum(1 / slope for slope in own)
        if first.term.running:
            return partial(_shared, own, joint, partial(np.multiply, 1 / (response + joint)))
        grown = growth.curvature(marched.march.start, mean_mass(marched)) if growth else 0.0
        return partial(_shared, own, joint, curvature.inverse(marched, stiffness, joint + grown))


def _shared(own: list[Array], joint: Array, inverse: Inverse, gradients: Sequence[Array]) -> Any:
    """Prices on the same frames move mass only through their sum: Woodbury's identity."""
    if len(own) == 1:
        return [inverse(gradients[0])]
    pairs = list(zip(gradients, own, strict=True))
    mean = joint * sum(gradient / slope for gradient, slope in pairs)
    moved = joint * inverse(mean) - mean
    return [(gradient + moved) / slope for gradient, slope in pairs]
