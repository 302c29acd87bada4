"""The units of coordinates: their spellings, and which can be converted to which."""

import math
import re
from contextlib import suppress

EAST, NORTH = "degrees_east", "degrees_north"  # of longitude and latitude, as CF spells them
DATES = "days since 1970-01-01"
_SIZES = {
    "length": {"km": 1e3, "m": 1, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "nm": 1e-9}
    | {"Å": 1e-10, "pm": 1e-12, "in": 0.0254, "ft": 0.3048, "US survey foot": 1200 / 3937},
    "angle": {"degrees": 1, EAST: 1, NORTH: 1, "radians": math.degrees(1)},
    "time": {"ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400},
    "pressure": {"Pa": 1, "hPa": 100, "kPa": 1e3, "dbar": 1e4},
}
_SPELLINGS = {
    "": "1|none|unknown|pixels?",
    "km": "km|kilomet(er|re)s?",
    "m": "met(er|re)s?",
    "cm": "centimet(er|re)s?",
    "mm": "millimet(er|re)s?",
    "um": r"(µ|μ|\\u00b5)m|microns?|micromet(er|re)s?",
    "nm": "nanomet(er|re)s?",
    "in": "inch(es)?",
    "ft": "f(oo|ee)t",
    "US survey foot": "us[ _]survey[ _]f(oo|ee)t",
    "degrees": "(deg|°).*",
    "radians": "rad(ians?)?",
    "ms": "milliseconds?",
    "s": "sec(ond)?s?",
    "min": "minutes?",
    "h": "hours?",
    "d": "days?",
    "hPa": "mbar|millibars?",
}
_SINCE = re.compile(r"((?P<step>\w+) since .+?)(?: in the (?P<calendar>\S+) calendar)?")


def standard(unit: str) -> str:
    unit = unit.strip()
    return next((name for name, p in _SPELLINGS.items() if re.fullmatch(p, unit, re.I)), unit)


def bearing(unit: str) -> str:
    """One of "e", "w", "n" and "s" for a unit such as degrees_east or °N, and otherwise empty."""
    found = re.fullmatch(r"(?i:deg[a-z]*[ _]|° ?)(?i:([ewns])(ast|est|orth|outh)?)", unit)
    found = found or re.fullmatch(r"deg[a-z]*([EWNS])", unit)
    return found[1].lower() if found else ""


def kind_of(unit: str) -> str | None:
    return _measure(unit)[0]


def ratio(unit: str, other: str) -> float | None:
    """How many of `other` make one `unit`, if that is known."""
    (kind, size), (other_kind, other_size) = _measure(unit), _measure(other)
    return size / other_size if kind and kind == other_kind else None


def redating(unit: str, other: str) -> tuple[float, float] | None:
    """The factor and the shift from one count of dates to another, if both are in one calendar."""
    found = [_SINCE.fullmatch(own) for own in (unit, other)]
    if not (found[0] and found[1]):
        return None
    steps = standard(found[0]["step"]), standard(found[1]["step"])
    factor, second = ratio(*steps), ratio("s", steps[1])
    with suppress(ImportError, TypeError, ValueError):
        import cftime  # which comes with netCDF4

        ours, theirs = (cftime.num2date(0, m[1], m["calendar"] or "standard") for m in found if m)
        # Before 1583 the standard and the proleptic calendar differ, and a unit does not say which.
        if factor and second and (found[0]["calendar"] or min(ours.year, theirs.year) > 1582):
            return factor, (ours - theirs).total_seconds() * second
    return None


def _measure(unit: str) -> tuple[str | None, float]:
    """What a unit measures, and its size. It may be a multiple, such as "100 km"."""
    multiple = re.fullmatch(r"(0\.0*[1-9]\d*|[1-9]\d*\.?\d*) +(.+)", unit)
    count, name = (float(multiple[1]), standard(multiple[2])) if multiple else (1, unit)
    found = ((kind, count * sizes[name]) for kind, sizes in _SIZES.items() if name in sizes)
    return next(found, (None, 1))
