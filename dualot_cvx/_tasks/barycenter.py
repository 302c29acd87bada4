"""The measure that is cheapest to reach from several others, as one certified problem."""

import dataclasses
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._geometry.differences import Differences
from .._geometry.grid import Grid
from .._lagrangians import interface
from .._model import coarse
from .._model.assembly import balanced
from .._model.problem import Problem, checked_arguments, model_of, rows_of
from .._model.star import Star
from .._results.certificate import LowerBound, certifiable
from .._results.star import StarOutcome
from .._schemes.size import check_cells
from .._solvers.base import Outcome, marching_refusal
from .._solvers.conic import Conic
from .._solvers.monitor import Monitor
from .._solvers.star import Polishing, solve_star
from .._support import checks
from .._support.checks import Array
from .._support.display import Table, Tabular, yes_no
from .._support.errors import AccuracyWarning, ConvergenceWarning, warn
from .fit import Evidence, Limits
from .pairs import checked_measures
from .transport import Fit, Transport, doubt_about

_REFITS, _SKIPPING = 5, 0.2
_ROUNDING = 1e-9
_UNBALANCED = 5e-8  # the rounding of masses that went through single precision
_REFUSED = {
    "final": "it prices a free end, and every leg here ends on the barycentre",
    "costs": "the legs are plain transport, with walls and terrain at most",
    "growth": "each measure is divided by its total, and the legs keep their mass",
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
        options: Those of `transport`, but for `costs`, `final` and `growth`. The scheme must be
            monotone, and the solver "sweep" or a conic one.
    """
    started, masses = (
        time.perf_counter(),
        [checks.masses("measures", m) for m in checked_measures(measures)],
    )
    shares = _checked_weights(weights, len(masses))
    for name, reason in _REFUSED.items():
        if options.get(name) not in (None, (), []):
            raise ValueError(f"barycenter takes no {name}: {reason}. Leave it out.")
    transport = Transport(options)
    given = checked_arguments(mu=masses[0], nu=masses[0], boundary="box", **transport.modelling)
    _check_walls(masses, shares, given["grid"])
    kept = np.flatnonzero(shares)
    given["mu"] = given["nu"] = np.tensordot(shares, masses, 1)
    fit = _StarFit(given, transport.settings)
    found = fit.find([masses[k] for k in kept], shares[kept])

    outcome, tol = found.outcome, transport.settings.tol
    lower, upper = outcome.lower, outcome.path.value
    if found.shortfall:
        warn(found.shortfall, ConvergenceWarning)
    elif found.doubt:
        warn(found.doubt, AccuracyWarning)
    centre = outcome.path.centre.reshape(masses[0].shape)
    return Barycenter(
        mass=checks.read_only(centre / centre.sum()),
        value=float(min(max(outcome.likely_value, lower), max(lower, upper))),
        lower=float(lower),
        upper=float(max(lower, upper)),
        gap=outcome.gap,
        # Weak duality forbids crossed bounds, unless a subclass's L and H are not conjugate.
        certified=bool(lower <= upper or outcome.gap < max(tol, _ROUNDING)),
        converged=outcome.gap <= tol,
        weights=checks.read_only(shares),
        grid=found.problem.grid,
        solver=found.solver,
        iterations=found.iterations,
        seconds=time.perf_counter() - started,
        _settings=tuple(rows_of(found.problem)),
    )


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


class _Found(NamedTuple):
    outcome: StarOutcome
    problem: Problem  # a leg, for its settings
    solver: str
    iterations: int
    shortfall: str | None
    doubt: str | None = None


class _StarFit(Fit):
    """Fits one speed limit and one clamp to all the legs."""

    def find(self, masses: list[Array], weights: Array) -> _Found:
        self._check()
        limits, last, iterations = self._first, None, 0
        for given, rough in self._levels(masses)[:-1]:
            try:
                star, problem = self._star(given, rough, weights, limits)
            except ValueError:  # its walls did not survive the coarsening
                continue
            last = self._solved(star, problem, last, rough=True)
            spacing = max(self._given["grid"].spacing)
            limits = _highest(leg.fitted(spacing) for leg in self._evidence(last.outcome))
        for _ in range(_REFITS + 1):
            last = self._solved(*self._star(self._given, masses, weights, limits), last)
            legs, iterations = self._evidence(last.outcome), iterations + last.iterations
            limits = _highest(leg.raised() for leg in legs)._replace(**self._stated)
            held = limits == legs[0].limits
            stuck = self._given["steps"] and limits.clamp == legs[0].limits.clamp
            if held or stuck or last.shortfall:
                break
        assert last is not None
        worst = max(legs, key=lambda leg: leg.skipped_share)
        doubt = None if held and worst.skipped_share < _SKIPPING else doubt_about(worst)
        return last._replace(iterations=iterations, doubt=doubt)

    def _check(self) -> None:
        if self._settings.solver.lower() == "admm":
            raise ValueError("solver 'admm' does not apply to a barycentre. Use solver='sweep'.")
        if not self._fits:
            reason = marching_refusal(self.generous, False) or "it sets epsilon from the speed"
            raise ValueError(
                f"barycenter cannot take this scheme or lagrangian: {reason}. Leave the scheme "
                "out, or pass Upwind or Viscosity with at most a speed and a clamp."
            )

    def _levels(self, masses: list[Array]) -> list[tuple[dict[str, Any], list[Array]]]:
        """The arguments and the measures on each grid, from the coarsest to the user's."""
        levels = [(self._given, masses)]
        for given in reversed(self._coarse_levels()):
            finer, measures = levels[0]
            rough: list[Any] = [coarse.coarser(finer | {"nu": mass}) for mass in measures]
            levels.insert(0, (given, [each["nu"] for each in rough]))
        return levels

    def _star(
        self, given: dict[str, Any], masses: list[Array], weights: Array, limits: Limits
    ) -> tuple[Star, Problem]:
        problem = self._problem(given, limits)
        scheme, mean = certifiable(model_of(problem)), problem.mu.ravel()
        assert scheme is not None
        measures = [balanced(mean, mass.ravel(), scheme.differences) for mass in masses]
        return Star(scheme=scheme, measures=np.array(measures), weights=weights), problem

    def _solved(
        self, star: Star, problem: Problem, last: _Found | None, *, rough: bool = False
    ) -> _Found:
        settings = self._budget(rough=rough)
        name = settings.solvers(problem, None)[0].name
        if name != "sweep" and settings.max_cells is None:  # its program holds every leg at once
            most = Conic(name).max_cells(problem) // (2 * star.count)
            check_cells(star.scheme, f"each leg under {name}", most, None, "solver='sweep'")
        guess = None if last is None else _carried(last.outcome, star)
        # Under a table for H, the last digits would need a finer table.
        polish = name == "sweep" and not rough and interface.as_power(star.scheme.lagrangian)
        with (Polishing if polish else Monitor)(
            name, settings.tol, settings.max_iter, settings.time_limit, settings.progress
        ) as monitor:
            outcome = solve_star(star, name, monitor, settings.solver_options or {}, guess)
        shortfall = None
        if not outcome.gap <= settings.tol:
            remedy = "Raise time_limit or max_iter" if monitor.exhausted() else "Try another solver"
            shortfall = (
                f"{name} stopped after {monitor.iterations} iterations at a gap of "
                f"{outcome.gap:.1e}, with tol={settings.tol:g}. The bounds still hold. {remedy}, "
                "or raise tol."
            )
        return _Found(outcome, problem, name, monitor.iterations, shortfall)

    def _evidence(self, outcome: StarOutcome) -> list[Evidence]:
        """A cheap leg is judged against the whole cost, since its own may be next to nothing."""
        evidence, path = [], outcome.path
        legs = zip(outcome.star.legs(path.centre), outcome.prices, path.legs, strict=True)
        for model, price, leg in legs:
            upper = dataclasses.replace(leg, value=max(leg.value, path.value))
            bounds = Outcome(LowerBound(outcome.lower, price[None]), upper)
            evidence.append(Evidence(model, bounds, self._enough))
        return evidence


def _highest(limits: Iterable[Limits]) -> Limits:
    return Limits(*map(max, zip(*limits, strict=True)))


def _carried(outcome: StarOutcome, star: Star) -> Array:
    legs = zip(outcome.prices, outcome.star.models, star.models, strict=True)
    return np.array([coarse.carried([price], old, new)[0] for price, old, new in legs])
