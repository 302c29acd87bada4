import copy
import lzma
import operator
import pickle
from pathlib import Path

import numpy as np
import pytest
from helpers import power, static_cost
from models import full_problem

import dualot_cvx as dc

FIXTURES = Path(__file__).parent / "fixtures"
# Each object has a pickle of its own in here, so that every test meets it unread.
SECOND = pickle.loads(lzma.decompress(pickle.loads((FIXTURES / "release_2.pickle").read_bytes())))
CLONES = [copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))]


@pytest.fixture(scope="module")
def released():
    """One object of each public class, and each public name, as the first release pickled them."""
    return pickle.loads((FIXTURES / "release_1.pickle").read_bytes())


def test_released_names_are_todays(released):
    assert len(released["public"]) > 40
    for name, thing in released["public"].items():
        assert thing is operator.attrgetter(name)(dc)


@pytest.mark.parametrize("index", range(5))
def test_released_solutions_work_as_new_ones_do(released, index, tmp_path):
    old = released["solutions"][index]
    new = dc.solve(old.problem)
    assert new.value == pytest.approx(old.cost, rel=1e-4) and repr(old.problem) in repr(new.problem)
    assert (old.source, old.excess, old.problem.costs, old.problem.growth) == (None, 0, (), None)
    arrays = old.mass, old.velocity, old.problem.mu, *old.gradients
    assert not any(array.flags.writeable for array in arrays)
    np.testing.assert_allclose(old.interpolate(0.5), new.interpolate(0.5), atol=1e-3)
    dc.save(old, tmp_path / "a.npz")
    assert repr(dc.load(tmp_path / "a.npz")) == repr(copy.deepcopy(old))


def test_released_settings_and_reports_work(released):
    assert released["grid"] == dc.Grid((4, 3), length=(2, 3), origin=-1, boundary="box")
    assert released["schemes"] == [dc.Viscosity(0.1, 2), dc.Upwind(), dc.Staggered()]
    assert released["limited"].hamiltonian_gradient(np.array([[9.0]])) == pytest.approx(0.625)
    assert released["convex"].hamiltonian(np.array([[2.0]])) == pytest.approx(1)
    assert released["cases"] == [dc.cases.product(), dc.cases.split(), dc.cases.bump((0.2, 0.1))]
    assert released["cases"][1].cost() == dc.cases.split().cost()
    assert released["study"].rates["cost"] > 0.5 and "triangle" in str(released["study"])
    assert released["report"].holds and "complementary" in str(released["report"])
    assert released["samples"].period == 360 and repr(released["samples"])
    kinds = [dc.SolverError, dc.InfeasibleError, dc.ConvergenceWarning, dc.TheoremWarning]
    assert [type(error) for error in released["errors"]] == kinds
    with pytest.raises(ValueError, match="is code"):
        dc.solve(released["loaded"].problem)


def second(name):
    """An object as the second release pickled it, with any numbers that it gave then."""
    return pickle.loads(SECOND["others"][name])


def assert_has_arrays(solution, arrays):
    for name, expected in arrays.items():
        found = getattr(solution, name)
        if expected is None:
            assert found is None
        else:
            np.testing.assert_allclose(found, expected, 1e-12, 1e-12, err_msg=name, strict=True)
            assert not found.flags.writeable


@pytest.mark.parametrize("kind", SECOND["solutions"])
def test_an_unread_solution_of_the_second_release_gives_the_arrays_that_it_gave(kind, tmp_path):
    kept = SECOND["solutions"][kind]
    old, arrays = pickle.loads(kept["pickle"]), kept["arrays"]
    assert {name: getattr(old, name) for name in kept["scalars"]} == kept["scalars"]
    np.testing.assert_allclose(old.interpolate(old.times[1]), arrays["mass"][1], atol=1e-12)
    assert_has_arrays(old, arrays)
    assert old.velocity.shape == old.momentum.shape and np.isfinite(old.gradients[0]).all()
    for clone in CLONES:
        assert_has_arrays(clone(pickle.loads(kept["pickle"])), arrays)
    dc.save(pickle.loads(kept["pickle"]), tmp_path / "a.npz")
    assert_has_arrays(dc.load(tmp_path / "a.npz"), arrays)


@pytest.mark.slow
@pytest.mark.parametrize("kind", [kind for kind in SECOND["solutions"] if "added" not in kind])
def test_the_problem_of_such_a_solution_is_still_the_same_problem(kind):
    old = pickle.loads(SECOND["solutions"][kind]["pickle"])
    new = dc.solve(old.problem, solver="clarabel")
    slack = 1e-12 if old.certified else 2e-3 * old.value
    assert old.lower - slack <= new.upper and new.lower <= old.upper + slack


