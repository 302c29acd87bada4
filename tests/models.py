"""A small problem with every part of a model, and a cost as a user would write it."""

import functools
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

import dualot_cvx as dc

SHAPE = (5, 4)
WALLS = np.isin(np.arange(20), [8, 9]).reshape(SHAPE)
FIELD = np.sin(np.arange(20.0)).reshape(SHAPE) ** 2
MU, NU = (np.cos(k * np.arange(20.0)).reshape(SHAPE) ** 2 * ~WALLS + 0.2 * ~WALLS for k in (2, 5))


@dataclass(frozen=True)
class Crowding(dc.Cost):
    """The same function as Congestion(strength)."""

    strength: float

    def expression(self, density):
        return self.strength * cp.square(density) / 2

    def conjugate_expression(self, price):
        return cp.square(cp.pos(price)) / (2 * self.strength)


def narrowing(t):
    """A cap that binds half way and not at the ends."""
    return 4 - 10 * t * (1 - t)


def full_problem(*, free=False, **options):
    costs = [dc.Potential(functools.partial(np.multiply, FIELD / 10)), dc.Congestion(0.02, 3)]
    costs += [dc.Entropy(0.01), dc.Cap(narrowing), dc.Cap(9)]
    return dc.Problem(
        MU / MU.sum(),
        None if free else 1.3 * NU / NU.sum(),
        grid=dc.Grid(SHAPE, boundary=("box", "periodic"), walls=WALLS),
        terrain=1 + FIELD,
        costs=costs,
        final=[dc.Potential(FIELD / 10), dc.Congestion(0.05)] if free else (),
        **{"scheme": dc.Upwind(speed=1), **options},
    )
