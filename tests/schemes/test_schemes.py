import numpy as np
import pytest
from helpers import one_sided, random_problem, scheme_step
from hypothesis import given
from hypothesis import strategies as st

import dualot_cvx as dc

SHAPES = [(9,), (6, 5), (4, 3, 5)]
MONOTONE = ["viscosity", "upwind"]


@pytest.mark.parametrize("shape", [(32,), (16, 16)])
def test_defaults_are_the_papers(shape):
    problem = random_problem(shape)
    assert (problem.steps, problem.scheme.clamp) == (shape[0], 0.5)
    assert problem.scheme.epsilon == pytest.approx(1 / shape[0] / 4)
    assert random_problem(shape, scheme="upwind").steps == len(shape) * shape[0]
    assert random_problem((32,), lagrangian=dc.Power(3)).scheme.clamp == pytest.approx(0.25)


@pytest.mark.parametrize("scheme", MONOTONE)
@pytest.mark.parametrize("p", [1.1, 1.25, 1.37, 1.5, 2, 2.5, 3, np.pi, 5, 10])
def test_default_steps_stay_within_4n_in_two_dimensions(scheme, p):
    assert random_problem((16, 16), scheme=scheme, lagrangian=dc.Power(p)).steps <= 64


@pytest.mark.parametrize("scheme", MONOTONE)
@pytest.mark.parametrize("boundary", ["periodic", "box"])
@pytest.mark.parametrize("shape", SHAPES)
def test_operators_match_the_definition_and_their_transposes(scheme, boundary, shape):
    problem = random_problem(
        shape, boundary=boundary, length=range(1, len(shape) + 1), scheme=scheme
    )
    discrete, rng = problem._discrete, np.random.default_rng(0)
    A_t, A_x, A_R = discrete.operators()
    phi = 0.01 * rng.normal(size=(problem.steps + 1, *shape))
    slack = A_t @ phi.ravel() + discrete.hamiltonian(
        (A_x @ phi.ravel()).reshape(-1, discrete.cells)
    )
    expected = [phi[i + 1] - scheme_step(phi[i], problem) for i in range(problem.steps)]
    np.testing.assert_allclose(slack / problem.steps, np.ravel(expected), atol=1e-14)
    np.testing.assert_allclose(A_R @ phi.ravel(), one_sided(phi[0], problem.grid)[1].ravel())

    # A flow marched back from any mass satisfies the transposed equation.
    flux = rng.normal(size=(discrete.components, problem.steps, problem.grid.size))
    mass = [problem.nu.ravel()]
    for i in reversed(range(problem.steps)):
        mass.insert(0, discrete.step_back(mass[0], flux[:, i]))
    divergence = (A_t.T @ np.ravel(mass[1:]) + A_x.T @ flux.ravel()) / problem.steps
    ends = np.zeros((problem.steps + 1, problem.grid.size))
    ends[0], ends[-1] = -mass[0], mass[-1]
    np.testing.assert_allclose(divergence, ends.ravel(), atol=1e-11)


@pytest.mark.parametrize("scheme", MONOTONE)
@pytest.mark.parametrize("p", [1.5, 2, 4])
def test_schemes_are_exact_on_affine_functions(scheme, p):
    grid, slope = dc.Grid((7, 6), boundary="box"), np.array([0.3, -0.2])
    plane = np.tensordot(slope, grid.nodes, axes=1)
    path = dc.march(plane, grid=grid, scheme=scheme, lagrangian=dc.Power(p))
    q = p / (p - 1)
    rate = (path[1] - plane)[1:-1, 1:-1] * (len(path) - 1)
    np.testing.assert_allclose(rate, -(np.hypot(*slope) ** q) / q, rtol=1e-10)


@pytest.mark.parametrize("scheme", MONOTONE)
@pytest.mark.parametrize("shape", SHAPES)
@given(p=st.floats(1.1, 10), seed=st.integers(0, 99), boundary=st.sampled_from(["periodic", "box"]))
def test_defaults_are_monotone_up_to_the_corners_of_the_clamp(scheme, shape, p, seed, boundary):
    problem = random_problem(shape, boundary=boundary, scheme=scheme, lagrangian=dc.Power(p))
    discrete, rng = problem._discrete, np.random.default_rng(seed)
    slopes = discrete.clamp * rng.choice(
        [-1, -0.5, 0, 0.5, 1], (discrete.components, problem.grid.size)
    )
    flux = discrete.controls(slopes)
    # Row j of the scheme's Jacobian is where a step back takes a unit mass at node j.
    for unit in np.eye(problem.grid.size)[::3]:
        assert discrete.step_back(unit, flux * unit).min() >= -1e-12


