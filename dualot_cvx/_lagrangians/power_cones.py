"""|x|^p / y^(p−1) at many points, on second-order cones.

Clarabel's own power cone fails on these programs for many p; a tower of second-order cones for a
rational exponent does not. Reported values are recomputed with the exact p.
"""

from fractions import Fraction

import cvxpy as cp

from .cone_form import Atom

_EXPONENT_ERROR = 1e-6  # a hundredth of the default tol, for about ten cones


def power_perspective(x: cp.Expression, y: cp.Expression, p: float) -> Atom:
    """|x|^p / y^(p−1) for each column of x, with y ≥ 0."""
    bound = cp.Variable(x.shape[1])
    if p == 1:
        return Atom(bound, [cp.SOC(bound, x, axis=0), y >= 0])
    if p == 2:
        return Atom(bound, [_below_mean(x, bound, y)])
    size = cp.Variable(x.shape[1])
    constraints = [cp.SOC(size, x, axis=0)]

    # size ≤ bound^(1/p)·y^(1−1/p), written as a mean of three terms whose weights sum to 2^k.
    share = _rational(1 / p)
    total = 1 << (share.denominator - 1).bit_length()
    weights = [share.numerator, share.denominator - share.numerator, total - share.denominator]
    terms = [bound, y, size]
    while total > 1:
        # Exactly two weights are odd. Pairing those terms makes all three even.
        light, heavy = sorted((k for k in range(3) if weights[k] % 2), key=weights.__getitem__)
        mean = size if total == 2 else cp.Variable(x.shape[1])
        row = cp.reshape(mean, (1, -1), order="C")
        constraints.append(_below_mean(row, terms[light], terms[heavy]))
        terms[light] = mean
        weights[heavy] -= weights[light]
        weights[light] *= 2
        weights, total = [weight // 2 for weight in weights], total // 2
    return Atom(bound, constraints)


def _below_mean(x: cp.Expression, a: cp.Expression, b: cp.Expression) -> cp.Constraint:
    """|x|² ≤ a·b for each column, with a, b ≥ 0."""
    return cp.SOC(a + b, cp.vstack([cp.reshape(a - b, (1, -1), order="C"), 2 * x]), axis=0)


def _rational(share: float) -> Fraction:
    """A fraction close to `share` in (0, 1), whose tower has as few cones as possible."""
    depth = 1
    while True:
        fraction = Fraction(share).limit_denominator(2**depth)
        if abs(fraction - share) <= _EXPONENT_ERROR * min(share, 1 - share):
            return fraction
        depth += 1
