import itertools
import warnings

import cvxpy as cp
import joblib
import numpy as np
import pytest
import threadpoolctl
from distributed import Client, LocalCluster
from helpers import power, static_cost
from scipy.spatial.distance import squareform

import dualot_cvx as dc
from dualot_cvx._solvers.solve import Settings
from dualot_cvx._support.threads import one_core

pytestmark = pytest.mark.filterwarnings("ignore::dualot_cvx.AccuracyWarning")

MEASURES = np.random.default_rng(0).random((3, 8)) ** 3


def one_by_one(**options):
    return [[dc.solve(dc.Problem(a, b, **options)).value for b in MEASURES] for a in MEASURES]


def test_entries_are_the_values_of_the_ordered_pairs(capsys):
    matrix = dc.pairwise(MEASURES, scheme="upwind", progress=True)
    np.testing.assert_allclose(matrix, one_by_one(scheme="upwind"), rtol=1e-9)
    assert not matrix.diagonal().any() and not np.allclose(matrix, matrix.T)
    assert "9/9" in capsys.readouterr().err


@pytest.mark.slow
def test_processes_take_a_lambda():
    L = dc.Convex(lambda v: cp.sum_squares(v))
    matrix = dc.pairwise(MEASURES, n_jobs=2, lagrangian=L)
    np.testing.assert_allclose(matrix, one_by_one(lagrangian=L), rtol=1e-6)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_matrix():
    settings = {"n_workers": 2, "threads_per_worker": 2, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **settings) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            matrix, distances = dc.pairwise(MEASURES), dc.distance_matrix(MEASURES)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) > 0
    np.testing.assert_allclose(matrix, one_by_one(), rtol=1e-6)
    np.testing.assert_array_equal(distances, dc.distance_matrix(MEASURES))


def test_workers_keep_to_one_core_and_a_failure_costs_one_entry(monkeypatch):
    run, seen = Settings.run, set()

    def fragile(self, problem, program):
        blas = [
            p["num_threads"] for p in threadpoolctl.threadpool_info() if p["user_api"] == "blas"
        ]
        seen.add((one_core.get(), max(blas)))
        if np.argmax(problem.mu) == 2 and np.argmax(problem.nu) == 0:
            raise dc.SolverError("no luck")
        return run(self, problem, program)

    monkeypatch.setattr(Settings, "run", fragile)
    failure = pytest.warns(dc.ConvergenceWarning, match=r"pair \(2, 0\): failed.*no luck")
    with failure, joblib.parallel_config(backend="threading"):
        matrix = dc.pairwise(np.eye(8)[:3] + 0.1, n_jobs=2)
    assert np.argwhere(np.isnan(matrix)).tolist() == [[2, 0]] and seen == {(True, 1)}