@pytest.mark.parametrize(
    ("options", "valid"),
    [
        ({"scheme": dc.Viscosity(epsilon=0.001)}, r"0\.015625 ≤ epsilon ≤ 0\.03125"),
        ({"scheme": dc.Viscosity(epsilon=0.5), "steps": 16}, "steps ≥ 256"),
        ({"steps": 4}, "steps ≥ 8"),
        ({"scheme": "upwind", "steps": 15}, "steps ≥ 16"),
        ({"scheme": dc.Viscosity(clamp=0.1)}, r"0\.5 ≤ clamp < inf"),
        ({"scheme": dc.Upwind(clamp=np.inf)}, r"0\.5 ≤ clamp < inf"),
    ],
)
def test_settings_outside_the_theorem_warn_with_the_range_and_still_solve(options, valid):
    with pytest.warns(dc.TheoremWarning, match=valid) as caught:
        problem = dc.cases.cosine().problem(16, **options)
    assert caught[0].filename == __file__
    primal, dual = (dc.solve(side(problem), tol=1e-7) for side in (dc.primal, dc.dual))
    assert primal.value == pytest.approx(dual.value, rel=1e-6)
    assert primal.certified == (problem.scheme.clamp == 0.1)


def test_no_clamp_can_leave_no_solution():
    with pytest.warns(dc.TheoremWarning):
        problem = dc.cases.diracs().problem(8, scheme=dc.Viscosity(clamp=np.inf))
    with pytest.raises(dc.InfeasibleError, match="no solution"):
        dc.solve(problem)


def test_settled_settings_give_the_same_program_even_with_a_speed_limit():
    first = random_problem((5, 5), lagrangian=dc.Power(1.2))
    again = random_problem((5, 5), lagrangian=dc.Power(1.2), scheme=first.scheme, steps=first.steps)
    assert dc.solve(again).value == pytest.approx(dc.solve(dc.dual(first)).value, rel=1e-7)


@pytest.mark.parametrize("scheme", [*MONOTONE, "staggered"])
@pytest.mark.parametrize("shape", [(8,), (4, 3)])
def test_a_box_is_the_mirrored_problem_on_the_doubled_torus(scheme, shape):
    box = random_problem(shape, boundary="box", scheme=scheme)
    mu, nu = (np.pad(m, [(0, n) for n in shape], mode="symmetric") for m in (box.mu, box.nu))
    torus = dc.Problem(mu, nu, grid=dc.Grid(mu.shape, 2), scheme=scheme, steps=box.steps)
    assert dc.solve(box).value == pytest.approx(dc.solve(torus, solver="clarabel").value, rel=1e-6)


@pytest.mark.parametrize("solver", ["clarabel", "sweep"])
def test_upwind_costs_nothing_between_equal_measures(solver):
    mu = dc.cases.triangle().mass(0, 16)
    solution = dc.solve(dc.Problem(mu, mu, scheme="upwind"), solver=solver)
    assert solution.converged and solution.value == solution.upper == 0


def test_asymmetric_lagrangians_are_doubted_in_a_box_under_viscosity_alone():
    drift = dc.Quadratic(drift=0.1)
    assert random_problem((8,), boundary="box", scheme="upwind", lagrangian=drift).scheme.speed == 1
    with pytest.warns(dc.TheoremWarning, match="staggered"):
        random_problem((8,), boundary="box", lagrangian=drift)


@pytest.mark.parametrize(
    ("case", "percent"),
    [
        ("cosine", (16.9, 1.0, -0.25)),
        ("triangle", (97.9, 11.1, -0.07)),
        ("split", (3.0, 2.1, -0.09)),
    ],
)
def test_error_of_each_scheme_at_64_nodes(case, percent):
    case = getattr(dc.cases, case)()
    for scheme, expected in zip([*MONOTONE, "staggered"], percent, strict=True):
        solver = "clarabel" if scheme == "staggered" else "sweep"
        solution = dc.solve(case.problem(64, scheme=scheme), solver=solver)
        digits = 0.006 if scheme == "staggered" else 0.06
        assert 100 * (solution.value / case.cost() - 1) == pytest.approx(expected, abs=digits)
        assert solution.certified == (scheme != "staggered")


def test_staggered_is_of_second_order_and_has_no_dual():
    study = dc.convergence(dc.cases.cosine(), [16, 32, 64], scheme="staggered")
    assert study.rates["cost"] == pytest.approx(1.998, abs=0.02)
    # An odd grid has no checkerboard for the mass to fall into.
    odd = dc.convergence(dc.cases.cosine(), [15, 31], scheme="staggered")
    assert min(odd.rates.values()) > 1.9
    with pytest.raises(ValueError, match="primal program only"):
        dc.dual(random_problem((8,), scheme="staggered"))
