"""Figures on the sphere."""

import numpy as np
import pytest
from globes import cap, degrees_between, globe, vectors
from matplotlib.backend_bases import MouseEvent
from matplotlib.figure import Figure

import dualot_cvx as dc


def axes():
    return Figure().subplots()


def shown_at(image, north, east):
    pixel = image.axes.transData.transform((east, north))
    return image.get_cursor_data(MouseEvent("motion_notify_event", image.figure.canvas, *pixel))


@pytest.mark.parametrize("latitude", [0, 1])
def test_north_is_up_and_east_is_right(latitude):
    land = cap(globe(10, poles=True, latitude=latitude), -40, -100) > 0
    grid = globe(10, poles=True, latitude=latitude, walls=land)
    ax, frames = axes(), [cap(grid, 40, 100)] * 2
    dc.plot.snapshots(frames, [0], grid=grid, ax=ax)
    film = dc.plot.animation(frames, grid=grid, ax=(moving := axes()))
    for mass, walls in (ax.images, moving.images):
        assert shown_at(mass, 40, 100) == mass.get_array().max()
        assert shown_at(walls, -40, -100)[3] == 1 and shown_at(walls, 40, 100)[3] == 0
    assert film and ax.get_ylim() == (-90, 90) and ax.get_xlim() == (-185, 175)
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_aspect()) == ("longitude", "latitude", 1)


def test_a_region_has_true_shapes_and_its_degrees_are_named():
    grid, ax = dc.Grid((8, 8), (20, 80), (50, 140), latitude=0), axes()
    dc.plot.snapshots([np.ones(grid.shape)], [0], grid=grid, ax=ax)
    assert ax.get_aspect() == pytest.approx(2)
    assert ax.xaxis.get_major_formatter().format_ticks([150, 180, 210]) == [
        "150°E",
        "180°",
        "150°W",
    ]
    assert ax.yaxis.get_major_formatter().format_ticks([-7.5, 0, 90]) == ["7.5°S", "0°", "90°N"]


def test_density_is_per_true_area():
    grid = globe(10, poles=True, radius=3)
    (image,) = dc.plot.snapshots([grid.project(lambda *_: 1.0)], [0], grid=grid, ax=axes())
    assert np.allclose(image.get_array(), 1 / (4 * np.pi * 3**2), rtol=1e-5)


@pytest.mark.parametrize("latitude", [0, 1])
@pytest.mark.parametrize("start, end", [((20, 150), (40, -140)), ((60, 0), (60, 180))])
def test_tracks_are_great_circles_that_break_at_the_seam_and_the_pole(latitude, start, end):
    grid = globe(10, latitude=latitude)
    result = dc.static(cap(grid, *start), cap(grid, *end), grid=grid)
    pieces = dc.plot.trajectories(result, 40, ax=axes()).get_segments()
    assert len(pieces) > 40
    for piece in (piece for piece in pieces if len(piece) > 2):
        assert np.abs(np.diff(piece[:, 0])).max() <= 30
        way = vectors(piece[:, 1], piece[:, 0])
        legs = degrees_between(way[1:], way[:-1]).sum()
        assert legs == pytest.approx(degrees_between(way[0], way[-1]))


@pytest.mark.parametrize("latitude", [0, 1])
def test_arrows_point_along_the_ways_on_the_map(latitude):
    order = -1 if latitude else 1
    grid = dc.Grid((12, 12)[::order], (48, 96)[::order], (30, 0)[::order], latitude=latitude)
    wind = [3, 4][::order]  # northward and eastward
    solution = dc.transport(cap(grid, 48, 30, 12), None, grid=grid, drift=wind, scheme="upwind")
    arrows = dc.plot.velocity(solution, 0.1, ax=(ax := axes()))
    assert arrows.U * np.cos(np.radians(arrows.Y)) / arrows.V == pytest.approx(4 / 3, rel=0.02)
    assert np.hypot(arrows.U, ax.get_aspect() * arrows.V) == pytest.approx(5, rel=0.02)
    assert arrows.Y.mean() > arrows.X.mean()
