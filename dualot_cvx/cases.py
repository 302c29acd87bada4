"""Transport problems with closed-form answers, for testing and for convergence studies.

All but `great_circle` lie on [−1/2, 1/2) along each axis. `cosine`, `triangle` and `split` are the
three test cases of Ishida and Lavenant. `between` makes a case of your own, in a box. Those from
`wall` on are models for L = |v|²/2, in a box or on the sphere.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._geometry.grid import Grid as _Grid
from ._studies import between as _between
from ._studies import carried as _carried
from ._studies import crowds as _crowds
from ._studies import globe as _globe
from ._studies import growing as _growing
from ._studies import motions as _motions
from ._studies import places as _places
from ._studies.case import Case
from ._support import checks as _checks

__all__ = [
    "Case",
    "between",
    "bridge",
    "bump",
    "cap",
    "congestion",
    "cosine",
    "diracs",
    "entropy",
    "great_circle",
    "growing_diracs",
    "growth",
    "product",
    "rotation",
    "split",
    "terrain",
    "triangle",
    "wall",
]

_QUANTILE_CELLS = 2**15  # on which `between` takes its densities as constant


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
    if not (first._motions and second._motions):
        raise ValueError(
            "first and second must be plain transport on the torus: a model, or a case from "
            "between, has no product."
        )
    if first.ndim + second.ndim > 3:
        raise ValueError("first and second have more than 3 dimensions together. Use fewer.")
    return Case(f"product({first.name}, {second.name})", first._motions + second._motions)


def between(mu: Callable[..., ArrayLike], nu: Callable[..., ArrayLike]) -> Case:
    """From one density function on [−1/2, 1/2] to another, in a box. Each is divided by its total.

    The answer comes from quantiles, so it holds for every convex L. The densities are averaged on
    32,768 cells, which leaves about 1e-8 of the cost for smooth ones.
    """
    grid = _Grid(_QUANTILE_CELLS, origin=-0.5, boundary="box")
    masses = []
    for name, density in (("mu", mu), ("nu", nu)):
        if not callable(density):
            raise TypeError(
                f"{name} must be a density function, like lambda x: 1 + x. For arrays, use "
                "convergence(transport(mu, nu))."
            )
        try:
            masses.append(grid.project(density))
        except ValueError as error:
            raise ValueError(
                f"{name} must map an array of x to densities on [−1/2, 1/2]: {error}"
            ) from error
    return _between.Between("between(mu, nu)", _map=_between.Quantiles(masses[0], masses[1], grid))


def wall() -> Case:
    """In 2-D, a bump goes round the tip of a wall, which is exact when 32 divides n."""
    return _places.Wall("wall()")


def terrain(height: float = 1.0) -> Case:
    """A bump crosses the terrain w = (1 + height·cos²(πx))²."""
    if _checks.real("height", height) <= -1:
        raise ValueError(f"height must be above -1 for the terrain to be positive, not {height}.")
    return _places.Hill(f"terrain(height={height:g})", height=height)


def congestion(strength: float = 0.004, start: float = 0.5) -> Case:
    """A parabola spreads under `Congestion(strength)`, with a width that goes as (start + t)^⅔."""
    given = _positive(strength=strength, start=start)
    return _crowds.Spreading(_label("congestion", given), **given)


def entropy(strength: float = 0.01, sigma: float = 0.05, shift: float = 0.2) -> Case:
    """A Gaussian of width sigma moves by `shift`, and swells on the way under `Entropy`."""
    given = _positive(strength=strength, sigma=sigma)
    given["shift"] = _checks.real("shift", shift)
    return _crowds.Swelling(_label("entropy", given), **given)


def cap(omega: float = 3.0, wide: float = 0.375, narrow: float = 0.25) -> Case:
    """A block of half-width `wide` returns to itself, by way of the well ω²x²/2.

    The cap 1/(2·narrow) stops it shrinking past the half-width `narrow`.
    """
    given = _positive(omega=omega, wide=wide, narrow=narrow)
    if not narrow < wide <= 0.5:
        raise ValueError(f"It needs narrow < wide ≤ 0.5, not {narrow} and {wide}.")
    return _crowds.Squeeze(_label("cap", given), **given)


def growth(ratio: float = 2.0, delta: float = 0.25) -> Case:
    """A bump of unit mass grows in place to `ratio`, under `growth=delta`."""
    given = _positive(ratio=ratio, delta=delta)
    return _growing.Growing(_label("growth", given), motion=_motions.Translation(0, 0.3), **given)


def growing_diracs(ratio: float = 2.0, delta: float = 0.25, shift: float = 0.5) -> Case:
    """A unit point mass moves by `shift` and grows to `ratio`, under `growth=delta`."""
    given = _positive(ratio=ratio, delta=delta)
    if abs(_checks.real("shift", shift)) >= (limit := min(1, math.pi * delta)):
        raise ValueError(
            f"shift must be below {limit:.4g} in size, not {shift}: the box has length 1, and "
            "past π·delta no mass travels."
        )
    label = _label("growing_diracs", given | {"shift": shift})
    return _growing.Growing(label, motion=_motions.Translation(shift, 0), **given)


def rotation(angle: float = 1.2, shift: float = 0.25) -> Case:
    """In 2-D, a drift turns the plane by `angle` radians, and a Gaussian crosses it by `shift`.

    The Gaussian starts at (0.2, 0) and heads for the centre. With `shift=0` it only drifts.
    """
    given: dict[str, Any] = {
        "angle": _checks.real("angle", angle),
        "shift": _checks.real("shift", shift),
    }
    if not 0 <= shift <= (limit := 2 * _carried.START):
        raise ValueError(f"shift must be from 0 to {limit:g} to stay in the box, not {shift}.")
    return _carried.Rotation(_label("rotation", given), **given)


def bridge(
    diffusion: float = 0.002, shift: float = 0.25, first: float = 0.05, last: float = 0.07
) -> Case:
    """The Schrödinger bridge between Gaussians of the widths `first` and `last`, `shift` apart."""
    given = _positive(diffusion=diffusion)
    given["shift"] = _checks.real("shift", shift)
    given |= _positive(first=first, last=last)
    return _carried.Bridge(_label("bridge", given), **given)


def great_circle(
    start: Sequence[float] = (10, -20), end: Sequence[float] = (45, 50), w: float = 24
) -> Case:
    """On the sphere, a bump of half-width w moves between two (latitude, longitude) in degrees.

    Its distance is the angle between them, in degrees. n counts the nodes of longitude.
    """
    first, last = _globe.checked_place("start", start), _globe.checked_place("end", end)
    width = _checks.positive("w", w)
    places = ", ".join(f"({north:g}, {east:g})" for north, east in (first, last))
    label = f"great_circle({places}, w={width:g})"
    return _globe.GreatCircle(label, start=first, end=last, width=width)


def _positive(**given: float) -> dict[str, Any]:
    return {name: _checks.positive(name, value) for name, value in given.items()}


def _label(name: str, given: dict[str, float]) -> str:
    return f"{name}({', '.join(f'{key}={value:g}' for key, value in given.items())})"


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
