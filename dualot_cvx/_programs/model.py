"""What a program is made of, and the units that keep its numbers near 1."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from .._lagrangians import ranges
from .._model.problem import Problem, negligible_cost
from .._support.checks import Array

OCCUPIED = 1e-4  # the density below which a solver's velocities and slopes are noise
_SLOWEST = 1e-4  # of the domain, in unit time
_FASTEST_MODELLED = 20.0


@dataclass(frozen=True)
class Units:
    """Typical sizes. The programs hold densities, which are masses × nodes, for the same reason."""

    speed: float
    slope: float
    cost: float
    potential: float
    growth: float  # the p of a power law that grows as L does near this speed

    @classmethod
    def at(cls, problem: Problem, speed: float) -> "Units":
        side = max(problem.grid.length)
        speed = max(speed, _SLOWEST * side)
        while True:
            slope = problem.lagrangian._slope_unit(problem.grid.ndim, speed)
            if speed * slope >= negligible_cost(problem) or speed > side:
                slower = problem.lagrangian._slope_unit(problem.grid.ndim, speed / 2)
                growth = 1 + math.log2(max(slope / max(slower, 1e-6 * slope), 1.0))
                return cls(speed, slope, speed * slope, side * slope, growth)
            speed *= 1.5

    def primal_objective(self, cells: int) -> float:
        """Between the mean over cells and their sum, which solves sooner unless L is steep."""
        return float(self.cost / cells ** min(0.8, 2 / self.growth))


@dataclass(frozen=True)
class Estimate:
    """A solver's raw answer, with frames flattened."""

    potential: Array  # shape (steps + 1, n)
    mass: Array  # shape (steps + 1, n)
    flux: Array  # shape (c, steps, n)
    momentum: Array  # shape (d, steps, n)
    clamp_flux: Array  # shape (d·n,)


@dataclass(frozen=True)
class Model:
    """One program in one set of units. Expressions are in the units and shapes of `Solution`."""

    maximise: bool
    units: Units
    objective_unit: float  # the solver sees cost / objective_unit
    cost: cp.Expression
    constraints: list[cp.Constraint]
    expressions: dict[str, cp.Expression]
    unknowns: Any  # what a model in other units needs in order to share these variables
    estimate: Callable[[], Estimate]  # reads the values and multipliers after a solve
    rounding: Callable[[], float]  # the cost recomputed from numeric L or H, less `cost.value`


def first_speed(problem: Problem) -> float:
    """A typical speed, guessed from the data before any solve."""
    differences, mu, nu = problem._discrete.differences, problem.mu.ravel(), problem.nu.ravel()
    travel = np.abs(differences.flux_for(nu - mu)).sum()
    # Every scheme blurs by about a cell, and it takes speed to undo that.
    blur = max(problem.grid.spacing) * np.abs(differences.forward @ (mu + nu)).sum() / 4
    side = max(problem.grid.length)
    farthest = np.linalg.norm(ranges.reach(problem.grid.length, problem.grid.periodic))
    return float(min(1.5 * travel + min(blur, 0.2 * side), farthest))


def path_expressions(
    problem: Problem, density: cp.Expression, momentum: cp.Expression
) -> dict[str, cp.Expression]:
    """The public `mass` and `momentum`, from densities end to end and momentum of shape (d, …)."""
    grid, steps = problem.grid, problem.steps
    mass = cp.hstack([problem.mu.ravel(), density / grid.size])
    by_step = cp.hstack([cp.reshape(momentum[k], (steps, -1), order="C") for k in range(grid.ndim)])
    return {
        "mass": cp.reshape(mass, (steps + 1, *grid.shape), order="C"),
        "momentum": cp.reshape(by_step / grid.size, (steps, grid.ndim, *grid.shape), order="C"),
    }


def fastest(problem: Problem) -> float:
    """A far-off limit on speed, without which a blocked model looks merely very expensive."""
    return _FASTEST_MODELLED * max(problem.grid.length)


def action_rounding(
    problem: Problem,
    running_cost: Callable[[Array], Array],
    density: cp.Expression,
    flux: cp.Expression,
    action: cp.Expression,
) -> float:
    """The true action less the one in cones, whose exponent may be rounded or bound be slack."""
    occupied = density.value > OCCUPIED
    mass = density.value[occupied]
    if not occupied.any():
        return math.inf
    with np.errstate(over="ignore"):
        exact = mass * running_cost(flux.value[:, occupied] / mass)
    return float((exact - action.value[occupied]).sum() / problem._discrete.cells)
