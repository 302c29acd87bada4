"""Format 3, which adds a drift, a diffusion and the sphere, and pickles of the same."""

import io
import json
import pickle
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_feasible

import dualot_cvx as dc

VERSION_3 = Path(__file__).parents[1] / "fixtures" / "solution_v3.npz"
SHAPE = (4, 3)
MU, NU, EAST = (0.2 + np.cos(k * np.arange(12.0)).reshape(SHAPE) ** 2 for k in (2, 5, 1))
WIND = np.stack([0.2 - EAST[::-1] / 5, EAST / 5])
GLOBE = dc.Grid(SHAPE, (180, 360), (-90, 0), latitude=0, radius=0.5)
EVERYTHING = {
    "grid": GLOBE,
    "scheme": dc.Upwind(speed=0.5, cosine_floor=0.6),
    "drift": partial(np.multiply, WIND),
    "diffusion": 0.01,
}


def solved(problem):
    return dc.solve(problem, solver="clarabel")


def problem(**options):
    return dc.Problem(MU, NU, **{"scheme": dc.Upwind(speed=0.4), **options})


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"drift": [0.2, -0.1]}, marks=pytest.mark.slow),
        pytest.param({"drift": WIND}, marks=pytest.mark.slow),
        pytest.param({"drift": partial(np.multiply, [0.2, -0.1])}, marks=pytest.mark.slow),
        pytest.param({"diffusion": 0.01, "growth": 0.5, "drift": 0}, marks=pytest.mark.slow),
        EVERYTHING,
    ],
    ids=["vector", "field", "vector in time", "diffusion", "everything"],
)
def test_motion_survives_a_file_and_a_pickle(tmp_path, options):
    solution = solved(problem(**options))
    pickled = pickle.loads(pickle.dumps(solution))
    dc.save(pickled, tmp_path / "a.npz")
    dc.save(pickle.loads(pickle.dumps(dc.load(tmp_path / "a.npz"))), tmp_path / "b.npz")
    loaded = dc.load(tmp_path / "b.npz")
    assert repr(loaded) == repr(solution)
    for name in ("potential", "mass", "momentum", "velocity", "source", "clamp_flux", "gradients"):
        np.testing.assert_array_equal(getattr(loaded, name), getattr(solution, name), name)
    for name in ("grid", "scheme", "steps", "diffusion"):
        assert getattr(loaded.problem, name) == getattr(solution.problem, name)
    assert solved(loaded.problem).value == pytest.approx(solution.value, rel=1e-6)


def test_version_3_still_opens():
    solution = dc.load(VERSION_3)
    saved = solution.problem
    assert (saved.grid, saved.diffusion, saved.scheme.cosine_floor) == (GLOBE, 0.01, 0.6)
    np.testing.assert_allclose(saved.drift(0), WIND / (2 * saved.steps))
    assert_feasible(solution)
    assert solved(saved).value == pytest.approx(solution.value, rel=1e-5)


def rewritten(path, **members):
    with zipfile.ZipFile(VERSION_3) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if (stem := name.removesuffix(".npy")) in members:
                np.save(stream := io.BytesIO(), members[stem])
                content = stream.getvalue()
            new.writestr(name, content)
    return path


@pytest.mark.parametrize(
    "change",
    [
        lambda _: {"diffusion": -0.01},
        lambda _: {"diffusion": "some"},
        lambda _: {"drift": "gusts"},
        lambda _: {"drift": "array"},
        lambda _: {"drift": "vectors"},
        lambda _: {"drift": [1, 2, 3]},
        lambda _: {"drift": [np.nan, 0]},
        lambda header: {"grid": header["grid"] | {"latitude": 2}},
        lambda header: {"grid": header["grid"] | {"radius": -1}},
        lambda _: {"scheme": {"name": "upwind", "settings": {"cosine_floor": 2}}},
    ],
)
def test_impossible_settings_are_refused(tmp_path, change):
    with np.load(VERSION_3) as raw:
        header = json.loads(str(raw["header"]))
    with pytest.raises(ValueError, match="a.npz"):
        dc.load(rewritten(tmp_path / "a.npz", header=json.dumps(header | change(header))))


@pytest.mark.parametrize("name", ["drift", "diffusion"])
def test_a_header_that_has_lost_its_motion_is_refused(tmp_path, name):
    with np.load(VERSION_3) as raw:
        header = json.loads(str(raw["header"]))
    del header[name]
    with pytest.raises(ValueError, match="damaged"):
        dc.load(rewritten(tmp_path / "a.npz", header=json.dumps(header)))


def test_a_drift_that_is_not_finite_is_refused(tmp_path):
    with np.load(VERSION_3) as raw:
        drift = raw["drift"] * np.nan
    with pytest.raises(ValueError, match="drift is NaN"):
        dc.load(rewritten(tmp_path / "a.npz", drift=drift))