@pytest.mark.parametrize(
    ("measures", "options", "message"),
    [
        ([], {}, "empty"),
        ([[1, 2, 3], [1, -1, 1]], {}, r"measures\[1\] is negative"),
        ([[1, 2, 3], [1, 1, 1, 1]], {}, r"measures\[1\] has shape"),
        (MEASURES, {"solver": "none"}, "solver"),
        (MEASURES, {"tolerance": 1}, "tolerance"),
    ],
)
def test_bad_input_is_refused_before_any_solve(measures, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dc.pairwise(measures, **options)


def test_the_blur_of_the_default_scheme_is_told_once():
    with pytest.warns(dc.AccuracyWarning, match="of 9 pairs.*transport") as caught:
        dc.pairwise(MEASURES)
    assert len(caught) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        dc.pairwise(MEASURES, scheme="viscosity")


@pytest.mark.parametrize(
    "options", [{"growth": 0.3}, {"costs": [dc.Congestion(0.1)], "terrain": np.arange(1.0, 9)}]
)
def test_models_give_what_solve_gives(options):
    matrix = dc.pairwise(MEASURES, scheme="upwind", tol=1e-4, **options)
    np.testing.assert_allclose(matrix, one_by_one(scheme="upwind", **options), rtol=1e-9)


def test_a_measure_that_the_model_forbids_is_named():
    grid = dc.Grid(4, walls=np.arange(4) == 0)
    with pytest.raises(ValueError, match=r"measures\[1\].*on a wall"):
        dc.pairwise([[0, 1, 1, 1], [1, 1, 1, 1]], grid=grid)


@pytest.mark.parametrize(("p", "boundary"), [(2, None), (1, "periodic"), (3, "box")])
def test_distances_are_exact_and_fit_for_clustering(p, boundary, capsys):
    rng = np.random.default_rng(p)
    measures = rng.random((4, 11, 9)) * (rng.random((4, 11, 9)) < 0.8)
    measures[3] = 7 * measures[0]
    grid = dc.Grid((11, 9), boundary=boundary or "box")
    options = {"lagrangian": dc.Power(p), "grid": boundary and grid, "tol": 1e-9}
    matrix = dc.distance_matrix(measures, progress=True, **options)
    costs = [static_cost(a, b, grid, power(p)) for a, b in itertools.combinations(measures, 2)]
    np.testing.assert_allclose(squareform(matrix) ** p / p, costs, rtol=1e-9, atol=1e-16)
    assert matrix[0, 3] == 0 and "6/6" in capsys.readouterr().err


def test_distances_agree_with_static_and_across_threads():
    with joblib.parallel_config(backend="threading"):
        matrix = dc.distance_matrix(MEASURES, n_jobs=2, scheme="upwind", max_iter=500)
    assert matrix[2, 1] == pytest.approx(dc.static(dc.transport(*MEASURES[1:])).distance, 1e-3)
    assert dc.distance_matrix(MEASURES[:1]).tolist() == [[0]]


def test_distances_that_run_out_of_time_get_one_warning():
    pictures = np.random.default_rng(0).random((3, 4, 5)) ** 3  # a line needs no time
    with pytest.warns(dc.ConvergenceWarning, match="3 of 3 pairs") as caught:
        matrix = dc.distance_matrix(pictures, time_limit=1e-9)
    assert len(caught) == 1 and (matrix >= dc.distance_matrix(pictures)).all()


class Drifting(dc.Quadratic):
    def distance(self, cost):
        return cost**0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lagrangian": dc.Cosh()}, "no distance"),
        ({"lagrangian": Drifting(1, 0.1)}, "symmetric"),
        ({"growth": 1}, "cannot take growth"),
        ({"tol": 0}, "tol"),
        ({"solver": "none"}, "solver"),
        ({"tolerance": 1}, "tolerance"),
    ],
)
def test_distance_matrix_refuses_what_it_cannot_answer(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        dc.distance_matrix(MEASURES, **options)


def narrow(*centres):
    x = (np.arange(48) + 0.5) / 48
    return [np.exp(-(((x - centre) / 0.04) ** 2)) for centre in centres]


@pytest.mark.parametrize(
    "options", [{}, {"scheme": "upwind"}, {"scheme": "upwind", "costs": [dc.Potential(7)]}]
)
def test_mass_that_wraps_round_an_unasked_torus_is_told(options):
    with pytest.warns(dc.AccuracyWarning, match=r"2 of 4 pairs wrap round.*least 0\.3") as caught:
        matrix = dc.pairwise(narrow(0.1, 0.9), tol=1e-2, **options)
    assert len(caught) == 1 and matrix[0, 1] - matrix[0, 0] == pytest.approx(0.02, abs=0.004)


def test_a_small_part_that_wraps_along_one_axis_is_told():
    left, middle, right = narrow(0.1, 0.5, 0.9)
    measures = [np.outer(np.ones(3), middle + 0.1 * end) for end in (left, right)]
    with pytest.warns(dc.AccuracyWarning, match="wrap round"):
        dc.pairwise(measures, scheme="upwind", tol=1e-2)


def test_nothing_is_said_of_a_torus_that_was_asked_for_or_is_not_used():
    with warnings.catch_warnings(action="error"):
        dc.pairwise(narrow(0.1, 0.9), scheme="upwind", grid=dc.Grid(48), tol=1e-2)
        dc.pairwise(narrow(0.3, 0.7), scheme="upwind", tol=1e-2)
