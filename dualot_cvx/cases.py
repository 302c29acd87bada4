"""Transport problems with closed-form answers, for testing and for convergence studies.

All lie on [−1/2, 1/2) along each axis. `cosine`, `triangle` and `split` are the three test cases
of Ishida and Lavenant.
"""

from collections.abc import Sequence

import numpy as np

from ._studies import motions as _motions
from ._studies.case import Case
from ._support import checks as _checks

__all__ = ["Case", "bump", "cosine", "diracs", "product", "split", "triangle"]


def cosine(w: int = 1) -> Case:
    """From the density 1 + cos(2πwx)/2 to the uniform one: smooth and positive."""
    if _checks.real("w", w) == 0 or w != int(w):
        raise ValueError(f"w must be a non-zero whole number of waves, not {w}.")
    return Case(f"cosine(w={int(w)})", (_motions.Cosine(abs(int(w))),))


def triangle(w: float = 0.2) -> Case:
    """From a triangle of half-width w to one of half-width 2w."""
    return Case(f"triangle(w={_width('w', w, 0.25):g})", (_motions.Triangle(w),))


def split(w: float = 0.05) -> Case:
    """A block of half-width w splits, and its halves meet at the far side of the torus."""
    return Case(f"split(w={_width('w', w, 0.5):g})", (_motions.Split(w),))


def bump(shift: float | Sequence[float] = 0.2, w: float = 0.15) -> Case:
    """A cos² bump of half-width w, moved by `shift`, which has an entry for each dimension.

    The cost is L(shift) for every convex L, so long as no way round the torus is cheaper.
    """
    return _translation("bump", shift, _width("w", w, 0.5))


def diracs(shift: float | Sequence[float] = 0.25) -> Case:
    """One point mass moved by `shift`, which has an entry for each dimension."""
    return _translation("diracs", shift, 0.0)


def product(first: Case | None = None, second: Case | None = None) -> Case:
    """Two cases on separate axes, by default `triangle` and `cosine`. L must be separable."""
    first, second = first or triangle(), second or cosine()
    if not (isinstance(first, Case) and isinstance(second, Case)):
        raise TypeError("first and second must be cases, such as cases.cosine().")
    if first.ndim + second.ndim > 3:
        raise ValueError("first and second have more than 3 dimensions together. Use fewer.")
    return Case(f"product({first.name}, {second.name})", first._motions + second._motions)


def _width(name: str, value: float, limit: float) -> float:
    if _checks.positive(name, value) >= limit:
        raise ValueError(f"{name} must be below {limit} to fit on the torus, not {value}.")
    return value


def _translation(name: str, shift: float | Sequence[float], w: float) -> Case:
    shifts = np.atleast_1d(_checks.finite_array("shift", shift))
    if shifts.ndim > 1 or not 1 <= len(shifts) <= 3:
        raise ValueError(f"shift must have 1 to 3 entries, one for each dimension, not {shift}.")
    if np.abs(shifts).max() / 2 + w >= 0.5:
        raise ValueError(f"shift {shift} leaves the domain. Keep each entry below {1 - 2 * w:g}.")
    label = f"{name}(shift={', '.join(f'{s:g}' for s in shifts)})"
    return Case(label, tuple(_motions.Translation(float(s), w) for s in shifts))
