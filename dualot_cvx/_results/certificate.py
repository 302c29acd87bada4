"""Two exactly feasible points from any approximate answer, by marching a monotone scheme.

1. Lower Φ[0] until it obeys the clamp, and march it forward. That is feasible for the dual.
2. March the mass back from the last frame, and close its path. That is feasible for the primal.

Frames are flattened here, and in the model's units and time.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._lagrangians import interface
from .._marches.marches import March, Marched, Marcher, Snapshot
from .._marches.model import ModelMarcher
from .._model.flow import Flow, Prices
from .._model.model import Model
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array
from .closing import Closing, FirstStep
from .frames import Frames, Path
from .replay import ClosedReplay, Replay

_ROUNDING = 1e-12  # by which a path may pass a cap, relatively
_SHARE_OF_MOTION = 0.25  # more would loosen the gap of a mass that runs to a shallow well


@dataclass(frozen=True)
class LowerBound:
    value: float
    potentials: Sequence[Path]  # Φ of each flow
    prices: Sequence[Prices] = ()


@dataclass(frozen=True, kw_only=True)
class FlowPath:
    """The primal's unknowns for one flow."""

    mass: Path  # whose first frame is where the path starts, after any growth in place
    momentum: Path  # shape (steps, d, n)
    clamp_flux: Array  # shape (d·n,)
    made: Path | None = None  # by growth at each frame but the last; entry 0 is not read
    # Whether mass lost outright may be shown fading in place: not if it would have to diffuse, or
    # be seen by users' terms.
    fades: bool = True


class ClosedMarch(NamedTuple):
    """A feasible path of one flow. Its cost is the sum of the last two fields and its closing's."""

    march: March
    snapshots: dict[int, Snapshot]
    closing: Closing
    excess: float  # over a cap, at worst and relatively
    added_cost: float
    later_cost: float  # the action and the growth of every step but the first

    @classmethod
    def of(cls, marched: Marched, closing: Closing, later_cost: float) -> "ClosedMarch":
        march, added, excess = marched.march, 0.0, 0.0
        for term, price in zip(march.flow.priced, march.prices, strict=True):
            mass = marched.on(term.frames) if term.running else closing.first_frame
            added += term.cost(mass) if term.is_added_cost else 0.0
            worst, saved = term.excess(mass, price)
            later_cost, excess = later_cost + saved, max(excess, worst)
        return cls(march, marched.snapshots, closing, excess, added, later_cost)

    @property
    def cost(self) -> float:
        return float(self.closing.cost + self.later_cost + self.added_cost)

    def path(self) -> FlowPath:
        steps = self.march.scheme.steps
        replay = ClosedReplay(Replay(self.march, self.snapshots), self.closing)
        return FlowPath(
            mass=Frames(steps + 1, replay.mass),
            momentum=Frames(steps, replay.momentum, handy=tuple(self.snapshots)),
            made=Frames(steps, replay.made) if self.march.flow.growth else None,
            clamp_flux=self.closing.clamp_flux,
            fades=self.march.scheme.keeps_mass_at_rest,
        )


@dataclass(frozen=True, kw_only=True)
class UpperBound:
    value: float
    paths: Sequence[FlowPath]
    added: float = 0.0
    excess: float = 0.0
    marches: Sequence[ClosedMarch] = ()  # that the paths come from, if they are certified

    @classmethod
    def of(cls, marches: Sequence[ClosedMarch]) -> "UpperBound":
        return cls(
            value=sum(each.march.flow.weight * each.cost for each in marches),
            paths=[each.path() for each in marches],
            added=sum(each.march.flow.weight * each.added_cost for each in marches),
            excess=max(each.excess for each in marches),
            marches=marches,
        )

    @property
    def obeys_caps(self) -> bool:
        return self.excess <= _ROUNDING

    def scale(self, model: Model, *costs: float) -> float:
        """What a gap is relative to. A constant in a potential or in L must not hide the motion."""
        scale = model.scale(*costs)
        if not model.constants.any():
            return scale
        # A cost may lie near a constant by chance, where motion cancels what it gains.
        motion = self.value - self.added - model.scheme.least_running_cost
        least = _SHARE_OF_MOTION * motion if math.isfinite(motion) else 0.0
        without = min(model.scale(*(cost - c for cost in costs)) for c in model.constants)
        return min(scale, max(without, least))

    def gap(self, model: Model, lower: float) -> float:
        if not math.isfinite(self.value - lower):
            return math.inf
        return float(abs(self.value - lower) / self.scale(model, lower, self.value))

    def rank(self, model: Model, lower: float, tol: float) -> tuple[bool, float, float]:
        """A path that obeys the caps and meets `tol` is best. Otherwise the cheaper is the better,
        unless it breaks a cap by more than the gap."""
        gap = (self.value - lower) / self.scale(model, lower)
        error = max(gap, self.excess) if math.isfinite(gap) else math.inf
        return not (self.obeys_caps and self.gap(model, lower) <= tol), error, self.value


