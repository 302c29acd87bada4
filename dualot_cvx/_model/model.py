"""A problem as the programs, the certificate and the solvers see it: a list of flows."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._geometry import sphere
from .._lagrangians import interface
from .._schemes.base import Discretization
from .._support.checks import Array
from .flow import Flow


class Feature(enum.Enum):
    """What makes a model more than plain transport. The values are for messages."""

    WALLS = "walls"
    TERRAIN = "terrain"
    COSTS = "costs"
    FREE_END = "a free end"
    GROWTH = "growth"
    DRIFT = "a drift"
    DIFFUSION = "a diffusion"
    SPHERE = "a sphere"
    CENTRE = "a barycentre"


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """Minimise the weighted sum of the costs of the flows. Transport has a single flow.

    Flows may share a frame that is unknown, the *centre*. The first `inward` flows then end on it,
    and the rest start from it, with clamp fluxes that cancel on average. So the centre is the
    weighted mean of where the rest land. Until it is found, the flows hold a guess at it.

    Masses and costs are the user's over `total`.
    """

    flows: tuple[Flow, ...]
    features: tuple[Feature, ...]
    total: float = 1.0
    inward: int = 0

    @classmethod
    def barycentre(cls, scheme: Discretization, measures: Array, weights: Array) -> "Model":
        """A scheme blurs towards its first frame, which would make the centre too narrow or too
        wide. So each measure has a flow to the centre and one from it, of half its weight each."""
        guess, pairs = weights @ measures, list(zip(measures, weights / 2, strict=True))
        reverse = replace(scheme, setting=replace(scheme.setting, direction=-1))
        inward = [Flow.between(scheme, measure, guess, weight) for measure, weight in pairs]
        outward = [Flow.between(reverse, guess, measure, weight) for measure, weight in pairs]
        return cls(flows=(*inward, *outward), features=(Feature.CENTRE,), inward=len(inward))

    @property
    def flow(self) -> Flow:
        """The only flow of a `Problem`."""
        (flow,) = self.flows
        return flow

    @property
    def scheme(self) -> Discretization:
        """All flows have its grid, steps and limits."""
        return self.flows[0].scheme

    @property
    def outward(self) -> range:
        """The numbers of the flows that start from the centre."""
        return range(self.inward, len(self.flows)) if self.inward else range(0)

    @property
    def capped(self) -> bool:
        return any(term.capped for flow in self.flows for term in flow.priced)

    def mean(self, flows: range, arrays: Sequence[Array]) -> Array:
        """Of an array for each of those flows, by their weights."""
        weights = np.array([self.flows[k].weight for k in flows])
        return weights @ np.asarray(arrays) / weights.sum()

    def through(self, centre: Array) -> tuple[Flow, ...]:
        """The flows, with this as their centre."""
        ends = [(flow.mu, centre) for flow in self.flows[: self.inward]]
        ends += [(centre, flow.nu) for flow in self.flows[self.inward :]]
        pairs = zip(self.flows, ends, strict=True)
        return tuple(Flow.between(flow.scheme, *pair, flow.weight) for flow, pair in pairs)

    def first_prices(self) -> list[list[Array]]:
        return [flow.first_prices() for flow in self.flows]

    def described(self) -> str:
        return " and ".join(feature.value for feature in self.features)

    @cached_property
    def negligible_cost(self) -> float:
        """Costs below this count as zero: the floor under the divisor of a relative gap.

        It is what a shift by 1e-4 of the domain costs, or where that is lost in the rounding of
        the clamp flux, as for large p, a multiple of that rounding. Where mass moves for nothing,
        it is about a thousandth of what the drift would cost, or a tenth for a diffusion.
        """
        scheme = self.scheme
        lagrangian, d, growth = scheme.setting.lagrangian, scheme.grid.ndim, self.flows[0].growth
        # The longest side, if cells are square.
        side = min(sphere.widths(scheme.grid)) * max(scheme.grid.shape)
        if growth:  # no mass travels further than πδ
            side = min(side, math.pi / math.sqrt(2 * growth.c * scheme.steps))

        def shift_cost() -> float:
            step = np.zeros((d, 3))
            step[0] = np.array([-1e-4, 0.0, 1e-4]) * side
            return float(lagrangian.value(step) @ [0.5, -1.0, 0.5])

        shift = interface.remember(lagrangian, ("shift", d, side), shift_cost)
        steepest = min(scheme.steepest, self.flows[0].clamp) if scheme.speed else scheme.steepest
        least = max(min(shift, 1e-6 * steepest * side), 1e-11 * steepest * side)
        # A grid errs far less in a diffusion than in a drift, so there the cost comes nearer to 0.
        if not (free := scheme.setting.free_speed + 9 * math.sqrt(scheme.setting.diffusion)):
            return least
        return max(
            least, 1e-3 * min(free * interface.slope_unit(lagrangian, d, free), steepest * side)
        )

    @cached_property
    def constants(self) -> Array:
        """Parts of the cost that no path can change: see `Flow.constants`."""
        return sum(flow.weight * np.array(flow.constants()) for flow in self.flows) + np.zeros(2)

    def scale(self, *costs: float) -> float:
        """What a difference between such costs is relative to."""
        return max([self.negligible_cost, *(abs(cost) for cost in costs if math.isfinite(cost))])

    def gap(self, lower: float, upper: float) -> float:
        if not math.isfinite(upper - lower):
            return math.inf
        return float(abs(upper - lower) / self.scale(lower, upper))
