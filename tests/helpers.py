"""Independent statements of the mathematics, which share no code with the package."""

import itertools

import numpy as np
import ot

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
    """The returned arrays are feasible points whose objectives are the two bounds."""
    problem, phi, mass = solution.problem, solution.potential, solution.mass
    grid, R, dt = problem.grid, problem.scheme.clamp, 1 / problem.steps
    assert solution.certified and solution.lower <= solution.value <= solution.upper
    assert np.abs(one_sided(phi[0], grid)[1]).max() <= R * (1 + 1e-10)
    for now, later in itertools.pairwise(phi):
        assert (later - scheme_step(now, problem)).max() <= 1e-13
    dual = (phi[-1] * problem.nu - phi[0] * problem.mu).sum()
    np.testing.assert_allclose(dual, solution.lower, rtol=1e-9, atol=1e-15)

    assert mass.min() >= 0
    np.testing.assert_allclose(mass.reshape(len(mass), -1).sum(axis=1), 1, rtol=1e-12)
    assert np.array_equal(mass[0], problem.mu) and np.array_equal(mass[-1], problem.nu)
    if problem.scheme.name == "viscosity":
        # The continuity equation, tested against an arbitrary Φ.
        probe = np.random.default_rng(1).normal(size=phi.shape)
        total = (solution.clamp_flux * one_sided(probe[0], grid)[1]).sum()
        for i in range(problem.steps):
            a, b = one_sided(probe[i], grid)
            laplacian = sum((b[k] - a[k]) / dx for k, dx in enumerate(grid.spacing))
            rate = (probe[i + 1] - probe[i]) / dt - problem.scheme.epsilon * laplacian
            total += dt * ((mass[i + 1] * rate).sum() + (solution.momentum[i] * (a + b) / 2).sum())
        assert abs(total - (probe[-1] * problem.nu - probe[0] * problem.mu).sum()) < 1e-11
        action = dt * (mass[1:] * problem.lagrangian.value(solution.velocity.swapaxes(0, 1))).sum()
        np.testing.assert_allclose(action + solution.clamp_cost, solution.upper, rtol=1e-9)
