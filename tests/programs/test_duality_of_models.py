"""Every term of a model is also a pair of CVXPY programs, whose optima must meet."""

import cvxpy as cp
import numpy as np
import pytest

import dualot_cvx as dc

SHAPES = {1: (9,), 2: (5, 4), 3: (3, 3, 3)}
PARTS = ["walls", "terrain", "potential", "congestion", "entropy", "cap", "growth", "free", "speed"]
MODELS = {
    **{part: {part} for part in PARTS},
    "fixed ends": set(PARTS) - {"growth", "free"},
    "growing": set(PARTS) - {"free"},
    "free end": set(PARTS) - {"growth"},
    "all": set(PARTS),
}
SCHEMES = {"upwind": dc.Upwind, "viscosity": dc.Viscosity}


def model(name, scheme, d, seed=0):
    """Rough data with empty cells, under a cap that dips at mid-time."""
    parts, shape, rng = MODELS[name], SHAPES[d], np.random.default_rng(seed)
    walls = np.zeros(shape, bool)
    walls[(2,) if d == 1 else (1, slice(2))] = "walls" in parts
    mu, nu = np.maximum(rng.random((2, *shape)) - 0.15, 0) * ~walls
    boundary = ("periodic", "box", "box")[:d]
    grid = dc.Grid(shape, boundary=boundary, walls=walls if walls.any() else None)
    mu, nu, field = mu / mu.sum(), 1.3 * nu / nu.sum(), 0.1 * rng.random(shape)
    peak = max(mu.max(), nu.max()) / np.prod(grid.spacing)
    costs = {
        "potential": dc.Potential(lambda t: t * field),
        "congestion": dc.Congestion(0.02, 2 if len(parts) == 1 else 3),
        "entropy": dc.Entropy(0.02),
        "cap": dc.Cap(lambda t: peak + 4 * t * (1 - t) * (1.4 / np.prod(grid.length) - peak)),
    }
    if scheme in SCHEMES:
        scheme = SCHEMES[scheme](speed=1.0 if "speed" in parts else None)
    return dc.Problem(
        mu,
        None if "free" in parts else nu,
        grid=grid,
        scheme=scheme,
        terrain=1 + rng.random(shape) if "terrain" in parts else None,
        costs=[cost for part, cost in costs.items() if part in parts],
        final=[dc.Potential(field), dc.Entropy(0.05)] if "free" in parts else [],
        growth=0.3 if "growth" in parts else None,
    )


def cases(schemes):
    """By default, each model once on a line."""
    for k, name in enumerate(MODELS):
        for scheme in schemes:
            for d in SHAPES if scheme in SCHEMES or len(MODELS[name]) > 1 else [1]:
                quick = scheme == schemes[k % len(schemes)] and d == 1
                yield pytest.param(name, scheme, d, marks=() if quick else pytest.mark.slow)


@pytest.mark.parametrize(("name", "scheme", "d"), list(cases([*SCHEMES])))
def test_the_two_programs_meet_inside_the_certificate(name, scheme, d):
    problem = model(name, scheme, d)
    report, solution = dc.check_duality(problem), dc.solve(problem, solver="clarabel")
    assert report.holds and solution.converged and solution.certified
    assert solution.value == pytest.approx(report.dual_value, rel=1e-5)


@pytest.mark.parametrize(("name", "scheme", "d"), list(cases([*SCHEMES, "staggered"])))
def test_terms_may_be_added_on_top_of_any_model(name, scheme, d):
    problem = model(name, scheme, d)
    program, middle = dc.primal(problem), (problem.steps // 2, *(0,) * d)
    plain = dc.solve(program, solver="clarabel")
    target = 0.8 * plain.mass[middle]
    changed = program.subject_to(program.mass[middle] == target)
    solution = dc.solve(changed.plus(0.01 * cp.sum_squares(program.mass)))
    assert plain.converged and solution.converged
    assert solution.mass[middle] == pytest.approx(target, abs=1e-6)
    assert solution.value - 0.01 * (solution.mass**2).sum() > plain.value


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_cost_is_the_same_as_a_term_and_written_out(scheme):
    case, options = dc.cases.cosine(), {"scheme": SCHEMES[scheme](speed=1.0)}
    costs = [dc.Congestion(0.05), dc.Entropy(0.02)]
    program = dc.primal(case.problem(12, **options))
    density = 12 * program.mass[1:]
    written = program.plus(cp.mean(0.025 * cp.square(density) - 0.02 * cp.entr(density)))
    as_terms = dc.solve(case.problem(12, costs=costs, **options))
    assert dc.solve(written).value == pytest.approx(as_terms.value, rel=1e-5)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_under_a_speed_limit_the_clamp_flux_jumps_no_added_wall(scheme):
    program = dc.primal(dc.cases.diracs().problem(16, scheme=SCHEMES[scheme](speed=1.5)))
    way_round = 0.75 - 2 / 16  # less the two cells that the clamp flux may cover
    assert dc.solve(program.subject_to(program.mass[:, 8] == 0)).value >= way_round**2 / 2
    with pytest.raises(dc.InfeasibleError):
        dc.solve(program.subject_to(program.mass[:, [0, 8]] == 0))


@pytest.mark.parametrize("scheme", [*SCHEMES, "staggered"])
def test_a_cap_with_no_room_on_the_way_has_no_solution(scheme):
    cap = dc.Cap(lambda t: 0.5 if 0.3 < t < 0.7 else np.inf)
    with pytest.raises(dc.InfeasibleError, match="cap"):
        dc.solve(dc.cases.cosine().problem(8, scheme=scheme, costs=[cap]), solver="clarabel")
