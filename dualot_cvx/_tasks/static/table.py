"""The cost of each offset between two nodes, which is all that a static problem knows of L."""

import itertools
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._geometry.grid import Grid
from ..._geometry.sphere import degree
from ..._lagrangians.agreement import check_agreement
from ..._lagrangians.base import Lagrangian
from ..._lagrangians.interface import frozen_copy, remember
from ..._support.checks import Array

FORBIDDEN = 1e200  # a cost from here up is treated as infinite, lest sums overflow
_WORTH_KEEPING = 0.2  # seconds; an L that is given by its H is found by a search at each offset
MOST_LAPS = 32
_IDLE_LAPS = 2  # along a valley of L no lap is ever too dear, so stop after these gain nothing


def offset_costs(grid: Grid, lagrangian: Lagrangian, t: float = 1.0) -> Array:
    """t·L(offset/t) for the offsets 1 − n to n − 1 along each axis.

    Along an axis that wraps, an offset costs as much as its cheapest copy.
    """
    lagrangian = checked_lagrangian(lagrangian, grid)
    kept: dict[Any, Array] = remember(lagrangian, ("offset costs",), dict)
    key = grid.shape, grid.spacing, grid.wraps, t
    if (table := kept.get(key)) is None:
        started = time.perf_counter()
        table = cheapest_copies(grid, lagrangian, t)
        if time.perf_counter() - started > _WORTH_KEEPING:
            kept.clear()
            kept[key] = table
    return table


def checked_lagrangian(lagrangian: Lagrangian, grid: Grid) -> Lagrangian:
    """L as it is now, once its parts are seen to agree."""
    current = frozen_copy(lagrangian, grid.ndim)
    check_agreement(current, degree(grid) * np.array(grid.length))
    return current


def costs_at(lagrangian: Lagrangian, sides: list[Array], needed: float = np.inf) -> Array:
    """L on the lattice of moves that has these components along each axis.

    L need only be defined where all of them are under `needed`. Elsewhere, NaN forbids the move.
    """
    moves = np.stack(np.meshgrid(*sides, indexing="ij", copy=False))
    with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
        values = np.array(lagrangian.value(moves), dtype=float)
    if (undefined := np.isnan(values)).any():
        values[undefined & (np.abs(moves).max(axis=0) >= needed)] = np.inf
    if not (values > -np.inf).all():
        raise ValueError(
            "lagrangian.value is NaN or −inf for some move between two nodes. It must return "
            "a number, or +inf where the move is forbidden."
        )
    return values


def least_cost(lagrangian: Lagrangian, dimension: int) -> float:
    """The minimum of L."""
    return -float(lagrangian.hamiltonian(np.zeros((dimension, 1)))[0])


def still_falls() -> ValueError:
    return ValueError(
        f"lagrangian still falls after {MOST_LAPS} laps of the periodic grid, so no move "
        "is the cheapest. Use a box, or an L whose minimum is nearer to rest."
    )


def cheapest_copies(
    grid: Grid,
    lagrangian: Lagrangian,
    t: float = 1.0,
    price: Callable[[list[Array]], Array] | None = None,
) -> Array:
    """The table of `offset_costs`. `price`, of the offsets in cells, can take the place of L."""

    def exact(offsets: list[Array]) -> Array:
        sides = [offset * dx / t for offset, dx in zip(offsets, grid.spacing, strict=True)]
        return t * costs_at(lagrangian, sides)

    offsets: list[Array] = [np.arange(1.0 - n, n) for n in grid.shape]
    costs, axes = price or exact, [k for k in range(grid.ndim) if grid.wraps[k]]
    table = costs(offsets)
    values = exact(offsets) if price and axes else table
    symmetric = all(np.allclose(values, np.flip(values, k), rtol=1e-13, atol=0) for k in axes)
    for k in axes:  # keep the offsets 0 to n − 1, each at the cheaper of two copies
        n = grid.shape[k]
        behind = table.take([n - 1, *range(n - 1)], k)
        table = np.minimum(table.take(range(n - 1, 2 * n - 1), k), behind)
        offsets[k] = offsets[k][n - 1 :]

    idle = 0
    for ring in range(1, 0 if symmetric else MOST_LAPS + 1):
        before, least = table, np.inf
        laps = [range(-ring - 1, ring + 1) if wrap else range(1) for wrap in grid.wraps]
        for lap in itertools.product(*laps):
            if ring == 1 or ring in lap or -ring - 1 in lap:
                copy = costs([x + k * n for x, k, n in zip(offsets, lap, grid.shape, strict=True)])
                table, least = np.minimum(table, copy), min(least, copy.min())
        idle = idle + 1 if np.array_equal(table, before) else 0
        # L is convex, so once a whole ring is dearer than the table, so is all beyond it.
        if np.isfinite(table).any() and (least >= table.max() or idle == _IDLE_LAPS):
            break
        if ring == MOST_LAPS:
            raise still_falls()
    for k in axes:
        table = table.take(np.arange(1 - grid.shape[k], grid.shape[k]) % grid.shape[k], k)
    return table
