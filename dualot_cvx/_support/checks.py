"""Turn what users pass into clean numbers and arrays, or say what is wrong with it."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[np.float64]


class Default(str):
    """Equal to a name, but known by its identity not to have been chosen on purpose."""


def real(name: str, value: Any) -> float:
    """A finite real number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, not {value!r}.")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value}.")
    return float(value)


def positive(name: str, value: Any, *, allow_inf: bool = False) -> float:
    if allow_inf and isinstance(value, numbers.Real) and value == math.inf:
        return math.inf
    if real(name, value) <= 0:
        raise ValueError(f"{name} must be greater than 0, not {value}.")
    return float(value)


def count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}.")
    if int(value) < least:
        raise ValueError(f"{name} must be at least {least}, not {value}.")
    return int(value)


def unit_time(name: str, value: Any) -> float:
    if not 0 <= real(name, value) <= 1:
        raise ValueError(f"{name} must lie in [0, 1], the span of the transport, not {value}.")
    return float(value)


def finite_array(name: str, values: ArrayLike, *, allow_inf: bool = False) -> Array:
    """A float64 copy of `values`, every entry real and finite."""
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked entries. Fill them first, as in {name}.filled(0).")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} has rows of unequal length. Pass a full array.") from error
    if array.dtype.kind == "c":
        raise ValueError(f"{name} is complex. Pass real numbers, such as abs({name}).")
    not_numbers = TypeError(
        f"{name} must be an array of real numbers, but it is a {type(values).__name__} "
        f"with entries of type {array.dtype}. Convert it, or load a file with read()."
    )
    if array.dtype.kind not in "biufO":
        raise not_numbers
    try:
        result = np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise not_numbers from error
    refuse(name, np.isnan(result), "NaN", "Replace or drop missing values.")
    if not allow_inf:
        refuse(name, np.isinf(result), "infinite", "Every entry must be finite.")
    return result


def amounts(name: str, values: ArrayLike) -> Array:
    """Non-negative `values`, not all zero, as a new array."""
    array = finite_array(name, values)
    refuse(name, array < 0, "negative", f"Masses cannot be; try numpy.clip({name}, 0, None).")
    if not array.any():
        raise ValueError(f"{name} has a total of zero. Give it some positive mass.")
    return array


def masses(name: str, values: ArrayLike) -> Array:
    """Non-negative `values` divided by their total, as a new array."""
    array = amounts(name, values)
    array /= array.max()  # so that the sum can neither overflow nor underflow
    array /= array.sum()
    return array


def on_grid(name: str, array: Array, shape: tuple[int, ...]) -> Array:
    if array.shape != shape:
        raise ValueError(
            f"{name} has shape {array.shape}, but the grid has shape {shape}. Give one entry for "
            "each node."
        )
    return array


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    array.flags.writeable = False
    return array


def refuse(name: str, bad: NDArray[np.bool_], what: str, remedy: str) -> None:
    if bad.any():
        index = [int(i) for i in np.unravel_index(np.argmax(bad), bad.shape)]
        raise ValueError(
            f"{name} is {what} at index {index} ({bad.sum()} of {bad.size} entries). {remedy}"
        )
