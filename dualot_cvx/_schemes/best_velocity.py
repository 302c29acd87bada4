"""G = max over v of Σ(v_k⁺·up_k + v_k⁻·down_k) − L(v − drift), and the v that gives it.

`up` and `down` are the slopes that mass gains by moving each way along an axis. All arrays have
shape (d, n). The kernels in `_marches/orthants.py` do the same.
"""

import itertools
from collections.abc import Callable

import numpy as np

from .._lagrangians.quadratic_form import QuadraticForm
from .._lagrangians.search import Indices
from .._support.checks import Array

Hamiltonian = Callable[[Array], tuple[Array, Array]]  # H and ∇H

TIE = 1e-12  # a velocity must be better by this share, so that rounding cannot break a tie
AT_REST = 1e-9  # of the speed limit
SWEEPS, SECANTS = 24, 24  # to stop short only raises G, which keeps every bound true


def orthant_signs(dimension: int) -> Array:
    """Shape (2^d, d, 1). The first orthant is up every axis, and the last is down."""
    return np.array(list(itertools.product((1.0, -1.0), repeat=dimension)))[..., None]


def for_quadratic(
    form: QuadraticForm, limit: float, up: Array, down: Array, drift: Array
) -> tuple[Array, Array]:
    """Within each orthant, v − drift ranges over a box."""
    best = _Best(up.shape)
    for signs in orthant_signs(len(up)):
        slopes = np.where(signs > 0, up, -down)
        low = np.where(signs > 0, np.maximum(-drift, -limit), -limit)
        high = np.where(signs > 0, limit, np.minimum(-drift, limit))
        values, relative = form.conjugate(slopes, low, high)
        within_reach = (low <= high).all(axis=0)
        values = np.where(
            within_reach, values + form.constant + (slopes * drift).sum(axis=0), -1e300
        )
        best.offer(np.arange(up.shape[1]), values, relative + drift)
    return best.values - form.constant, best.velocities


def for_any(
    hamiltonian: Hamiltonian, limit: float, up: Array, down: Array, drift: Array
) -> tuple[Array, Array]:
    """By Godunov's formula for H(q) + drift·q, in which q_k lies between up_k and −down_k.

    Where Φ is concave along an axis, q_k is the end with the higher value. Where it is convex, q_k
    minimises the value. Any q gives a value that is not too low.
    """
    best, concave = _Best(up.shape), up + down > 0
    for signs in orthant_signs(len(up)):
        nodes = np.flatnonzero(
            ((signs > 0) | concave).all(axis=0)
        )  # the others have had their turn
        end = np.where(signs > 0, up, -down)[:, nodes]
        high = np.where(concave[:, nodes], end, -down[:, nodes])
        search = _Descent(hamiltonian, drift[:, nodes], end, high, AT_REST * limit)
        best.offer(nodes, *search.least())
    return best.values, best.velocities


class _Best:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.values, self.velocities = np.full(shape[1], -1e300), np.zeros(shape)

    def offer(self, nodes: Indices, values: Array, velocities: Array) -> None:
        better = values - self.values[nodes] > TIE * np.abs(values)
        self.velocities[:, nodes[better]] = velocities[:, better]
        self.values[nodes] = np.maximum(self.values[nodes], values)


class _Descent:
    """Minimises H(q) + drift·q over a box, one axis at a time. Its gradient is the velocity."""

    def __init__(
        self, hamiltonian: Hamiltonian, drift: Array, low: Array, high: Array, slow: float
    ) -> None:
        self._hamiltonian, self._drift, self._slow = hamiltonian, drift, slow
        self._low, self._high, self._q = low, high, low.copy()
        self._values, self._velocities = np.zeros(low.shape[1]), np.zeros(low.shape)
        self._evaluate(np.arange(low.shape[1]))

    def least(self) -> tuple[Array, Array]:
        for _ in range(SWEEPS):
            if not any([self._move_along(axis) for axis in range(len(self._q))]):
                break
        return self._values, self._velocities

    def _move_along(self, axis: int) -> bool:
        """Go downhill to the end of the box, or by the Illinois method to where the slope is 0."""
        q, v = self._q[axis], self._velocities[axis]
        downhill = np.where(v > 0, self._low[axis], self._high[axis])
        nodes = np.flatnonzero((np.abs(v) > self._slow) & (q != downhill))
        moved, other, at_other = bool(len(nodes)), q[nodes], v[nodes]
        q[nodes] = downhill[nodes]
        self._evaluate(nodes)
        for _ in range(SECANTS):
            going = (v[nodes] * at_other < 0) & (np.abs(v[nodes]) > self._slow)
            if not going.any():
                break
            nodes, other, at_other = nodes[going], other[going], at_other[going]
            last, at_last = q[nodes], v[nodes]
            q[nodes] = last + (other - last) * at_last / (at_last - at_other)
            self._evaluate(nodes)
            crossed = v[nodes] * at_last < 0
            other, at_other = (
                np.where(crossed, last, other),
                np.where(crossed, at_last, at_other / 2),
            )
        return moved

    def _evaluate(self, nodes: Indices) -> None:
        if len(nodes):
            q, drift = self._q[:, nodes], self._drift[:, nodes]
            values, relative = self._hamiltonian(q)
            self._values[nodes] = values + (drift * q).sum(axis=0)
            self._velocities[:, nodes] = relative + drift
