"""G = max over v of Σ(v_k⁺·up_k + v_k⁻·down_k) − L(v − drift), and the v that gives it.

`up` and `down` are the slopes that mass gains by moving each way along an axis, of shape (d, n).
There are 2^d candidates for v. Bit k of a candidate's number is set if it goes down axis k. The
kernels in `_marches/orthants.py` do the same.
"""

from typing import NamedTuple

import numpy as np

from .._lagrangians import interface
from .._lagrangians.base import Lagrangian
from .._lagrangians.quadratic_form import QuadraticForm
from .._lagrangians.search import Indices
from .._support.checks import Array

NOTHING = -1e300  # what a candidate gains that is out of reach
TIE = 1e-12  # a candidate must be better by this share, so that rounding cannot break a tie
AT_REST = 1e-7  # of the speed limit; G errs by only its square
LONGER = 8.0  # each stride than the last, to cross a flat part of H in a few
SWEEPS, SECANTS = 24, 24  # to stop short only raises G, which keeps every bound true


class Candidates(NamedTuple):
    gains: Array  # shape (2^d, n)
    velocities: Array  # shape (2^d, d, n)


class Choice(NamedTuple):
    value: Array  # G
    shares: Array  # of the mass, for each candidate
    excess: Array  # of G over what those shares gain


def orthant_signs(dimension: int) -> Array:
    """Shape (2^d, d, 1). The first orthant is up every axis, and the last is down."""
    return 1.0 - 2 * (np.arange(2**dimension)[:, None, None] >> np.arange(dimension)[:, None] & 1)


def choose(gains: Array, blend: float) -> Choice:
    """The best candidate. Those within `blend` of each other share the mass, which raises G by up
    to a quarter of that and rounds its kinks off."""
    best, shares, excess = gains[0], np.ones(gains.shape), np.zeros(gains.shape[1])
    for k, gain in enumerate(gains[1:], 1):
        if blend:
            share = np.clip(gain - best, -blend, blend) / (2 * blend) + 0.5
        else:
            share = 1.0 * (gain - best > TIE * np.abs(gain))
        best = np.maximum(best, gain) + blend * np.minimum(share, 1 - share) ** 2
        shares[k], excess = share, (1 - share) * (excess + blend * share)
        shares[:k] *= 1 - share
    return Choice(best, shares, excess)


def for_quadratic(
    form: QuadraticForm, limit: float, up: Array, down: Array, drift: Array
) -> Candidates:
    """Within each orthant, v − drift ranges over a box."""
    found = _none_yet(up.shape)
    for k, signs in enumerate(orthant_signs(len(up))):
        slopes = np.where(signs > 0, up, -down)
        low = np.where(signs > 0, np.maximum(-drift, -limit), -limit)
        high = np.where(signs > 0, limit, np.minimum(-drift, limit))
        values, relative = form.conjugate(slopes, low, high)
        within_reach = (low <= high).all(axis=0)
        found.gains[k] = np.where(within_reach, values + (slopes * drift).sum(axis=0), NOTHING)
        found.velocities[k] = relative + drift
    return found


def for_any(
    lagrangian: Lagrangian, limit: float, stiffness: float, up: Array, down: Array, drift: Array
) -> Candidates:
    """By Godunov's formula for H(q) + drift·q, in which q_k lies between up_k and −down_k.

    Where Φ is concave along an axis, each end gives a candidate. Where it is convex, q_k minimises
    the value, and any q gives a value that is not too low.

    A candidate that moves against its own end gains less than the one at the other end. It is set
    back further, as by an L of that `stiffness`, so that it takes no share in a blend.
    """
    signs, concave = orthant_signs(len(up)), up + down > 0
    numbers, nodes = np.nonzero(((signs > 0) | concave).all(axis=1))  # the others would be repeats
    sign, concave, drift = signs[numbers, :, 0].T, concave[:, nodes], drift[:, nodes]
    low = np.where(sign > 0, up[:, nodes], -down[:, nodes])
    high = np.where(concave, low, -down[:, nodes])
    least = interface.least_hamiltonian(lagrangian, low, high, drift)
    values, v = least or _Descent(lagrangian, limit, stiffness, drift, low, high).least()

    found, against = _none_yet(up.shape), np.minimum(sign * v, 0) * concave
    found.gains[numbers, nodes] = values - stiffness / 2 * (against**2).sum(axis=0)
    found.velocities[numbers, :, nodes] = v.T
    return found


def _none_yet(shape: tuple[int, ...]) -> Candidates:
    count = 2 ** shape[0]
    return Candidates(np.full((count, shape[1]), NOTHING), np.zeros((count, *shape)))


class _Descent:
    """Minimises H(q) + drift·q over a box, one axis at a time. Its gradient is the velocity."""

    def __init__(
        self,
        lagrangian: Lagrangian,
        limit: float,
        stiffness: float,
        drift: Array,
        low: Array,
        high: Array,
    ) -> None:
        self._lagrangian, self._drift = lagrangian, drift
        self._slow, self._stiffness = AT_REST * limit, stiffness
        self._low, self._high, self._q = low, high, low.copy()
        self._values, self._velocities = np.zeros(low.shape[1]), np.zeros(low.shape)
        self._evaluate(np.arange(low.shape[1]))

    def least(self) -> tuple[Array, Array]:
        for _ in range(SWEEPS):
            if not any([self._move_along(axis) for axis in range(len(self._q))]):
                break
        return self._values, self._velocities

    def _move_along(self, axis: int) -> bool:
        """Stride downhill until the slope changes sign, and close in by the Illinois method."""
        q, v, low, high = self._q[axis], self._velocities[axis], self._low[axis], self._high[axis]
        downhill, other, at_other = np.where(v > 0, low, high), q.copy(), v.copy()
        stride = self._stiffness * v
        nodes = first = np.flatnonzero((np.abs(v) > self._slow) & (q != downhill))
        for _ in range(SECANTS):
            if not len(nodes):
                break
            last, at_last, bracketed = q[nodes], v[nodes], v[nodes] * at_other[nodes] < 0
            share = at_last / np.where(bracketed, at_last - at_other[nodes], at_last)
            further = np.clip(last - stride[nodes], low[nodes], high[nodes])
            q[nodes] = np.where(bracketed, last + (other[nodes] - last) * share, further)
            stride[nodes] *= LONGER
            self._evaluate(nodes)
            crossed = v[nodes] * at_last < 0
            other[nodes] = np.where(crossed, last, other[nodes])
            at_other[nodes] = np.where(crossed, at_last, at_other[nodes] / 2)
            at_the_end = (q[nodes] == downhill[nodes]) & (v[nodes] * at_other[nodes] > 0)
            nodes = nodes[(np.abs(v[nodes]) > self._slow) & ~at_the_end]
        return bool(len(first))

    def _evaluate(self, nodes: Indices) -> None:
        if len(nodes):
            q, drift = self._q[:, nodes], self._drift[:, nodes]
            values, relative = interface.hamiltonian_and_velocity(self._lagrangian, q)
            self._values[nodes] = values + (drift * q).sum(axis=0)
            self._velocities[:, nodes] = relative + drift
