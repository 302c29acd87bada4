"""The sweep for a barycentre: the marches of all its legs make one concave objective."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._model.model import Model
from ..._model.star import Star
from ..._programs.star import star_units
from ..._results.certificate import UpperBound
from ..._results.star import StarOutcome, StarPath, closed_path
from ..._support.checks import Array
from .interface import Faces, line_search, table_is_to_blame
from .objective import ReducedDual
from .tabulation import Losses


class Leg(ReducedDual):
    """A transport whose end at the centre keeps changing."""

    def end_from(self, start: Array) -> Array:
        """The last frame of Φ."""
        self.value_at(start)
        return self.marches.potential(len(self.marches.legs) - 1)[-1]

    def aim(self, model: Model, start: Array) -> None:
        """Take the ends of `model`, for the Φ from `start`. `move_to` then marches its mass."""
        self._marched = start, model.gain([start], self.end_from(start))
        self.model = self.marches.model = model
        self.charges, self.recipe = list(model.charges), replace(self.recipe, model=model)
        self.value = self._marched[1]

    def path(self, guesses: Sequence[Array], confirmed: bool) -> UpperBound:
        self._upper = None  # it had other ends
        self.update_bounds(guesses)
        if confirmed:
            self.confirm()
        assert self._upper is not None
        if confirmed and self._tables:
            self._tables.check(self._upper.bound.glimpses)
        return self._upper.bound


class _Stacked(NamedTuple):
    forward: sp.csr_array
    forward_transposed: sp.csc_array


class _Best(NamedTuple):
    path: StarPath
    point: Array
    guesses: Sequence[Array]
    confirmed: bool


class StarDual:
    """An `Objective`: J = Σ w·(<Sⁿ(y), μ> − <x, μ>)/2, summed over the measures.

    A point holds each inward leg's Φ[0], x, and then each outward leg's offset u. That leg starts
    from y = u + Σ w·(Sⁿ(x) − u), so that the prices on the centre cancel. The clamp bounds x and u.
    """

    def __init__(self, star: Star, prices: Array, *, tol: float, plain: bool = False) -> None:
        self.star, self.model, self.scheme = star, star.models[0], star.scheme
        self.units, self._tol = star_units(star), tol  # the same for all legs, to share one table
        starts = zip(star.models, prices, strict=True)
        self.legs = [Leg(model, [x], tol=tol, plain=plain, units=self.units) for model, x in starts]
        self.losses, self.residual, self.spent = Losses(), np.inf, False
        forward = sp.block_diag([star.scheme.differences.forward] * len(prices), format="csr")
        self.faces: Faces = _Stacked(forward, forward.T)
        self.likely_value, self.excess, self.lower = -np.inf, 0.0, -np.inf
        self.prospect = 1.0  # an early end would leave ripples in the centre
        self.thorough, self.clamp_flux = False, np.zeros(forward.shape[0])
        self._best: _Best | None = None
        self._marched: tuple[Array | None, float, list[Array]] = None, 0.0, []
        self.move_to(prices.ravel())

    @property
    def upper(self) -> float:
        return self._best.path.value if self._best else np.inf

    @property
    def error(self) -> float:
        return self.model.gap(self.lower, self.upper)

    @property
    def start(self) -> Array:
        return self.point

    @property
    def tabulated(self) -> bool:
        return self.legs[0].tabulated

    def by_leg(self, vector: Array) -> Array:
        """A view of a point or a flux, with a row for each leg."""
        return vector.reshape(len(self.legs), -1)

    def free(self, gradient: Array) -> Any:
        return None

    def within_bounds(self, point: Array) -> Array:
        return point

    def value_at(self, point: Array) -> float:
        if point is not self._marched[0]:
            star, count, rows = self.star, self.star.count, self.by_leg(point)
            starts = list(rows[:count])
            ends = [leg.end_from(x) for leg, x in zip(self.legs, starts, strict=False)]
            starts += list(rows[count:] + star.weights @ (ends - rows[count:]))
            ends = [
                leg.end_from(y) for leg, y in zip(self.legs[count:], starts[count:], strict=True)
            ]
            value = float(star.weights @ ((ends - rows[:count]) * star.measures).sum(axis=1)) / 2
            self._marched = point, value if np.isfinite(value) else -np.inf, starts
        return self._marched[1]

    def move_to(self, point: Array) -> None:
        star, count = self.star, self.star.count
        self.point, self.value, self._starts = point, self.value_at(point), self._marched[2]
        for k in range(count, 2 * count):
            self.legs[k].move_to(self._starts[k])
        self._centre = star.weights @ [leg.back.landing for leg in self.legs[count:]]
        for k, model in enumerate(star.legs(self._centre)):
            self._aim(k, model)
        wanted = np.vstack([star.measures, [self._centre] * count])
        landings = np.array([leg.back.landing for leg in self.legs])
        self.gradient = (star.shares[:, None] * (landings - wanted)).ravel()

    def lifted(self) -> bool:
        return False  # no leg has a start of its own

    def round_off(self, excess: float) -> None:
        schemes = [leg.recipe.scheme for leg in self.legs]
        for leg in self.legs:
            leg.round_off(excess)
        if any(leg.recipe.scheme is not old for leg, old in zip(self.legs, schemes, strict=True)):
            self._remarch()

    def measure_losses(self) -> None:
        for leg in self.legs:
            leg.measure_losses()
        self.losses = Losses(*self.star.shares @ np.array([leg.losses for leg in self.legs]))

    def sharpened(self) -> bool:
        if not (self.tabulated and table_is_to_blame(self, self._tol)):
            return False
        if refined := sum(leg.refined() for leg in self.legs):
            self.losses, self.residual = Losses(), np.inf
            self._remarch()
        self.spent = not refined and self.residual < 0.1 * self.losses.table
        return bool(refined)

    def advance(
        self, step: Array, rise: float, length: float, toll: Callable[[Array], float]
    ) -> float:
        for leg, row in zip(self.legs, self.by_leg(step), strict=True):
            row -= row @ leg.back.landing  # J ignores constants, but its precision does not
        return line_search(self, step, rise, length, toll)

    def update_bounds(self, clamp_flux_guesses: Sequence[Array]) -> None:
        path = self._path(clamp_flux_guesses, confirmed=False)
        if self._best is None or path.value < self.upper:
            self._best = _Best(path, self.point, clamp_flux_guesses, False)
        nodes, clamp = self.scheme.differences, self.model.clamp
        point = np.concatenate([nodes.envelope(row, clamp) for row in self.by_leg(self.point)])
        value = self.value if np.array_equal(point, self.point) else self.value_at(point)
        value -= 0.0 if self.tabulated else self.excess  # a table is too high even when rounded
        self.lower = max(self.lower, value)
        if self.tabulated:
            self.measure_losses()
        self.residual = path.value - value - self.losses.total

    def confirm(self) -> None:
        """Sum the action of the best path afresh, wherever the marches have not given it."""
        if self._best is None or self._best.confirmed:
            return
        (_, point, guesses, _), here = self._best, self.point
        if point is not here:
            self.move_to(point)
        self._best = _Best(self._path(guesses, confirmed=True), point, guesses, True)
        if point is not here:
            self.move_to(here)

    def outcome(self) -> StarOutcome:
        self.confirm()
        assert self._best is not None
        return StarOutcome(
            star=self.star,
            lower=self.lower,
            path=self._best.path,
            prices=self.by_leg(self.point),
            likely_value=self.likely_value + (self.excess + self.losses.total) * self.tabulated,
        )

    def _remarch(self) -> None:
        self.excess, self._marched = self.legs[0].excess, (None, 0.0, [])
        self.move_to(self.point)

    def _aim(self, k: int, model: Model) -> None:
        self.legs[k].aim(model, self._starts[k])
        if k < self.star.count:  # the mass of an inward leg sets out from the centre
            self.legs[k].move_to(self._starts[k])

    def _path(self, guesses: Sequence[Array], *, confirmed: bool) -> StarPath:
        return closed_path(self.star, self._centre, partial(self._close, guesses, confirmed))

    def _close(self, guesses: Sequence[Array], confirmed: bool, k: int, model: Model) -> UpperBound:
        self._aim(k, model)
        self.legs[k].thorough = self.thorough
        own = [self.by_leg(guess)[k] / self.star.shares[k] for guess in guesses]
        return self.legs[k].path(own, confirmed)
