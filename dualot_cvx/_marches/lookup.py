"""`SplineTable` for the kernels: the same function, in flat arrays and read a row at a time."""

from typing import Any, NamedTuple

import numba
import numpy as np

from .._lagrangians.spline import Axis
from .._lagrangians.table import SplineTable
from .._support.checks import Array
from .._support.jit import address_of, inlined
from .primitives import bits, call_at

_BUCKETS_PER_KNOT = 16  # so that few buckets hold more than one knot, and need a search
_MOST_BUCKETS = 2**21  # 8 MB
_ONE = np.uint64(1)


class Ruler(NamedTuple):
    """Finds the interval of an axis that holds x, from the leading bits of |x| + `unit`."""

    unit: float
    shift: int
    zero: int  # where in `buckets` those of x ≥ 0 start; those of x < 0 run down from there
    low: float  # the range of a component
    high: float
    offset: int  # from the row of an interval in `pieces` to its first coefficient's index
    stride: int


class Lookup(NamedTuple):
    rows: tuple[int, int, int]  # of the kernels' slopes, for each component in turn
    dimension: int
    evaluate: int  # the address of the function that reads this form of table
    joint: bool  # one spline of all components or of their norm, and not a sum of one for each
    rays: bool
    symmetric: bool
    top: float
    caps: tuple[float, float, float]
    rulers: tuple[Ruler, Ruler, Ruler]
    buckets: Any  # the first interval that reaches into each
    pieces: Array
    coefficients: Array
    gauge: int  # where that of a spline on rays starts among them, or 0 if it has none


_RULERS = (Ruler(1.0, 0, 0, 0.0, 0.0, 0, 0),) * 3
_ARRAYS = np.zeros(0, np.int32), np.zeros((0, 4)), np.zeros(0)
EMPTY = Lookup((0, 1, 2), 0, 0, False, False, False, 0.0, (0.0,) * 3, _RULERS, *_ARRAYS, 0)
_TYPES = numba.typeof(EMPTY), numba.float64[:, ::1], numba.float64[::1]


def lookup_of(table: SplineTable, *, vector: bool = True) -> Lookup:
    """Without `vector`, only `radial` can read it."""
    d, axes = len(table.caps), len(table.splines[0].axes)
    evaluate = _on_radii if table.radial else (_on_lines, _on_plane, _in_space)[axes - 1]
    buckets: list[Any] = []
    pieces: list[Array] = []
    rulers, held = [], 0
    for spline, (low, high) in zip(table.splines, table.ends, strict=True):
        for k, axis in enumerate(spline.axes):
            row = sum(map(len, pieces))
            unit, shift, zero, firsts = _buckets(axis, angle=spline.rays and k > 0)
            zero += sum(map(len, buckets))
            stride = int(np.prod(spline.coefficients.shape[k + 1 :]))
            rulers.append(Ruler(unit, shift, zero, float(low), float(high), held - row, stride))
            buckets.append(row + firsts)
            pieces += [axis.pieces, np.full((1, 4), 1e300)]  # no x reaches the last
        held += spline.coefficients.size
    gauges = [spline.gauge for spline in table.splines if spline.gauge is not None]
    return Lookup(
        rows=([(0, 1, 2), (1, 0, 2), (1, 2, 0)][d - 1]),
        dimension=d,
        evaluate=address_of(evaluate, *_TYPES) if vector else 0,
        joint=table.radial or axes > 1,
        rays=table.splines[0].rays,
        symmetric=table.symmetric,
        top=float(table.top),
        caps=_padded([float(cap) for cap in table.caps]),
        rulers=_padded(rulers),
        buckets=np.concatenate(buckets).astype(np.int32),
        pieces=np.vstack(pieces),
        coefficients=np.concatenate(
            [spline.coefficients.ravel() for spline in table.splines] + gauges
        ),
        gauge=held if gauges else 0,
    )


def _padded(entries: list[Any]) -> tuple[Any, Any, Any]:
    return entries[0], entries[min(1, len(entries) - 1)], entries[-1]


