import cvxpy as cp
import joblib
import numpy as np
import pytest
import threadpoolctl
from distributed import Client, LocalCluster

import dualot_cvx as dc
from dualot_cvx._solvers.solve import Settings
from dualot_cvx._support.threads import one_core

MEASURES = np.random.default_rng(0).random((3, 8)) ** 3


def one_by_one(**options):
    return [[dc.solve(dc.Problem(a, b, **options)).value for b in MEASURES] for a in MEASURES]


def test_entries_are_the_values_of_the_ordered_pairs(capsys):
    matrix = dc.pairwise(MEASURES, scheme="upwind", progress=True)
    np.testing.assert_allclose(matrix, one_by_one(scheme="upwind"), rtol=1e-9)
    assert not matrix.diagonal().any() and not np.allclose(matrix, matrix.T)
    assert "9/9" in capsys.readouterr().err


def test_processes_take_a_lambda():
    L = dc.Convex(lambda v: cp.sum_squares(v))
    matrix = dc.pairwise(MEASURES, n_jobs=2, lagrangian=L)
    np.testing.assert_allclose(matrix, one_by_one(lagrangian=L), rtol=1e-6)


def test_a_dask_cluster_gives_the_same_matrix():
    settings = {"n_workers": 2, "threads_per_worker": 2, "dashboard_address": None}
    with LocalCluster(host="127.0.0.1", **settings) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            matrix = dc.pairwise(MEASURES)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) > 0
    np.testing.assert_allclose(matrix, one_by_one(), rtol=1e-6)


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
