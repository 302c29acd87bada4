"""Numba kernels that march `Power` under either monotone scheme.

Frames have three axes: a 2-D grid is (n0, 1, n2) and a 1-D grid (1, 1, n2). An argument that may
be None selects a variant at compile time, since Numba prunes the dead branches:

    h0, h1     1/Δx along the first two axes, or None if the grid lacks the axis
    epsilon    the viscosity, or None for upwind
    power      (p, the slope past which the speed is limited, δ², H(δ)), or None for plain p = 2

δ rounds off the Hamiltonian, to H(√(w² + δ²)) − H(δ). Slopes are cut at the clamp and H
continues linearly, so that any Φ[0] marches stably.
"""

from typing import Any

import numpy as np

from ..._support.checks import Array
from ..._support.jit import inlined, kernel
from .primitives import all_reach, power_of, publish
from .team import Integers

_NEGLIGIBLE_MASS = 1e-200  # dropping it keeps slow subnormal numbers out of the march


@inlined
def _axis(behind: float, here: float, ahead: float, h: Any, clamp: float, epsilon: Any) -> Any:
    """Cut slopes (a, b), which give the velocity gain·(a − b); the sum of their squares; their
    product with the uncut slopes; and the diffusion."""
    if h is None:
        return -0.0, -0.0, -0.0, -0.0, -0.0
    if epsilon is None:
        back, forth = (here - behind) * h, (here - ahead) * h
        a, b = min(max(back, 0.0), clamp), min(max(forth, 0.0), clamp)
        return a, b, a * a + b * b, a * back + b * forth, -0.0
    slope = (ahead - behind) * (h / 2)
    a = min(max(slope, -clamp), clamp)
    return a, 0.0, a * a, a * slope, ((ahead - here) + (behind - here)) * (epsilon * h * h)


@inlined
def _gain_and_cost(squares: float, power: Any) -> tuple[float, float]:
    """Speed over slope, and the Legendre transform of H at that speed."""
    if power is None:
        return 1.0, squares / 2
    size = np.sqrt(squares + (power[2] + 1e-300))
    within = min(size, power[1])
    speed = power_of(within, 1 / (power[0] - 1))
    gain = speed / size
    return gain, speed * within / power[0] - gain * power[2] + power[3]


@inlined
def _passed(a: float, b: float, gain: float, h: Any, epsilon: Any) -> tuple[float, float]:
    """The rates at which a step back passes mass to the cells behind and ahead."""
    if h is None:
        return -0.0, -0.0
    if epsilon is None:
        return gain * a * h, gain * b * h
    return epsilon * h * h + gain * a * (h / 2), epsilon * h * h - gain * a * (h / 2)


@inlined
def _beside(index: int, step: int, count: int, periodic: bool) -> int:
    moved = index + step
    if 0 <= moved < count:
        return moved
    return moved - step * count if periodic else index


@inlined
def _stencil(frame: Array, i: int, j: int, periodic: bool, row: Array) -> Any:
    """Copy a row into `row` between its ghost cells, and return the four rows around it."""
    n0, n1, n2 = frame.shape
    source = frame[i, j]
    for k in range(n2):
        row[k + 1] = source[k]
    row[0], row[n2 + 1] = (source[n2 - 1], source[0]) if periodic else (source[0], source[n2 - 1])
    return (
        frame[_beside(i, -1, n0, periodic), j],
        frame[_beside(i, 1, n0, periodic), j],
        frame[i, _beside(j, -1, n1, periodic)],
        frame[i, _beside(j, 1, n1, periodic)],
    )


@inlined
def _node(
    row: Array, around: Any, k: int, h0: Any, h1: Any, h2: float, clamp: float, epsilon: Any
) -> Any:
    return (
        _axis(around[0][k], row[k + 1], around[1][k], h0, clamp, epsilon),
        _axis(around[2][k], row[k + 1], around[3][k], h1, clamp, epsilon),
        _axis(row[k], row[k + 1], row[k + 2], h2, clamp, epsilon),
    )


@kernel
def forward(
    potential: Array,
    tasks: Integers,
    done: Integers,
    thread: int,
    periodic: bool,
    h0: Any,
    h1: Any,
    h2: float,
    clamp: float,
    epsilon: Any,
    power: Any,
) -> None:
    """Go on with this thread's `tasks` from a `Team`, and count them in `done`."""
    frames, n0, n1, n2 = potential.shape
    dt, row = 1 / (frames - 1), np.empty(n2 + 2)
    for task in range(done[thread], len(tasks)):
        if not all_reach(done, tasks[task, 3]):
            return
        frame, later = potential[tasks[task, 0]], potential[tasks[task, 0] + 1]
        for plane in range(tasks[task, 1], tasks[task, 2]):
            i = plane % n0
            for j in range(n1):
                around, out = _stencil(frame, i, j, periodic, row), later[i, j]
                for k in range(n2):
                    x, y, z = _node(row, around, k, h0, h1, h2, clamp, epsilon)
                    gain, cost = _gain_and_cost(x[2] + y[2] + z[2], power)
                    hamiltonian = gain * (x[3] + y[3] + z[3]) - cost
                    out[k] = row[k + 1] + dt * (x[4] + y[4] + z[4] - hamiltonian)
        publish(done[thread:], task + 1)


