"""The figure of trajectories."""

import numbers
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, to_rgba
from numpy.typing import ArrayLike, NDArray

from .._geometry.grid import Grid
from .._results.morphing.space import on_the_way
from .._results.trajectories import checked_points, in_cells, in_coordinates
from .._support import checks
from .._support.checks import Array
from .._support.sizes import check_size
from .._tasks.static.result import Static, morph_of
from .canvas import panels, picture, screen_axes
from .ground import draw_ground
from .masses import density
from .scene import Result, result_scene

_END_COLOURS = ("tab:blue", "tab:orange")
_STATIC_TIMES = np.linspace(0, 1, 65)  # enough to show where a straight way crosses a seam
_LONGEST_LEG = 30.0  # degrees of longitude; only a way beside a pole turns so far at once


def trajectories(
    solution: Result, points: ArrayLike | None = None, *, morph: bool | None = None, ax: Any = None
) -> LineCollection:
    """The ways that `points` take: over the density in 1-D, else from μ in blue to ν in orange.

    `points` is an array as for `solution.trajectories`, or how many to draw from μ. Under a
    `Static` they go straight, or along great circles. `morph` is as for `snapshots`.
    """
    scene = result_scene(solution, morph)
    grid = scene.grid
    times = _STATIC_TIMES if isinstance(solution, Static) else solution.times
    if points is None:
        points = 15 if grid.ndim == 1 else 60
    if isinstance(points, numbers.Integral):
        count = checks.count("points", points)
        _check_count(count, times, grid)
        points = _drawn(scene.mass(0), grid, count)
    else:
        points = checked_points(points, grid)
        _check_count(len(points), times, grid)
    if isinstance(solution, Static):
        paths = _straight(solution, points)
    else:
        paths = solution.trajectories(points)
    (axes,) = panels(ax, grid=grid)
    laps = np.floor((paths - [edges[0] for edges in grid.edges]) / grid.length) * grid.wraps
    paths = paths - laps * grid.length
    if grid.ndim == 1:
        density(solution, morph=morph, ax=axes)
        places = np.dstack([paths, np.broadcast_to(times[:, None], paths.shape[:2])])
    else:
        places = paths[..., screen_axes(grid)]
        for t, colour in enumerate(_END_COLOURS):
            shades = LinearSegmentedColormap.from_list("", [to_rgba(colour, a) for a in (0, 0.6)])
            picture(axes, scene.density(t), grid, cmap=shades, vmin=0)
        draw_ground(axes, scene)
        for end, colour in zip(places[[0, -1]], _END_COLOURS, strict=True):
            axes.scatter(
                end[:, 0], end[:, 1], s=9, color=colour, edgecolor="black", linewidth=0.4, zorder=3
            )
        axes.set_title("from {} (blue) to {} (orange)".format(*scene.ends))
    seams = np.diff(laps[..., :2], axis=0).any(axis=2) | _at_a_pole(paths, grid)
    pieces = [
        piece
        for way, seam in zip(places.swapaxes(0, 1), seams.T, strict=True)
        for piece in np.split(way, np.flatnonzero(seam) + 1)
    ]
    lines = LineCollection(pieces, color="#7fdfff" if grid.ndim == 1 else "0.15", linewidth=0.6)
    axes.add_collection(lines, autolim=False)
    return lines


def _check_count(count: int, times: Array, grid: Grid) -> None:
    cause = f"points, with {count:,} ways at {len(times):,} times,"
    remedy = "Use fewer points: a few hundred fill a figure."
    check_size(cause, count * len(times) * grid.ndim, "coordinates", remedy)


def _straight(exact: Static, points: ArrayLike) -> Array:
    grid = exact.grid
    starts = in_cells(checked_points(points, grid), grid)
    ends = morph_of(exact).nearest_ends(starts)
    return in_coordinates(
        np.array([on_the_way(grid, starts, ends, t) for t in _STATIC_TIMES]), grid
    )


def _at_a_pole(paths: Array, grid: Grid) -> NDArray[np.bool_]:
    """Which legs go round a pole or over it. On a map, they would run along the top or bottom."""
    if grid.latitude is None:
        return np.zeros(paths[1:].shape[:2], bool)
    north, east = paths[..., grid.latitude], paths[..., 1 - grid.latitude]
    polar = np.abs(north) > 90 - grid.spacing[grid.latitude]
    return (polar[1:] & polar[:-1]) | (np.abs(np.diff(east, axis=0)) > _LONGEST_LEG)


def _drawn(mass: Array, grid: Grid, count: int) -> Array:
    """Points spread evenly through a mass: quantiles along each axis in turn, of a lattice."""
    index = np.arange(count)[:, None] + 0.5
    shares = index * [1 / count, (5**0.5 - 1) / 2, 2**0.5 - 1][: grid.ndim] % 1
    points = np.empty(shares.shape)
    for i, share in enumerate(shares):
        rest = mass
        for axis, edges in enumerate(grid.edges):
            edges = edges.clip(-90, 90) if axis == grid.latitude else edges
            below = np.append(0, rest.reshape(len(rest), -1).sum(axis=1).cumsum())
            cell = np.searchsorted(below, wanted := share[axis] * below[-1]) - 1
            within = np.clip((wanted - below[cell]) / (below[cell + 1] - below[cell]), 0.01, 0.99)
            points[i, axis], rest = edges[cell] + within * np.diff(edges)[cell], rest[cell]
    return points
