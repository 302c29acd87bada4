"""The value and a subgradient of each nonlinear CVXPY atom, at many points at once.

A rule takes the atom and its arguments, each with the points along a last axis. It returns the
value, with any reduced axes kept, and the derivative in each argument.
"""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from cvxpy import atoms
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.quad_form import QuadForm
from scipy import special

from .._support.checks import Array

Derivatives = tuple[Array, list[Any]]


class Rule(NamedTuple):
    apply: Callable[..., Derivatives]
    floors: Callable[[Any], dict[int, float]] = lambda atom: {}  # the least value of each argument


def rule_for(atom: Any) -> Rule | None:
    return next((_RULES[kind] for kind in type(atom).__mro__ if kind in _RULES), None)


def _axes(atom: Any, x: Array) -> tuple[int, ...]:
    every = np.arange(x.ndim - 1)
    return tuple(every if atom.axis is None else every[np.atleast_1d(atom.axis)])


def _total(atom: Any, x: Array) -> Array:
    return x.sum(axis=_axes(atom, x), keepdims=True)


def _off_zero(x: Array) -> Array:
    """Where a slope is infinite, a very steep one points the same way."""
    return np.where(x == 0, 1e-30, x)


def _huber(atom: Any, x: Array) -> Derivatives:
    cut = np.clip(x, -atom.M.value, atom.M.value)
    return cut * (2 * x - cut), [2 * cut]


def _power(atom: Any, x: Array) -> Derivatives:
    p = float(atom.p.value)
    if p == 2:
        return x * x, [2 * x]
    size = np.abs(x) if p > 1 and math.log2(p).is_integer() else np.maximum(x, 0)
    if p > 1:
        slope = size ** (p - 1)
        return slope * size, [p * np.copysign(slope, x)]
    return (x, [1.0]) if p == 1 else (size**p, [p * _off_zero(size) ** (p - 1)])


def _power_floors(atom: Any) -> dict[int, float]:
    # The cones let a convex argument rise to 0, so it cannot leave the domain.
    held = len(atom.domain) > len(atom.args[0].domain) and atom.args[0].is_concave()
    return {0: 0.0} if held else {}


def _relative_entropy(atom: Any, x: Array, y: Array) -> Derivatives:
    ratio = _off_zero(x) / _off_zero(y)
    return special.rel_entr(x, y), [np.log(ratio) + 1, -ratio]


def _divergence(atom: Any, x: Array, y: Array) -> Derivatives:
    ratio = _off_zero(x) / _off_zero(y)
    return special.kl_div(x, y), [np.log(ratio), 1 - ratio]


def _choice(pick: Callable[[Array, Array], Array]) -> Rule:
    def apply(atom: Any, *options: Array) -> Derivatives:
        value = reduce(pick, options)
        chosen = [option == value for option in options]
        ties = np.maximum(sum(chosen), 1)
        return value, [share / ties for share in chosen]

    return Rule(apply)


def _extreme(pick: Callable[..., Array]) -> Rule:
    def apply(atom: Any, x: Array) -> Derivatives:
        value = pick(x, axis=_axes(atom, x), keepdims=True)
        chosen = x == value
        return value, [chosen / _total(atom, chosen)]

    return Rule(apply)


def _largest_size(atom: Any, x: Array) -> Derivatives:
    value, (share,) = _extreme(np.max).apply(atom, np.abs(x))
    return value, [share * np.sign(x)]


def _norm(atom: Any, x: Array) -> Derivatives:
    p = float(atom.p)
    if p == 2:
        value = np.sqrt(_total(atom, x * x))
        return value, [x / _off_zero(value)]
    sizes = np.abs(x) if p > 1 else _off_zero(x)
    unit = _off_zero(sizes.max(axis=_axes(atom, x), keepdims=True))  # against overflow
    shares = sizes / unit
    slopes = shares ** (p - 1)
    total = _total(atom, slopes * shares)
    value = total ** (1 / p)
    return unit * value, [np.copysign(slopes, x) * (value / _off_zero(total))]


