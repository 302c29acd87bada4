"""A model of the curvature for an H with kinks or flat parts, which no even model can follow.

It is Sᵀ·(mass × ∇²G)·S for the scheme's own slopes S, with all of ∇²G at each node.
"""

import itertools
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.sparse as sp

from ..._geometry.differences import factorised
from ..._lagrangians import interface
from ..._support.checks import Array
from .curvature import Curvature
from .objective import ReducedDual
from .preconditioners import Head
from .quasi_newton import Inverse

_UNEVEN = 25.0  # between the most and least that H bends, past which factorising pays
_UNEVEN_BELOW_P, _UNEVEN_ABOVE_P = 1.35, 4.5
_EARLY_CALLS, _KEPT_FOR = (0, 2, 4), 2  # calls, each of which serves about four iterations
_PROBES = 400
_SPAN, _SPAN_OF_ROUNDING = 0.02, 0.5  # for secants: of the typical slope, or of a rounded kink
_LEAST_BEND = 0.03  # of the typical one; flat parts would otherwise ask for endless steps
_EMPTY_SHARE = 0.03  # of the mean mass, added everywhere; more suits empty regions, less full ones


def is_uneven(dual: ReducedDual) -> bool:
    """Whether H bends far more in some places or directions than others, at typical slopes."""
    law, d, units = dual.scheme.lagrangian, dual.scheme.grid.ndim, dual.units
    if power := interface.as_power(law):
        return not _UNEVEN_BELOW_P <= power.p <= _UNEVEN_ABOVE_P
    if dual.scheme.rounded(units.cost) is not dual.scheme:
        return units.growth < 4
    random = np.random.default_rng(0)
    slopes = random.normal(size=(d, _PROBES))
    slopes *= random.uniform(0.2, 1, _PROBES) * units.slope / np.linalg.norm(slopes, axis=0)
    bends = np.linalg.eigvalsh(_secants(law.hamiltonian_gradient, slopes, _SPAN * units.slope).T)
    return bool(np.quantile(bends[:, -1], 0.95) > _UNEVEN * np.quantile(bends[:, 0], 0.05))


def anisotropic(dual: ReducedDual, curvature: Curvature, *_: object) -> Iterator[Head]:
    """The factors are kept while nothing much has changed."""
    inverse: Inverse = np.copy
    age, excess = 0, dual.excess

    def head(call: int, stiffness: Array, bend: Array) -> Inverse:
        nonlocal inverse, age, excess
        age += 1
        if call in _EARLY_CALLS or age >= _KEPT_FOR or excess != dual.excess:
            inverse, age, excess = _inverse(dual, curvature, stiffness, bend), 0, dual.excess
        return inverse

    return (partial(head, call) for call in itertools.count())


def _inverse(dual: ReducedDual, curvature: Curvature, stiffness: Array, bend: Array) -> Inverse:
    scheme, units, n = dual.recipe.scheme, dual.units, len(bend)
    mass = curvature.mass() + _EMPTY_SHARE / n
    span = _SPAN_OF_ROUNDING * dual.excess / units.speed or _SPAN * units.slope
    slopes = np.clip(scheme.slopes_of(dual.start), -scheme.cut, scheme.cut)
    least = _LEAST_BEND * units.speed / units.slope / max(units.growth - 1, 1)
    blocks = _definite(_secants(scheme.controls, slopes, span), least) * mass
    weights = sp.block_array([[sp.diags_array(part) for part in row] for row in blocks])
    moving = scheme.slopes.T @ (sp.csr_array(weights) @ scheme.slopes)

    blur, centred = scheme.blur(units.speed)
    level = np.trace(blocks) / (2 * blur * len(blocks))
    held, forward = bend + 1e-12 * level, scheme.differences.forward
    held[dual.model.pins] += level.max()
    system = forward.T @ sp.diags_array(stiffness) @ forward + sp.diags_array(held)
    if centred:  # then the viscosity is strong, and acts as a spring in series
        spring = sp.diags_array(level)
        inverse = factorised(
            sp.block_array([[system + spring, -spring], [-spring, moving + spring]])
        )
        return lambda gradient: inverse(np.concatenate([gradient, np.zeros(n)]))[:n]
    return factorised(system + moving)


def _secants(gradient: Callable[[Array], Array], points: Array, span: float) -> Array:
    """A symmetric matrix for each column of `points`, along the last axis."""
    nudges = span * np.eye(len(points))[:, :, None]
    rises = np.array([gradient(points + e) - gradient(points - e) for e in nudges])
    return (rises + rises.swapaxes(0, 1)) / (4 * span)


def _definite(blocks: Array, least: float) -> Array:
    """Nearby matrices with no eigenvalue under `least`, by a Cholesky that cuts what it must."""
    left, every = blocks.copy(), np.arange(len(blocks))
    factor = np.zeros(blocks.shape)
    for k in every:
        roots = np.sqrt(np.maximum(left[every[k:], every[k:]], 0))
        factor[k:, k] = np.clip(left[k:, k] / np.maximum(roots[0], 1e-150), -roots, roots)
        left[k:, k:] -= factor[k:, k, None] * factor[k:, k]
    return np.einsum("ijn,kjn->ikn", factor, factor) + least * np.eye(len(blocks))[:, :, None]
