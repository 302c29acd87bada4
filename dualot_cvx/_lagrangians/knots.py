"""Fit a spline to a convex function, with its knots where the function bends.

Each axis is probed along a few lines, and its knots move until all intervals err alike. A kink
then costs a handful of knots if it runs along an axis of the table, so two kinds of axes are tried.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter, minimum_filter1d

from .._support import clock, deadline
from .._support.checks import Array
from .ranges import norm
from .spline import Axis, Spline, from_rays

# Each entry is a search, so these bound the seconds that a table takes, and keep it near 3 MB.
_MOST_POINTS = {1: 400_000, 2: 250_000, 3: 400_000}
_FEWEST_POINTS = 4096  # when time is up; a search for fewer takes about as long
# Each pass aims at this multiple of the accuracy. A line is cheap, so it gets more of them.
_PASSES_ON_LINE, _PASSES_ON_GRID = (256, 16, 1, 1, 1, 1, 1), (64, 16, 4, 1, 1)
_ZOOM = 12  # on a kink, in one pass; with none, the tables of Huber and ‖v‖₁² err 5 times as much
_LINES = 24  # along each axis, so that probing costs a fraction of what filling the table does
_GRADING = 0.25  # how fast the spacing of knots may change
_OVERHANG = 0.15  # of the angles, so that a kink on a coordinate plane can be smoothed
_STRAY_KINK = 12.0  # an error this many times the mean shows a kink across the axes


@dataclass(frozen=True)
class Target:
    """A function, and where it matters. Errors count relative to |x| × |slope|."""

    function: Callable[[Array, float], tuple[Array, Array]]  # of points and an accuracy
    dimension: int
    symmetric: bool
    small: float  # no more care is taken below this |x|
    gentle: float  # nor where the slope is within this of that at 0
    large: float  # care fades past this |x|
    end: tuple[float, float]  # the range of each component
    gauge: Callable[[Array], Array] | None = None  # of directions, for a `Spline` on rays


class _Plan(NamedTuple):
    axes: list[Axis]
    rays: bool
    worst: float  # the error to expect at a kink, once the table has its full size
    cut_short: bool  # by the deadline


def fit(target: Target, accuracy: float, *, rays: bool = False) -> Spline:
    """`rays` allows axes that suit a function like a norm, if it is symmetric.

    For ‖v‖₁² they give a table 60 times as accurate, with a sixth of the entries.
    """
    plan = _plan(target, accuracy, rays)
    if rays and plan.worst > _STRAY_KINK * accuracy and not plan.cut_short:
        other = _plan(target, accuracy, False)
        best = min(plan, other, key=lambda plan: plan.worst)
        plan = best._replace(cut_short=other.cut_short)
    axes, rays, _, cut_short = plan
    # The coefficient before a mirrored axis starts is that after, which gives the slope 0.
    nodes = np.array(np.meshgrid(*(a.middles[a.mirrored :] for a in axes), indexing="ij"))
    values = _sample(target, nodes.reshape(len(axes), -1), rays, accuracy)[0]
    padding = [(int(axis.mirrored), 0) for axis in axes]
    gauge = _gauge(target, axes[1].middles) if rays and target.gauge else None
    coefficients = np.pad(values.reshape(nodes.shape[1:]), padding, "edge")
    return Spline(tuple(axes), coefficients, rays, gauge, cut_short)


def is_full(spline: Spline) -> bool:
    """Whether asking for more accuracy would gain little."""
    return spline.cut_short or spline.coefficients.size > _MOST_POINTS[len(spline.axes)] / 2


def _plan(target: Target, accuracy: float, rays: bool) -> _Plan:
    """Any knots give an upper bound, so under a deadline the table is only coarser.

    Probing may take a quarter of the time that is left, and filling in half of the rest.
    """
    started, allowed, probed, cut_short = clock.now(), deadline.remaining() / 4, 0, False
    d, random = target.dimension, np.random.default_rng(0)
    axes = [_first_axis(target, k, rays) for k in range(d)]
    longest = _MOST_POINTS[d] ** (1 / d) * (1 if d == 1 else 3)
    spacings, worst = [axis.widths[1:-1] for axis in axes], np.zeros(d)
    for slack in _PASSES_ON_LINE if d == 1 else _PASSES_ON_GRID:
        if cut_short := probed > 0 and clock.now() - started > allowed / 2:  # passes grow longer
            break
        axes = [_spaced(axis, h, longest) for axis, h in zip(axes, spacings, strict=True)]
        for k, axis in enumerate(axes):
            errors = _errors(target, axes, k, rays, slack * accuracy, random)
            probed += errors.size
            typical = np.sqrt((errors**2).mean(axis=1))
            shrink = _shrinkage(typical / (slack * accuracy), axis.widths[1:-1])
            widest = _widest(target, axis.middles[1:-1], angle=rays and k > 0)
            spacings[k] = np.minimum(axis.widths[1:-1] * shrink, widest)
            worst[k] = (errors.max(axis=1) * spacings[k] / axis.widths[1:-1]).max()
    counts = [len(_spaced(a, h, longest).knots) for a, h in zip(axes, spacings, strict=True)]
    pace = probed / max(clock.now() - started, 1e-9)
    affordable = max(pace * deadline.remaining() / 2, _FEWEST_POINTS)
    stretch = (math.prod(counts) / _MOST_POINTS[d]) ** (1 / d)
    stretch = max(stretch, min(1.0, _STRAY_KINK * accuracy / max(worst.max(), 1e-300)))
    if (needed := (math.prod(counts) / affordable) ** (1 / d)) > stretch:
        stretch, cut_short = needed, True
    axes = [
        _spaced(a, h, count / stretch, exactly=True)
        for a, h, count in zip(axes, spacings, counts, strict=True)
    ]
    return _Plan(axes, rays, worst.max() * max(stretch, stretch**2), cut_short)


def _shrinkage(errors: Array, widths: Array) -> Array:
    """What to multiply each width by, to bring its error to 1."""
    errors = np.maximum(errors, 1e-30)
    # At a kink the error falls only as the width does, and either neighbour may hold the kink.
    bends = errors / widths**2
    kinks = bends > 5 * median_filter(bends, 7, mode="mirror")
    closer = np.where(kinks & (errors > 0.3), np.maximum(0.3 / errors, 1 / _ZOOM) * widths, np.inf)
    return np.minimum(errors**-0.5, minimum_filter1d(closer, 3) / widths)


def _first_axis(target: Target, k: int, rays: bool) -> Axis:
    if rays and k:
        # In 3-D the rays meet where the first share is 1, so that end has no overhang.
        end = 1.0 if k < target.dimension - 1 else 1 + _OVERHANG
        return Axis(np.linspace(-_OVERHANG, end, 14))

    def outward(end: float) -> Array:
        count = 4 + math.ceil(2 * math.log1p(end / target.small))
        return np.append(
            np.geomspace(target.small, end + target.small, count)[:-1] - target.small, end
        )

    low, high = target.end
    if target.symmetric:
        return Axis(outward(high * (target.dimension if rays else 1)), mirrored=not rays)
    return Axis(np.concatenate([-outward(-low)[:0:-1], outward(high)]))


def _widest(target: Target, x: Array, *, angle: bool) -> Array:
    if angle:
        return np.full(len(x), 0.08)
    return (np.abs(x) + target.small) * np.where(np.abs(x) < 4 * target.large, 0.25, 0.8)


def _errors(
    target: Target,
    axes: list[Axis],
    k: int,
    rays: bool,
    accuracy: float,
    random: np.random.Generator,
) -> Array:
    """The relative error on each interval of axis k, with a column for each line along it."""
    lines = _LINES if len(axes) > 1 else 1
    nodes = np.empty((len(axes), len(axes[k].middles), lines))
    for j, axis in enumerate(axes):
        places = (random.permutation(lines) + random.random(lines)) / lines
        across = np.interp(places, np.linspace(0, 1, len(axis.knots)), axis.knots)
        nodes[j] = axis.middles[:, None] if j == k else across
    values, scales = _sample(target, nodes.reshape(len(axes), -1), rays, accuracy)
    values, scales = values.reshape(-1, lines), scales.reshape(-1, lines)
    with np.errstate(invalid="ignore"):
        rounding = 1e-14 * np.abs(values[1:-1])
        errors = np.maximum(axes[k].overshoot(values) - rounding, 0) / scales[1:-1]
    if rays and k and target.gauge:  # where the gauge is too high, the kink is out of place
        gauge = _gauge(target, axes[k].middles)[:, None]
        errors += np.abs(axes[k].overshoot(gauge)) / gauge[1:-1]
    return np.nan_to_num(errors, posinf=0.0)


def _gauge(target: Target, angles: Array) -> Array:
    assert target.gauge is not None
    distinct, places = np.unique(angles, return_inverse=True)
    return target.gauge(np.abs([distinct, 1 - distinct]))[places]


def _sample(target: Target, nodes: Array, rays: bool, accuracy: float) -> tuple[Array, Array]:
    """The values, and the sizes that their errors are measured by."""
    gauge = _gauge(target, nodes[1]) if rays and target.gauge else 1.0
    points = np.pad(from_rays(nodes) / gauge if rays else nodes, ((0, 0), (0, 1)))
    # The errors of the entries are rough, so they must be far below that of the spline.
    values, slopes = target.function(points, accuracy * (1e-2 if len(nodes) > 1 else 1e-5))
    sizes, steepness = norm(points), norm(slopes - slopes[:, -1:])
    scales = (
        (sizes + target.small) * (steepness + target.gentle) * np.maximum(sizes / target.large, 1)
    )
    return gauge * values[:-1], gauge * scales[:-1]


def _spaced(axis: Axis, spacing: Array, most: float, *, exactly: bool = False) -> Axis:
    """Knots over the same range, about `spacing` apart at the middles of the present intervals."""
    x = np.concatenate([axis.knots[:1], axis.middles[1:-1], axis.knots[-1:]])
    h = np.pad(np.maximum(spacing, 1e-10 * np.abs(x[1:-1])), 1, "edge")
    h = np.minimum(_graded(h, np.diff(x)), _graded(h[::-1], np.diff(x)[::-1])[::-1])
    # Between two middles the spacing is linear, so the knots are a geometric series.
    growth = np.log(h[1:] / h[:-1])
    growth = np.where(np.abs(growth) > 1e-9, growth, 1e-9)
    counts = np.append(0, np.cumsum(np.diff(x) / h[:-1] * growth / np.expm1(growth)))
    total = max(math.ceil(most if exactly else min(counts[-1], most)), 4)
    places = np.interp(np.linspace(0, counts[-1], total + 1)[1:-1], counts, np.arange(len(x)))
    index = np.minimum(places.astype(int), len(x) - 2)
    shares = np.expm1(growth[index] * (places - index)) / np.expm1(growth[index])
    inner = x[index] + np.diff(x)[index] * shares
    return Axis(np.unique(np.concatenate([x[:1], inner, x[-1:]])), axis.mirrored)


def _graded(spacing: Array, gaps: Array) -> Array:
    """`spacing`, lowered until it grows by no more than the grading."""
    result, rises = spacing.tolist(), (_GRADING * gaps).tolist()
    for i, rise in enumerate(rises):
        result[i + 1] = min(result[i + 1], result[i] + rise)
    return np.array(result)
