"""The inverse curvature that L-BFGS builds on, for all the prices together.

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

Solve = Callable[[Sequence[Array]], list[Array]]  # from masses to changes of price, by groups


class Preconditioner:
    """Prices on the same frames of a flow form a group. Those on a first frame go through a
    `Curvature`, and those on later frames through a diagonal."""

    def __init__(self, state: State, curvature: Callable[[State], Curvature]) -> None:
        self.state, self.curvatures = state, [curvature(state) for _ in state.model.flows]
        groups = itertools.groupby(state.dual.unknowns, lambda each: (each.flow, each.term.frames))
        self.groups = [list(members) for _, members in groups]

    def renew(self, memory: LBFGS, stiffness: Array, free: Any) -> bool:
        """Give `memory` a new inverse. False if there is none, to working precision or in time."""
        slopes = [self._demand_slopes(group, free) for group in self.groups]
        joints: Any = [own[0] if len(own) == 1 else 1 / sum(1 / x for x in own) for own in slopes]
        try:
            if any([curvature.is_new() for curvature in self.curvatures]):
                memory.forget()
            solve = self.solver(joints, self.state.dual.by_flow(stiffness), free)
        except (TimeoutError, RuntimeError, np.linalg.LinAlgError):
            return False
        for curvature in self.curvatures:
            curvature.updates += 1
        memory.use(partial(self._inverse, slopes, joints, solve), stiffness)
        return True

    def solver(self, joints: Sequence[Array], stiffness: Array, free: Any) -> Solve:
        """For the sum of each group's prices, whose terms add `joints` to the diagonal."""
        inverses: list[Inverse] = []
        for (first, *_), joint in zip(self.groups, joints, strict=True):
            marched = self.state.here.marched[first.flow]
            if first.term.running:
                inverses.append(partial(np.multiply, 1 / (self.response(first) + joint)))
                continue
            if growth := marched.march.flow.growth:
                joint = joint + growth.curvature(marched.march.start, mean_mass(marched))
            curvature = self.curvatures[first.flow]
            inverses.append(curvature.inverse(marched, stiffness[first.flow], joint))
        return lambda masses: [inverse(m) for inverse, m in zip(inverses, masses, strict=True)]

    def response(self, unknown: Unknown) -> Array:
        """How far the mass at a node answers to its own price."""
        units, blur = self.state.units, self.curvatures[unknown.flow].blur
        mass = self.state.here.marched[unknown.flow].on(unknown.term.frames) + 0.1 / unknown.term.n
        return tuning.RUNNING_RESPONSE * units.speed / units.slope / blur * mass

    def demand_slope(self, unknown: Unknown, mass: Array) -> Array:
        slope = unknown.term.demand_slope(unknown.of(self.state.here.point), mass)
        return np.broadcast_to(slope, mass.shape)

    def _demand_slopes(self, group: list[Unknown], free: Any) -> list[Array]:
        """Of each term. A price that rests on its bound gets a steep one, and so takes no part."""
        here, first = self.state.here, group[0]
        mass = here.marched[first.flow].on(first.term.frames)
        slopes = [self.demand_slope(each, mass) for each in group]
        held = [False if free is None else np.logical_not(each.of(free)) for each in group]
        if len(group) == 1:
            return slopes if first.term.running else [slopes[0] + HELD * held[0]]
        least = 1e-2 * self.response(first)
        return [(x + least) * np.where(on, 1e6, 1) for x, on in zip(slopes, held, strict=True)]

    def _inverse(self, slopes: Any, joints: Any, solve: Solve, gradient: Array) -> Array:
        """The prices of a group move mass only through their sum: Woodbury's identity."""
        masses, means, step = [], [], np.empty(len(gradient))
        for group, own, joint in zip(self.groups, slopes, joints, strict=True):
            weight = self.state.model.flows[group[0].flow].weight * group[0].term.weight
            masses.append(parts := [each.of(gradient) / weight for each in group])
            means.append(joint * sum(map(np.divide, parts, own)) if own[1:] else parts[0])
        for k, change in enumerate(solve(means)):
            for each, mass, slope in zip(self.groups[k], masses[k], slopes[k], strict=True):
                alone = len(slopes[k]) == 1
                each.of(step)[:] = (
                    change if alone else (mass + joints[k] * change - means[k]) / slope
                )
        return step
