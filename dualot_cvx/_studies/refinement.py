"""The model of a solution, on other grids."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from .._costs.base import resampled
from .._geometry.grid import Grid, has_walls, with_shape
from .._geometry.sphere import cell_volumes
from .._model import drift
from .._model.coarse import _mean as cell_means
from .._model.problem import Problem, arguments_of, problem_with
from .._schemes.base import Scheme
from .._schemes.defaults import steepest_slope
from .._schemes.viscosity import Viscosity
from .._support.checks import Array
from .._support.sizes import check_size

# Steps times nodes on the finest of the default grids: under a minute on two cores.
_MOST_CELLS, _MOST_PRICED_CELLS = 200_000_000, 10_000_000


def size_of(grid: Grid) -> int:
    """The nodes along the longest side."""
    return max(zip(grid.length, grid.shape, strict=True))[1]


def default_sizes(problem: Problem) -> list[int]:
    """The data's own size and twice it, then four or three times if that is affordable."""
    size, grid = size_of(problem.grid), problem.grid
    most = _MOST_PRICED_CELLS if problem.costs else _MOST_CELLS
    # Thirds would cut through walls where the cells at a pole are half as high as the rest.
    factors = (4,) if grid.latitude is not None and has_walls(grid) else (4, 3)
    power = grid.ndim + (2 if problem.diffusion else 1)
    affordable = [k for k in factors if problem.steps * grid.size * k**power <= most]
    return [size * k for k in (1, 2, *affordable[:1])]


def arguments_at(problem: Problem, size: int) -> dict[str, Any]:
    """Those of `Problem`, for the same cell-wise constant data on `size` nodes a side."""
    old, new = problem.grid, _grid_at(problem.grid, size)
    means = functools.partial(_means, old=old, new=new)

    def masses(mass: Array) -> Array:
        return means(mass / cell_volumes(old)) * cell_volumes(new)

    arguments: dict[str, Any] = arguments_of(problem) | {
        "mu": masses(problem.mu),
        "nu": None if problem.nu is None else masses(problem.nu),
        "grid": new,
        "terrain": None if problem.terrain is None else means(problem.terrain),
        "drift": drift.resampled(problem.drift, old.shape, means),
        "costs": tuple(resampled(cost, means) for cost in problem.costs),
        "final": tuple(resampled(cost, means) for cost in problem.final),
        **_discretization(problem.scheme, problem.steps, np.divide(new.spacing, old.spacing)),
    }
    if old.latitude is not None and (clamp := getattr(problem.scheme, "clamp", None)):
        # Finer cells come nearer the equator, where the domain is wider and slopes are steeper.
        before, after = (steepest_slope(grid, problem.lagrangian) for grid in (old, new))
        scheme: Any = problem.scheme
        arguments["scheme"] = dataclasses.replace(scheme, clamp=clamp * max(after / before, 1))
    if size > size_of(old) and (problem.diffusion or old.latitude is not None):
        # The steps that a diffusion needs grow as 1/Δx², and so do those of the cells at a pole.
        fewest = problem_with(arguments, arguments["scheme"]).steps
        arguments["steps"] = max(arguments["steps"], fewest)
    return arguments


def check_nodes(size: int, nodes: int) -> None:
    check_size(f"The entry {size} of sizes", nodes, "nodes", "Use smaller sizes, such as [16, 32].")


def shape_at(grid: Grid, size: int) -> tuple[int, ...]:
    cells = np.array(grid.shape, float)
    if (north := grid.latitude) is not None and size != size_of(grid):  # new cells end at the poles
        cells[north] = np.ptp(grid.edges[north].clip(-90, 90)) / grid.spacing[north]
    return tuple(max(round(n * size / size_of(grid)), 3) for n in cells.tolist())


def _grid_at(grid: Grid, size: int) -> Grid:
    new = with_shape(grid, shape_at(grid, size))
    # A periodic axis starts at its first node, so that must move for the cells to stay put.
    shifts = np.subtract(new.spacing, grid.spacing) / 2 * grid.wraps
    walls = None if grid.walls is None else _means(grid.walls.astype(float), grid, new)
    if walls is not None and np.abs(walls - walls.round()).max() > 1e-9:
        raise ValueError(
            f"sizes has {size}, whose cells the walls would cut through. Use multiples of "
            f"{size_of(grid)}, the size of the data."
        )
    origin, mask = tuple(new.origin + shifts), None if walls is None else walls > 0.5
    return Grid(new.shape, new.length, origin, new.boundary, mask, new.latitude, new.radius)


def _means(values: Array, old: Grid, new: Grid) -> Array:
    """Over each new cell, by true area."""
    if (north := old.latitude) is None:
        return cell_means(values, new.shape)
    before, after = (np.sin(np.radians(grid.edges[north].clip(-90, 90))) for grid in (old, new))
    overlaps = np.diff(before.clip(after[:-1, None], after[1:, None])) / np.diff(after)[:, None]
    return cell_means(np.moveaxis(overlaps @ np.moveaxis(values, north, 0), 0, north), new.shape)


def _discretization(scheme: Scheme, steps: int, widths: Any) -> dict[str, Any]:
    """Δt and any viscosity shrink with the cells, whose `widths` are in old cells.

    The speed limit and the clamp stay, so a scheme that was monotone still is.
    """
    more_steps = 1 / widths.min()
    if isinstance(scheme, Viscosity) and scheme.epsilon is not None:
        scheme = dataclasses.replace(scheme, epsilon=float(scheme.epsilon * widths.max()))
        more_steps *= widths.max() / widths.min()
    return {"scheme": scheme, "steps": max(math.ceil(steps * more_steps - 1e-9), min(steps, 2))}
