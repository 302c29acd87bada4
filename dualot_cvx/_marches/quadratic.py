"""Numba kernels for the single steps that close a path, under upwind with L = |v|²/2.

Row k of a flux runs to the node behind on axis k, and row d + k to the node ahead. `beside` holds
those nodes, and `rates` 1/Δx for each row.
"""

from typing import Any

import numpy as np

from .._support.checks import Array
from .._support.jit import bare_kernel
from .primitives import at


@bare_kernel
def slopes(frame: Array, cut: float, faces: Any, controls: Array) -> None:
    """Fill in the slopes, which are the controls but for the speed limit."""
    beside, rates = faces
    for k in range(len(rates)):
        others, rate, out = at(beside, (k,)), rates[k], at(controls, (k,))
        for i in range(len(frame)):
            out[i] = min(max((frame[i] - frame[others[i]]) * rate, 0.0), cut)


@bare_kernel
def absorb(own: Array, change: Array, room: Any, beside: Any, controls: Array) -> None:
    """Fill in the controls that change the flux `own` across each face, so far as there is room."""
    (mass, speeds), d = room, len(change)
    for k in range(2 * d):
        others, out = at(beside, (k,)), at(controls, (k,))
        mine, opposing = at(own, (k,)), at(own, ((k + d) % (2 * d),))
        across, sign, speed = at(change, (k % d,)), 1.0 if k < d else -1.0, speeds[k % d]
        for i in range(len(mass)):
            j = others[i]
            wanted = sign * across[j if k < d else i]
            more = min(max(wanted - opposing[j], 0.0), speed * mass[i])
            flux = max(mine[i] + min(wanted, 0.0), 0.0) + more
            out[i] = flux * ((j != i) & (mass[i] > 1e-200)) / max(mass[i], 1e-200)


@bare_kernel
def step_back(
    mass: Array, faces: Any, bounds: Any, sums: Array, flux: Array, before: Array
) -> None:
    """Turn controls into a flux within bounds, and fill in the mass before.

    `sums` is two rows of zeros. The first is left with the mass times its squared speed.
    """
    (beside, rates), (dt, limit, most), n = faces, bounds, len(mass)
    squares, leaving = at(sums, (0,)), at(sums, (1,))
    for k in range(len(rates)):
        controls, rate = at(flux, (k,)), dt * rates[k]
        for i in range(n):
            squares[i] += controls[i] * controls[i]
            leaving[i] += controls[i] * rate
    for i in range(n):
        gain = min(limit / max(np.sqrt(squares[i]), limit), most / max(leaving[i], most))
        squares[i] *= gain * gain * mass[i]
        before[i], leaving[i] = mass[i] * (1 - gain * leaving[i]), gain * mass[i]
    for k in range(len(rates)):
        others, out, rate = at(beside, (k,)), at(flux, (k,)), dt * rates[k]
        for i in range(n):
            out[i] *= leaving[i]
            before[others[i]] += rate * out[i]


@bare_kernel
def cross(own: Array, flux: Array, dt: float, beside: Any, left: Array) -> None:
    """Take from `left` what `flux` carries across each face more than `own` does."""
    d = len(left)
    for k in range(d):
        others, out = at(beside, (k,)), at(left, (k,))
        for i in range(left.shape[1]):
            out[others[i]] -= dt * (flux[k, i] - own[k, i])
            out[i] += dt * (flux[k + d, i] - own[k + d, i])
