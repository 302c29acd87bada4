"""The static command: from two files to the exact cost."""

import json
import shlex

import numpy as np
import pytest
from PIL import Image

import dualot_cvx as dc
from dualot_cvx.__main__ import main

MU = np.zeros((12, 16))
MU[2:6, 3:8] = np.random.default_rng(0).random((4, 5))
NU = np.roll(MU, (3, 4), axis=(0, 1))


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", MU), np.save("b.npy", NU), np.save("c.npy", 1 + MU)


@pytest.fixture
def run(capsys):
    def run(command, status=0):
        assert main(["static", *shlex.split(command)]) == status
        return capsys.readouterr()

    return run


@pytest.mark.parametrize("flags", ["", "--p 1", "--between cells --p 3", "--boundary periodic"])
def test_a_shift_is_its_own_distance(run, flags):
    result = json.loads(run(f"a.npy b.npy --length 16 --json {flags}").out)
    assert set(result) == {"value", "distance", "lower", "upper", "gap", "converged", "seconds"}
    assert result["converged"] and result["distance"] == pytest.approx(5, rel=1e-3)


def test_between_cells_it_prints_what_the_library_finds(run):
    expected = dc.static(MU, 1 + MU, between="cells", tol=0.01)
    out = run("a.npy c.npy --between cells --tol 0.01").out
    assert f"{expected.lower:.9g}" in out and "continuous cost" in out


def test_samples_with_a_unit_go_the_short_way_round(run, tmp_path):
    (tmp_path / "wind.csv").write_text("dawn,noon\n350,10\n355,15\n")
    flags = "--samples --column dawn --column-b noon --unit degrees --json"
    assert json.loads(run(f"wind.csv wind.csv {flags}").out)["distance"] == pytest.approx(20)


@pytest.mark.slow
def test_it_draws_the_morph(run):
    run("a.npy b.npy --plot morph.png")
    assert np.ptp(np.asarray(Image.open("morph.png").convert("L"))) > 100


@pytest.mark.filterwarnings("always::dualot_cvx.ConvergenceWarning")
def test_running_out_of_time_is_told_and_sets_the_status(run):
    out, err = run("a.npy c.npy --between cells --time-limit 1e-9 --json", status=1)
    assert "ran out of time" in err and not json.loads(out)["converged"]


@pytest.mark.parametrize(
    ("flags", "named"),
    [("--p 0.5", "p "), ("--tol 0", "tol"), ("--length 0", "--length"), ("--plot a.npy", "--plot")],
)
def test_bad_flags_are_named(run, flags, named):
    out, err = run(f"a.npy b.npy {flags}", status=2)
    assert not out and named in err
