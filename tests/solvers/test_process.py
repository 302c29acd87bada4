"""A solve is a good guest: in forks and threads, under signals, and with odd streams."""

import contextlib
import io
import os
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
import scs

import dualot_cvx as dc
from dualot_cvx._solvers.monitor import Monitor
from dualot_cvx._support.errors import hushed

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and signals")


def run(code, **environment):
    """The timeout only keeps a deadlock from hanging the suite."""
    return subprocess.run(
        [sys.executable, "-c", f"import dualot_cvx as dc\n{code}"],
        env={**os.environ, **environment},
        capture_output=True,
        text=True,
        timeout=240,
    )


@contextlib.contextmanager
def handling(number, handler):
    previous = signal.signal(number, handler)
    try:
        yield
        assert signal.getsignal(number) is handler
    finally:
        signal.signal(number, previous)


@posix
@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        "dc.cases.bump((0.2, 0.1)).problem(12), solver='clarabel', "
        "solver_options={'direct_solve_method': 'faer'}",
        "dc.cases.bump((0.2, 0.1)).problem(12), solver='sweep'",
        "dc.cases.bump().problem(12), solver='scs'",
    ],
    ids=["clarabel", "sweep", "scs"],
)
def test_a_forked_child_solves_what_its_parent_did(call):
    code = (
        f"import multiprocessing\ndef cost(): return dc.solve({call}).value\nfirst = cost()\n"
        "with multiprocessing.get_context('fork').Pool(1) as pool:\n"
        "    print(pool.apply_async(cost).get(120) / first)"
    )
    result = run(code, RAYON_NUM_THREADS="2", NUMBA_NUM_THREADS="2")
    assert float(result.stdout) == pytest.approx(1, rel=1e-6), result.stderr


@posix
@pytest.mark.slow
def test_a_threaded_solve_leaves_a_child_its_frames_and_the_start_method_free():
    code = """
import multiprocessing, threading
from dualot_cvx._marches import compiled
compiled._CELLS_PER_THREAD = 1
cores = compiled.usable_cores
compiled.usable_cores = lambda: max(cores(), 2)
solution = dc.solve(dc.cases.bump((0.2, 0.1)).problem(48, scheme="upwind"), tol=1e-2)
def peak(t): return solution.interpolate(t).max()
peak(0.93)
assert any(thread.name.startswith("ThreadPool") for thread in threading.enumerate())
multiprocessing.set_start_method("spawn")
with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.apply_async(peak, [0.07]).get(60) == peak(0.07))
"""
    result = run(code)
    assert result.stdout.strip() == "True", result.stderr


@pytest.mark.slow
def test_neither_a_bar_nor_joblib_fixes_the_start_method():
    code = """
import multiprocessing
dc.solve(dc.cases.cosine().problem(8), solver="clarabel", progress=True)
dc.pairwise([[1, 2, 3, 4], [4, 3, 2, 1]], progress=True)
multiprocessing.set_start_method("spawn")
"""
    result = run(code)
    assert result.returncode == 0, result.stderr


@pytest.mark.parametrize("name", ["clarabel", "ecos"])
def test_every_thread_is_warned_and_no_filter_is_left(name):
    problem = dc.cases.triangle().problem(8)
    with warnings.catch_warnings(record=True) as caught, ThreadPoolExecutor(4) as pool:
        warnings.simplefilter("always")
        before = list(warnings.filters)
        list(pool.map(lambda _: dc.solve(problem, solver=name, max_iter=2), range(24)))
        assert warnings.filters == before
    assert [warning.category for warning in caught] == [dc.ConvergenceWarning] * 24


def test_hushing_is_for_one_thread():
    with pytest.warns(UserWarning) as caught, hushed(), ThreadPoolExecutor(1) as pool:
        warnings.warn("here", stacklevel=1)
        pool.submit(warnings.warn, "there").result()
    assert [str(warning.message) for warning in caught] == ["there"]


