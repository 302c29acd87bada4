"""The kernel that carries points through the cells, by Pollock's method.

Within a cell each component of the velocity is linear between its two faces, which has a closed
form. A closed face has no velocity, so no point ever reaches it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from .._support.checks import Array
from .._support.jit import compiler

Cells = NDArray[np.int64]
Walls = NDArray[np.bool_]

_PARTS = 4  # of a step, in which a sharp front may fill or empty a cell
_STEADY = 0.1  # a cell whose mass changes by less than this share needs only one part

_kernel = compiler(fastmath=False)  # a time may be infinite
_inlined = compiler(fastmath=False, forceinline=True)


@_kernel
def advance(
    cells: Cells,
    within: Array,
    owed: Array,
    fluxes: Array,
    masses: Array,
    shape: Cells,
    walls: Walls,
) -> None:
    """Move each point through one step, in place.

    `cells`, of shape (points, d), is not wrapped, and `within` is the place there from 0 to 1.
    `owed` is the time that a point has still to travel. `walls` is flat, and may be empty.
    """
    d, most_crossings = len(shape), 2 * shape.sum()
    first, speeds, rates = np.empty(d, np.int64), np.empty(d), np.empty(d)
    for point in range(len(cells)):
        for axis in range(d):
            first[axis] = cells[point, axis]
        node = _node(cells, point, shape)
        before, after = masses[0, node], masses[1, node]
        parts = 1 if abs(after - before) < _STEADY * before else _PARTS
        for part in range(parts):
            moment = (part + 0.5) / parts
            time_left = owed[point] + 1 / parts
            owed[point] = 0.0
            for _ in range(most_crossings):
                volume = 1 / ((1 - moment) * masses[0, node] + moment * masses[1, node])
                spent, exit_axis = time_left, -1
                for axis in range(d):
                    lower, upper = fluxes[0, axis, node] * volume, fluxes[1, axis, node] * volume
                    rates[axis] = upper - lower
                    speeds[axis] = lower + rates[axis] * within[point, axis]
                    time = _time_to_face(within[point, axis], speeds[axis], lower, upper, spent)
                    if time < spent:
                        spent, exit_axis = time, axis
                for axis in range(d):
                    moved = speeds[axis] * spent * _exprel(rates[axis] * spent)
                    within[point, axis] = min(max(within[point, axis] + moved, 0.0), 1.0)
                time_left -= spent
                if exit_axis < 0:
                    break
                onward = 1 if speeds[exit_axis] > 0 else -1
                cells[point, exit_axis] += onward
                if len(walls) and _spans_a_wall(first, cells[point], shape, walls):
                    # It waits for the next step, lest its chord cut the corner.
                    cells[point, exit_axis] -= onward
                    owed[point] = time_left
                    break
                within[point, exit_axis] = 0.0 if onward > 0 else 1.0
                node = _node(cells, point, shape)


@_inlined
def _time_to_face(place: float, speed: float, lower: float, upper: float, limit: float) -> float:
    """Infinite if the point reaches no face, and perhaps if it takes longer than `limit`."""
    distance, last_speed = (1 - place, upper) if speed > 0 else (place, -lower)
    speed = abs(speed)
    if speed == 0 or last_speed <= 0 or distance > limit * max(speed, last_speed):
        return math.inf
    if abs(last_speed - speed) < 1e-6 * speed:
        return 2 * distance / (speed + last_speed)
    return distance * math.log(last_speed / speed) / (last_speed - speed)


@_inlined
def _exprel(x: float) -> float:
    """(eˣ − 1)/x. The series is the common case, several times quicker, and good to 1e-8."""
    if abs(x) < 0.03:
        return 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24)))
    x = min(x, 600.0)
    return (math.exp(x) - 1) / x


@_inlined
def _node(cells: Cells, point: int, shape: Cells) -> int:
    node = 0
    for axis in range(len(shape)):
        cell, n = cells[point, axis], shape[axis]
        node = node * n + (cell if 0 <= cell < n else cell % n)
    return node


@_kernel
def _spans_a_wall(first: Cells, second: Cells, shape: Cells, walls: Walls) -> bool:
    """Whether the block that two cells span holds a wall."""
    count = 1
    for axis in range(len(shape)):
        count *= abs(first[axis] - second[axis]) + 1
    for index in range(count):
        node, rest = 0, index
        for axis in range(len(shape)):
            rest, offset = divmod(rest, abs(first[axis] - second[axis]) + 1)
            node = node * shape[axis] + (min(first[axis], second[axis]) + offset) % shape[axis]
        if walls[node]:
            return True
    return False
