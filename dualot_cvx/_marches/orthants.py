"""The kernels' form of `_schemes/best_velocity.py`, a row of nodes at a time.

Each law here reads the rows UP, DOWN and DRIFT of `work`. It fills in the candidates, and then G
and the speeds up and down each axis.
"""

from typing import Any

import numba
import numpy as np

from .._schemes.best_velocity import AT_REST, LONGER, NOTHING, SECANTS, SWEEPS, TIE, Candidates
from .._support.checks import Array
from .._support.jit import bare_kernel, inlined
from .primitives import at, call_at
from .work import (
    BATCH,
    CANDIDATES,
    CONCAVE,
    DOWN,
    DRIFT,
    FALLING,
    HAMILTONIAN,
    HEADING,
    NODES,
    POINT,
    RESPONSE,
    SLOPES,
    SQUARES,
    UP,
    WORK_ROWS,
)

GAIN = 3  # the row of a candidate's gain, after the three of its velocity
_NODES_AT_ONCE = 1000  # so that `work` stays in the cache


def candidates(law: Any, axes: tuple[int, ...], up: Array, down: Array, drift: Array) -> Candidates:
    """For NumPy. `axes` are the grid's in the kernels' order."""
    d, n = up.shape
    found = Candidates(np.empty((2**d, n)), np.empty((2**d, d, n)))
    for start in range(0, n, _NODES_AT_ONCE):
        part, work = (
            slice(start, start + _NODES_AT_ONCE),
            np.zeros((WORK_ROWS, min(_NODES_AT_ONCE, n - start))),
        )
        for first, values in ((UP, up), (DOWN, down), (DRIFT, drift)):
            work[first : first + d] = values[axes, part]
        _respond(law, np.zeros(0), work)
        rows = work[CANDIDATES:CONCAVE].reshape(8, 4, -1)[: 2**d]
        found.gains[:, part], found.velocities[:, axes, part] = rows[:, GAIN], rows[:, :d]
    return found


@bare_kernel
def _respond(law: Any, terrain: Array, work: Array) -> None:
    call_at(law.address, (law, False, terrain, work))


def quadratic_on_plane(law: Any, upwind: bool, terrain: Array, work: Array) -> None:
    """It serves a line too, whose second axis has no slope."""
    constant, slope, (xx, xy, _, yy, _, _) = law.quadratic
    _to_level(law, terrain, work)
    for orthant in range(1 << law.dimension):
        first, second, _, gains = _candidate(work, orthant)
        along, across = _way(work, 0, orthant), _way(work, 1, orthant)
        for k in range(work.shape[1]):
            x, y = _side(along, law.limit, k), _side(across, law.limit, k)
            a, b = x[0] - slope[0], y[0] - slope[1]
            u, v = _best_pair((xx, xy, yy), (a, b), x, y)
            gain = u * (a - xx * u / 2 - xy * v) + v * (b - yy * v / 2) - constant
            within_reach = (x[1] <= x[2]) & (y[1] <= y[2])
            gains[k] = gain + x[0] * x[3] + y[0] * y[3] if within_reach else NOTHING
            first[k], second[k] = u + x[3], v + y[3]
    _choose(law, terrain, work)


def quadratic_in_space(law: Any, upwind: bool, terrain: Array, work: Array) -> None:
    constant, slope, (xx, xy, xz, yy, yz, zz) = law.quadratic
    if_free = xx - xz * xz / zz, xy - xz * yz / zz, yy - yz * yz / zz
    _to_level(law, terrain, work)
    for orthant in range(8):
        first, second, third, gains = _candidate(work, orthant)
        ways = _way(work, 0, orthant), _way(work, 1, orthant), _way(work, 2, orthant)
        for k in range(work.shape[1]):
            x, y = _side(ways[0], law.limit, k), _side(ways[1], law.limit, k)
            z = _side(ways[2], law.limit, k)
            a, b, c = x[0] - slope[0], y[0] - slope[1], z[0] - slope[2]
            u, v = _best_pair(if_free, (a - xz * c / zz, b - yz * c / zz), x, y)
            w = min(max((c - xz * u - yz * v) / zz, z[1]), z[2])
            a, b = a - xz * w, b - yz * w
            u, v = _best_pair((xx, xy, yy), (a, b), x, y)
            gain = u * (a - xx * u / 2 - xy * v) + v * (b - yy * v / 2) + w * (c - zz * w / 2)
            gain += x[0] * x[3] + y[0] * y[3] + z[0] * z[3] - constant
            gains[k] = gain if (x[1] <= x[2]) & (y[1] <= y[2]) & (z[1] <= z[2]) else NOTHING
            first[k], second[k], third[k] = u + x[3], v + y[3], w + z[3]
    _choose(law, terrain, work)


