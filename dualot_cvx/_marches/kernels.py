"""Numba kernels that march either monotone scheme, for any law and model.

Frames have three axes: a 2-D grid is (n0, 1, n2) and a 1-D grid (1, 1, n2). Only the *variant* is
fixed at compile time, since Numba prunes the branches on an argument that is None:

    h0, h1, h2   1/Δx along each axis, or None if the grid lacks it
    epsilon      the viscosity, or None for upwind

The precision, single or double, is that of the arguments.
"""

from typing import Any

import numpy as np

from .._support.checks import Array
from .laws import QUADRATIC
from .primitives import all_reach, bare, bare_inlined, publish
from .rows import HALF, NOTHING, PAD, ZERO, beside, neighbours, node, respond, response

_ONE, _FOUR, _FLOOR = np.float32(1), np.float32(4), np.float32(-1e30)


@bare
def forward(march: Any, share: Any, tools: Any, h0: Any, h1: Any, h2: float, epsilon: Any) -> None:
    """Go on with this thread's `tasks` from a `Team`, and count them in `done`."""
    (potential, price, first), (tasks, done, thread), (scene, law, scratch) = march, share, tools
    _, n0, n1, n2 = potential.shape
    dt, work, limit = scene.dt, scratch.work, scene.limit
    quick = law.kind == QUADRATIC and not len(scene.terrain)
    for task in range(done[thread], len(tasks)):
        if not all_reach(done, tasks[task, 3]):
            return
        step = tasks[task, 0]
        for plane in range(tasks[task, 1], tasks[task, 2]):
            i = plane % n0
            for j in range(n1):
                rows = neighbours(potential[step], i, j, scene, scratch.rows)
                out = potential[step + 1, i, j]
                if quick:
                    for k in range(n2):
                        x, y, z = node(rows, k, scene, h0, h1, h2, epsilon)
                        squares = x[2] + y[2] + z[2]
                        gain = _gain(squares, limit)
                        hamiltonian = gain * (x[3] + y[3] + z[3] - gain * squares * HALF)
                        out[k] = rows[0][k] + dt * (x[4] + y[4] + z[4] - hamiltonian)
                else:
                    respond(rows, (i, j), tools, h0, h1, h2, epsilon)
                    for k in range(n2):
                        x, y, z = node(rows, k, scene, h0, h1, h2, epsilon)
                        u0, u1, u2, hamiltonian = response(work, k)
                        hamiltonian += u0 * x[5] + u1 * y[5] + u2 * z[5]
                        out[k] = rows[0][k] + dt * (x[4] + y[4] + z[4] - hamiltonian)
                if len(price):
                    _add(out, price[(first + step) % len(price), i, j], dt)
                if scene.growth and first + step + 1 < scene.steps:
                    _grow(out, scene.growth)
        publish(done[thread:], task + 1)


@bare
def backward(march: Any, share: Any, tools: Any, h0: Any, h1: Any, h2: float, epsilon: Any) -> None:
    """Like `forward`, counting steps from the end. Frame i of the mass is mass[i % len(mass)]."""
    (potential, mass, first), (tasks, done, thread), (scene, _, scratch) = march, share, tools
    frames, n0, n1, n2 = potential.shape
    planes, halo = scratch.planes, 0 if h0 is None else 1
    for task in range(done[thread], len(tasks)):
        if not all_reach(done, tasks[task, 3]):
            return
        step, start, stop = frames - 2 - tasks[task, 0], tasks[task, 1], tasks[task, 2]
        frame, later = potential[step], mass[(step + 1) % len(mass)]
        earlier = mass[step % len(mass)]
        for plane in range(start - halo, stop + halo):
            _share_out(frame, later, (plane % n0, plane % 3), tools, h0, h1, h2, epsilon)
            if plane - halo < start:
                continue
            i, middle = (plane - halo) % n0, (plane - halo) % 3
            # What is passed into the edge of a box comes back.
            behind = (middle, 1) if not scene.wraps[0] and i == 0 else ((plane - 2) % 3, 2)
            ahead = (middle, 2) if not scene.wraps[0] and i == n0 - 1 else (plane % 3, 1)
            for j in range(n1):
                out, stays = earlier[i, j], planes[middle, 0, j]
                back, forth = planes[behind[0], behind[1], j], planes[ahead[0], ahead[1], j]
                left, right = planes[middle, 3, j, PAD + 1 :], planes[middle, 4, j, PAD - 1 :]
                for k in range(n2):
                    total = (stays[k] + back[k]) + (forth[k] + left[k] + right[k])
                    out[k] = total if total > scene.negligible else ZERO
                if scene.growth and first + step > 0:
                    _shrink(out, frame[i, j], scene.growth)
        publish(done[thread:], task + 1)


