"""The curvature in the prices of a free end, which may rest on their bounds over whole regions."""

import itertools
from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from ..._geometry.differences import factorised
from ..._support.checks import Array
from .curvature import Curvature
from .objective import ReducedDual
from .preconditioners import Head
from .quasi_newton import Inverse

_EMPTY_SHARE = 0.01  # of the mean mass, added everywhere; more hides the tails that entropy prices
_RIDGE = 1e-4  # of the diagonal, for a cap that binds everywhere


def pinned(dual: ReducedDual, curvature: Curvature, *_: object) -> Iterator[Head]:
    """A Laplacian weighted by the mass on its way, with the prices at a bound held in place.

    Masking them only outside the inverse would let the prices under a cap drift as one.
    """
    nodes = dual.scheme.differences

    def head(stiffness: Array, bend: Array) -> Inverse:
        mass = (dual.back.landing + dual.model.last_frame) / 2 + _EMPTY_SHARE / nodes.grid.size
        mobility = curvature.mobility(1e-2)
        weights = np.maximum(mobility, mobility.mean(axis=0)) * (mass + mass[nodes.ahead]) / 2
        system = nodes.forward_transposed @ sp.diags_array(weights.ravel()) @ nodes.forward
        diagonal = system.diagonal()
        diagonal[diagonal == 0] = weights.max() / min(nodes.grid.spacing) ** 2  # in a wall
        return factorised(system + sp.diags_array(bend + diagonal * (_RIDGE + _held(dual))))

    return itertools.repeat(head)


def _held(dual: ReducedDual) -> Array:
    """1 where no price on the free end can follow the gradient, else 0."""
    if (free := dual.free(dual.gradient)) is None:
        return np.zeros(len(dual.start))
    pairs = zip(dual.charges, dual.parts(free), strict=True)
    return 1.0 - np.any([part for charge, part in pairs if not charge.running], axis=0)
