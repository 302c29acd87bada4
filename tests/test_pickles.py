import copy
import operator
import pickle
from pathlib import Path

import numpy as np
import pytest
from models import full_problem

import dualot_cvx as dc

CLONES = [copy.copy, copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))]


@pytest.fixture(scope="module")
def released():
    """One object of each public class, and each public name, as the first release pickled them."""
    return pickle.loads((Path(__file__).parent / "fixtures" / "release_1.pickle").read_bytes())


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