@posix
@pytest.mark.parametrize("name", ["SIGALRM", "SIGTERM", "SIGINT"])
@pytest.mark.parametrize("error", [TimeoutError, SystemExit])
def test_a_handler_that_raises_ends_clarabel(monkeypatch, name, error):
    number, reports = getattr(signal, name), []

    def handler(*_):
        raise error

    def send_soon(*_):
        reports.append(1)
        if len(reports) == 1:  # so that the signal comes while Clarabel itself runs
            threading.Timer(1e-3, os.kill, (os.getpid(), number)).start()

    monkeypatch.setattr(Monitor, "show", send_soon)
    with handling(number, handler), pytest.raises(error):
        dc.solve(dc.cases.triangle().problem(48), solver="clarabel")
    assert len(reports) < 10


@pytest.mark.parametrize("name", ["clarabel", "scs"])
def test_a_users_own_handler_hears_ctrl_c_and_the_solve_goes_on(monkeypatch, name):
    heard = []
    monkeypatch.setattr(Monitor, "show", lambda *_: signal.raise_signal(signal.SIGINT))
    with handling(signal.SIGINT, lambda *_: heard.append(1)):
        assert dc.solve(dc.cases.cosine().problem(8), solver=name).converged
    assert heard


def test_ctrl_c_still_works_after_scs_on_many_threads():
    heard, problem = [], dc.cases.cosine().problem(12)
    with handling(signal.SIGINT, lambda *_: heard.append(1)):
        with ThreadPoolExecutor(3) as pool:
            list(pool.map(lambda _: dc.solve(problem, solver="scs"), range(6)))
        signal.raise_signal(signal.SIGINT)
    assert heard == [1]


def test_nobody_waits_for_an_interrupted_scs(monkeypatch):
    released, workers = threading.Event(), []

    def endless(*_, **__):
        workers.append(threading.current_thread())
        signal.raise_signal(signal.SIGINT)
        released.wait(60)

    monkeypatch.setattr(scs, "SCS", endless)
    with handling(signal.SIGINT, signal.default_int_handler):
        with pytest.raises(KeyboardInterrupt):
            dc.solve(dc.cases.cosine().problem(8), solver="scs")
        assert workers[0].is_alive() and workers[0].daemon  # so the process exits without it
        released.set()
        workers[0].join()


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_results_print_to_a_narrow_stream(encoding):
    problem, stream = dc.cases.cosine().problem(8), io.TextIOWrapper(io.BytesIO(), encoding)
    results = [dc.check_duality(problem), problem, dc.solve(problem)]
    print(*results, file=stream)
    with contextlib.redirect_stdout(stream):
        print(results, flush=True)
    assert stream.buffer.getvalue().count(b"A_t Phi + H(A_x Phi) <= 0") == 2


@pytest.mark.parametrize("progress", [True, None])
def test_a_solve_needs_no_stderr(monkeypatch, progress):
    closed = io.StringIO()
    closed.close()
    for stream in (None, closed):
        monkeypatch.setattr(sys, "stderr", stream)
        assert dc.solve(dc.cases.cosine().problem(8), progress=progress).converged


def test_the_frames_of_a_web_page_land_beside_it(tmp_path):
    film = dc.plot.animation(dc.solve(dc.cases.cosine().problem(8)), frames=2)
    film.save(tmp_path / "x.html", writer="html")
    film.save(tmp_path / "x.html")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["x.html", "x_frames"]
    assert len(list((tmp_path / "x_frames").iterdir())) == 2
    assert '"x_frames/frame' in (tmp_path / "x.html").read_text()


@pytest.mark.slow
def test_the_sweep_solves_with_numba_switched_off():
    code = "print(dc.solve(dc.cases.bump().problem(16, scheme='upwind'), solver='sweep').value)"
    truth = dc.solve(dc.cases.bump().problem(16, scheme="upwind")).value
    assert float(run(code, NUMBA_DISABLE_JIT="1").stdout) == pytest.approx(truth, rel=1e-4)