def _log_sum_exp(atom: Any, x: Array) -> Derivatives:
    top = x.max(axis=_axes(atom, x), keepdims=True)
    weights = np.exp(x - top)
    total = _total(atom, weights)
    return top + np.log(total), [weights / total]


def _quad_over_lin(atom: Any, x: Array, y: Array) -> Derivatives:
    y = y.reshape(-1)
    squares = _total(atom, x * x)
    value = np.where(squares > 0, squares / y, 0.0)
    return value, [x * (2 / _off_zero(y)), -squares / _off_zero(y) ** 2]


def _quad_form(atom: Any, x: Array, matrix: Array) -> Derivatives:
    image = ((matrix[..., 0] + matrix[..., 0].T) @ x.reshape(len(matrix), -1)).reshape(x.shape)
    return (x * image).sum(axis=tuple(range(x.ndim - 1)), keepdims=True) / 2, [image, 0.0]


def _geometric_mean(atom: Any, x: Array) -> Derivatives:
    weights = np.array(atom.w, dtype=float).reshape(x.shape[:-1])[..., None]
    axes = _axes(atom, x)
    near = np.prod(_off_zero(x) ** weights, axis=axes, keepdims=True)
    return np.prod(x**weights, axis=axes, keepdims=True), [weights * near / _off_zero(x)]


def _sorted_sum(x: Array, weights: Array) -> Derivatives:
    """The entries of x in rising order, against `weights`."""
    flat = x.reshape(len(weights), -1)
    shares = weights[np.argsort(np.argsort(flat, axis=0), axis=0)]
    return (shares * flat).sum(axis=0), [shares.reshape(x.shape), 0.0]


def _sum_largest(atom: Any, x: Array) -> Derivatives:
    return _sorted_sum(x, np.clip(atom.k - np.arange(atom.args[0].size)[::-1], 0.0, 1.0))


def _dotsort(atom: Any, x: Array, weights: Array) -> Derivatives:
    return _sorted_sum(x, np.sort(np.pad(weights.ravel(), (0, atom.args[0].size - weights.size))))


def _first(atom: Any) -> dict[int, float]:
    return {0: 0.0}


def _both(atom: Any) -> dict[int, float]:
    return {0: 0.0, 1: 0.0}


_RULES: dict[Any, Rule] = {
    atoms.abs: Rule(lambda atom, x: (np.abs(x), [np.sign(x)])),
    atoms.dotsort: Rule(_dotsort),
    atoms.entr: Rule(lambda atom, x: (special.entr(x), [-1 - np.log(_off_zero(x))]), _first),
    atoms.exp: Rule(lambda atom, x: (value := np.exp(x), [value])),
    GeoMean: Rule(_geometric_mean, _first),
    atoms.huber: Rule(_huber),
    atoms.kl_div: Rule(_divergence, _both),
    atoms.log: Rule(lambda atom, x: (np.log(x), [1 / _off_zero(x)]), _first),
    atoms.log1p: Rule(lambda atom, x: (np.log1p(x), [1 / _off_zero(1 + x)]), lambda _: {0: -1.0}),
    atoms.log_sum_exp: Rule(_log_sum_exp),
    atoms.logistic: Rule(lambda atom, x: (np.logaddexp(0, x), [special.expit(x)])),
    atoms.max: _extreme(np.max),
    atoms.maximum: _choice(np.maximum),
    atoms.min: _extreme(np.min),
    atoms.minimum: _choice(np.minimum),
    atoms.norm1: Rule(lambda atom, x: (_total(atom, np.abs(x)), [np.sign(x)])),
    atoms.norm_inf: Rule(_largest_size),
    Pnorm: Rule(_norm, lambda atom: {0: 0.0} if atom.p < 1 else {}),
    Power: Rule(_power, _power_floors),
    QuadForm: Rule(_quad_form),
    atoms.quad_over_lin: Rule(_quad_over_lin, lambda atom: {1: 0.0}),
    atoms.rel_entr: Rule(_relative_entropy, _both),
    atoms.sum_largest: Rule(_sum_largest),
    atoms.xexp: Rule(lambda atom, x: (x * np.exp(x), [(1 + x) * np.exp(x)]), _first),
}
