"""CVXPY passes a few expressions as convex that are not, and then gives them other cones."""

import cvxpy as cp
import numpy as np

from .._support.checks import Array
from .cone_form import ConeForm
from .ranges import as_text, norm, probes
from .tree import Tree

_SIZES = np.append(np.geomspace(1, 1 / 16, 31), 0.0)  # of the probes, as shares of the scale
# Cones that could not be balanced are solved to about 1e-4 at worst, however small the values
# are, and were seen to lose every digit of values near 1e9. Balanced ones err by under 1e-9.
_UNBALANCED_ERROR, _UNBALANCED_RANGE, _BALANCED_ERROR = 1e-4, 1e4, 1e-9
_LOG_RANGE = 50  # an exponent that is off by e changes x^p by the share e·|log x|
_ADVICE = (
    "Under an even power, write cp.pos(...) or cp.abs(...) round an argument that may be negative."
)


def probes_about(scale: float, dimension: int) -> Array:
    return probes(np.full(dimension, scale), len(_SIZES)) * _SIZES


@np.errstate(all="ignore")
def check_convex(name: str, tree: Tree, points: Array) -> None:
    """No value may lie below the tangent at another point."""
    values, slopes = tree(points)
    moves = points[:, :, None] - points[:, None, :]
    tangents = values + np.einsum("kj,kij->ij", slopes, moves)
    sizes = np.abs(values[:, None]) + np.abs(values) + norm(slopes) * norm(moves)
    below = tangents - values[:, None] > 1e-9 * sizes + 100 * tree.noise(np.zeros(len(points)))
    # Terms that cancel can put a value there too, so the slope must also fall along the way.
    turns = np.einsum("kij,kij->ij", slopes[:, :, None] - slopes[:, None, :], moves)
    below &= turns < -1e-6 * (norm(slopes)[:, None] + norm(slopes)) * norm(moves)
    if below.any():
        at, touching = (as_text(points[:, k]) for k in np.argwhere(below)[0])
        raise ValueError(
            f"{name} is not convex, though it passes CVXPY's rules: at {at} it lies below its "
            f"tangent at {touching}. {_ADVICE}"
        )


@np.errstate(invalid="ignore")
def check_cones(
    name: str, forms: tuple[ConeForm, ConeForm], points: Array, values: Array, rounding: float
) -> None:
    """`forms` are the balanced cones and CVXPY's own, and `rounding` is that of their exponents."""
    balanced, plain = forms
    largest = np.abs(values).max()
    if balanced is plain and largest > _UNBALANCED_RANGE:
        return
    found = balanced.evaluate(points, strict=True)[0]
    error = np.abs(found - values)
    worst = int(np.argmax(error))
    allowed = 1e-4 * np.ptp(values) + (1e-7 + _LOG_RANGE * rounding) * largest
    allowed += _UNBALANCED_ERROR if balanced is plain else _BALANCED_ERROR
    if error[worst] <= allowed:
        return
    # The solver's own error would not come out the same from cones that are scaled in two ways.
    if np.abs(found - plain.evaluate(points)[0]).max() < error[worst] / 10:
        raise ValueError(
            f"{name} is {values[worst]:.6g} at {as_text(points[:, worst])}, but CVXPY's "
            f"cones for it give {found[worst]:.6g}, so it may not be convex. {_ADVICE} "
            "Otherwise, try writing it with other atoms."
        )


def rounding_of_exponents(node: cp.Expression) -> float:
    """By how much CVXPY has moved the exponents, to make them fractions."""
    own = float(getattr(node, "approx_error", 0.0))
    return own + sum(map(rounding_of_exponents, node.args))