@kernel
def backward(
    potential: Array,
    mass: Array,
    tasks: Integers,
    done: Integers,
    thread: int,
    periodic: bool,
    h0: Any,
    h1: Any,
    h2: float,
    clamp: float,
    epsilon: Any,
    power: Any,
) -> None:
    """Like `forward`, counting steps from the end. Frame i of the mass is mass[i % len(mass)]."""
    frames, n0, n1, n2 = potential.shape
    dt, row = 1 / (frames - 1), np.empty(n2 + 2)
    # What the last three planes keep, and pass behind and ahead along the first axis.
    kept, passed = np.zeros((3, n1, n2)), np.zeros((3, 2, n1, n2))
    left, right, below, above = np.zeros(n2 + 2), np.zeros(n2 + 2), np.zeros(n2), np.zeros(n2)
    crossing, halo = np.zeros((n1, n2)), 0 if h0 is None else 1
    for task in range(done[thread], len(tasks)):
        if not all_reach(done, tasks[task, 3]):
            return
        step, start, stop = frames - 2 - tasks[task, 0], tasks[task, 1], tasks[task, 2]
        frame, later, earlier = (
            potential[step],
            mass[(step + 1) % len(mass)],
            mass[step % len(mass)],
        )
        for plane in range(start - halo, stop + halo):
            i, slot = plane % n0, plane % 3
            for j in range(n1):
                around, held = _stencil(frame, i, j, periodic, row), later[i, j]
                stays, back, forth = kept[slot, j], passed[slot, 0, j], passed[slot, 1, j]
                for k in range(n2):
                    x, y, z = _node(row, around, k, h0, h1, h2, clamp, epsilon)
                    gain, moving = _gain_and_cost(x[2] + y[2] + z[2], power)[0], dt * held[k]
                    x0, x1 = _passed(x[0], x[1], gain, h0, epsilon)
                    y0, y1 = _passed(y[0], y[1], gain, h1, epsilon)
                    z0, z1 = _passed(z[0], z[1], gain, h2, epsilon)
                    stays[k] = held[k] - moving * (x0 + x1 + y0 + y1 + z0 + z1)
                    left[k + 1], right[k + 1] = moving * z0, moving * z1
                    if h0 is not None:
                        back[k], forth[k] = moving * x0, moving * x1
                    if h1 is not None:
                        below[k], above[k] = moving * y0, moving * y1
                # What is passed into a wall comes back.
                right[0], left[n2 + 1] = (right[n2], left[1]) if periodic else (left[1], right[n2])
                for k in range(n2):
                    stays[k] += right[k] + left[k + 2]
                if h1 is not None:
                    _add(crossing[_beside(j, -1, n1, periodic)], below)
                    _add(crossing[_beside(j, 1, n1, periodic)], above)
            if h1 is not None:
                _add(kept[slot].reshape(-1), crossing.reshape(-1))
                crossing[:] = 0.0
            if plane - halo >= start:
                ready, middle = (plane - halo) % n0, (plane - halo) % 3
                # Choose between indices: a choice between views would count references in the loop.
                behind = (middle, 0) if not periodic and ready == 0 else ((plane - 2) % 3, 1)
                ahead = (middle, 1) if not periodic and ready == n0 - 1 else (slot, 0)
                for j in range(n1):
                    out, stays = earlier[ready, j], kept[middle, j]
                    back, forth = passed[behind[0], behind[1], j], passed[ahead[0], ahead[1], j]
                    for k in range(n2):
                        total = stays[k] + back[k] + forth[k]
                        out[k] = total if total > _NEGLIGIBLE_MASS else 0.0
        publish(done[thread:], task + 1)


@kernel
def momentum_and_action(
    potential: Array,
    mass: Array,
    momentum: Array,
    steps: tuple[int, int],
    periodic: bool,
    h0: Any,
    h1: Any,
    h2: float,
    clamp: float,
    epsilon: Any,
    power: Any,
) -> float:
    """Fill in the momentum of a range of steps, and return their action."""
    frames, n0, n1, n2 = potential.shape
    row, action = np.empty(n2 + 2), np.zeros(n2)
    last = momentum.shape[1] - 1
    for step in range(steps[0], steps[1]):
        for i in range(n0):
            for j in range(n1):
                around, held = _stencil(potential[step], i, j, periodic, row), mass[step + 1, i, j]
                m0, m1, m2 = (
                    momentum[step, 0, i, j],
                    momentum[step, min(1, last), i, j],
                    momentum[step, last, i, j],
                )
                for k in range(n2):
                    x, y, z = _node(row, around, k, h0, h1, h2, clamp, epsilon)
                    gain, cost = _gain_and_cost(x[2] + y[2] + z[2], power)
                    action[k] += held[k] * cost
                    if h0 is not None:
                        m0[k] = held[k] * gain * (x[0] - x[1])
                    if h1 is not None:
                        m1[k] = held[k] * gain * (y[0] - y[1])
                    m2[k] = held[k] * gain * (z[0] - z[1])
    return action.sum() / (frames - 1)


@inlined
def _add(total: Array, part: Array) -> None:
    for k in range(len(total)):
        total[k] += part[k]
