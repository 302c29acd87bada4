"""What the rest of the package may ask of a Lagrangian, beyond its public methods."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._support.checks import Array
from . import ranges
from .base import Lagrangian
from .limited import Limited, limit_of
from .power import Power
from .quadratic_form import QuadraticForm
from .table import SplineTable
from .tabulated import Scales, Tabulated

T = TypeVar("T")


class PowerLaw(NamedTuple):
    p: float
    limit: float  # on the speed
    rounding: float  # δ, which makes H into H(√(w² + δ²)) − H(δ)
    height: float  # H(δ)


def frozen_copy(lagrangian: Lagrangian, dimension: int) -> Lagrangian:
    """L as it is now, out of reach of its parameters, closures and attributes.

    It is the same object until L changes, and a ready-made L is its own frozen copy.
    """
    if not isinstance(lagrangian, Lagrangian):
        raise TypeError(
            f"lagrangian must be a Lagrangian such as Power(2), not {lagrangian!r}. "
            "Wrap a function of a CVXPY vector as Convex(L=function)."
        )
    return lagrangian._frozen_copy(dimension)


def as_power(lagrangian: Lagrangian) -> PowerLaw | None:
    """The numbers of a `Power` with p > 1, for code that is written for it."""
    power, limit, _ = limit_of(lagrangian)
    if type(power) is not Power or power.p == 1:
        return None
    return PowerLaw(power.p, limit, power._rounding, float(power._height(power._rounding, limit)))


def as_table(lagrangian: Lagrangian) -> SplineTable | None:
    """The table behind a result of `tabulated`."""
    return lagrangian.table if isinstance(lagrangian, Tabulated) else None


def tabulated(lagrangian: Lagrangian, scales: Scales, loss: float) -> Tabulated:
    """A copy whose H is quick, and too high by about `loss` of the cost if a table can do that."""
    return Tabulated.of(lagrangian, scales, loss)


def limited(lagrangian: Lagrangian, speed: float, dimension: int) -> Lagrangian:
    """The same L, made infinite where |v| > `speed`. Its H then grows linearly."""
    return Limited(frozen_copy(lagrangian, dimension), speed)


def limited_simply(lagrangian: Lagrangian, speed: float, dimension: int) -> Lagrangian:
    """Like `limited`, but on each |v_k| by itself if that leaves H a closed form or a sum."""
    lagrangian = frozen_copy(lagrangian, dimension)
    pair = None if isinstance(lagrangian, Limited) else lagrangian._reading(dimension).pair
    simple = pair and (pair.quadratic or (pair.known.separable and not pair.known.radial))
    return Limited(lagrangian, speed, each_axis=bool(simple))


def limits_each_axis(lagrangian: Lagrangian) -> bool:
    return limit_of(lagrangian).each_axis


def as_quadratic(lagrangian: Lagrangian, dimension: int) -> QuadraticForm | None:
    """The coefficients of a quadratic L whose speed is limited along each axis."""
    pair = lagrangian._reading(dimension).pair if limits_each_axis(lagrangian) else None
    return pair.quadratic if pair else None


def hamiltonian_and_velocity(lagrangian: Lagrangian, w: Array) -> tuple[Array, Array]:
    """H and ∇H at the columns of w, by one search or lookup if they have no closed form."""
    if lagrangian.exact:
        return lagrangian.hamiltonian(w), lagrangian.hamiltonian_gradient(w)
    return lagrangian._hamiltonian_numbers(w)


def least_hamiltonian(
    lagrangian: Lagrangian, low: Array, high: Array, drift: Array
) -> tuple[Array, Array] | None:
    """The least of H(q) + drift·q over low ≤ q ≤ high, and the velocity there, by a search on L.

    None if H is quick to evaluate, or L is not.
    """
    (_, limit, each_axis), d = limit_of(lagrangian), len(low)
    pair = None if lagrangian.exact or as_table(lagrangian) else lagrangian._reading(d).pair
    if pair is None or pair.known_cost is None:
        return None
    if not each_axis:
        return pair.known_cost.least_conjugate(low, high, drift, limit)
    parts = [
        line.known.least_conjugate(low[k, None], high[k, None], drift[k, None], limit)
        for k, line in enumerate(pair.lines)
    ]
    return np.sum([part[0] for part in parts], axis=0), np.vstack([part[1] for part in parts])


def limited_to(lagrangian: Lagrangian, displacements: Array) -> Lagrangian | None:
    """L on `displacements`, made infinite at higher speeds, if the defaults may do that."""
    lagrangian = frozen_copy(lagrangian, len(displacements))
    if lagrangian._closed_under == "box":
        return Limited(lagrangian, float(abs(displacements).max()), each_axis=True)
    limited = Limited(lagrangian, ranges.radius(displacements))
    loses_closed_forms = lagrangian.exact and not limited.exact
    # They give more digits, so they are given up only where nothing else bounds the speed.
    return None if loses_closed_forms and lagrangian._superlinear else limited


def rounded(lagrangian: Lagrangian, error: float, dimension: int) -> Lagrangian:
    """A copy whose numeric H is smoother, slower and at most `error` lower, if that helps."""
    return lagrangian._rounded(error, dimension)


def restrict(lagrangian: Lagrangian, v: Array) -> Array:
    """The nearest velocities at which L is finite."""
    return lagrangian._restrict(v)


def slope_unit(lagrangian: Lagrangian, dimension: int, speed: float) -> float:
    """The largest |∂L/∂v_k| at this speed along an axis."""
    return lagrangian._slope_unit(dimension, speed)


def is_radial(lagrangian: Lagrangian) -> bool:
    """Whether L depends on |v| alone, in every dimension."""
    return lagrangian._radial


def is_certifiable(lagrangian: Lagrangian) -> bool:
    """Whether its numeric L and H are sure not to lie below the true ones, once surveyed."""
    return lagrangian._certifiable


def remember(lagrangian: Lagrangian, key: tuple[Any, ...], compute: Callable[[], T]) -> T:
    """Do work that depends on L alone once for each `frozen_copy`. Others keep nothing."""
    return lagrangian._remember(key, compute)