def _buckets(axis: Axis, *, angle: bool) -> tuple[float, int, int, Any]:
    sizes = np.abs(axis.knots)
    unit = 1.0 if angle else float(np.quantile(sizes[sizes > 0], 0.1))
    origin, span = np.float64(unit).view(np.int64), (sizes.max() + unit).view(np.int64)
    wanted = min(_BUCKETS_PER_KNOT * len(sizes) * (1 if angle else 4), _MOST_BUCKETS)
    shift = int((span - origin) // wanted).bit_length()
    steps = np.arange(((span - origin) >> shift) + 3)
    edges = (origin + (steps << shift)).view(np.float64) - unit
    below = -edges[:0:-1] if axis.knots[0] < 0 else np.zeros(0)
    firsts = np.searchsorted(axis.knots, np.concatenate([below, edges]), "right") - 1
    return unit, shift, len(below), np.clip(firsts, 0, len(sizes) - 2)


@inlined
def radial(table: Lookup, row: Array, hamiltonian: Array) -> None:
    """Fill in H, and replace |w|² in `row` by the speed over |w|."""
    ruler = table.rulers[0]
    for k in range(len(row)):
        row[k] = np.sqrt(row[k] + 1e-300)
    for k in range(len(row)):
        hamiltonian[k], speed = _on_line(table, ruler, row[k])
        row[k] = min(max(speed, 0.0), table.top) / row[k]


@inlined
def vector(table: Lookup, slopes: Array, hamiltonian: Array, velocity: Array) -> None:
    """From w, H and ∇H. Both have a row for each of the kernels' three axes."""
    d, n = table.dimension, len(hamiltonian)
    for c in range(3):
        w, v = slopes[table.rows[c]], velocity[table.rows[c]]
        for k in range(n):
            v[k] = 0.0 if c >= d else abs(w[k]) if table.symmetric else w[k]
    call_at(table.evaluate, (table, velocity, hamiltonian))
    for c in range(d if table.symmetric else 0):
        w, v = slopes[table.rows[c]], velocity[table.rows[c]]
        for k in range(n):
            speed = max(v[k], 0.0)
            v[k] = speed if w[k] > 0 else -speed if w[k] < 0 else 0.0
    x, y, z = velocity[0], velocity[1], velocity[2]
    for k in range(n if table.joint else 0):
        share = table.top / np.sqrt(max(x[k] ** 2 + y[k] ** 2 + z[k] ** 2, table.top**2))
        x[k], y[k], z[k] = share * x[k], share * y[k], share * z[k]
    for c in range(d):
        v, cap = velocity[table.rows[c]], min(table.caps[c], table.top)
        for k in range(n):
            v[k] = min(max(v[k], -cap), cap)


# Each of these replaces the components of w by those of ∇H.


def _on_radii(table: Lookup, rows: Array, out: Array) -> None:
    ruler, x, y, z = table.rulers[0], rows[0], rows[1], rows[2]
    for k in range(len(out)):
        size = np.sqrt(x[k] ** 2 + y[k] ** 2 + z[k] ** 2 + 1e-300)
        out[k], speed = _on_line(table, ruler, size)
        gain = speed / size
        x[k], y[k], z[k] = gain * x[k], gain * y[k], gain * z[k]


def _on_lines(table: Lookup, rows: Array, out: Array) -> None:
    for c in range(table.dimension):
        ruler, x = table.rulers[c], rows[table.rows[c]]
        for k in range(len(out)):
            value, x[k] = _on_line(table, ruler, x[k])
            out[k] = value + out[k] if c else value


def _on_plane(table: Lookup, rows: Array, out: Array) -> None:
    x, y = rows[table.rows[0]], rows[table.rows[1]]
    first, second = table.rulers[0], table.rulers[1]
    for k in range(len(out)):
        a, b, _, extra = _within(table, x[k], y[k], 0.0)
        inverse = 1 / (a + b + 1e-300)
        if table.rays:
            a, b = a + b, a * inverse
        j, along = _basis(table, second, b)
        gauge, swell = _blend_at(table, table.gauge + j, along) if table.gauge else (1.0, 0.0)
        i, across = _basis(table, first, a * gauge)
        value, slope_a, slope_b = _patch(table, i + j, first.stride, across, along)
        if table.gauge:
            value /= gauge
            slope_b = (slope_b + (slope_a * a - value) * swell) / gauge
        if table.rays:
            turn = slope_b * inverse
            slope_a, slope_b = slope_a + (1 - b) * turn, slope_a - b * turn
        out[k], x[k], y[k] = value + extra, slope_a, slope_b


def _in_space(table: Lookup, rows: Array, out: Array) -> None:
    x, y, z = rows[table.rows[0]], rows[table.rows[1]], rows[table.rows[2]]
    first, second, third = table.rulers
    for k in range(len(out)):
        a, b, c, extra = _within(table, x[k], y[k], z[k])
        inverse, rest = 1 / (a + b + c + 1e-300), 1 / (b + c + 1e-300)
        if table.rays:
            a, b, c = a + b + c, a * inverse, b * rest
        (i, up), (j, across) = _basis(table, first, a), _basis(table, second, b)
        index, along = _basis(table, third, c)
        index += i + j
        low = _patch(table, index, second.stride, across, along)
        middle = _patch(table, index + first.stride, second.stride, across, along)
        high = _patch(table, index + 2 * first.stride, second.stride, across, along)
        value, slope_a = _blend(up, low[0], middle[0], high[0])
        slope_b = _blend(up, low[1], middle[1], high[1])[0]
        slope_c = _blend(up, low[2], middle[2], high[2])[0]
        if table.rays:
            turn, twist = slope_b * inverse, slope_c * rest
            slope_a, level = slope_a + (1 - b) * turn, slope_a - b * turn
            slope_b, slope_c = level + (1 - c) * twist, level - c * twist
        out[k], x[k], y[k], z[k] = value + extra, slope_a, slope_b, slope_c


@inlined
def _within(table: Lookup, a: float, b: float, c: float) -> tuple[float, float, float, float]:
    """The point drawn into the table's range, and the most that H can lose by that."""
    largest, high = max(abs(a), abs(b), abs(c)), table.rulers[0].high
    if largest <= high:
        return a, b, c, 0.0
    share = high / largest
    return share * a, share * b, share * c, table.top * (1 - share) * np.sqrt(a * a + b * b + c * c)


@inlined
def _on_line(table: Lookup, ruler: Ruler, x: float) -> tuple[float, float]:
    within = min(max(x, ruler.low), ruler.high)
    index, weights = _basis(table, ruler, within)
    value, slope = _blend_at(table, index, weights)
    return value + table.top * abs(x - within), slope


@inlined
def _patch(table: Lookup, index: int, stride: int, across: Any, along: Any) -> Any:
    """The value of 3 × 3 coefficients, and its slopes across and along their rows."""
    low, middle = _blend_at(table, index, along), _blend_at(table, index + stride, along)
    high = _blend_at(table, index + 2 * stride, along)
    value, slope = _blend(across, low[0], middle[0], high[0])
    return value, slope, _blend(across, low[1], middle[1], high[1])[0]


@inlined
def _blend_at(table: Lookup, index: int, weights: Any) -> tuple[float, float]:
    c = table.coefficients
    return _blend(weights, c[np.uint64(index)], c[np.uint64(index + 1)], c[np.uint64(index + 2)])


@inlined
def _blend(weights: Any, low: float, middle: float, high: float) -> tuple[float, float]:
    down, up = low - middle, high - middle
    return middle + weights[0] * down + weights[1] * up, weights[2] * down + weights[3] * up


@inlined
def _basis(table: Lookup, ruler: Ruler, x: float) -> tuple[Any, Any]:
    """Where the coefficients at x start, and the weights of the outer two in value and slope."""
    step = (bits(abs(x) + ruler.unit) - bits(ruler.unit)) >> ruler.shift
    bucket = np.uint64(ruler.zero + (step if x >= 0 else -1 - step))  # unsigned indices are quicker
    row, last = np.uint64(table.buckets[bucket]), np.uint64(table.buckets[bucket + _ONE])
    while last > row + _ONE:
        middle = (row + last) >> _ONE
        row, last = (middle, last) if x >= table.pieces[middle, 0] else (row, middle)
    row += np.uint64(x >= table.pieces[row + _ONE, 0])
    inverse = table.pieces[row, 1]
    u = (x - table.pieces[row, 0]) * inverse
    low, high = table.pieces[row, 2] * (1 - u), table.pieces[row, 3] * u
    index = (np.int64(row) + ruler.offset) * ruler.stride
    return index, (low * (1 - u), high * u, -2 * inverse * low, 2 * inverse * high)
