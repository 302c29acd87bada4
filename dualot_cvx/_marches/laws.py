"""A Hamiltonian as the kernels evaluate it, a row of nodes at a time.

A law is plain data and the choice between kinds is made at run time, so no new L compiles anything.
"""

from typing import NamedTuple

import numpy as np

from .._lagrangians import interface
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._support.checks import Array
from . import lookup
from .primitives import bare, power_of

QUADRATIC, POWER, TABLE = range(3)


class Law(NamedTuple):
    kind: int
    radial: bool
    numbers: Array  # for QUADRATIC and POWER: the speed limit, p, its slope, δ², H(δ)
    table: lookup.Lookup


def law_of(scheme: HamiltonJacobi) -> Law | None:
    if table := interface.as_table(scheme.lagrangian):
        radial = table.radial and bool(table.caps.min() >= table.top)  # no cap on a component
        return Law(TABLE, radial, np.zeros(5), lookup.lookup_of(table))
    power = interface.as_power(scheme.lagrangian)
    if power is None:
        return None
    p, limit, rounding, height = power
    numbers = np.array([min(limit, 1e100), p, min(limit ** (p - 1), 1e300), rounding**2, height])
    return Law(QUADRATIC if p == 2 and not rounding else POWER, True, numbers, lookup.no_lookup())


@bare
def radial(law: Law, squares: Array, hamiltonian: Array, gain: Array) -> None:
    """From |w|², H and the speed over |w|. δ rounds H off, to H(√(w² + δ²)) − H(δ)."""
    if law.kind == TABLE:
        lookup.radial(law.table, squares, hamiltonian, gain)
        return
    p, steepest, rounding, height = law.numbers[1], law.numbers[2], law.numbers[3], law.numbers[4]
    for k in range(len(squares)):
        size = np.sqrt(squares[k] + (rounding + 1e-300))
        within = min(size, steepest)
        speed = within if law.kind == QUADRATIC else power_of(within, 1 / (p - 1))
        hamiltonian[k], gain[k] = speed * (size - within / p) - height, speed / size


@bare
def vector(law: Law, slopes: Array, hamiltonian: Array, velocity: Array) -> None:
    """From w, H and ∇H. Both have three rows, and a grid's last axis is always the last row."""
    lookup.vector(law.table, slopes, hamiltonian, velocity)
