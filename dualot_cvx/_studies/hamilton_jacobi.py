"""The Hamilton–Jacobi equation ∂φ/∂t + H(∇φ) = 0 by itself: marched, and in closed form."""

import itertools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._geometry.differences import Differences
from .._geometry.grid import Grid, grid_for
from .._lagrangians.base import Lagrangian
from .._lagrangians.survey import survey
from .._model.problem import QUADRATIC
from .._results import certificate
from .._results.solution import Solution, check_solution
from .._schemes.base import Scheme, as_scheme
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._schemes.size import check_cells
from .._support import checks
from .._support.checks import Array

_MAX_CELLS = 500_000_000


def march(
    initial: ArrayLike,
    *,
    lagrangian: Lagrangian = QUADRATIC,
    grid: Grid | None = None,
    scheme: Scheme | str = "viscosity",
    steps: int | None = None,
    max_cells: int | None = None,
) -> Array:
    """Φ[i+1] = S(Φ[i]) from Φ[0] = `initial` up to time 1; shape (steps + 1, *shape).

    The scheme's defaults are the monotone ones for the slopes that `initial` has.
    """
    start = checks.finite_array("initial", initial)
    grid = grid_for("initial", start.shape, grid)
    steps = None if steps is None else checks.count("steps", steps)
    slope = float(np.abs(Differences(grid).forward @ start.ravel()).max())
    discrete = as_scheme(scheme)._discretize(grid, lagrangian, steps, slope or None)
    if not isinstance(discrete, HamiltonJacobi):
        raise ValueError(
            f"scheme {discrete.scheme.name!r} does not step the Hamilton–Jacobi equation. "
            "Use 'viscosity' or 'upwind'."
        )
    check_cells(discrete, "march()", _MAX_CELLS, max_cells)
    return certificate.march_forward(discrete, start.ravel()).reshape(-1, *grid.shape)


def hopf_lax(
    initial: ArrayLike,
    t: float = 1.0,
    *,
    lagrangian: Lagrangian = QUADRATIC,
    grid: Grid | None = None,
) -> Array:
    """φ(t, x) = min over the nodes y of initial(y) + t·L((x − y)/t), at every node x."""
    start = checks.finite_array("initial", initial)
    grid = grid_for("initial", start.shape, grid)
    if checks.real("t", t) < 0:
        raise ValueError(f"t must be at least 0, not {t}: the formula runs forward in time.")
    return _inf_convolution(start, _cost_table(grid, lagrangian, t), grid) if t else start


def static_lower_bound(solution: Solution) -> float:
    """A true lower bound on the exact transport cost between the masses at the nodes.

    Two c-transforms turn the solution's Φ[0] into a feasible pair for the static dual problem.
    Unlike `solution.lower`, this does not depend on the scheme being accurate.
    """
    check_solution(solution)
    problem, grid = solution.problem, solution.problem.grid
    costs = _cost_table(grid, problem.lagrangian, 1.0)
    # Nodes without mass constrain nothing, and leaving them out can only raise the bound.
    source, target = problem.mu > 0, problem.nu > 0
    end = _inf_convolution(np.where(source, solution.potential[0], np.inf), costs, grid)
    start = -_inf_convolution(np.where(target, -end, np.inf), np.flip(costs), grid)
    return float(end[target] @ problem.nu[target] - start[source] @ problem.mu[source])


def _cost_table(grid: Grid, lagrangian: Lagrangian, t: float) -> Array:
    """The cost of each offset between two nodes, from 1 − n to n − 1 along each axis."""
    symmetric = survey(lagrangian, grid.length, grid.periodic).symmetric

    def costs(offsets: list[Any]) -> Array:
        sides = [offset * dx / t for offset, dx in zip(offsets, grid.spacing, strict=True)]
        with np.errstate(over="ignore"):
            return t * lagrangian.value(np.stack(np.meshgrid(*sides, indexing="ij")))

    every_offset = [np.arange(1 - n, n) for n in grid.shape]
    if not grid.periodic:
        return costs(every_offset)
    # On a torus an offset costs as much as its cheapest copy, which lies near the minimum of L.
    rest = np.zeros((grid.ndim, 1))
    centre = rest if symmetric else t * lagrangian.hamiltonian_gradient(rest)
    nearest = [
        np.arange(n) - n * np.round((np.arange(n) * dx - middle) / (n * dx))
        for n, dx, middle in zip(grid.shape, grid.spacing, centre, strict=True)
    ]
    table, ring = costs(nearest), 0
    while not symmetric:
        before, ring = table, ring + 1
        for laps in itertools.product(range(-ring, ring + 1), repeat=grid.ndim):
            if max(map(abs, laps)) == ring:
                moved = [x + k * n for x, k, n in zip(nearest, laps, grid.shape, strict=True)]
                table = np.minimum(table, costs(moved))
        if np.array_equal(table, before):
            break
    return table[np.ix_(*(x % n for x, n in zip(every_offset, grid.shape, strict=True)))]


def _inf_convolution(values: Array, costs: Array, grid: Grid) -> Array:
    """min over y of values[y] + costs[x − y], holding only a few arrays of the grid's size."""
    centre = tuple(n - 1 for n in grid.shape)
    lines = [
        costs[tuple(slice(None) if j == k else slice(c, c + 1) for j, c in enumerate(centre))]
        for k in range(grid.ndim)
    ]
    surplus = (grid.ndim - 1) * costs[centre]
    with np.errstate(invalid="ignore"):
        separable = np.abs(sum(lines) - surplus - costs).max() <= 1e-14 * np.abs(costs).max()
    if not separable:
        return _over_offsets(values, costs, grid.periodic)
    for line in lines:  # far fewer offsets than all at once
        values = _over_offsets(values, line, grid.periodic)
    return values - surplus


def _over_offsets(values: Array, costs: Array, periodic: bool) -> Array:
    margins = [(size // 2, size // 2) for size in costs.shape]
    if periodic:  # the second half of the table repeats the first
        padded = np.pad(values, margins, mode="wrap")
        costs = costs[tuple(slice(half + 1) for half, _ in margins)]
    else:
        padded = np.pad(values, margins, constant_values=np.inf)
    result, least = np.full(values.shape, np.inf), values.min()
    for tried, flat in enumerate(np.argsort(costs, axis=None)):
        index = np.unravel_index(flat, costs.shape)
        if tried % 32 == 0 and costs[index] + least >= result.max():
            break  # the offsets come cheapest first, so none that is left can win
        corner = [2 * half - i for (half, _), i in zip(margins, index, strict=True)]
        window = tuple(slice(c, c + n) for c, n in zip(corner, values.shape, strict=True))
        np.minimum(result, padded[window] + costs[index], out=result)
    return result
