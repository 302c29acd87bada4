"""The values of a labelled array, whether or not xarray has decoded them yet."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...field import Field, equal_to
from ...messages import Refusal, caution

_PACKING = ("scale_factor", "add_offset")
_FILLS = ("_FillValue", "missing_value")
# NetCDF leaves these in cells that were never written. Bytes have none: every value is data.
_UNWRITTEN = {"i2": -32767, "i4": 1 - 2**31, "i8": 2 - 2**63, "u2": 2**16 - 1, "u4": 2**32 - 1}
_UNWRITTEN_FLOAT = 9.969209968386869e36


def decoded(values: NDArray[Any], attrs: Mapping[str, Any], *, dates: bool = False) -> Any:
    """Unpacked, and with NaN for each fill value."""
    import xarray

    raw = xarray.Dataset({"raw": xarray.DataArray(values, attrs=dict(attrs))})
    # It warns of two fill values, which CF allows.
    with warnings.catch_warnings(action="ignore", category=xarray.SerializationWarning):
        return xarray.decode_cf(
            raw, decode_times=dates, decode_timedelta=dates, decode_coords=False
        )["raw"].values


def value_field(array: Any) -> Field:
    """What xarray has applied is in the array's `encoding`, and what it has not in its `attrs`."""
    given, attrs, encoding = array.values, array.attrs, array.encoding
    if given.dtype.kind not in "biufc":
        raise Refusal(f"it holds {given.dtype}, not numbers; convert it with astype(float)")
    values = decoded(given, attrs)
    dtype = np.dtype(encoding.get("dtype", given.dtype))
    signedness = {key: attrs[key] for key in ("_Unsigned",) if key in attrs}
    stored = decoded(given, signedness)
    if any(key in encoding for key in _PACKING):
        stored = (given - np.float64(encoding.get("add_offset", 0))) / encoding.get(_PACKING[0], 1)
        stored = stored.astype(dtype) if dtype.kind == "f" else stored.round()

    void = np.isnan(values)
    marks = [mark for key in _FILLS for mark in np.ravel(attrs.get(key, []))]
    if all(encoding.get(key) is None for key in _FILLS) and all(mark == mark for mark in marks):
        void &= ~np.isnan(given)  # a NaN that is not the declared mark is an empty cell
    if "original_shape" in encoding and "_FillValue" not in attrs | encoding:  # from NetCDF
        mark = _UNWRITTEN_FLOAT if dtype.kind == "f" else _UNWRITTEN.get(dtype.str[1:])
        void |= mark is not None and equal_to(stored, mark)

    invalid = np.zeros_like(void)
    limits = np.ravel(attrs.get("valid_range", [attrs.get("valid_min"), attrs.get("valid_max")]))
    for limit, is_beyond in zip(limits, (np.less, np.greater), strict=True):
        if limit is None:
            continue
        if isinstance(limit, float | np.floating) and dtype.kind != "f":  # not of the packed type
            invalid |= is_beyond(values, limit)
        else:
            sign = signedness | {key: encoding[key] for key in ("_Unsigned",) if key in encoding}
            invalid |= is_beyond(stored, decoded(np.array(limit), sign))
    if "dtype" not in encoding and (invalid & ~void).any():  # arithmetic leaves stale attributes
        caution(
            "values outside the array's valid_range have no mass; to keep them, clear its attrs"
        )
    return Field(values, opacity=~(void | invalid), stored=stored)
