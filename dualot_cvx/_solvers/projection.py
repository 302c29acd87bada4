"""Project points (a, b) of the half-plane b ≥ 0 onto the convex set a + H(b) ≤ 0, for `Power`."""

import numpy as np

from .._support.checks import Array

_NEWTON_STEPS = 60


def project(a: Array, b: Array, p: float, limit: float) -> tuple[Array, Array]:
    """H(b) = b^q / q, continued linearly once its slope reaches `limit`."""
    q = p / (p - 1)
    knee = limit ** (p - 1)
    within = np.minimum(b, knee)
    outside = np.flatnonzero(a + within ** (q - 1) * (b - within / p) > 0)
    new_a, new_b = a.copy(), b.copy()
    a, b = a[outside], b[outside]
    slope, height = _on_curve(a, b, p)
    if limit < np.inf:
        offset = limit**p / p
        on_line = (b - limit * (a - offset)) / (1 + limit**2)
        height = np.where(on_line > knee, limit * on_line - offset, height)
        slope = np.where(on_line > knee, on_line, slope)
    new_a[outside], new_b[outside] = -height, slope
    return new_a, new_b


def _on_curve(a: Array, b: Array, p: float) -> tuple[Array, Array]:
    """w and H(w) at the root of w + (a + H(w))·H′(w) = b, for points outside the set.

    The unknown x is w for p ≤ 2 and the speed H′(w) for p > 2. Either way the equation is convex
    and increasing to the right of the root, so Newton's method from there cannot overshoot.
    """
    q = p / (p - 1)
    power = max(p, q) - 1
    # The multiplier a + H(w) is at least a, and H(w)·H′(w) is at most b once it is positive.
    w = np.minimum(
        b, np.maximum(-q * np.minimum(a, 0), 0) ** (1 / q) + (q * b) ** (1 / (2 * q - 1))
    )
    x = w if p <= 2 else w ** (q - 1)
    unsettled = np.arange(len(x))
    for _ in range(_NEWTON_STEPS):
        z, level = x[unsettled], a[unsettled]
        ratio = z ** (power - 1)
        other = ratio * z
        multiplier = level + z * other / q
        if p <= 2:
            excess = z + multiplier * other - b[unsettled]
            change = excess / (1 + other**2 + power * multiplier * ratio)
        else:
            excess = other + multiplier * z - b[unsettled]
            change = excess / (power * ratio * (1 + z**2) + multiplier + 1e-300)
        x[unsettled] = z - change
        unsettled = unsettled[change > 1e-6 * z + 1e-12]
        if not len(unsettled):
            break
    x = np.maximum(x, 0)
    other = x**power
    return (x if p <= 2 else other), x * other / q
