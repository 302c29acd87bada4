"""What a term gives to the primal, the dual and the marched objective.

Terms live in the scheme's time and in units where the given masses total about 1. Frames are
flattened, and the programs hold densities, which are masses × nodes.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from ..._schemes.base import Discretization
from ..._support.checks import Array


@dataclass(frozen=True, kw_only=True)
class Share:
    """What a term adds to one program. The readers work after a solve."""

    value: Any = 0.0  # to the objective
    rows: Any = 0.0  # to F in the primal, or beside H in the dual
    constraints: tuple[cp.Constraint, ...] = ()
    # From the objective's unit and Φ[0], the price of each of the term's charges.
    prices: tuple[Callable[[float, Array], Array], ...] = ()
    clamp_fluxes: tuple[Callable[[float], Array], ...] = ()


def add(shares: Iterable[Share]) -> Share:
    parts = [vars(share) for share in shares]
    return Share(**{k: sum((part[k] for part in parts), v) for k, v in vars(Share()).items()})


@dataclass(frozen=True, kw_only=True)
class Flow:
    """The primal's unknowns, as a term sees them."""

    first: cp.Expression  # the first frame, if a term leaves it free
    density: cp.Expression  # the later frames, end to end
    cost_unit: float
    sealed: bool = False  # whether no flux may cross an empty cell, which could be a wall


@dataclass(frozen=True, kw_only=True)
class Field:
    """The dual's unknown, as a term sees it."""

    potential: cp.Expression  # all frames, end to end
    cost_unit: float


class Charge:
    """A convex cost C(mass), which the marches see through a price on that mass.

    A price on the first frame is part of Φ[0]. A price on the later frames has a row for each, and
    raises the step to S(Φ) + Δt·price. The marched objective adds `gain(price)`, which is −C*.
    """

    running = False  # whether it is on the later frames
    added = False  # whether its cost counts as added cost
    capped = False  # whether it is infinite past some mass
    weight = 1.0  # of each frame
    low: Any = -math.inf  # the prices worth trying
    high: Any = math.inf

    def gain(self, price: Array) -> float:
        raise NotImplementedError

    def wanted(self, price: Array) -> Array:
        """The mass that goes with a price. The gradient of `gain` is −weight·wanted."""
        raise NotImplementedError

    def bend(self, price: Array, mass: Array) -> Any:
        """Roughly the derivative of `wanted`, on the way to `mass`."""
        return 0.0

    def cost(self, mass: Array) -> float:
        """C, leaving out what `excess` reports."""
        return 0.0

    def excess(self, mass: Array, price: Array) -> tuple[float, float]:
        """How far `mass` breaks a cap at worst, relatively, and the most that this can save."""
        return 0.0, 0.0

    def targets(self, arrived: Array, price: Array) -> list[Array]:
        """First frames of finite cost near `arrived`, with its total in each region."""
        return [arrived]

    def first_price(self, shape: tuple[int, ...]) -> Array:
        return np.clip(np.zeros(shape), self.low, self.high)


class Term:
    """The attributes are its share of the marched objective, and the methods of the programs."""

    charges: tuple[Charge, ...] = ()
    last_frame: Any = 0.0  # mass that the march back starts from
    clamp = math.inf  # a bound on the slopes of Φ[0]
    growth = 0.0  # c, where Φ becomes Φ/(1 + cΦ) between two steps
    floats = True  # whether its dual is blind to a constant added to Φ

    def __init__(self, scheme: Discretization) -> None:
        self.scheme, self.n, self.steps = scheme, scheme.grid.size, scheme.steps

    def primal(self, flow: Flow) -> Share:
        raise NotImplementedError

    def dual(self, field: Field) -> Share:
        raise NotImplementedError

    def placed(self, values: Any, frame: int, frames: int) -> Any:
        """`values` from the start of `frame` on, among zeros that fill `frames` frames."""
        return sp.eye_array(frames * self.n, values.size, k=-frame * self.n, format="csr") @ values
