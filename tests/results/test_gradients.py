import subprocess
import sys

import numpy as np
import pytest

import dualot_cvx as dc

X = (np.arange(12) + 0.5) / 12
WALLS = np.zeros((5, 5), bool)
WALLS[2, :3] = True
MODELS = {
    "plain": {},
    "viscosity": {"scheme": dc.Viscosity(speed=1.5, clamp=3)},
    "walls": {"grid": dc.Grid((5, 5), boundary="box", walls=WALLS)},
    "terrain": {"terrain": 1 + X, "lagrangian": dc.Power(1.5)},
    "costs": {"costs": [dc.Congestion(0.05), dc.Potential(0.1 * X)]},
    "growth": {"growth": 0.3},
    "free": {"nu": None, "final": [dc.Entropy(0.05), dc.Potential(0.2 * X)]},
    "free with costs": {"nu": None, "final": dc.Potential(0.2 * X), "costs": dc.Congestion(0.05)},
    "free with growth": {"nu": None, "final": dc.Congestion(0.01), "growth": 0.3},
}


def arguments(name):
    fixed = {"grid": dc.Grid(12, boundary="box"), "scheme": dc.Upwind(speed=1.5, clamp=3)}
    grid = (fixed | MODELS[name])["grid"]
    mu, nu = 0.2 + np.random.default_rng(3).random((2, *grid.shape)) ** 2
    clear = 1 if grid.walls is None else ~grid.walls
    return fixed | {"mu": mu * clear, "nu": 1.3 * nu * clear} | MODELS[name]


@pytest.mark.parametrize("solver", ["sweep", pytest.param("clarabel", marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", MODELS)
def test_gradients_match_central_differences(name, solver):
    def solved(given):
        return dc.solve(dc.Problem(**given), solver=solver, tol=1e-7)

    solution, rng, h = solved(given := arguments(name)), np.random.default_rng(0), 3e-3
    assert (solution.gradients[1] is None) == (given["nu"] is None)
    for end, gradient in zip(("mu", "nu"), solution.gradients, strict=True):
        if gradient is None:
            continue
        mass = getattr(solution.problem, end)
        change = mass * (np.sign(gradient) + rng.uniform(0, 1, mass.shape))  # moves the total too
        up, down = (solved(given | {end: mass + step * change}).value for step in (h, -h))
        assert np.vdot(gradient, change) == pytest.approx((up - down) / (2 * h), rel=1e-3)


@pytest.mark.parametrize("name", ["plain", "walls", "costs", "growth", "free"])
def test_zeros_give_finite_gradients_that_bound_the_cost_from_below(name):
    given = arguments(name)
    full = given["mu"] / given["mu"].sum()
    given["mu"] = full * (np.arange(full.size).reshape(full.shape) % 5 < 2)
    if given["nu"] is not None:
        given["nu"][:2] = 0
    solution = dc.solve(dc.Problem(**given), solver="sweep")
    assert all(np.isfinite(g).all() for g in solution.gradients if g is not None)
    other = dc.solve(dc.Problem(**given | {"mu": full}), solver="sweep")
    tangent = solution.lower + np.vdot(solution.gradients[0], full - solution.problem.mu)
    assert tangent <= other.upper + 1e-12


def test_the_package_needs_no_torch_and_names_the_extra():
    code = (
        "import sys, dualot_cvx\n"
        "assert 'torch' not in sys.modules\n"
        "sys.modules['torch'] = None\n"
        "import dualot_cvx.torch"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install 'dualot-cvx[torch]'" in result.stderr
