"""The dual objective as a function of the prices alone."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ..._marches.marches import Marched
from ..._marches.model import ModelMarcher
from ..._model.flow import Prices
from ..._model.terms.base import PricedTerm
from ..._support.checks import Array
from .caps import Margin

_IDLE = 1e-9  # of the steepest gradient; a price that is pushed less stays at its bound for now
_NEAR_BOUND = 1e-6  # of the range of the prices


class Unknown(NamedTuple):
    """A price that is searched for."""

    flow: int
    place: int  # among the prices of that flow
    term: PricedTerm
    entries: slice  # of a point

    def of(self, vector: Array) -> Array:
        """A view of its part of a point, or of a vector like one."""
        return vector[self.entries].reshape(self.term.shape)


@dataclass(frozen=True)
class Evaluation:
    point: Array
    prices: Sequence[Prices]
    value: float
    gradient: Array
    marched: Sequence[Marched]


class ReducedDual:
    """J = Σ weight·(<Sⁿ(Φ[0]), ν> − Σ C*(price)) over the flows, where S is the scheme's step.

    It is concave, and its gradient in a price is the mass there less the term's demand. A *point*
    holds the prices that are not fixed, end to end. If there is a clamp, it starts with each
    flow's Φ[0], and `A_R` takes those to the slopes that the clamp bounds.

    Under caps, J also has the term of `caps`, which brings the path within them.
    """

    def __init__(self, marcher: ModelMarcher) -> None:
        self.marcher, self.model = marcher, marcher.model
        flows, self.unknowns, self.size = self.model.flows, [], 0
        terms = [(k, j, term) for k, f in enumerate(flows) for j, term in enumerate(f.priced)]
        for k, j, term in sorted(terms, key=lambda entry: entry[2].running):
            if not term.fixed:
                entries = slice(self.size, self.size + math.prod(term.shape))
                self.unknowns.append(Unknown(k, j, term, entries))
                self.size = entries.stop
        bounds = (bound for each in self.unknowns for bound in (each.term.low, each.term.high))
        self._bounded = any(np.any(np.isfinite(bound)) for bound in bounds)
        self._fixed = [[t.first_price() if t.fixed else None for t in f.priced] for f in flows]
        self._last: tuple[Any, Any] = None, None
        self.caps = Margin(self._weighted_caps()) if self.model.capped else None

        self.clamp, forward = flows[0].clamp, self.model.scheme.differences.forward
        self.A_R = forward if len(flows) == 1 else sp.block_diag([forward] * len(flows), "csr")
        self.A_R_transposed = self.A_R.T
        self.clamped = slice(min(self.A_R.shape[1], self.size))

    def value(self, point: Array) -> float:
        value = self.marcher.forward(self.prices(point))
        return value + self.caps.value(point) if self.caps else value

    def evaluate(self, point: Array) -> Evaluation:
        value, marched, gradient = self.value(point), self.marcher.backward(), np.empty(self.size)
        for each in self.unknowns:
            march = marched[each.flow].march
            term = march.flow.priced[each.place]  # whose demand may be this point's centre
            surplus = marched[each.flow].on(term.frames) - term.demand(each.of(point))
            np.multiply(surplus, march.flow.weight * term.weight, out=each.of(gradient))
        if self.caps:
            gradient += self.caps.gradient(point)
        return Evaluation(point, self.prices(point), value, gradient, marched)

    def prices(self, point: Array) -> Sequence[Prices]:
        """The same object for the same point, so that the marcher knows when it has marched it."""
        if point is not self._last[0]:
            prices: Any = [list(fixed) for fixed in self._fixed]
            for each in self.unknowns:
                prices[each.flow][each.place] = each.of(point)
            self._last = point, prices
        return self._last[1]

    def point(self, prices: Sequence[Prices]) -> Array:
        point = np.empty(self.size)
        for each in self.unknowns:
            price, low = prices[each.flow][each.place], each.term.low
            # An interior-point solver leaves idle prices just off their bound, where no step fits.
            each.of(point)[:] = np.where(price - low < _NEAR_BOUND * np.ptp(price), low, price)
        return self.projected(point)

    def projected(self, point: Array) -> Array:
        """The nearest point whose prices are within their terms' bounds."""
        if not self._bounded:
            return point
        within = np.empty(self.size)
        for each in self.unknowns:
            np.clip(each.of(point), each.term.low, each.term.high, out=each.of(within))
        return within

    def free(self, point: Array, gradient: Array) -> Any:
        """Where no bound stands in the way of `gradient`; None if there are no bounds."""
        if not self._bounded:
            return None
        free, least = np.empty(self.size, bool), _IDLE * gradient.max(initial=0.0)
        for each in self.unknowns:
            x, g = each.of(point), each.of(gradient)
            each.of(free)[:] = ((x > each.term.low) | (g > least)) & (
                (x < each.term.high) | (g < 0)
            )
        return free

    def slopes(self, vector: Array) -> Array:
        """What the clamp bounds, for a point or a step."""
        if self.clamp == math.inf:
            return np.zeros(self.A_R.shape[0])
        return self.A_R @ vector[self.clamped]

    def by_flow(self, on_faces: Array) -> Array:
        """A vector like `slopes`, with a row for each flow, and its weight divided out."""
        weights = np.array([[flow.weight] for flow in self.model.flows])
        return on_faces.reshape(len(weights), -1) / weights

    def _weighted_caps(self) -> Array:
        caps = np.zeros(self.size)
        for each in self.unknowns:
            flow, term = self.model.flows[each.flow], each.term
            ceiling = np.where(term.ceiling < math.inf, term.ceiling, 0.0)
            each.of(caps)[:] = flow.weight * term.weight * ceiling
            if term.frames.stop > flow.scheme.steps:  # the last frame is given, and cannot yield
                each.of(caps)[-1] = 0
        return caps