@bare_inlined
def _share_out(
    frame: Array, later: Array, place: Any, tools: Any, h0: Any, h1: Any, h2: float, epsilon: Any
) -> None:
    """What one plane keeps in a step back, and what it passes behind and ahead along axis 0."""
    (i, slot), (scene, law, scratch), (_, n1, n2) = place, tools, frame.shape
    dt, limit, planes = scene.dt, scene.limit, scratch.planes
    crossing, below, above = planes[3, 0], planes[3, 1, 0], planes[3, 2, 0]
    for j in range(n1):
        rows, held = neighbours(frame, i, j, scene, scratch.rows), later[i, j]
        stays, back, forth = planes[slot, 0, j], planes[slot, 1, j], planes[slot, 2, j]
        left, right = planes[slot, 3, j, PAD - 1 :], planes[slot, 4, j, PAD - 1 :]
        outs = (stays, back, forth, below, above, left[1:], right[1:])
        if law.kind == QUADRATIC and not len(scene.terrain):
            for k in range(n2):
                x, y, z = node(rows, k, scene, h0, h1, h2, epsilon)
                gain = _gain(x[2] + y[2] + z[2], limit)
                u = (
                    (gain, gain, gain)
                    if epsilon is None
                    else (gain * x[0], gain * y[0], gain * z[0])
                )
                _split(outs, k, (held[k], dt, scene.sign, (x, y, z), u), h0, h1, h2, epsilon)
        else:
            respond(rows, (i, j), tools, h0, h1, h2, epsilon)
            for k in range(n2):
                slopes, u = node(rows, k, scene, h0, h1, h2, epsilon), response(scratch.work, k)[:3]
                _split(outs, k, (held[k], dt, scene.sign, slopes, u), h0, h1, h2, epsilon)
        if epsilon is not None and len(scene.closed):  # an upwind slope is 0 there as it is
            for face in range(6):
                _turn_back(outs[face + 1], stays, scene.closed[i, j], 1 << face)
        right[0], left[n2 + 1] = (right[n2], left[1]) if scene.wraps[2] else (left[1], right[n2])
        if h1 is not None:
            _add(crossing[beside(j, -1, n1, scene.wraps[1])], below, 1.0)
            _add(crossing[beside(j, 1, n1, scene.wraps[1])], above, 1.0)
    if h1 is not None:
        for j in range(n1):
            _add(planes[slot, 0, j], crossing[j], 1.0)
            crossing[j].fill(0.0)


@bare_inlined
def _gain(squares: float, limit: float) -> Any:
    """Speed over slope under the quadratic law. With no limit, the loop is spared the root."""
    return limit / np.sqrt(max(squares, limit * limit)) if limit else _ONE


@bare_inlined
def _split(outs: Any, k: int, state: Any, h0: Any, h1: Any, h2: float, epsilon: Any) -> None:
    held, dt, sign, (x, y, z), u = state
    moving = dt * held
    x0, x1 = _passed(moving, x, u[0], sign, h0, epsilon)
    y0, y1 = _passed(moving, y, u[1], sign, h1, epsilon)
    z0, z1 = _passed(moving, z, u[2], sign, h2, epsilon)
    outs[0][k] = held - ((x0 + x1) + (y0 + y1) + (z0 + z1))
    if h0 is not None:
        outs[1][k], outs[2][k] = x0, x1
    if h1 is not None:
        outs[3][k], outs[4][k] = y0, y1
    outs[5][k], outs[6][k] = z0, z1


@bare_inlined
def _passed(moving: float, slopes: Any, u: float, sign: float, h: Any, epsilon: Any) -> Any:
    """What a step back passes to the cells behind and ahead, of `moving` = Δt × the mass."""
    if h is None:
        return NOTHING, NOTHING
    if epsilon is None:
        return moving * h * u * slopes[0], moving * h * u * slopes[1]
    spread, carried = moving * (epsilon * h * h), moving * (sign * h) * u
    return spread + carried, spread - carried


@bare
def _turn_back(passed: Array, stays: Array, closed: Any, face: int) -> None:
    for k in range(len(closed)):
        if closed[k] & face:
            stays[k], passed[k] = stays[k] + passed[k], 0.0


@bare
def _add(total: Array, part: Array, factor: float) -> None:
    for k in range(min(len(total), len(part))):
        total[k] += factor * part[k]


@bare
def _grow(row: Array, c: float) -> None:
    for k in range(len(row)):
        within = max(row[k], -HALF / c)
        row[k] = max(within / (_ONE + c * within) + _FOUR * (row[k] - within), _FLOOR)


@bare
def _shrink(mass: Array, potential: Array, c: float) -> None:
    for k in range(len(mass)):
        mass[k] *= min(_ONE - c * potential[k], _ONE + _ONE) ** 2
