"""A Hamiltonian as the kernels evaluate it, a row of nodes at a time.

A law is plain data, with the address of the function for its kind. So only the kinds in use are
compiled, each once for all the marches.

That function is given the slopes w, or under upwind their squares. It fills in H and the
*response*: the velocity ∇H, or under upwind the speed over the slope along each axis.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from .._lagrangians import interface
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._schemes.orthants import DiscreteOrthants
from .._support.checks import Array
from .._support.jit import address_of, inlined
from . import lookup, orthants
from .primitives import at, power_of
from .work import HAMILTONIAN, RESPONSE, SLOPES, SQUARES

_TINY = 1e-300  # spares a division by 0


class PowerLaw(NamedTuple):
    """H for L = |v|^p/p, rounded off to H(√(w² + δ²)) − H(δ)."""

    p: float = 0.0
    steepest: float = 0.0  # the slope at the speed limit
    rounding: float = 0.0  # δ²
    height: float = 0.0  # H(δ)


class QuadraticLaw(NamedTuple):
    """A `QuadraticForm` on the kernels' three axes."""

    constant: float = 0.0
    slope: tuple[float, ...] = (0.0,) * 3
    matrix: tuple[float, ...] = (0.0,) * 6  # its upper triangle


class Law(NamedTuple):
    address: int  # 0 for the quadratic law on even ground, which the marches work out in place
    dimension: int
    power: PowerLaw = PowerLaw()
    table: lookup.Lookup = lookup.EMPTY
    # The rest are for the scheme of orthants.
    limit: float = 0.0
    blend: float = 0.0
    stiffness: float = 0.0
    quadratic: QuadraticLaw = QuadraticLaw()
    hamiltonian: int = 0  # the address of the law for H, if L is not quadratic


_LAW_TYPE = numba.typeof(Law(0, 0))


def law_of(scheme: HamiltonJacobi, axes: tuple[int, ...]) -> Law | None:
    """None if L has neither a formula nor a table. `axes` are the grid's in the kernels' order."""
    if not isinstance(scheme, DiscreteOrthants):
        return _law_of_h(scheme, in_place=scheme.setting.terrain is None)
    d, own = len(axes), (float(scheme.limit), float(scheme.blend), float(scheme.stiffness))
    if form := interface.as_quadratic(scheme.lagrangian, d):
        slope, matrix = np.zeros(3), np.eye(3)
        slope[:d], matrix[:d, :d] = form.slope[axes, 0], form.matrix[np.ix_(axes, axes)]
        numbers = QuadraticLaw(form.constant, tuple(slope), tuple(matrix[np.triu_indices(3)]))
        respond = orthants.quadratic_in_space if d == 3 else orthants.quadratic_on_plane
        return Law(_address(respond), d, PowerLaw(), lookup.EMPTY, *own, numbers)
    if (law := _law_of_h(scheme, in_place=False)) is None:
        return None
    return Law(_address(orthants.godunov), d, law.power, law.table, *own, hamiltonian=law.address)


def _law_of_h(scheme: HamiltonJacobi, *, in_place: bool) -> Law | None:
    d = scheme.grid.ndim
    if table := interface.as_table(scheme.lagrangian):
        radial = table.radial and table.caps.min() >= table.top  # no cap on a component
        respond = _radial_table if radial else _vector_table
        return Law(_address(respond), d, table=lookup.lookup_of(table, vector=not radial))
    if power := interface.as_power(scheme.lagrangian):
        p, limit, rounding, height = map(float, power)
        simple = in_place and p == 2 and not rounding
        numbers = PowerLaw(p, min(limit ** (p - 1), 1e300), rounding**2, height)
        return Law(0 if simple else _address(_power), d, numbers)
    return None


def _address(respond: Any) -> int:
    return address_of(respond, _LAW_TYPE, numba.boolean, numba.float64[::1], numba.float64[:, ::1])


def _power(law: Law, upwind: bool, terrain: Array, work: Array) -> None:
    p, steepest, rounding, height = law.power
    hamiltonian, squares = at(work, (HAMILTONIAN,)), at(work, (SQUARES,))
    _sum_squares(upwind, terrain, work)
    if p == 2:  # on a terrain, and too quick to wait for a power
        for k in range(work.shape[1]):
            size = np.sqrt(squares[k] + (rounding + _TINY))
            speed = min(size, steepest)
            hamiltonian[k], squares[k] = speed * (size - speed / 2) - height, speed / size
    else:
        for k in range(work.shape[1]):
            size = np.sqrt(squares[k] + (rounding + _TINY))
            within = min(size, steepest)
            speed = power_of(within, 1 / (p - 1))
            hamiltonian[k], squares[k] = speed * (size - within / p) - height, speed / size
    _spread_gain(law.dimension, upwind, terrain, work)


def _radial_table(law: Law, upwind: bool, terrain: Array, work: Array) -> None:
    _sum_squares(upwind, terrain, work)
    lookup.radial(law.table, work[SQUARES], work[HAMILTONIAN])
    _spread_gain(law.dimension, upwind, terrain, work)


def _vector_table(law: Law, upwind: bool, terrain: Array, work: Array) -> None:
    n, hamiltonian = work.shape[1], at(work, (HAMILTONIAN,))
    for axis in range(law.dimension):
        w = at(work, (SLOPES + axis,))
        for k in range(n if upwind else 0):
            w[k] = np.sqrt(w[k])
        for k in range(len(terrain)):
            w[k] /= terrain[k]
    lookup.vector(law.table, work[SLOPES:RESPONSE], work[HAMILTONIAN], work[RESPONSE:HAMILTONIAN])
    for axis in range(law.dimension if upwind else 0):
        w, u = at(work, (SLOPES + axis,)), at(work, (RESPONSE + axis,))
        for k in range(n):
            u[k] = max(u[k], 0.0) / (w[k] + _TINY)
        for k in range(len(terrain)):
            u[k] /= terrain[k]
    for k in range(len(terrain)):
        hamiltonian[k] *= terrain[k]


@inlined
def _sum_squares(upwind: bool, terrain: Array, work: Array) -> None:
    """Fill in |w/terrain|², which a radial law replaces by its *gain*, the speed over the slope."""
    x, y, z = at(work, (SLOPES,)), at(work, (SLOPES + 1,)), at(work, (SLOPES + 2,))
    squares = at(work, (SQUARES,))
    for k in range(work.shape[1]):  # the rows of the axes that a grid lacks stay 0
        squares[k] = x[k] + y[k] + z[k] if upwind else x[k] * x[k] + y[k] * y[k] + z[k] * z[k]
    for k in range(len(terrain)):
        squares[k] /= terrain[k] * terrain[k]


@inlined
def _spread_gain(d: int, upwind: bool, terrain: Array, work: Array) -> None:
    """Turn the gain into the response along each axis."""
    gain, hamiltonian = at(work, (SQUARES,)), at(work, (HAMILTONIAN,))
    for k in range(len(terrain)):
        hamiltonian[k] *= terrain[k]
        gain[k] /= terrain[k]
    for axis in range(d):
        w, u = at(work, (SLOPES + axis,)), at(work, (RESPONSE + axis,))
        for k in range(work.shape[1]):
            u[k] = gain[k] if upwind else gain[k] * w[k]
