import io
import json
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from helpers import assert_feasible, random_problem
from models import Crowding, full_problem

import dualot_cvx as dc

FIXTURES = Path(__file__).parents[1] / "fixtures"
VERSION_1, VERSION_2 = FIXTURES / "solution_v1.npz", FIXTURES / "solution_v2.npz"


def as_npy(array):
    np.save(stream := io.BytesIO(), array)
    return stream.getvalue()


def rewritten(path, original=VERSION_1, **members):
    with zipfile.ZipFile(original) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, members.get(name.removesuffix(".npy"), old.read(name)))
    return path


def assert_same_fields(loaded, solution):
    for name in list(vars(solution)):
        if name != "problem":
            expected = getattr(solution, name)
            np.testing.assert_array_equal(getattr(loaded, name), expected, strict=True)


@pytest.mark.parametrize(
    "options",
    [
        {"lagrangian": dc.Power(1.1)},
        {"lagrangian": dc.Quadratic([[2, 1], [1, 2]], [0.1, 0])},
        {"lagrangian": dc.Cosh(2), "scheme": "staggered", "boundary": "box", "length": (2, 3)},
        {"lagrangian": dc.SeparablePower(3), "scheme": dc.Upwind(clamp=1), "steps": 30},
    ],
)
def test_round_trip(tmp_path, options):
    solution = dc.solve(random_problem((4, 3), **options))
    dc.save(solution, tmp_path / "result")
    loaded = dc.load(tmp_path / "result")
    assert_same_fields(loaded, solution)
    for name in ("mu", "nu", "grid", "scheme", "steps", "lagrangian"):
        assert np.all(getattr(loaded.problem, name) == getattr(solution.problem, name))
    assert np.array_equal(loaded.velocity, solution.velocity)
    assert dc.solve(loaded.problem).value == pytest.approx(solution.value, rel=1e-9)
    assert [path.name for path in tmp_path.iterdir()] == ["result"]


def test_a_convex_result_loads_without_its_function(tmp_path):
    L, path = dc.Convex(lambda v: cp.sum_squares(v)), tmp_path / "a.npz"
    solution = dc.solve(random_problem((8,), lagrangian=L))
    dc.save(solution, path)
    dc.save(loaded := dc.load(path), path)
    assert repr(dc.load(path)) == repr(solution)
    assert np.ma.allequal(dc.plot.velocity(loaded).get_array(), solution.velocity[:, 0])
    for use in (lambda: dc.solve(loaded.problem), lambda: dc.static_lower_bound(loaded)):
        with pytest.raises(ValueError, match=r"load\(path, lagrangian="):
            use()
    assert dc.solve(dc.load(path, lagrangian=L).problem).value == pytest.approx(solution.value)


def test_version_1_still_opens():
    solution = dc.load(VERSION_1)
    assert solution.value == pytest.approx(0.02065605, rel=1e-6)
    assert solution.problem.grid == dc.Grid(16, origin=-0.5)
    assert_feasible(solution)


@pytest.mark.parametrize(
    ("scheme", "value"), [("upwind", 0.2499039), ("staggered", 0.0939239), ("viscosity", 0.0402466)]
)
def test_version_1_opens_whole_under_each_scheme(scheme, value):
    path = FIXTURES / f"solution_v1_{scheme}.npz"
    code = {"lagrangian": dc.Convex(cp.sum_squares)} if scheme == "viscosity" else {}
    solution = dc.load(path, **code)
    with np.load(path) as raw:
        for name in ("potential", "mass", "momentum", "clamp_flux"):
            assert np.array_equal(getattr(solution, name), raw[name])
        for name, saved in json.loads(str(raw["header"]))["solution"].items():
            assert getattr(solution, name) == saved
    assert (solution.problem.scheme.name, solution.source, solution.excess) == (scheme, None, 0)
    assert dc.solve(solution.problem).value == pytest.approx(value, rel=1e-4)


