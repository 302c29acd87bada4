"""What is asked: two distributions, a cost of motion and a discretization."""

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._geometry.grid import Grid, grid_for
from .._lagrangians.base import Lagrangian
from .._lagrangians.power import Power
from .._schemes.base import Discretization, Scheme, as_scheme
from .._support import checks
from .._support.checks import Array
from .._support.display import Table, Tabular
from .._support.errors import no_theorem_warnings

QUADRATIC = Power(2)


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem(Tabular):
    """Minimise ∫∫ L(v) dρ dt over paths ρ from `mu` to `nu` in unit time, on a grid.

    Args:
        mu, nu: Arrays of one shape, of non-negative masses. Each is divided by its own total.
        lagrangian: The cost of motion L.
        grid: Where the masses sit. By default the torus `Grid(mu.shape)`.
        scheme: "viscosity", "upwind" or "staggered", or an instance with its own settings.
        steps: The number of time steps. By default enough to keep the scheme monotone.

    `scheme` and `steps` read back with every default filled in.
    """

    mu: Array
    nu: Array
    lagrangian: Lagrangian
    grid: Grid
    scheme: Scheme
    steps: int

    def __init__(
        self,
        mu: ArrayLike,
        nu: ArrayLike,
        *,
        lagrangian: Lagrangian = QUADRATIC,
        grid: Grid | None = None,
        scheme: Scheme | str = "viscosity",
        steps: int | None = None,
    ) -> None:
        start, end = checks.masses("mu", mu), checks.masses("nu", nu)
        if start.shape != end.shape:
            raise ValueError(
                f"mu has shape {start.shape} but nu has shape {end.shape}. Put both on one grid, "
                "for example with read(path, size=...) or Grid.histogram."
            )
        grid = grid_for("mu", start.shape, grid)
        steps = None if steps is None else checks.count("steps", steps)
        discrete = as_scheme(scheme)._discretize(grid, lagrangian, steps)
        settled = Problem._of(start, end, lagrangian, grid, discrete.scheme, discrete.steps)
        vars(self).update(vars(settled), _discrete=discrete)

    @classmethod
    def _of(
        cls, mu: Array, nu: Array, lagrangian: Lagrangian, grid: Grid, scheme: Scheme, steps: int
    ) -> "Problem":
        """From values that are already checked and settled."""
        problem = object.__new__(cls)
        vars(problem).update(mu=checks.read_only(mu), nu=checks.read_only(nu))
        vars(problem).update(lagrangian=lagrangian, grid=grid, scheme=scheme, steps=steps)
        return problem

    def _between(self, mu: Array, nu: Array) -> "Problem":
        """The same settings, for other masses that are already checked."""
        problem = copy.copy(self)
        vars(problem).update(mu=checks.read_only(mu), nu=checks.read_only(nu))
        return problem

    @cached_property
    def _discrete(self) -> Discretization:
        with no_theorem_warnings():  # they were given when the problem was first made
            return self.scheme._discretize(self.grid, self.lagrangian, self.steps)

    def _table(self) -> Table:
        return Table("Problem", self._rows())

    def _rows(self) -> list[tuple[str, ...]]:
        grid = self.grid
        sides = [f"[{a:g}, {a + b:g})" for a, b in zip(grid.origin, grid.length, strict=True)]
        settings = "".join(f", {name} {value:.4g}" for name, value in vars(self.scheme).items())
        nodes = " × ".join(map(str, grid.shape))
        return [
            ("grid", f"{nodes} nodes on {' × '.join(sides)}, {grid.boundary}"),
            ("lagrangian", repr(self.lagrangian)),
            ("scheme", f"{self.scheme.name}, {self.steps} steps{settings}"),
        ]


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem(mu, nu), not a {type(problem).__name__}.")


def negligible_cost(problem: Problem) -> float:
    """Costs below this count as zero: the floor under the divisor of a relative gap.

    It is what a shift by 1e-4 of the domain costs, or where that is lost in the rounding of the
    clamp flux, as for large p, a multiple of that rounding.
    """
    discrete, side = problem._discrete, max(problem.grid.length)

    def shift_cost() -> float:
        step = np.zeros((problem.grid.ndim, 3))
        step[0] = np.array([-1e-4, 0.0, 1e-4]) * side
        return float(problem.lagrangian.value(step) @ [0.5, -1.0, 0.5])

    shift = problem.lagrangian._remember(("shift", problem.grid.ndim, side), shift_cost)
    return max(min(shift, 1e-6 * discrete.steepest * side), 1e-11 * discrete.steepest * side)


def relative_gap(problem: Problem, lower: float, upper: float) -> float:
    gap = abs(upper - lower) / max(abs(lower), abs(upper), negligible_cost(problem))
    return float(gap) if np.isfinite(gap) else np.inf
