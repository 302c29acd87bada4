import io
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from helpers import assert_feasible, random_problem

import dualot_cvx as dc

VERSION_1 = Path(__file__).parent / "fixtures" / "solution_v1.npz"


def rewritten(path, **members):
    with zipfile.ZipFile(VERSION_1) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, members.get(name.removesuffix(".npy"), old.read(name)))
    return path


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
    for name, value in vars(solution).items():
        if name != "problem":
            np.testing.assert_array_equal(getattr(loaded, name), value, strict=True)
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


def test_any_damage_is_a_value_error_or_harmless(tmp_path):
    content, path, mass = VERSION_1.read_bytes(), tmp_path / "a.npz", dc.load(VERSION_1).mass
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
    np.save(newer, json.dumps(header | {"version": 2}))
    with pytest.raises(ValueError, match="version 2.*upgrade"):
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