def test_version_2_still_opens():
    solution, expected = dc.load(VERSION_2), full_problem(free=True, growth=0.3)
    problem = solution.problem
    assert solution.value == pytest.approx(0.061269041, rel=1e-6)
    assert (problem.grid, problem.scheme.speed) == (expected.grid, 1)
    assert (problem.nu, problem.growth) == (None, 0.3)
    assert np.array_equal(problem.terrain, expected.terrain)
    assert repr((problem.costs, problem.final)) == repr((expected.costs, expected.final))
    made = solution.source.sum(axis=(1, 2))
    np.testing.assert_allclose(np.diff(solution.mass.sum(axis=(1, 2))), made, atol=1e-12)
    assert dc.solve(problem, solver="clarabel").value == pytest.approx(solution.value, rel=1e-4)


@pytest.mark.parametrize(
    "options", [{}, {"growth": 0.3, "steps": 11}, {"free": True, "scheme": dc.Viscosity(speed=1)}]
)
def test_a_model_loads_whole_and_solves_to_the_same_value(tmp_path, options):
    solution = dc.solve(full_problem(**options), solver="clarabel")
    dc.save(solution, tmp_path / "a.npz")
    dc.save(dc.load(tmp_path / "a.npz"), tmp_path / "b.npz")
    loaded = dc.load(tmp_path / "b.npz")
    assert_same_fields(loaded, solution)
    assert repr(loaded) == repr(solution) and loaded.problem.grid == solution.problem.grid
    assert np.array_equal(loaded.problem.mu, solution.problem.mu)
    again = dc.solve(loaded.problem, solver="clarabel")
    assert again.value == pytest.approx(solution.value, rel=1e-6)


def test_a_function_of_time_is_exact_at_the_frames_and_linear_between(tmp_path):
    def limit(t):
        return np.array([np.inf, 9, 9, 9 + t * t])

    problem = random_problem((4,), scheme=dc.Upwind(speed=0.3), steps=2, costs=dc.Cap(limit))
    dc.save(dc.solve(problem), tmp_path / "a.npz")
    loaded = dc.load(tmp_path / "a.npz").problem.costs[0].limit
    assert all(np.array_equal(loaded(t), limit(t)) for t in (0, 0.5, 1))
    assert np.array_equal(loaded(0.25), (limit(0) + limit(0.5)) / 2)


def test_a_users_cost_is_not_saved_and_can_be_passed_back(tmp_path):
    costs, final, path = [dc.Entropy(0.01), Crowding(0.02)], [Crowding(0.1)], tmp_path / "a.npz"
    mu = np.arange(1.0, 7.0)
    solution = dc.solve(dc.Problem(mu, None, scheme="upwind", costs=costs, final=final))
    dc.save(solution, path)
    dc.save(dc.load(path), path)
    assert repr(dc.load(path)) == repr(solution) and b"def " not in path.read_bytes()
    for code, missing in (({"final": final}, "costs"), ({"costs": costs}, "final")):
        with pytest.raises(ValueError, match=rf"Crowding.* is code.*load\(path, {missing}="):
            dc.solve(dc.load(path, **code).problem)
    for given in (costs, costs[1]):
        again = dc.solve(dc.load(path, costs=given, final=final).problem)
        assert again.value == pytest.approx(solution.value, rel=1e-6)
    with pytest.raises(ValueError, match="differs from the file's own"):
        dc.load(path, costs=[dc.Entropy(0.5), costs[1]])
    with pytest.raises(ValueError, match="lacks 1"):
        dc.load(path, costs=costs + final)


