"""Numba kernels that march any of the monotone schemes, for any law and model.

`rows` explains the layout of a frame. A kernel is compiled once for each type of its arguments, and
Numba drops the branches on an argument that is None:

    law       a `Law`, or None for the quadratic law, which is worked out in place
    numbers   in single or double precision
    axes      a tuple as long as the grid has axes, so that loops over them are unrolled
    epsilon   the viscosity, or None for upwind
    faces     what upwind needs of each face, or None if all are alike and there is no diffusion
    drift     for the scheme of orthants, of shape (spans, d, *frame); otherwise None
"""

from typing import Any

import numpy as np

from .._support.checks import Array
from .._support.jit import bare_kernel, inlined
from .passes import HALF, ONE, ZERO
from .primitives import all_reach, at, call_at, copy, publish
from .rows import OWN, PAD, SPREAD, Numbers, Scene, beside, neighbours, node, on_face, rate_along
from .work import DOWN, DRIFT, FALLING, HAMILTONIAN, RESPONSE, SLOPES, UP


@bare_kernel
def forward(
    march: Any,
    share: Any,
    scene: Scene,
    law: Any,
    numbers: Numbers,
    axes: Any,
    epsilon: Any,
    faces: Any,
    drift: Any,
) -> None:
    """Go on with this thread's `tasks` from a `Team`, and count them in `done`."""
    (potential, price, first), (tasks, done, thread) = march, share
    _, n0, n1, n2 = potential.shape
    dt, work, walls = numbers.dt, scene.work, (scene.closed, scene.passes.mask)
    for count in range(done[thread], len(tasks)):
        task = at(tasks, (count,))
        step, start, stop, awaited = task[0], task[1], task[2], task[3]
        if not all_reach(done, awaited):
            return
        for plane in range(start, stop):
            i = plane if plane < n0 else plane - n0
            for j in range(n1):
                rows = neighbours(potential, step, i, j, scene.wraps, walls, scene.rows)
                out = at(potential, (step + 1, i, j))
                if law is not None:
                    for k in range(n2):
                        each = node(rows, (i, j, k), numbers, axes, epsilon, faces, drift)[0]
                        _ask(work, k, each, numbers, axes, epsilon, drift)
                    _read_drift(work, (first + step, scene.steps, i, j), axes, drift)
                    call_at(law.address, (law, epsilon is None, scene.terrain[i, j], work))
                for k in range(n2):
                    each, squares, product, linear = node(
                        rows, (i, j, k), numbers, axes, epsilon, faces, drift
                    )
                    if law is None:
                        gain = _gain(squares, numbers.limit)
                        hamiltonian = gain * (product - gain * squares * HALF)
                    else:
                        hamiltonian = work[HAMILTONIAN, k]
                        for axis in range(len(axes)):
                            hamiltonian += work[RESPONSE + axis, k] * each[axis].beyond
                    out[k] = rows[OWN][k] + dt * (linear - hamiltonian)
                if len(price):
                    paid = at(price, ((first + step) % len(price), i, j))
                    for k in range(n2):
                        out[k] += dt * paid[k]
                if scene.passes.grow and first + step + 1 < scene.steps:
                    call_at(scene.passes.grow, (n2, numbers.growth, out))
        publish(at(done, (thread,)), count + 1)


@bare_kernel
def backward(
    march: Any,
    share: Any,
    scene: Scene,
    law: Any,
    numbers: Numbers,
    axes: Any,
    epsilon: Any,
    faces: Any,
    drift: Any,
) -> None:
    """Like `forward`, counting steps from the end. Frame i of the mass is mass[i % len(mass)].

    Each plane sends out its mass, and then the plane behind it gathers what it was sent.
    """
    (potential, mass, first), (tasks, done, thread) = march, share
    frames, n0, n1, n2 = potential.shape
    work, passes, walls = scene.work, scene.passes, (scene.closed, scene.passes.mask)
    halo = 1 if len(axes) > 1 else 0  # planes to send from, before and after those that gather
    for count in range(done[thread], len(tasks)):
        task = at(tasks, (count,))
        step, start, stop, awaited = frames - 2 - task[0], task[1], task[2], task[3]
        if not all_reach(done, awaited):
            return
        earlier, later = step % len(mass), (step + 1) % len(mass)
        i, slots = (start - halo - 1) % n0, (0, 1, 2)  # where `shares` has the last three planes
        for plane in range(start - halo, stop + halo):
            i, slots = beside(i, 1, n0, True), (slots[1], slots[2], slots[0])
            for j in range(n1):
                rows = neighbours(potential, step, i, j, scene.wraps, walls, scene.rows)
                held = at(mass, (later, i, j))
                sent = scene.shares[slots[2]]
                kept = at(sent, (OWN, j, PAD))
                if law is not None:
                    for k in range(n2):
                        each = node(rows, (i, j, k), numbers, axes, epsilon, faces, drift)[0]
                        _ask(work, k, each, numbers, axes, epsilon, drift)
                    _read_drift(work, (first + step, scene.steps, i, j), axes, drift)
                    call_at(law.address, (law, epsilon is None, scene.terrain[i, j], work))
                for k in range(n2):
                    (x, y, z), squares, _, _ = node(
                        rows, (i, j, k), numbers, axes, epsilon, faces, drift
                    )
                    if law is not None:
                        u = work[RESPONSE, k], work[RESPONSE + 1, k], work[RESPONSE + 2, k]
                    else:
                        gain = _gain(squares, numbers.limit)
                        u = gain, gain, gain
                        if epsilon is not None:
                            u = gain * x.behind, gain * y.behind, gain * z.behind
                    whole, place = held[k], (i, j, k)
                    gone = _send(
                        sent, 0, place, (whole, x, u[0], work), numbers, epsilon, faces, drift
                    )
                    if len(axes) > 1:
                        gone += _send(
                            sent, 1, place, (whole, y, u[1], work), numbers, epsilon, faces, drift
                        )
                    if len(axes) > 2:
                        gone += _send(
                            sent, 2, place, (whole, z, u[2], work), numbers, epsilon, faces, drift
                        )
                    kept[k] = whole - gone
                for face in range(len(scene.closed) if passes.turn_back else 0):
                    closed = at(scene.closed, (face, i, j))
                    call_at(passes.turn_back, (n2, closed, at(sent, (face, j, PAD)), kept))
                # What leaves one end of the row enters at the other, or in a box comes back.
                behind, ahead = at(sent, (0, j, PAD)), at(sent, (1, j, PAD))
                ends = ahead[n2 - 1], behind[0]
                ahead[-1], behind[n2] = ends if scene.wraps[0] else (ends[1], ends[0])
            if plane - halo < start:
                continue
            middle = beside(i, -halo, n0, True)
            for j in range(n1):
                received = _received(scene.shares, slots, halo, middle, j, n0, scene.wraps)
                out = at(mass, (earlier, middle, j))
                for k in range(n2):
                    total = received[OWN][k]
                    for face in range(2 * len(axes)):
                        total += received[face][k]
                    out[k] = total if total > numbers.negligible else ZERO
                if passes.shrink and first + step > 0:
                    here = at(potential, (step, middle, j))
                    call_at(passes.shrink, (n2, numbers.growth, here, out))
        publish(at(done, (thread,)), count + 1)


