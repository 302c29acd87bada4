"""Grids of latitude and longitude."""

import pickle

import numpy as np
import pytest

import dualot_cvx as dc


def globe(**options):
    return dc.Grid((18, 36), (180, 360), (-90, -180), latitude=0, **options)


def test_longitude_wraps_only_if_it_goes_all_the_way_round():
    assert globe().wraps == (False, True)
    assert dc.Grid((8, 4), (80, 40), (0, 20), latitude=1).boundary == "box"
    assert globe(boundary="box").boundary == "box"


def test_the_sphere_is_part_of_a_grids_identity():
    assert pickle.loads(pickle.dumps(globe(radius=6371))) == globe(radius=6371) != globe()
    assert eval(repr(globe(radius=2)), {"Grid": dc.Grid}) == globe(radius=2)


@pytest.mark.parametrize("rows, span", [(18, 180), (19, 190)])  # the second has nodes at the poles
def test_a_density_is_per_true_area(rows, span):
    grid = dc.Grid((rows, 36), (span, 360), (-span / 2, 0), latitude=0)
    bands = np.diff(np.sin(np.radians(np.clip(grid.edges[0], -90, 90)))) / 2
    assert grid.project(lambda lat, lon: 1.0).sum(axis=1) == pytest.approx(bands, rel=1e-6)


def test_samples_may_use_either_convention_of_longitude():
    grid = dc.Grid((4, 4), (40, 40), (0, 160), latitude=0)
    assert np.array_equal(grid.histogram([[5, -175]]), grid.histogram([[5, 185]]))


@pytest.mark.parametrize(
    "arguments, message",
    [
        (dict(shape=8, latitude=0), "two axes"),
        (dict(shape=(8, 8), latitude=2), "0 or 1"),
        (dict(shape=(8, 8), radius=1), "flat"),
        (dict(shape=(8, 8), latitude=0, radius=-1), "radius"),
        (dict(shape=(8, 8), length=120, latitude=0), "past a pole"),
        (dict(shape=(8, 8), length=(40, 400), latitude=0), "overlap"),
        (dict(shape=(8, 8), length=40, latitude=0, boundary="periodic"), "poles are not joined"),
        (dict(shape=(8, 8), length=40, latitude=0, boundary=("box", "periodic")), "not 360"),
    ],
)
def test_what_does_not_fit_on_a_sphere_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        dc.Grid(**arguments)


@pytest.mark.parametrize("solver", ["admm", "sweep"])
def test_a_solve_that_cannot_take_the_sphere_counts_it_as_flat_and_says_so(solver):
    grid = dc.Grid((6, 12), (180, 360), (-90, 0), latitude=0)
    mu, nu = 0.5 + np.random.default_rng(0).random((2, 6, 12))
    flat = dc.Problem(mu, nu, grid=dc.Grid(grid.shape, grid.length, grid.origin, grid.boundary))
    options = {"solver": solver, "tol": 1e-2, "max_cells": flat.steps * grid.size}
    with pytest.warns(dc.AccuracyWarning, match="count as flat"):
        found = dc.solve(dc.Problem(mu, nu, grid=grid), **options)
    assert found.problem.grid == flat.grid
    assert found.value == pytest.approx(dc.solve(flat, **options).value, rel=1e-2)