@inlined
def _candidate(work: Array, number: int) -> Any:
    row = CANDIDATES + 4 * number
    return at(work, (row,)), at(work, (row + 1,)), at(work, (row + 2,)), at(work, (row + GAIN,))


@inlined
def _way(work: Array, axis: int, orthant: int) -> Any:
    """Along one axis: the orthant's sign, and the rows of its slope and of the drift."""
    downward = orthant >> axis & 1
    slopes = at(work, ((DOWN if downward else UP) + axis,))
    return 1.0 - 2 * downward, slopes, at(work, (DRIFT + axis,))


@inlined
def _side(way: Any, limit: float, k: int) -> Any:
    """The slope, the least and the greatest velocity less the drift, and the drift."""
    sign, slopes, drifts = way
    drift = drifts[k]
    low = max(-drift, -limit) if sign > 0 else -limit
    high = limit if sign > 0 else min(-drift, limit)
    return sign * slopes[k], low, high, drift


@inlined
def _best_pair(matrix: Any, pull: Any, x: Any, y: Any) -> tuple[float, float]:
    xx, xy, yy = matrix
    u = min(max((pull[0] * yy - xy * pull[1]) * (1 / (xx * yy - xy * xy)), x[1]), x[2])
    v = min(max((pull[1] - xy * u) * (1 / yy), y[1]), y[2])
    return min(max((pull[0] - xy * v) * (1 / xx), x[1]), x[2]), v


def godunov(law: Any, upwind: bool, terrain: Array, work: Array) -> None:
    """Along a convex axis, q nearly always lies at the end that the centred slopes point to."""
    d, n, level = law.dimension, work.shape[1], terrain[:0]
    concave, heading, nodes = at(work, (CONCAVE,)), at(work, (HEADING,)), at(work, (NODES,))
    _to_level(law, terrain, work)
    for axis in range(d):
        for k in range(n):
            work[SLOPES + axis, k] = (work[UP + axis, k] - work[DOWN + axis, k]) / 2
    call_at(law.hamiltonian, (law, False, level, work))
    for k in range(n):
        bent = downward = 0
        for axis in range(d):
            bent |= (work[UP + axis, k] + work[DOWN + axis, k] > 0) << axis
            downward |= (work[RESPONSE + axis, k] + work[DRIFT + axis, k] < 0) << axis
        concave[k], heading[k] = bent, downward & ~bent

    for choice in range(1 << d):
        gains, count = _candidate(work, choice)[GAIN], 0
        for k in range(n):
            gains[k], nodes[count] = NOTHING, k
            count += int(concave[k]) & choice == choice
        batch = _room(work, BATCH, count)
        for i in range(count):
            k = int(nodes[i])
            for axis in range(d):
                downward = (choice | int(heading[k])) >> axis & 1
                batch[SLOPES + axis, i] = -work[DOWN + axis, k] if downward else work[UP + axis, k]
        call_at(law.hamiltonian, (law, False, level, batch))
        for i in range(count):
            _settle(law, level, work, (int(nodes[i]), choice), batch, i)
    _choose(law, terrain, work)


@inlined
def _room(work: Array, first: int, count: int) -> Array:
    """The `work` of H for so many nodes, laid over the rows from `first` on."""
    room = numba.carray(at(work, (first,)), (UP, count))
    for i in range(3 * count):  # the rows of the axes that a grid lacks must be 0
        at(room, (SLOPES,))[i] = 0.0
    return room