def why_uncertifiable(model: Model) -> str | None:
    """What keeps marches from giving true bounds on the model, if anything does."""
    scheme, name = model.scheme, model.scheme.scheme.name
    if not isinstance(scheme, HamiltonJacobi):
        return f"it needs a monotone scheme, which {name!r} is not"
    if not scheme.marched:
        return f"it needs a monotone scheme, and {type(scheme).__name__} does not declare `marched`"
    if not scheme.monotone:
        return "it needs a finite clamp and settings that keep the scheme monotone"
    if not interface.is_certifiable(scheme.lagrangian):
        return f"it needs safe values of L and H, which {scheme.setting.lagrangian!r} lacks"
    for term in (term for flow in model.flows for term in flow.terms if not term.marched):
        return f"it cannot see the term {type(term).__name__}, which does not declare `marched`"
    return None


def certifiable(model: Model) -> HamiltonJacobi | None:
    """The model's scheme, if marching it gives true bounds."""
    scheme = model.scheme
    return scheme if isinstance(scheme, HamiltonJacobi) and not why_uncertifiable(model) else None


def lower_bound(marcher: ModelMarcher, prices: Sequence[Prices]) -> LowerBound:
    """The marcher's H must be nowhere below the true one."""
    feasible = [_feasible(flow, own) for flow, own in zip(marcher.model.flows, prices, strict=True)]
    if any(new is not old for new, old in zip(feasible, prices, strict=True)):
        prices = feasible
    value, frames = marcher.forward(prices), marcher.model.scheme.steps + 1
    potentials = [Frames(frames, Replay(march).potential) for march in marcher.marches]
    return LowerBound(value, potentials, prices)


def _feasible(flow: Flow, prices: Prices) -> Prices:
    """The same object if these prices already obey their terms' bounds and the clamp."""
    pairs = zip(flow.priced, prices, strict=True)
    found = [_within(price, term.low, term.high) for term, price in pairs]
    if flow.clamp < math.inf:
        found[0] = flow.scheme.differences.envelope(found[0], flow.clamp)
    return prices if all(new is old for new, old in zip(found, prices, strict=True)) else found


def _within(price: Array, low: Any, high: Any) -> Array:
    return np.clip(price, low, high) if np.any(price < low) or np.any(price > high) else price


def upper_bound(
    model: Model, flows: Sequence[Flow], close: Callable[[int, Flow], ClosedMarch]
) -> UpperBound:
    """`close` gives a path for a flow, from its number and its ends.

    If there is a centre, `flows` hold a rough one, on which the outward flows are closed. It then
    moves against their mean clamp flux, so that those cancel, and the inward flows end there.
    """
    if not model.inward:
        return UpperBound.of([close(k, flow) for k, flow in enumerate(flows)])
    outward = [close(k, flows[k]) for k in model.outward]
    common = model.mean(model.outward, [each.closing.clamp_flux for each in outward])
    moved = flows[-1].mu + model.scheme.differences.forward_transposed @ common
    centre = np.maximum(moved, 0)  # negative only by rounding
    marches = [close(k, flow) for k, flow in enumerate(model.through(centre)[: model.inward])]
    for each in outward:
        old, flux = each.closing, each.closing.clamp_flux - common
        cost = old.cost + model.scheme.clamp * (np.abs(flux).sum() - np.abs(old.clamp_flux).sum())
        closing = old._replace(cost=cost, first_frame=centre, clamp_flux=flux)
        marches.append(each._replace(closing=closing))
    return UpperBound.of(marches)


def closed_march(march: March, clamp_flux_guesses: Sequence[Array]) -> ClosedMarch:
    """March, close the path, and sum its cost step by step."""
    marcher = march.marcher()
    cost, marched = later_cost(march, marcher), marcher.backward(march)
    closing = FirstStep(marched, marcher.stepper).closed(clamp_flux_guesses)
    return ClosedMarch.of(marched, closing, cost)


def later_cost(march: March, marcher: Marcher) -> float:
    """The action and the growth of every step but the first, summed with the true L."""
    stepper, growth, total = marcher.stepper, march.flow.growth, 0.0
    for step, frame, before, after in marcher.steps_back(march.flow.nu):
        if step:
            total += march.scheme.at(step).action(stepper.controls(step, frame), after)
            total += growth.cost(frame, before) if growth else 0.0
    return total
