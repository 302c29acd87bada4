"""One path of mass from a first frame to a last, with terms on its frames."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._schemes.base import Discretization
from .._support.checks import Array
from .terms.base import GivenStart, PricedTerm, Term
from .terms.growth import Growth

Prices = Sequence[Array]  # one for each of a flow's priced terms


@dataclass(frozen=True, eq=False, kw_only=True)
class Flow:
    """Time is the scheme's, which runs backwards if the user's end is free.

    The marches need a known last frame, so a free end is put first.
    """

    scheme: Discretization
    mu: Any  # the first frame, or None if it is free
    nu: Array  # the last frame
    terms: tuple[Term, ...]  # unless the first frame is free, the first term's price is Φ[0]
    weight: float = 1.0  # of its cost in the model's

    @classmethod
    def between(cls, scheme: Discretization, mu: Array, nu: Array, weight: float) -> "Flow":
        """The paper's transport, with nothing added."""
        return cls(scheme=scheme, mu=mu, nu=nu, terms=(GivenStart(scheme, mu),), weight=weight)

    @property
    def clamp(self) -> float:
        """R. Wherever the mass lands is a valid free frame, so that needs no clamp flux."""
        return math.inf if self.mu is None else self.scheme.clamp

    @cached_property
    def priced(self) -> tuple[PricedTerm, ...]:
        return tuple(term for term in self.terms if isinstance(term, PricedTerm))

    @cached_property
    def growth(self) -> Growth | None:
        return next((term for term in self.terms if isinstance(term, Growth)), None)

    @cached_property
    def running(self) -> bool:
        """Whether there is a price on any frame but the first."""
        return any(term.running for term in self.priced)

    @property
    def steady(self) -> bool:
        """Whether each bit of mass keeps one speed all along its way."""
        return not (self.running or self.growth) and self.scheme.setting.terrain is None

    @cached_property
    def shift_invariant(self) -> bool:
        """Whether Φ is free up to a constant in each region."""
        return self.mu is not None and all(term.shift_invariant for term in self.terms)

    @cached_property
    def pinned(self) -> NDArray[np.intp]:
        """Nodes of the first frame at which Φ may be fixed, and whose equations follow."""
        if not self.shift_invariant:
            return np.zeros(0, np.intp)
        return self.scheme.differences.heaviest(self.mu)

    def first_prices(self) -> list[Array]:
        return [term.first_price() for term in self.priced]

    def start(self, prices: Prices) -> Array:
        """Φ[0]: the sum of the prices on the first frame."""
        parts = [p for term, p in zip(self.priced, prices, strict=True) if not term.running]
        return sum(parts[1:], parts[0]) if parts else np.zeros(self.scheme.grid.size)

    def running_price(self, prices: Prices) -> Array | None:
        """The sum of the prices on the later frames: a row for each, or one for all."""
        steps, pairs = self.scheme.steps, list(zip(self.priced, prices, strict=True))
        parts = [price for term, price in pairs if term.running and len(term.frames) == steps]
        if brief := [pair for pair in pairs if pair[0].running and len(pair[0].frames) < steps]:
            parts.append(np.zeros((steps, self.scheme.grid.size)))
            for term, price in brief:
                parts[-1][term.frames.start - 1 : term.frames.stop - 1] += price
        return sum(parts[1:], parts[0]) if parts else None

    def conjugate(self, prices: Prices) -> float:
        """Σ C*(price). The dual objective is <Φ[steps], ν> less this."""
        pairs = zip(self.priced, prices, strict=True)
        return sum(term.conjugate(p) for term, p in pairs if not term.fixed) - self._fixed_cost

    def constants(self) -> tuple[float, float]:
        """Two guesses at what the potentials and L add to every path's cost, whatever it does: the
        least that they charge anywhere, and what they charge the given masses.

        Both rise by c if a potential or L does. Under growth such a c changes the path.
        """
        if self.growth:
            return 0.0, 0.0
        scheme, walls = self.scheme, self.scheme.grid.walls
        is_open = slice(None) if walls is None else ~walls.ravel()
        given = self.nu if self.mu is None else (self.mu + self.nu) / 2
        rates = [scheme.least_running_cost * scheme.terrain(len(given))[None]]
        for term in (term for term in self.priced if term.fixed):
            rates.append(np.atleast_2d(term.first_price()) * (term.weight * len(term.frames)))
        least = sum(rate[:, is_open].min(axis=1).mean() for rate in rates)
        return float(least), float(sum((rate @ given).mean() for rate in rates))

    @cached_property
    def _fixed_cost(self) -> float:
        """What the terms with a fixed price cost where there is no mass."""
        return sum(term.cost(np.zeros(term.shape)) for term in self.priced if term.fixed)