def test_the_names_of_the_second_release_are_todays():
    public = second("public")
    assert len(public) > 70
    for name, thing in public.items():
        assert thing is operator.attrgetter(name)(dc)


def test_problems_and_programs_of_the_second_release_work():
    problem, value = second("problem")
    assert problem.grid == second("grid") and problem.grid.walls.sum() == 1
    assert problem.growth == 0.3 and len(problem.costs) == 4 and not problem.terrain.flags.writeable
    for given in (problem, *second("programs")):
        assert dc.solve(given, solver="clarabel").value == pytest.approx(value, rel=1e-4)


def test_costs_lagrangians_and_schemes_of_the_second_release_work():
    field = np.sin(np.arange(12.0)).reshape(4, 3) ** 2
    potential, congestion, entropy, cap, varying = second("costs")
    assert np.array_equal(potential.values, field) and not potential.values.flags.writeable
    assert (congestion, entropy, cap.limit) == (dc.Congestion(0.02, 3), dc.Entropy(0.01), 4)
    np.testing.assert_allclose(varying.values(0.5), field / 20)
    for lagrangian, points, values, hamiltonians in second("lagrangians"):
        np.testing.assert_allclose(lagrangian.value(points), values, rtol=1e-12)
        np.testing.assert_allclose(lagrangian.hamiltonian(points), hamiltonians, rtol=1e-7)
        problem = dc.Problem(1 + field, 2 - field, lagrangian=lagrangian, scheme="viscosity")
        assert dc.solve(problem, solver="clarabel").converged
    assert second("schemes") == [dc.Viscosity(0.1, 2, 0.5), dc.Upwind(2, 0.5), dc.Staggered()]


def test_a_barycentre_and_a_static_cost_of_the_second_release_work():
    old, measures = second("barycenter")
    new = dc.barycenter(measures, old.weights, grid=old.grid, scheme=dc.Upwind(speed=0.8))
    assert old.lower <= new.upper and new.lower <= old.upper and "weighted cost" in repr(old)
    np.testing.assert_allclose(old.mass, new.mass, atol=5e-3)

    exact, mu, nu = second("static")
    plan = exact.plan.toarray()
    np.testing.assert_allclose([plan.sum(axis=1), plan.sum(axis=0)], [mu.ravel(), nu.ravel()])
    f, g = exact.potentials
    assert np.vdot(f, mu) + np.vdot(g, nu) == pytest.approx(exact.lower) and "plan" in repr(exact)
    assert exact.value == pytest.approx(static_cost(mu, nu, exact.grid, power(2)), rel=1e-3)


def test_cases_and_reports_of_the_second_release_work():
    for name, (case, cost) in second("cases").items():
        assert case == getattr(dc.cases, name)() and case.cost() == pytest.approx(cost, rel=1e-12)
    assert second("study").rates["cost"] > 0.5 and "triangle" in str(second("study"))
    assert second("report").holds and type(second("warning")) is dc.AccuracyWarning
    loaded, mass = second("loaded")
    assert np.array_equal(loaded.mass, mass)
    with pytest.raises(ValueError, match="is code"):
        dc.solve(loaded.problem)


@pytest.mark.parametrize("options", [{"growth": 0.3}, {"free": True}])
@pytest.mark.parametrize("solver", ["sweep", "clarabel"])
def test_copies_of_an_unread_solution_are_equal_and_read_only(options, solver):
    solution = dc.solve(full_problem(**options), solver=solver, tol=0.02)
    for twin in [clone(solution) for clone in CLONES]:
        problem = twin.problem
        assert repr(twin) == repr(solution) and problem.grid == solution.problem.grid
        for name in ("mass", "potential", "momentum", "clamp_flux", "velocity"):
            np.testing.assert_allclose(getattr(twin, name), getattr(solution, name), atol=1e-12)
            assert not getattr(twin, name).flags.writeable
        held = problem.mu, problem.terrain, problem.grid.walls, problem.costs[-1].limit
        assert not any(array.flags.writeable for array in held)
        with pytest.raises(AttributeError):
            twin.value = 0
    assert dc.solve(problem, solver=solver, tol=0.02).value == pytest.approx(solution.value)


def test_a_pickle_leaves_the_path_unread():
    case = dc.cases.bump((0.2, 0.1))
    solution = dc.transport(case.mass(0, 16), case.mass(1, 16), steps=600, tol=0.05)
    solution.interpolate(0.3)
    content = pickle.dumps(solution)
    assert len(content) < solution.mass.nbytes / 4
    np.testing.assert_allclose(pickle.loads(content).mass, solution.mass, atol=1e-12)