@inlined
def _ask(
    work: Array, k: int, each: Any, numbers: Numbers, axes: Any, epsilon: Any, drift: Any
) -> None:
    """Leave the slopes of node k where the law reads them."""
    for axis in range(len(axes)):
        behind, ahead = each[axis].behind, each[axis].ahead
        if drift is None:
            work[SLOPES + axis, k] = each[axis].squares if epsilon is None else behind
        else:
            work[UP + axis, k] = behind if numbers.sign > 0 else ahead
            work[DOWN + axis, k] = ahead if numbers.sign > 0 else behind


@inlined
def _read_drift(work: Array, where: Any, axes: Any, drift: Any) -> None:
    if drift is not None:
        step, steps, i, j = where
        for axis in range(len(axes)):
            row = at(drift, (step * len(drift) // steps, axis, i, j))
            copy(work.shape[1], row, at(work, (DRIFT + axis,)))


@inlined
def _gain(squares: float, limit: float) -> Any:
    """Speed over slope under the quadratic law. With no limit, the loop is spared the root."""
    return limit / np.sqrt(max(squares, limit * limit)) if limit else ONE


@inlined
def _send(
    sent: Array,
    axis: int,
    place: Any,
    load: Any,
    numbers: Any,
    epsilon: Any,
    faces: Any,
    drift: Any,
) -> float:
    """Send some of a node's mass both ways along an axis, on which the law's response is u."""
    (_, j, k), (mass, slopes, u, work) = place, load
    rate = rate_along(axis, place, numbers, faces)
    moving = mass * (numbers.dt * rate)
    if drift is not None:
        rising, falling = moving * u, moving * work[FALLING + axis, k]
        behind, ahead = (rising, falling) if numbers.sign > 0 else (falling, rising)
    elif epsilon is None:
        behind, ahead = moving * u * slopes.behind, moving * u * slopes.ahead
    else:
        spread, carried = moving * (epsilon * rate), moving * numbers.sign * u
        behind, ahead = spread + carried, spread - carried
    if faces is not None:
        behind += mass * numbers.dt * on_face(faces, axis, SPREAD, place)
        ahead += mass * numbers.dt * on_face(faces, axis, SPREAD + 1, place)
    at(sent, (2 * axis, j, PAD))[k], at(sent, (2 * axis + 1, j, PAD))[k] = behind, ahead
    return behind + ahead


@inlined
def _received(shares: Array, slots: Any, halo: int, i: int, j: int, n0: int, wraps: Any) -> Any:
    """Pointers to what row (i, j) receives across each face, and last to what it kept.

    At the edge of a box, it receives what it sent there.
    """
    slot, n1 = slots[1] if halo else slots[2], shares.shape[2]
    below, above = beside(j, -1, n1, wraps[2]), beside(j, 1, n1, wraps[2])
    return (
        at(shares, (slot, 1, j, PAD - 1)),
        at(shares, (slot, 0, j, PAD + 1)),
        at(shares, (slots[0], 3, j, PAD) if wraps[1] or i > 0 else (slot, 2, j, PAD)),
        at(shares, (slots[2], 2, j, PAD) if wraps[1] or i < n0 - 1 else (slot, 3, j, PAD)),
        at(shares, (slot, 5 if below != j else 4, below, PAD)),
        at(shares, (slot, 4 if above != j else 5, above, PAD)),
        at(shares, (slot, OWN, j, PAD)),
    )