@pytest.mark.slow
def test_saving_holds_no_whole_array(tmp_path):
    case = dc.cases.bump((0.2, 0.1))
    solution = dc.transport(case.mass(0, 32), case.mass(1, 32), steps=900, tol=0.05)
    solution.interpolate(0.5)  # any compiling happens here
    tracemalloc.start()
    dc.save(solution, tmp_path / "a.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < solution.mass.nbytes / 2
    assert_same_fields(dc.load(tmp_path / "a.npz"), solution)


@pytest.mark.parametrize("name", ["walls", "terrain", "source", "costs_0", "costs_3", "final_0"])
def test_each_new_member_is_checked_before_it_is_read(tmp_path, name):
    declared, huge = {"descr": "<f8", "fortran_order": False, "shape": (10**6,) * 2}, io.BytesIO()
    np.lib.format.write_array_header_1_0(huge, declared)
    with np.load(VERSION_2) as raw:
        for content in (huge.getvalue(), as_npy(raw[name].astype(object)), as_npy(raw[name])[:-1]):
            with pytest.raises(ValueError, match=f"{name} declares"):
                dc.load(rewritten(tmp_path / "a.npz", VERSION_2, **{name: content}))


@pytest.mark.parametrize(
    "change",
    [
        {"growth": -1},
        {"steps": 10**15},
        {"members": ["nu"]},
        {"costs": [{"name": "Spatial", "settings": {}}]},
        {"costs": [{"name": "Congestion", "settings": {"strength": -1, "exponent": 2}}]},
        {"final": 3},
    ],
)
def test_impossible_settings_are_refused(tmp_path, change):
    with np.load(VERSION_2) as raw:
        header = as_npy(json.dumps(json.loads(str(raw["header"])) | change))
    with pytest.raises(ValueError, match="a.npz"):
        dc.load(rewritten(tmp_path / "a.npz", VERSION_2, header=header))


@pytest.mark.parametrize("fixture", [VERSION_1, pytest.param(VERSION_2, marks=pytest.mark.slow)])
def test_any_damage_is_a_value_error_or_harmless(tmp_path, fixture):
    content, path, mass = fixture.read_bytes(), tmp_path / "a.npz", dc.load(fixture).mass
    for cut in range(0, len(content), 499):
        path.write_bytes(content[:cut])
        with pytest.raises(ValueError, match="truncated|not a saved solution"):
            dc.load(path)
    for place in range(0, len(content), 37):
        path.write_bytes(content[:place] + bytes([content[place] ^ 0x55]) + content[place + 1 :])
        try:
            assert np.array_equal(dc.load(path).mass, mass)
        except ValueError as error:
            assert "a.npz" in str(error)


def test_foreign_newer_and_overdeclared_files_are_named(tmp_path):
    np.savez(tmp_path / "foreign.npz", header=np.array([{}], dtype=object))
    with pytest.raises(ValueError, match="not a saved solution"):
        dc.load(tmp_path / "foreign.npz")

    header, newer, huge = json.loads(str(np.load(VERSION_1)["header"])), io.BytesIO(), io.BytesIO()
    np.save(newer, json.dumps(header | {"version": 4}))
    with pytest.raises(ValueError, match="version 4.*upgrade"):
        dc.load(rewritten(tmp_path / "newer.npz", header=newer.getvalue()))

    declared = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    np.lib.format.write_array_header_1_0(huge, declared)
    with pytest.raises(ValueError, match="mass declares"):
        dc.load(rewritten(tmp_path / "huge.npz", mass=huge.getvalue()))


def test_killing_a_save_half_way_leaves_the_earlier_file_whole(tmp_path):
    path = tmp_path / "a.npz"
    path.write_bytes(VERSION_1.read_bytes())
    code = """
import sys, numpy, dualot_cvx as dc
write = numpy.lib.format.write_array
def stall(file, array, **options):
    write(file, array, **options)
    if array.ndim == 2:
        print("half-way", flush=True)
        sys.stdin.read()
numpy.lib.format.write_array = stall
dc.save(dc.solve(dc.cases.cosine().problem(32)), sys.argv[1])
"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code, path], **pipes) as child:
        assert child.stdout.readline() == "half-way\n"
        child.kill()
    assert path.read_bytes() == VERSION_1.read_bytes()


def test_a_failed_save_leaves_nothing_behind(tmp_path, monkeypatch):
    solution = dc.load(VERSION_1)
    with pytest.raises(FileNotFoundError, match="folder that exists"):
        dc.save(solution, tmp_path / "missing" / "a.npz")
    monkeypatch.setattr(np, "savez", lambda *a, **k: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        dc.save(solution, tmp_path / "a.npz")
    assert not list(tmp_path.iterdir())
