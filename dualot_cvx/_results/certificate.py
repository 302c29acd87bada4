"""Two exactly feasible points from any approximate answer, by marching a monotone scheme.

Frames are flattened here, and in the model's units and time.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._lagrangians import interface
from .._marches.marches import Glimpse, Marches, Return
from .._marches.stepper import Stepper
from .._model.model import Model
from .._model.terms.growth import mass_before
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array
from .closing import Closing, Lead, Opening, rides
from .frames import Frames, Path, Recipe, Replay


@dataclass(frozen=True)
class LowerBound:
    value: float
    potential: Path
    prices: Sequence[Array] = ()


@dataclass(frozen=True, kw_only=True)
class UpperBound:
    value: float
    mass: Path  # whose first frame is where the path starts, after any growth in place
    momentum: Path  # shape (steps, d, n)
    clamp_flux: Array  # shape (d·n,)
    made: Path | None = None  # by growth at each frame but the last; entry 0 is not read
    added: float = 0.0
    excess: float = 0.0
    recipe: Recipe | None = None  # whose controls the mass followed
    glimpses: dict[int, Glimpse] = field(default_factory=dict)
    fades: bool = True  # whether mass lost outright may be shown fading, unseen by added terms


def shortfall(model: Model, lower: float, upper: UpperBound) -> tuple[float, float]:
    """Ranks paths: the cheaper is the better, unless it breaks a cap by more than the gap."""
    gap = (upper.value - lower) / max(abs(lower), model.negligible_cost)
    return max(gap, upper.excess) if math.isfinite(gap) else math.inf, upper.value


def certifiable(model: Model) -> HamiltonJacobi | None:
    """The model's scheme, if marching it gives true bounds."""
    scheme = model.scheme
    if isinstance(scheme, HamiltonJacobi) and scheme.monotone:
        return scheme if interface.is_certifiable(scheme.lagrangian) else None
    return None


def feasible(model: Model, prices: Sequence[Array]) -> Sequence[Array]:
    """`prices`, with Φ[0] lowered until it obeys the clamp; the same list if it already does."""
    if model.clamp == math.inf:
        return prices
    start = model.scheme.differences.envelope(prices[0], model.clamp)
    return prices if start is prices[0] else [start, *prices[1:]]


def lower_bound(recipe: Recipe, value: float) -> LowerBound:
    """`value` is the dual objective of a march from prices that are `feasible`."""
    potential = Frames(recipe.scheme.steps + 1, Replay(recipe).potential)
    return LowerBound(value, potential, recipe.prices)


def upper_bound(recipe: Recipe, back: Return, later_cost: float, first: Closing) -> UpperBound:
    """The primal objective of a march back, whose steps after the first cost `later_cost`."""
    model, steps = recipe.model, recipe.scheme.steps
    value, added, excess = later_cost + first.cost, 0.0, 0.0
    for charge, price in zip(model.charges, recipe.prices, strict=True):
        mass = back.later if charge.running else first.first_frame
        assert mass is not None
        cost = charge.cost(mass) if charge.added else 0.0
        worst, saved = charge.excess(mass, price)
        value, added, excess = value + cost + saved, added + cost, max(excess, worst)
    flow = _Flow(Replay(recipe, back.glimpses), first)
    return UpperBound(
        value=float(value),
        mass=Frames(steps + 1, flow.mass),
        momentum=Frames(steps, flow.momentum),
        made=Frames(steps, flow.made) if model.growth else None,
        clamp_flux=first.clamp_flux,
        added=added,
        excess=excess,
        recipe=recipe,
        glimpses=back.glimpses,
    )


def later_cost(model: Model, marches: Marches) -> float:
    """The action and the growth of every step but the first, summed afresh with the true L."""
    scheme, stepper, total = marches.stepper.scheme, marches.stepper, 0.0
    for step, frame, before, after in marches.steps_back():
        if step:
            total += scheme.action(stepper.controls(step, frame), after)
        if step and model.growth:
            total += (
                float(before @ (1 - mass_before(frame, model.growth) ** -0.5) ** 2) / model.growth
            )
    return total


def opening(recipe: Recipe, stepper: Stepper, second_frame: Array) -> Opening:
    start = recipe.model.summed(recipe.prices, running=False)
    return Opening(recipe.model, stepper, start, second_frame)


@dataclass(frozen=True)
class _Flow:
    """A march back, with the first steps as its closing has changed them."""

    replay: Replay
    first: Closing

    def mass(self, frame: int) -> Array:
        if frame >= self.first.span:
            return self.replay.mass(frame)
        return self._changed[frame][0].copy() if frame else self.first.first_frame

    def momentum(self, step: int) -> Array:
        if step >= self.first.span:
            return self.replay.recipe.scheme.net(self.replay.flux(step))
        return self._changed[step][1].copy() if step else self.first.momentum

    @cached_property
    def _changed(self) -> list[tuple[Array, Array]]:
        """The mass before each of those steps, and its momentum."""
        recipe, span, route = self.replay.recipe, self.first.span, self.first.route
        assert route is not None
        lead = Lead(span, self.replay.potential, self.replay.mass(span))
        steps = rides(recipe.stepper(), lead, route.riding)
        return [(np.maximum(x.before, 0), recipe.scheme.net(x.flux)) for _, x in steps][::-1]

    def made(self, frame: int) -> Array:
        before = mass_before(self.replay.potential(frame), self.replay.recipe.model.growth)
        return self.mass(frame) * (1 / np.maximum(before, 1e-300) - 1)
