"""The model of a solution, on other grids."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from .._costs.base import resampled
from .._geometry.grid import Grid
from .._model.coarse import _mean as cell_means
from .._model.problem import Problem, arguments_of
from .._schemes.base import Scheme
from .._schemes.viscosity import Viscosity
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
    affordable = [k for k in (4, 3) if problem.steps * grid.size * k ** (grid.ndim + 1) <= most]
    return [size * k for k in (1, 2, *affordable[:1])]


def arguments_at(problem: Problem, size: int) -> dict[str, Any]:
    """Those of `Problem`, for the same cell-wise constant data on `size` nodes a side."""
    old, new = problem.grid, _grid_at(problem.grid, size)
    means = functools.partial(cell_means, shape=new.shape)
    volume = old.size / new.size  # of a new cell, in old ones
    return arguments_of(problem) | {
        "mu": volume * means(problem.mu),
        "nu": None if problem.nu is None else volume * means(problem.nu),
        "grid": new,
        "terrain": None if problem.terrain is None else means(problem.terrain),
        "costs": tuple(resampled(cost, means) for cost in problem.costs),
        "final": tuple(resampled(cost, means) for cost in problem.final),
        **_discretization(problem.scheme, problem.steps, np.divide(new.spacing, old.spacing)),
    }


def check_nodes(size: int, nodes: int) -> None:
    check_size(f"The entry {size} of sizes", nodes, "nodes", "Use smaller sizes, such as [16, 32].")


def shape_at(grid: Grid, size: int) -> tuple[int, ...]:
    return tuple(max(round(n * size / size_of(grid)), 3) for n in grid.shape)


def _grid_at(grid: Grid, size: int) -> Grid:
    shape = shape_at(grid, size)
    # A periodic axis starts at its first node, so that must move for the cells to stay put.
    shifts = (np.divide(grid.length, shape) - grid.spacing) / 2 * grid.wraps
    walls = None if grid.walls is None else cell_means(grid.walls.astype(float), shape)
    if walls is not None and np.abs(walls - walls.round()).max() > 1e-9:
        raise ValueError(
            f"sizes has {size}, whose cells the walls would cut through. Use multiples of "
            f"{size_of(grid)}, the size of the data."
        )
    origin = tuple(grid.origin + shifts)
    return Grid(shape, grid.length, origin, grid.boundary, None if walls is None else walls > 0.5)


def _discretization(scheme: Scheme, steps: int, widths: Any) -> dict[str, Any]:
    """Δt and any viscosity shrink with the cells, whose `widths` are in old cells.

    The speed limit and the clamp stay, so a scheme that was monotone still is.
    """
    more_steps = 1 / widths.min()
    if isinstance(scheme, Viscosity) and scheme.epsilon is not None:
        scheme = dataclasses.replace(scheme, epsilon=float(scheme.epsilon * widths.max()))
        more_steps *= widths.max() / widths.min()
    return {"scheme": scheme, "steps": max(math.ceil(steps * more_steps - 1e-9), min(steps, 2))}
