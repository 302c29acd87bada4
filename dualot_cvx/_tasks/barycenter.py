"""The measure that is cheapest to reach from several others, as one certified problem."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._geometry.differences import Differences
from .._geometry.grid import Grid
from .._model import coarse
from .._model.assembly import balanced
from .._model.model import Model
from .._model.problem import Problem, checked_arguments, checked_diffusion, model_of, rows_of
from .._results.certificate import why_uncertifiable
from .._support import checks, deadline
from .._support.checks import Array
from .._support.display import Table, Tabular, yes_no
from .._support.errors import AccuracyWarning, ConvergenceWarning, warn
from .multigrid import Fit
from .pairs import checked_measures
from .transport import Transport

_UNBALANCED = 5e-8  # the rounding of masses that went through single precision
_REFUSED = {
    "final": "it prices a free end, and every leg here ends on the barycentre",
    "costs": "the legs are plain transport, with walls and terrain at most",
    "growth": "each measure is divided by its total, and the legs keep their mass",
    "diffusion": "half of the legs run from the barycentre back to the measures",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Barycenter(Tabular):
    """The masses that minimise the weighted sum of transport costs from several measures.

    Attributes:
        mass: The barycentre, read-only, with a total of 1.
        value: The weighted sum of the costs from each measure to `mass`.
        lower, upper: Bounds on the least such sum on this discretization. `mass` attains `upper`.
        gap: Their relative difference.
        certified: Both bounds come from exactly feasible points.
        converged: `gap` is within the requested tolerance.
        weights: Divided by their total.
        grid, solver, iterations, seconds: Where it was solved, and how.
    """

    mass: Array
    value: float
    lower: float
    upper: float
    gap: float
    certified: bool
    converged: bool
    weights: Array
    grid: Grid
    solver: str
    iterations: int
    seconds: float
    _settings: tuple[tuple[str, ...], ...] = ()

    def _table(self) -> Table:
        shown = ", ".join(f"{weight:.3g}" for weight in self.weights[:8])
        rows = [
            ("weighted cost", f"{self.value:.5g}"),
            ("bounds", f"[{self.lower:.9g}, {self.upper:.9g}]"),
            ("gap", f"{self.gap:.1e}, {'certified' if self.certified else 'not certified'}"),
            ("converged", yes_no(self.converged)),
            ("solver", f"{self.solver}, {self.iterations} iterations, {self.seconds:.2f} s"),
            ("weights", shown + f", ... ({len(self.weights)} in all)" * (len(self.weights) > 8)),
            *self._settings,
        ]
        note = "The bounds are on the discrete cost: they leave out the error of the grid."
        return Table("Barycenter", rows, notes=[note])


def barycenter(
    measures: Iterable[ArrayLike], weights: ArrayLike | None = None, **options: Any
) -> Barycenter:
    """The masses that minimise Σ weight·cost(measure → masses), with certified bounds.

    Args:
        measures: Arrays of masses, all of one shape. Each is divided by its own total.
        weights: One non-negative number for each measure. By default they are equal.
        options: Those of `transport`, but for `costs`, `final`, `growth` and `diffusion`. The
            scheme must be monotone, and the solver "sweep" or a conic one.
    """
    started = time.perf_counter()
    masses = [checks.masses("measures", mass) for mass in checked_measures(measures)]
    shares = _checked_weights(weights, len(masses))
    for name, reason in _REFUSED.items():
        if _asks_for(name, options.get(name)):
            raise ValueError(f"barycenter takes no {name}: {reason}. Leave it out.")
    transport = Transport(options)
    given = checked_arguments(mu=masses[0], nu=masses[0], boundary="box", **transport.modelling)
    _check_walls(masses, shares, given["grid"])
    kept = np.flatnonzero(shares)
    given["mu"] = given["nu"] = np.tensordot(shares, masses, 1)
    model_for = partial(_model, dict(given), [masses[k] for k in kept], shares[kept])
    with deadline.after(transport.settings.time_limit):
        fit = Fit(given, transport.settings, model_for)
        if not fit.fits:
            reason = why_uncertifiable(model_of(fit.generous)) or "it sets epsilon from the speed"
            raise ValueError(
                f"barycenter cannot take this scheme or lagrangian: {reason}. Leave the scheme "
                "out, or pass Upwind or Viscosity with at most a speed and a clamp."
            )
        problem, attempt, doubt, _ = fit.run()
    if attempt.shortfall:
        warn(attempt.shortfall, ConvergenceWarning)
    elif doubt:
        warn(doubt, AccuracyWarning)
    centre = attempt.outcome.upper.paths[-1].mass[0].reshape(masses[0].shape)
    return Barycenter(
        mass=checks.read_only(centre / centre.sum()),
        weights=checks.read_only(shares),
        grid=problem.grid,
        _settings=tuple(rows_of(problem)),
        **replace(attempt, seconds=time.perf_counter() - started).summary(),
    )


def _asks_for(name: str, value: Any) -> bool:
    return bool(checked_diffusion(value)) if name == "diffusion" else value not in (None, (), [])


def _model(given: dict[str, Any], masses: list[Array], weights: Array, problem: Problem) -> Model:
    """The barycentre on the grid and the scheme of `problem`, whose ends are the mean measure."""
    scheme, measures = model_of(problem).scheme, []
    for mass in masses:
        level: Any = given | {"nu": mass}
        while level["grid"].shape != problem.grid.shape:
            level = coarse.coarser(level)
        measures.append(balanced(problem.mu.ravel(), level["nu"].ravel(), scheme.differences))
    return Model.barycentre(scheme, np.array(measures), weights)


def _checked_weights(weights: ArrayLike | None, count: int) -> Array:
    values = np.ones(count) if weights is None else checks.finite_array("weights", weights)
    if values.shape != (count,):
        raise ValueError(
            f"weights has shape {values.shape}, but there are {count} measures. Give one for each."
        )
    checks.refuse("weights", values < 0, "negative", "That problem would not be convex.")
    if not values.any():
        raise ValueError("weights are all zero. Give at least one measure a positive weight.")
    return checks.masses("weights", values)


def _check_walls(masses: list[Array], shares: Array, grid: Grid) -> None:
    if grid.walls is None:
        return
    nodes, first = Differences(grid), int(np.argmax(shares))
    for k, mass in enumerate(masses):
        remedy = f"A wall holds no mass: use measures[{k}] * ~walls."
        checks.refuse(f"measures[{k}]", grid.walls & (mass > 0), "positive on a wall", remedy)
        if shares[k] and np.abs(nodes.totals((mass - masses[first]).ravel())).max() > _UNBALANCED:
            raise ValueError(
                f"walls cut off a region that holds unequal shares of measures[{first}] and "
                f"measures[{k}]. Open a way through the walls, or balance the masses there."
            )
