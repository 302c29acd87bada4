"""The kernels' form of `_schemes/best_velocity.py`, a row of nodes at a time.

Each law here reads the rows UP, DOWN and DRIFT of `work`, and fills in G and the velocity.
"""

from typing import Any

import numba
import numpy as np

from .._schemes.best_velocity import AT_REST, SECANTS, SWEEPS, TIE
from .._support.checks import Array
from .._support.jit import bare_kernel, inlined
from .primitives import at, call_at, copy
from .work import CORNERS, DOWN, DRIFT, HAMILTONIAN, POINT, RESPONSE, SLOPES, UP

_NONE = -1e300  # what an orthant gains that is out of reach


@bare_kernel
def respond(law: Any, terrain: Array, work: Array) -> None:
    """Call a law from Python."""
    call_at(law.address, (law, False, terrain, work))


def quadratic_on_plane(law: Any, upwind: bool, terrain: Array, work: Array) -> None:
    """It serves a line too, whose second axis has no slope."""
    constant, slope, (xx, xy, _, yy, _, _) = law.quadratic
    _to_level(law, terrain, work)
    for k in range(work.shape[1]):
        best, velocity = _NONE, (0.0, 0.0)
        for i in range(2):
            x = _side(law, work, 0, i, k)
            for j in range(2):
                y = _side(law, work, 1, j, k)
                pull = x[0] - slope[0], y[0] - slope[1]
                u, v = _best_pair((xx, xy, yy), pull, x, y)
                gain = u * (pull[0] - xx * u / 2 - xy * v) + v * (pull[1] - yy * v / 2)
                gain = (
                    gain + x[0] * x[3] + y[0] * y[3] if (x[1] <= x[2]) & (y[1] <= y[2]) else _NONE
                )
                velocity = (u + x[3], v + y[3]) if gain - best > TIE * abs(gain) else velocity
                best = max(best, gain)
        work[HAMILTONIAN, k] = best - constant
        work[RESPONSE, k], work[RESPONSE + 1, k] = velocity
    _from_level(terrain, work)


def quadratic_in_space(law: Any, upwind: bool, terrain: Array, work: Array) -> None:
    constant, slope, (xx, xy, xz, yy, yz, zz) = law.quadratic
    if_free = xx - xz * xz / zz, xy - xz * yz / zz, yy - yz * yz / zz
    _to_level(law, terrain, work)
    for k in range(work.shape[1]):
        work[HAMILTONIAN, k] = _NONE
    for orthant in range(8):
        for k in range(work.shape[1]):
            x, y = _side(law, work, 0, orthant & 1, k), _side(law, work, 1, orthant >> 1 & 1, k)
            z = _side(law, work, 2, orthant >> 2, k)
            a, b, c = x[0] - slope[0], y[0] - slope[1], z[0] - slope[2]
            u, v = _best_pair(if_free, (a - xz * c / zz, b - yz * c / zz), x, y)
            w = min(max((c - xz * u - yz * v) / zz, z[1]), z[2])
            a, b = a - xz * w, b - yz * w
            u, v = _best_pair((xx, xy, yy), (a, b), x, y)
            gain = u * (a - xx * u / 2 - xy * v) + v * (b - yy * v / 2) + w * (c - zz * w / 2)
            if x[1] <= x[2] and y[1] <= y[2] and z[1] <= z[2]:
                gain += x[0] * x[3] + y[0] * y[3] + z[0] * z[3]
                _offer(work, k, gain, (u + x[3], v + y[3], w + z[3]))
    for k in range(work.shape[1]):
        work[HAMILTONIAN, k] -= constant
    _from_level(terrain, work)


@inlined
def _side(law: Any, work: Array, axis: int, downward: int, k: int) -> Any:
    """One way along an axis: the slope, the least and greatest relative velocity, and the drift."""
    drift, limit = work[DRIFT + axis, k], law.limit
    if downward:
        return -work[DOWN + axis, k], -limit, min(-drift, limit), drift
    return work[UP + axis, k], max(-drift, -limit), limit, drift


@inlined
def _best_pair(matrix: Any, pull: Any, x: Any, y: Any) -> tuple[float, float]:
    xx, xy, yy = matrix
    u = min(max((pull[0] * yy - xy * pull[1]) * (1 / (xx * yy - xy * xy)), x[1]), x[2])
    v = min(max((pull[1] - xy * u) * (1 / yy), y[1]), y[2])
    return min(max((pull[0] - xy * v) * (1 / xx), x[1]), x[2]), v


