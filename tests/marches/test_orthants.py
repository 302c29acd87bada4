"""The best velocity of the scheme of orthants, against a search over a lattice of velocities."""

import itertools

import cvxpy as cp
import numpy as np
import pytest

import dualot_cvx as dc
from dualot_cvx._marches.marches import March
from dualot_cvx._model.problem import model_of
from dualot_cvx._programs.units import Units
from dualot_cvx._solvers.sweep.hamiltonian import Approximation

LIMIT = 0.8
MATRIX = np.array([[1.3, 0.7, -0.3], [0.7, 1.3, 0.2], [-0.3, 0.2, 0.9]])
LAGRANGIANS = {  # each with whether its limit is on each component
    "quadratic": (lambda d: dc.Quadratic(MATRIX[:d, :d], [0.1, -0.05, 0.2][:d]), True),
    "power": (lambda d: dc.Power(3), False),
    "separable": (lambda d: dc.Convex(L=lambda v: cp.sum(cp.exp(v) - v)), True),
}


def searched(scheme, frame, lagrangian, each_axis, drift):
    """At every node of a torus, the most that a velocity on the lattice gains."""
    grid, d = scheme.grid, scheme.grid.ndim
    frame, ticks = frame.reshape(grid.shape), np.linspace(-LIMIT, LIMIT, {1: 801, 2: 121, 3: 41}[d])
    up, down = (
        np.array([(frame - np.roll(frame, way, k)).ravel() / grid.spacing[k] for k in range(d)])
        for way in (1, -1)
    )
    best = []
    for node in range(grid.size):
        centre = np.zeros(d)
        for zoom in (1, 0.1):
            along = [np.append(centre[k] + zoom * ticks, -drift[k, node]) for k in range(d)]
            relative = np.clip(np.meshgrid(*along), -LIMIT, LIMIT).reshape(d, -1)
            if not each_axis:
                relative /= np.maximum(np.linalg.norm(relative, axis=0) / LIMIT, 1)
            v = relative + drift[:, node, None]
            gains = up[:, node] @ np.maximum(v, 0) + down[:, node] @ np.maximum(-v, 0)
            gains -= lagrangian.value(relative)
            centre = relative[:, gains.argmax()]
        best.append(gains.max())
    return np.array(best)


@pytest.mark.parametrize(
    "name, shape",
    [
        pytest.param(
            name, shape, marks=[pytest.mark.slow] * (name != "quadratic" or len(shape) > 2)
        )
        for name, shape in itertools.product(LAGRANGIANS, [(12,), (5, 4), (3, 4, 3)])
    ],
)
def test_numpy_and_the_kernels_find_the_best_velocity(name, shape):
    random, d, (make, each_axis) = np.random.default_rng(0), len(shape), LAGRANGIANS[name]
    drift, frame = random.normal(0, 0.5, (d, *shape)), random.normal(0, 0.1, shape).ravel()
    options = dict(lagrangian=make(d), drift=drift, scheme=dc.Upwind(clamp=9, speed=LIMIT))
    model = model_of(dc.Problem(np.ones(shape), np.ones(shape), **options))
    in_numpy = Approximation(model.scheme, Units.at(model, 0.3), 1e-3).sharp
    compiled = March(flow=model.flow, scheme=in_numpy, prices=()).stepper().scheme
    least = searched(model.scheme, frame, make(d), each_axis, drift.reshape(d, -1))
    for scheme in (model.scheme, in_numpy, compiled):
        slopes = scheme.slopes_of(frame)
        found, controls = scheme.hamiltonian(slopes), scheme.controls(slopes)
        assert (found >= least - 1e-12).all() and found == pytest.approx(least, abs=1e-3)
        attained = (controls * slopes).sum(axis=0) - scheme.running_cost(controls)
        assert attained == pytest.approx(found, abs=1e-4)

        blended = scheme.blended(0.05)
        raised, shared = blended.hamiltonian(slopes), blended.controls(slopes)
        assert (raised >= found - 1e-12).all() and (raised <= found + 0.05).all()
        gained = (shared * slopes).sum(axis=0) - scheme.running_cost(shared)
        assert (gained >= raised - blended.excess(frame) - 1e-4).all()
