"""Independent statements of the mathematics, which share no code with the package."""

import itertools

import numpy as np
import ot
from certificates import certificate_of

import dualot_cvx as dc


def random_problem(shape, seed=0, boundary="periodic", length=1.0, **options):
    mu, nu = np.random.default_rng(seed).random((2, *shape)) ** 3
    return dc.Problem(mu, nu, grid=dc.Grid(shape, length, boundary=boundary), **options)


def static_cost(mu, nu, grid, cost):
    """POT's exact cost between the node masses; `cost` takes displacements of shape (d, ...)."""
    nodes = grid.nodes.reshape(grid.ndim, -1)
    moves = nodes[:, None, :] - nodes[:, :, None]
    laps = itertools.product(range(-2, 3) if grid.periodic else [0], repeat=grid.ndim)
    table = np.min([cost(moves + np.multiply(k, grid.length)[:, None, None]) for k in laps], axis=0)
    return ot.emd2(mu.ravel() / mu.sum(), nu.ravel() / nu.sum(), table, numItermax=10**7)


def power(p):
    return lambda v: (v**2).sum(axis=0) ** (p / 2) / p


def one_sided(frame, grid):
    """Backward and forward difference quotients, each of shape (d, *shape)."""
    padded = np.pad(frame, 1, mode="wrap" if grid.periodic else "edge")
    inner = (slice(1, -1),) * grid.ndim
    back = [(padded - np.roll(padded, 1, k))[inner] / dx for k, dx in enumerate(grid.spacing)]
    forth = [(np.roll(padded, -1, k) - padded)[inner] / dx for k, dx in enumerate(grid.spacing)]
    return np.array(back), np.array(forth)


def scheme_step(frame, problem):
    grid, H = problem.grid, problem.lagrangian.hamiltonian
    a, b = one_sided(frame, grid)
    if problem.scheme.name == "upwind":
        return frame - H(np.hypot(np.maximum(a, 0), np.minimum(b, 0))) / problem.steps
    laplacian = sum((b[k] - a[k]) / dx for k, dx in enumerate(grid.spacing))
    return frame - (H((a + b) / 2) - problem.scheme.epsilon * laplacian) / problem.steps


def assert_feasible(solution):
    """The returned arrays are feasible points whose objectives are the two bounds.

    A solve that stops short may leave a path above a cap, and must then not be called certified.
    """
    assert solution.certified == (solution.converged or solution.excess <= 1e-12)
    assert solution.lower <= solution.value <= solution.upper
    certificate = certificate_of(solution)
    certificate.check_lower_bound()
    certificate.check_upper_bound()
