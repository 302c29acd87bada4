"""The result of a solve."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._model.problem import Problem
from .._support import checks
from .._support.checks import Array
from .._support.display import Table, Tabular, yes_no

_EMPTY = 1e-9  # the share of a frame below which an uncertified mass is the solver's noise

SCALARS = (
    *("value", "distance", "lower", "upper", "gap", "certified", "converged", "residual"),
    *("clamp_cost", "added_cost", "solver", "iterations", "seconds"),
)
ARRAYS = ("potential", "mass", "momentum", "clamp_flux")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Tabular):
    """The discrete transport cost K_D, the path that attains it, and the evidence.

    Attributes:
        value: K_D, plus `added_cost`.
        distance: For a power law, (p·K_D)^(1/p). Otherwise None.
        lower, upper: The dual and primal objectives. They bound the *discrete* cost.
        gap: Their relative difference.
        certified: Both bounds come from exactly feasible points, which are the arrays below.
        converged: `gap` and `residual` are within the requested tolerance.
        residual: How far an uncertified answer is from feasible, relatively; 0 if certified.
        clamp_cost: R‖η‖₁, the part of the cost that the clamp flux carries.
        added_cost: The part of `value` that `Program.plus` added.
        potential: Φ, shape (steps + 1, *shape).
        mass: Shape (steps + 1, *shape). Each frame sums to 1; the first is μ and the last is ν.
        momentum: Shape (steps, d, *shape). Entry i goes with `mass[i + 1]`.
        clamp_flux: η, shape (d, *shape), on the face ahead of each node.
        problem, solver, iterations, seconds: What was solved, and how.
    """

    problem: Problem
    value: float
    distance: float | None
    lower: float
    upper: float
    gap: float
    certified: bool
    converged: bool
    residual: float
    clamp_cost: float
    added_cost: float
    potential: Array
    mass: Array
    momentum: Array
    clamp_flux: Array
    solver: str
    iterations: int
    seconds: float

    @cached_property
    def velocity(self) -> Array:
        """Momentum over mass, shape (steps, d, *shape), and 0 where there is no mass."""
        carrier = self.problem.scheme._carrier(self.mass)[:, None]
        least = 0.0 if self.certified else _EMPTY * carrier.max()
        zeros = np.zeros(self.momentum.shape)
        return checks.read_only(np.divide(self.momentum, carrier, zeros, where=carrier > least))

    @property
    def times(self) -> Array:
        """The time of each frame of `mass` and `potential`."""
        return np.linspace(0.0, 1.0, len(self.mass))

    def interpolate(self, t: float) -> Array:
        """The masses at time `t` in [0, 1], linear between frames."""
        position = checks.unit_time("t", t) * self.problem.steps
        before = min(int(position), self.problem.steps - 1)
        share = position - before
        return (1 - share) * self.mass[before] + share * self.mass[before + 1]

    def _table(self) -> Table:
        rows: list[tuple[str, ...]] = [("cost", f"{self.value:.5g}")]
        if self.distance is not None:
            rows.append(("distance", f"{self.distance:.5g}"))
        if self.added_cost:
            rows.append(("added cost", f"{self.added_cost:.5g}"))
        evidence = "certified" if self.certified else f"not certified, residual {self.residual:.1e}"
        rows += [
            ("bounds", f"[{self.lower:.9g}, {self.upper:.9g}]"),
            ("gap", f"{self.gap:.1e}, {evidence}"),
            ("converged", yes_no(self.converged)),
            ("solver", f"{self.solver}, {self.iterations} iterations, {self.seconds:.2f} s"),
            *self.problem._rows(),
        ]
        note = "The bounds are on the discrete cost: they leave out the error of the grid."
        return Table("Solution", rows, notes=[note])


def check_solution(solution: object, remedy: str = "") -> None:
    if not isinstance(solution, Solution):
        cause = f"solution must come from solve, not be a {type(solution).__name__}."
        raise TypeError(f"{cause} {remedy}".rstrip())
