"""The dual objective as a function of the prices alone, and the best bounds that it has given."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._lagrangians import interface
from ..._marches.marches import Marches, Return
from ..._model.model import Model
from ..._programs.units import Units, first_speed
from ..._results import certificate
from ..._results.certificate import LowerBound, UpperBound
from ..._results.closing import Closing, Lead
from ..._results.frames import Recipe
from ..._support.checks import Array
from ..base import Outcome
from .interface import Faces, line_search, table_is_to_blame
from .spreading import Spreading
from .tabulation import Losses, Tabulation

_SEARCHED_CELLS = 3_000_000  # a march with no table at all takes up to a minute

_EMPTY = 1e-7  # of the mean mass; lifting Φ[0] over so little costs next to nothing
# Under a rounded power, the bounds that the marches give are off by most of `excess`, and the true
# ones by far less. Within this many tolerances the true ones are worth their price.
_NEARLY_SHARP, _OVERSTATED = 4.0, 0.3
_IDLE = 1e-9  # of the steepest gradient; a price that is pushed less stays at its bound for now


class _Upper(NamedTuple):
    bound: UpperBound
    first: Closing
    confirmed: bool


class ReducedDual:
    """J = <Sⁿ(Φ[0]), ν> + Σ gain(price) is concave, with the gradient mass − wanted.

    A *point* holds the prices that are searched, end to end. Where there is a clamp, Φ[0] comes
    first. The marches may use an H that is lower by up to `excess`; the bounds are for the true H.
    Or they use a table, rounded or not, which is too high. That adds `losses` to the gap, and the
    rest of the gap at the last certificate is the `residual`.
    """

    def __init__(
        self,
        model: Model,
        prices: Sequence[Array],
        *,
        tol: float = 1e-4,
        plain: bool = False,
        single: bool = False,
        spreads: bool = False,
        units: Units | None = None,
    ) -> None:
        scheme = certificate.certifiable(model)
        assert scheme is not None
        self.faces: Faces = scheme.differences
        self.model, self.units, self._tol = model, units or Units.at(model, first_speed(model)), tol
        self._tables = None
        if not (plain or interface.as_power(scheme.lagrangian)):
            self._tables = Tabulation(scheme, self.units, tol)
        self.scheme = scheme = self._tables.scheme if self._tables else scheme
        self.losses, self.residual, self.spent = Losses(), np.inf, False
        self.recipe = Recipe(model=model, scheme=scheme, prices=prices, plain=plain, single=single)
        self._measured: Return | None = None
        self.marches = Marches(model, self.recipe.stepper())
        self._searched = [k for k, searched in enumerate(model.searched) if searched]
        self.charges = [model.charges[k] for k in self._searched]
        self._shapes = [prices[k].shape for k in self._searched]
        self._bounded = any(np.any(np.isfinite(b)) for c in self.charges for b in (c.low, c.high))
        self.likely_value, self.excess = -np.inf, 0.0
        self._spreading = Spreading(self.marches.lead if spreads else 0)
        self.thorough = False  # whether closing a path may take a factorisation
        self.clamp_flux = np.zeros(scheme.differences.here.size)  # where the last keeper left it
        self._lower = LowerBound(-np.inf, np.zeros(0))
        self._upper: _Upper | None = None
        self._marched: tuple[Array | None, float] = None, 0.0
        self.move_to(self.within_bounds(self.joined([prices[k] for k in self._searched])))

    @property
    def lower(self) -> float:
        return self._lower.value

    @property
    def upper(self) -> float:
        return self._upper.bound.value if self._upper else np.inf

    @property
    def error(self) -> float:
        excess = self._upper.bound.excess if self._upper else 0.0
        return max(self.model.gap(self.lower, self.upper), excess)

    @property
    def prospect(self) -> float:
        return self._spreading.prospect

    @property
    def start(self) -> Array:
        """Φ[0]."""
        return self.model.summed(self.recipe.prices, running=False)

    @property
    def tabulated(self) -> bool:
        return interface.as_table(self.scheme.lagrangian) is not None

    def parts(self, vector: Array) -> list[Array]:
        """Views of a vector like `point`, one for each of `charges`."""
        ends = np.cumsum([0, *map(math.prod, self._shapes)])
        return [vector[ends[k] : ends[k + 1]].reshape(s) for k, s in enumerate(self._shapes)]

    def joined(self, parts: Sequence[Array]) -> Array:
        return (
            parts[0].ravel()
            if len(parts) == 1
            else np.concatenate(parts or [np.zeros(0)], axis=None)
        )

    def within_bounds(self, point: Array) -> Array:
        if not self._bounded:
            return point
        pairs = zip(self.charges, self.parts(point), strict=True)
        return self.joined([np.clip(price, charge.low, charge.high) for charge, price in pairs])

    def free(self, gradient: Array) -> Any:
        """Where no bound stands in the way of `gradient`; None if there are no bounds."""
        if not self._bounded:
            return None
        parts = zip(self.charges, self.parts(self.point), self.parts(gradient), strict=True)
        least = _IDLE * gradient.max(initial=0.0)
        return self.joined(
            [((x > c.low) | (g > least)) & ((x < c.high) | (g < 0)) for c, x, g in parts]
        )

    def masses(self) -> list[Any]:
        """The mass that each of `charges` sees."""
        return [self.back.later if charge.running else self.back.landing for charge in self.charges]

    def value_at(self, point: Array) -> float:
        if point is not self._marched[0]:
            recipe = self._recipe_at(point)
            with np.errstate(over="ignore", invalid="ignore"):
                value = self.model.gain(recipe.prices, recipe.forward(self.marches))
            self._marched = point, value if math.isfinite(value) else -np.inf
        return self._marched[1]

    def move_to(self, point: Array) -> None:
        self.point, self.value, self.recipe = point, self.value_at(point), self._recipe_at(point)
        self.back: Return = self.marches.backward()
        parts = zip(self.charges, self.parts(point), self.masses(), strict=True)
        self.gradient = self.joined([c.weight * (mass - c.wanted(x)) for c, x, mass in parts])

    def lifted(self) -> bool:
        """Raise Φ[0] as far as the clamp allows where μ is 0, and say whether that helped.

        By monotonicity it cannot harm. Steps would take long to get there, as J is nearly flat.
        """
        model, start = self.model, self.start
        if model.clamp == np.inf or not (empty := model.first_frame < _EMPTY / len(start)).any():
            return False
        far = start.max() + model.clamp * sum(model.scheme.grid.length)
        highest = self.scheme.differences.envelope(np.where(empty, far, start), model.clamp)
        raised = np.where(empty & (highest < far), np.maximum(start, highest), start)
        point = self.within_bounds(np.concatenate([raised, self.point[len(start) :]]))
        if helped := self.value_at(point) > self.value:
            self.move_to(point)
        return helped

    def round_off(self, excess: float) -> None:
        """Smooth J, at that price in the gap, if the Lagrangian has a kink to smooth."""
        if (scheme := self.scheme.rounded(excess)) is not self.recipe.scheme:
            self.excess = 0.0 if scheme is self.scheme else excess
            self.recipe, self._marched = replace(self.recipe, scheme=scheme), (None, 0.0)
            self.marches.stepper = self.recipe.stepper()
            self.move_to(self.point)

    def measure_losses(self) -> None:
        if self._tables and self._measured is not self.back:
            self.losses = self._tables.losses(self.recipe.scheme, self.back.glimpses)
            self._measured = self.back

    def sharpened(self) -> bool:
        """If the table holds the gap open, put a better H in its place, and say whether it did."""
        if not (self._tables and table_is_to_blame(self, self._tol)):
            return False
        if self.refined():
            return True
        if self.residual < max(0.3 * self._allowed_gap(), 0.02 * self.losses.table):
            # The table's error is first order in the lower bound only, so one march can shed it.
            self.spent, true = True, certificate.certifiable(self.model)
            if true is not None and true.cells <= _SEARCHED_CELLS:
                self._march_lower(replace(self.recipe, scheme=true, prices=self._lower.prices))
        return False

    def refined(self) -> bool:
        """Move on to a finer table or to closed forms, and say whether there were any."""
        if not (self._tables and self._tables.refine()):
            return False
        self.scheme, self.losses, self.residual = self._tables.scheme, Losses(), np.inf
        self.round_off(self.excess)
        return True

    def advance(
        self, step: Array, rise: float, length: float, toll: Callable[[Array], float]
    ) -> float:
        """Move along `step` by at most `length`, so that J less `toll` rises; 0 if it cannot.

        `rise` is the slope of that difference at the start. `toll` takes the change of the point.
        """
        if self.model.floats:  # J ignores constants, but its precision does not
            step[: len(self.start)] -= step[: len(self.start)] @ self.model.first_frame
        return line_search(self, step, rise, length, toll)

    def update_bounds(self, clamp_flux_guesses: Sequence[Array]) -> None:
        """Certify the current point, at the price of one more march only if it breaks the clamp."""
        opening = certificate.opening(self.recipe, self.marches.stepper, self.back.second)
        first = opening.closed(clamp_flux_guesses, thorough=self.thorough)
        later = self._cost() - opening.action
        first = self._spreading.applied(
            opening, first, self.value - later, self._allowed_gap(), self._lead
        )
        prices = certificate.feasible(self.model, self.recipe.prices)
        point = (
            self.point
            if prices is self.recipe.prices
            else self.joined([prices[k] for k in self._searched])
        )
        value, overstated = self.value if point is self.point else self.value_at(point), 0.0
        if self.tabulated:
            self.measure_losses()
            recipe = replace(self.recipe, prices=prices)
        else:
            value, recipe = value - self.excess, self._true(prices)
            if 0 < self.excess < _NEARLY_SHARP * self._tol * value:
                value = self.model.gain(
                    prices, recipe.forward(Marches(self.model, recipe.stepper()))
                )
                overstated = _OVERSTATED * self.excess
        if value > self.lower or self._upper is None:
            self._lower = certificate.lower_bound(recipe, value)
        later += self.losses.total - overstated
        bound = certificate.upper_bound(self.recipe, self.back, later, first)
        self.residual = bound.value - value - self.losses.total
        rank = partial(certificate.shortfall, self.model, self.lower)
        if self._upper is None or rank(bound) < rank(self._upper.bound):
            tight = self.scheme.lagrangian.exact and not self.excess and self._conserves()
            self._upper = _Upper(bound, first, tight or self.recipe.single)

    def confirm(self) -> None:
        """Sum the action of the best path afresh, unless the marches have given it exactly."""
        if self._upper is None or self._upper.confirmed:
            return
        recipe, first = self._upper.bound.recipe, self._upper.first
        assert recipe is not None
        recipe = replace(recipe, plain=recipe.plain or not self._conserves())
        marches = recipe.marched()
        cost, back = certificate.later_cost(self.model, marches), marches.backward()
        if recipe.plain:
            opening = certificate.opening(recipe, marches.stepper, back.second)
            first = opening.closed([first.clamp_flux], thorough=False)
        self._upper = _Upper(certificate.upper_bound(recipe, back, cost, first), first, True)

    def outcome(self) -> Outcome:
        self.confirm()
        assert self._upper is not None
        if self._tables:
            self._tables.check(self._upper.bound.glimpses)
        if self.recipe.scheme is not self.scheme:  # rounding cost it up to `excess`
            self._march_lower(self._true(self._lower.prices))
        # The keepers take H to be too low by `excess`.
        likely = self.likely_value + (self.excess + self.losses.total if self.tabulated else 0.0)
        return Outcome(self._lower, self._upper.bound, likely_value=likely)

    def _lead(self) -> Lead:
        self.value_at(self.point)  # the marches may hold a point that was only tried
        return Lead(self.marches.lead, self.marches.potential(0).__getitem__, self.back.led)

    def _allowed_gap(self) -> float:
        return self._tol * max(abs(self.value), self.model.negligible_cost)

    def _march_lower(self, recipe: Recipe) -> None:
        value = self.model.gain(
            recipe.prices, recipe.forward(Marches(self.model, recipe.stepper()))
        )
        if value > self.lower or not self.tabulated:
            self._lower = certificate.lower_bound(recipe, value)

    def _cost(self) -> float:
        """Under the controls that Φ calls for, what the steps cost is what Φ gains in them.

        A lower H can only overstate it.
        """
        model, back, prices = self.model, self.back, self.recipe.prices
        end = self.value - sum(
            c.gain(x) for c, x in zip(self.charges, self.parts(self.point), strict=True)
        )
        cost = end - model.fixed_gain - self.start @ back.landing
        if model.running:
            cost -= self.scheme.dt * float((model.summed(prices, running=True) * back.later).sum())
        return float(cost)

    def _conserves(self) -> bool:
        """False if a kernel met speeds that the steps do not cover, and cut off negative mass."""
        drift = self.back.landing.sum() / self.model.last_frame.sum() - 1
        return bool(self.model.growth or abs(drift) < 1e-10)

    def _true(self, prices: Sequence[Array]) -> Recipe:
        return replace(self.recipe, scheme=self.scheme, prices=prices)

    def _recipe_at(self, point: Array) -> Recipe:
        found = dict(zip(self._searched, self.parts(point), strict=True))
        return replace(
            self.recipe, prices=[found.get(k, p) for k, p in enumerate(self.recipe.prices)]
        )
