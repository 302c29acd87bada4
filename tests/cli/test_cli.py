import json
import subprocess
import sys

import numpy as np
import pytest
from PIL import Image

import dualot_cvx as dc
from dualot_cvx.__main__ import main

MU, NU = np.random.default_rng(0).integers(1, 256, (2, 6, 5))


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("a.csv", MU, delimiter=",")
    np.save("b.npy", NU)
    np.save("line.npy", NU[0])
    Image.fromarray((255 - NU).astype(np.uint8)).save("b.png")
    (tmp_path / "s.csv").write_text("deg,rad,clock\n350,-0.1745,23:20\n90,1.5708,06:00\n")


def as_json(capsys, command):
    assert main(["solve", *command.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_flags_reach_the_problem(capsys):
    result = as_json(capsys, "a.csv b.npy --p 3 --scheme upwind --boundary box --length 2")
    grid = dc.Grid((6, 5), 2, boundary="box")
    solution = dc.solve(dc.Problem(MU, NU, lagrangian=dc.Power(3), scheme="upwind", grid=grid))
    for name in ("value", "distance", "lower", "upper", "certified", "converged", "solver"):
        assert result[name] == pytest.approx(getattr(solution, name))


def test_images_are_inverted_and_resampled(capsys):
    result = as_json(capsys, "b.png b.png --invert --size 4")
    mass = dc.read("b.npy", size=4)
    assert result["value"] == pytest.approx(dc.solve(dc.Problem(mass, mass)).value)


def test_samples_wrap_round_their_period(capsys):
    common = "s.csv s.csv --samples --size 12 --scheme upwind --column deg --unit degrees "
    for same in ("--column-b rad --unit-b radians", "--column-b clock --unit-b hours"):
        assert as_json(capsys, common + same)["value"] == 0


@pytest.mark.parametrize(
    ("inputs", "figure"),
    [("a.csv b.npy", "f.png"), ("line.npy line.npy", "f.png"), ("a.csv b.npy", "f.gif")],
)
def test_outputs_are_written(capsys, inputs, figure):
    result = as_json(capsys, f"{inputs} --output r.npz --plot {figure}")
    assert dc.load("r.npz").value == result["value"]
    with Image.open(figure) as image:
        assert image.format == figure[2:].upper() and np.ptp(image.convert("L")) > 200


def test_not_converged_exits_with_1_and_a_warning():
    command = [sys.executable, "-m", "dualot_cvx", "solve", "a.csv", "b.npy", "--max-iter", "1"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 1 and "bounds" in run.stdout
    assert run.stderr.startswith("dualot-cvx: warning: clarabel ran out of iterations")


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("a.csv missing.csv", "missing.csv"),
        ("a.csv line.npy", "--size"),
        ("a.csv .", "."),
        ("a.csv b.npy --p 0.5", "p must"),
        ("a.csv b.npy --tol nan", "tol must"),
        ("a.csv b.npy --length 1e300", "infinite"),
        ("a.csv b.npy --solver magic", "magic"),
        ("a.csv b.npy --size 2000", "--max-cells"),
        ("a.csv b.npy --unit degrees", "--samples"),
        ("a.csv b.npy --output no/r.npz", "--output no/r.npz cannot be written"),
        ("a.csv b.npy --output b.npy", "overwrite"),
        ("a.csv b.npy --plot no/f.png", "--plot no/f.png cannot be written"),
        ("a.csv b.npy --plot f.doc", "no known format"),
        ("s.csv s.csv --samples --column deg", "--unit"),
        ("s.csv s.csv --samples --column deg --length 100 --boundary box", "outside the box"),
        ("s.csv s.csv --samples --column deg --unit degrees --size 99999999999", "limit"),
    ],
)
def test_bad_input_exits_with_2_before_solving(capsys, command, message):
    assert main(["solve", *command.split()]) == 2
    out, err = capsys.readouterr()
    assert not out and err.startswith("dualot-cvx: error: ") and message in err


@pytest.mark.slow
def test_verify_passes_and_can_fail(capsys, monkeypatch):
    assert main(["verify", "--plot", "errors.png"]) == 0
    assert "11 of 11 checks pass" in capsys.readouterr().out
    with Image.open("errors.png") as image:
        assert image.width > image.height
    monkeypatch.setattr(dc.cases.Case, "cost", lambda *args, **options: 1.0)
    monkeypatch.setattr("dualot_cvx._cli.verify._SIZES", (16, 32))
    assert main(["verify"]) == 1
    assert capsys.readouterr().out.count("FAIL") == 3