def godunov(law: Any, upwind: bool, terrain: Array, work: Array) -> None:
    """The answer is nearly always at a corner, so H is first read at all of them.

    Bit j of a corner is set if it has the downward slope along axis j.
    """
    d, n, level = law.dimension, work.shape[1], terrain[:0]
    _to_level(law, terrain, work)
    for corner in range(1 << d):
        for axis in range(d):
            q = at(work, (SLOPES + axis,))
            for k in range(n):
                q[k] = _end(work, axis, corner, k)
        call_at(law.hamiltonian, (law, False, level, work))
        for row in range(4):  # the three of RESPONSE, and HAMILTONIAN
            copy(n, at(work, (RESPONSE + row,)), at(work, (CORNERS + 4 * corner + row,)))
        for axis in range(d):
            for k in range(n):
                work[CORNERS + 4 * corner + axis, k] += work[DRIFT + axis, k]
                work[CORNERS + 4 * corner + 3, k] += work[DRIFT + axis, k] * work[SLOPES + axis, k]

    for k in range(n):
        concave, work[HAMILTONIAN, k] = 0, _NONE
        for axis in range(d):
            concave |= (work[UP + axis, k] + work[DOWN + axis, k] > 0) << axis
        for choice in range(concave + 1):
            if choice & concave == choice:
                _offer_least(law, level, work, k, (choice, concave))
    _from_level(terrain, work)


@inlined
def _offer_least(law: Any, level: Array, work: Array, k: int, ends: Any) -> None:
    """The least value over the convex axes, for one choice of ends along the concave ones."""
    (choice, concave), d = ends, law.dimension
    corner, value = choice, work[CORNERS + 4 * choice + 3, k]
    for other in range(choice + 1, 1 << d):
        if other & concave == choice and work[CORNERS + 4 * other + 3, k] < value:
            corner, value = other, work[CORNERS + 4 * other + 3, k]
    if value <= work[HAMILTONIAN, k]:
        return
    row, settled = CORNERS + 4 * corner, True
    velocity = work[row, k], work[row + 1, k], work[row + 2, k]
    for axis in range(d):
        outward = -velocity[axis] if corner >> axis & 1 else velocity[axis]
        settled &= concave >> axis & 1 == 1 or outward >= -AT_REST * law.limit
    if not settled:
        point = numba.carray(at(work, (POINT,)), (UP, 1))  # the `work` of a row of one node
        for axis in range(d):
            point[SLOPES + axis, 0] = _end(work, axis, corner, k)
            point[RESPONSE + axis, 0] = velocity[axis]
        point[HAMILTONIAN, 0] = value
        _descend(law, level, work, (k, concave), point)
        value = point[HAMILTONIAN, 0]
        velocity = point[RESPONSE, 0], point[RESPONSE + 1, 0], point[RESPONSE + 2, 0]
    _offer(work, k, value, velocity)


@inlined
def _descend(law: Any, level: Array, work: Array, node: Any, point: Array) -> None:
    (k, concave), slow = node, AT_REST * law.limit
    for _ in range(SWEEPS):
        moved = False
        for axis in range(law.dimension):
            q, v = at(point, (SLOPES + axis,)), at(point, (RESPONSE + axis,))
            downhill = work[UP + axis, k] if v[0] > 0 else -work[DOWN + axis, k]
            if concave >> axis & 1 or abs(v[0]) <= slow or q[0] == downhill:
                continue
            moved, other, at_other, q[0] = True, q[0], v[0], downhill
            _evaluate(law, level, work, k, point)
            for _ in range(SECANTS):
                if v[0] * at_other >= 0 or abs(v[0]) <= slow:
                    break
                last, at_last = q[0], v[0]
                q[0] = last + (other - last) * at_last / (at_last - at_other)
                _evaluate(law, level, work, k, point)
                other, at_other = (last, at_last) if v[0] * at_last < 0 else (other, at_other / 2)
        if not moved:
            return


@inlined
def _evaluate(law: Any, level: Array, work: Array, k: int, point: Array) -> None:
    call_at(law.hamiltonian, (law, False, level, point))
    for axis in range(law.dimension):
        point[HAMILTONIAN, 0] += work[DRIFT + axis, k] * point[SLOPES + axis, 0]
        point[RESPONSE + axis, 0] += work[DRIFT + axis, k]


@inlined
def _end(work: Array, axis: int, corner: int, k: int) -> float:
    return -work[DOWN + axis, k] if corner >> axis & 1 else work[UP + axis, k]


@inlined
def _offer(work: Array, k: int, value: float, velocity: Any) -> None:
    if value - work[HAMILTONIAN, k] > TIE * np.abs(value):
        work[RESPONSE, k], work[RESPONSE + 1, k], work[RESPONSE + 2, k] = velocity
    work[HAMILTONIAN, k] = max(work[HAMILTONIAN, k], value)


@inlined
def _to_level(law: Any, terrain: Array, work: Array) -> None:
    for axis in range(law.dimension):
        for k in range(len(terrain)):
            work[UP + axis, k] /= terrain[k]
            work[DOWN + axis, k] /= terrain[k]


@inlined
def _from_level(terrain: Array, work: Array) -> None:
    for k in range(len(terrain)):
        work[HAMILTONIAN, k] *= terrain[k]
