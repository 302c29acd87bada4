"""A current that carries mass for nothing: a vector, a field, or a function of time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._schemes.base import FIRST_SPANS
from .._support import checks
from .._support.checks import Array

Drift = Array | Callable[[float], ArrayLike]
Shape = tuple[int, ...]

_READINGS = 256  # the fewest in all, so that a gust between two steps is felt
_MOST_SPANS = (
    2**18
)  # some seconds of calls; a pole in t would otherwise raise the steps for minutes
_OF_TIME = "A function for drift takes the time alone, from 0 to 1, and returns an array."


def checked_drift(drift: Any, shape: Shape) -> Drift | None:
    if callable(drift) and not isinstance(drift, Resampled):
        _read(drift, 0.0, shape)
    return drift if drift is None or callable(drift) else _checked("drift", drift, shape)


def _read(drift: Callable[[float], Any], t: float, shape: Shape) -> Array:
    name = f"drift({t:.4g})"
    try:
        values = drift(t)
    except Exception as error:
        error.add_note(f"This came from {name}. {_OF_TIME}")
        raise
    if values is None:
        raise TypeError(f"{name} returned None. {_OF_TIME}")
    return _checked(name, values, shape)


def _checked(name: str, given: ArrayLike, shape: Shape) -> Array:
    values, d = checks.finite_array(name, given), len(shape)
    if d == 1 and values.shape in ((), shape):
        values = values[None]
    if values.shape == () and values == 0:  # the only number that needs no direction
        values = np.zeros(d)
    if values.shape not in ((d,), (d, *shape)):
        raise ValueError(
            f"{name} has shape {values.shape}, but this grid needs {(d,)} or {(d, *shape)}. Put "
            "one component for each axis first, as in numpy.stack([...])."
        )
    return values


def for_a_scheme(drift: Drift | None, shape: Shape) -> Array | Callable[[int], Array] | None:
    """As `Setting` holds it. One that is 0 everywhere is none."""
    if callable(drift):
        return partial(means, drift, shape)
    return None if drift is None or not drift.any() else drift.reshape(1, len(shape), -1)


def means(drift: Callable[[float], Any], shape: Shape, spans: int) -> Array:
    """Over each of so many equal spans of time: shape (spans, d, n or 1)."""
    if isinstance(drift, Resampled):
        return drift.means(spans)
    if spans > _MOST_SPANS:
        raise ValueError(
            f"drift changes with time, and would have to be read at each of {spans:,} steps. The "
            f"limit is {_MOST_SPANS:,}. Clip it if it has a spike, or use a coarser grid."
        )
    readings, frames = math.ceil(_READINGS / spans), []
    for span in range(spans):
        times = (span + (np.arange(readings) + 0.5) / readings) / spans
        read = (_read(drift, t, shape) for t in times.tolist())
        frames.append(sum(values.reshape(len(shape), -1) for values in read) / readings)
    return np.array(np.broadcast_arrays(*frames))


def envelope(drift: Drift | None, shape: Shape) -> Drift | None:
    """A steady drift that is about as fast everywhere as this one ever is."""
    if not callable(drift):
        return drift
    fastest = np.abs(means(drift, shape, FIRST_SPANS)).max(axis=0)
    field = np.broadcast_to(fastest, (len(shape), math.prod(shape))).reshape(-1, *shape)
    return field if field.any() else drift


def resampled(drift: Drift | None, shape: Shape, resample: Callable[[Array], Array]) -> Any:
    """The drift for another grid, from one for this `shape`."""
    if callable(drift):
        return Resampled(drift, shape, resample)
    return drift if drift is None or drift.ndim == 1 else np.array(list(map(resample, drift)))


@dataclass(frozen=True)
class Resampled:
    """It takes its means on the user's grid, since there are fewer of those than readings."""

    drift: Callable[[float], Any]
    shape: Shape
    resample: Callable[[Array], Array]

    def __call__(self, t: float) -> Array:
        return resampled(_read(self.drift, t, self.shape), self.shape, self.resample)

    def means(self, spans: int) -> Array:
        frames = means(self.drift, self.shape, spans)
        if frames.shape[2] == 1:
            return frames
        fields = [self.resample(field) for field in frames.reshape(-1, *self.shape)]
        return np.reshape(fields, (spans, len(self.shape), -1))


@dataclass(frozen=True, eq=False)
class Stepwise:
    """A function of t that is constant over each of some equal spans, as a saved file holds it."""

    frames: Array

    def __call__(self, t: float) -> Array:
        spans = len(self.frames)
        return self.frames[min(int(checks.unit_time("t", t) * spans), spans - 1)].copy()