@inlined
def _settle(law: Any, level: Array, work: Array, place: Any, batch: Array, i: int) -> None:
    """Make a candidate of entry i of the batch, after a descent if it is not the least."""
    (k, choice), d = place, law.dimension
    concave, heading = int(work[CONCAVE, k]), int(work[HEADING, k])
    _add_drift(law, work, k, batch, i)
    found, settled = batch, True
    for axis in range(d):
        onward = (1 - 2 * (heading >> axis & 1)) * batch[RESPONSE + axis, i]
        settled &= (concave >> axis & 1 == 1) | (onward >= -AT_REST * law.limit)
    if not settled:
        found = _room(work, POINT, 1)
        for row in range(HAMILTONIAN + 1):
            found[row, 0] = batch[row, i]
        _descend(law, level, work, (k, concave), found)
        i = 0
    gain = found[HAMILTONIAN, i]
    for axis in range(d):
        work[CANDIDATES + 4 * choice + axis, k] = found[RESPONSE + axis, i]
        against = min((1 - 2 * (choice >> axis & 1)) * found[RESPONSE + axis, i], 0.0)
        gain -= law.stiffness / 2 * against * against * (concave >> axis & 1)
    work[CANDIDATES + 4 * choice + GAIN, k] = gain


@inlined
def _descend(law: Any, level: Array, work: Array, node: Any, point: Array) -> None:
    (k, concave), slow = node, AT_REST * law.limit
    for _ in range(SWEEPS):
        moved = False
        for axis in range(law.dimension):
            q, v = at(point, (SLOPES + axis,)), at(point, (RESPONSE + axis,))
            low, high = work[UP + axis, k], -work[DOWN + axis, k]
            downhill = low if v[0] > 0 else high
            if concave >> axis & 1 or abs(v[0]) <= slow or q[0] == downhill:
                continue
            moved, other, at_other, stride = True, q[0], v[0], law.stiffness * v[0]
            for _ in range(SECANTS):
                last, at_last = q[0], v[0]
                if at_last * at_other < 0:
                    q[0] = last + (other - last) * at_last / (at_last - at_other)
                else:
                    q[0], stride = min(max(last - stride, low), high), LONGER * stride
                _evaluate(law, level, work, k, point)
                other, at_other = (last, at_last) if v[0] * at_last < 0 else (other, at_other / 2)
                if abs(v[0]) <= slow or (q[0] == downhill and v[0] * at_other > 0):
                    break
        if not moved:
            return


@inlined
def _evaluate(law: Any, level: Array, work: Array, k: int, point: Array) -> None:
    call_at(law.hamiltonian, (law, False, level, point))
    _add_drift(law, work, k, point, 0)


@inlined
def _add_drift(law: Any, work: Array, k: int, batch: Array, i: int) -> None:
    """From H and ∇H to H + drift·q and the velocity, for node k at entry i."""
    for axis in range(law.dimension):
        batch[HAMILTONIAN, i] += work[DRIFT + axis, k] * batch[SLOPES + axis, i]
        batch[RESPONSE + axis, i] += work[DRIFT + axis, k]


@inlined
def _to_level(law: Any, terrain: Array, work: Array) -> None:
    for axis in range(law.dimension):
        for k in range(len(terrain)):
            work[UP + axis, k] /= terrain[k]
            work[DOWN + axis, k] /= terrain[k]


@inlined
def _choose(law: Any, terrain: Array, work: Array) -> None:
    n, blend = work.shape[1], law.blend
    best, shares = at(work, (HAMILTONIAN,)), at(work, (SQUARES,))
    for k in range(n):
        best[k] = NOTHING
    for number in range(1 << law.dimension):
        gains = _candidate(work, number)[GAIN]
        for k in range(n):
            lead = gains[k] - best[k]
            share = 1.0 if lead > TIE * np.abs(gains[k]) else 0.0
            if blend:
                share = min(max(lead, -blend), blend) * (0.5 / blend) + 0.5
            shares[k], best[k] = share, max(best[k], gains[k]) + blend * min(share, 1 - share) ** 2
        for axis in range(law.dimension):
            v = at(work, (CANDIDATES + 4 * number + axis,))
            rising, falling = at(work, (RESPONSE + axis,)), at(work, (FALLING + axis,))
            for k in range(n):
                rising[k] = (1 - shares[k]) * rising[k] + shares[k] * max(v[k], 0.0)
                falling[k] = (1 - shares[k]) * falling[k] + shares[k] * max(-v[k], 0.0)
    for k in range(len(terrain)):
        best[k] *= terrain[k]
