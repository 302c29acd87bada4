"""What a term adds to the primal, to the dual, and to the marches.

Terms live in the scheme's time, in units where the given masses total about 1. Frames are
flattened. The primal's variables are densities, which here means masses × nodes.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..._schemes.base import Discretization
from ..._support.checks import Array
from ..._support.declared import Declaring


@dataclass(frozen=True, kw_only=True)
class Addition:
    """What is added to one of the paper's programs."""

    cost: Any = 0.0  # to the objective
    rows: Any = 0.0  # to F in the primal, or beside H in the dual
    constraints: tuple[cp.Constraint, ...] = ()
    first_price: Any = 0.0  # in the dual, to the price on a first frame that is free
    # For a priced term: after a solve, its price from the objective's unit and Φ[0].
    read_price: Any = None


def total(additions: Iterable[Addition]) -> Addition:
    parts = list(additions)
    return Addition(
        cost=sum((part.cost for part in parts), 0.0),
        rows=sum((part.rows for part in parts), 0.0),
        constraints=tuple(constraint for part in parts for constraint in part.constraints),
        first_price=sum((part.first_price for part in parts), 0.0),
    )


@dataclass(frozen=True, kw_only=True)
class PrimalUnknowns:
    first: cp.Expression  # the density of the first frame, if that is free
    density: cp.Expression  # the later frames, end to end
    flux: cp.Expression  # density × controls
    clamp_flux: Any  # η, or None if there is none
    cost_unit: float


@dataclass(frozen=True, kw_only=True)
class DualUnknowns:
    potential: cp.Expression  # all frames, end to end
    cost_unit: float


class Term(Declaring):
    """A part of a model, stated in both programs. The conic solvers need no more than that.

    The sweep and the certificate take a model only if each term's own class sets `marched`. That
    says that the marches account for all that it adds to the programs: see `PricedTerm`.
    """

    unless_declared: ClassVar[dict[str, Any]] = {"marched": False, "shift_invariant": False}
    marched: ClassVar[bool] = False
    shift_invariant = False  # whether its dual is blind to a constant added to Φ

    def __init__(self, scheme: Discretization) -> None:
        self.scheme, self.n, self.steps = scheme, scheme.grid.size, scheme.steps

    def primal(self, unknowns: PrimalUnknowns) -> Addition:
        raise NotImplementedError

    def dual(self, unknowns: DualUnknowns) -> Addition:
        raise NotImplementedError

    def placed(self, values: Any, frame: int, frames: int) -> Any:
        """`values` from the start of `frame` on, among zeros that fill `frames` frames."""
        return sp.eye_array(frames * self.n, values.size, k=-frame * self.n, format="csr") @ values


class PricedTerm(Term):
    """A convex cost C of the mass on some frames, which the marches see through a price on it.

    A price on frame 0 is part of Φ[0]. A price on later frames has a row for each, or one row for
    all if it is fixed, and raises the step into that frame to S(Φ) + Δt·price.
    """

    frames = range(1)  # frame 0 alone, or any run of later frames
    low: Any = -math.inf  # the prices worth trying
    high: Any = math.inf
    is_added_cost = False  # whether C counts towards `Solution.added_cost`
    ceiling: Any = math.inf  # the mass past which C is infinite

    @property
    def running(self) -> bool:
        return self.frames.start > 0

    @cached_property
    def fixed(self) -> bool:
        """Whether it has one price only, as a potential does."""
        return not np.any(self.low < self.high)

    @cached_property
    def capped(self) -> bool:
        return bool(np.any(self.ceiling < math.inf))

    @property
    def weight(self) -> float:
        """Of each of its frames."""
        return self.scheme.dt if self.running else 1.0

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the mass on its frames."""
        return (len(self.frames), self.n) if self.running else (self.n,)

    def cost(self, mass: Array) -> float:
        """C(mass), leaving out any cap."""
        raise NotImplementedError

    def conjugate(self, price: Array) -> float:
        """C*(price), which the dual objective loses. It is not called for a fixed price."""
        raise NotImplementedError

    def demand(self, price: Array) -> Array:
        """The mass that goes with a price: the gradient of C*, over `weight`."""
        raise NotImplementedError

    def demand_slope(self, price: Array, mass: Array) -> Any:
        """Roughly the derivative of `demand`, on the way to `mass`. It only preconditions."""
        return 0.0

    def excess(self, mass: Array, price: Array) -> tuple[float, float]:
        """How far `mass` breaks a cap at worst, relatively, and the most that this can save."""
        return 0.0, 0.0

    def first_frames(self, arrived: Array, price: Array) -> list[Array]:
        """First frames of finite cost near `arrived`, with its total in each region."""
        return [arrived]

    def first_price(self) -> Array:
        shape = (1, self.n) if self.running and self.fixed else self.shape
        return np.clip(np.zeros(shape), self.low, self.high)


class GivenStart(PricedTerm):
    """The first frame is μ, which the paper's programs hold as they are. Its price is Φ[0]."""

    marched = shift_invariant = True

    def __init__(self, scheme: Discretization, mu: Array) -> None:
        super().__init__(scheme)
        self.mu = mu

    def primal(self, unknowns: PrimalUnknowns) -> Addition:
        return Addition(read_price=first_potential)

    def dual(self, unknowns: DualUnknowns) -> Addition:
        return Addition(read_price=first_potential)

    def cost(self, mass: Array) -> float:
        return 0.0

    def conjugate(self, price: Array) -> float:
        return float(price @ self.mu)

    def demand(self, price: Array) -> Array:
        return self.mu

    def first_frames(self, arrived: Array, price: Array) -> list[Array]:
        return [self.mu]


def first_potential(unit: float, start: Array) -> Array:
    return start
