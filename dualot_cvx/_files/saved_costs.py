"""Costs as a saved file holds them: settings and arrays, and never code."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._costs.base import Cost, Shape
from .._costs.crowding import Congestion, Entropy
from .._costs.spatial import Cap, Potential
from .._results.frames import Frames, Path
from .._support import checks
from .._support.checks import Array
from .._support.errors import UnsavedCode

# Subclasses are code, so only these very classes count.
_ARGUMENTS: dict[type[Cost], tuple[str, ...]] = {
    Congestion: ("strength", "exponent"),
    Entropy: ("strength",),
    Potential: ("values",),
    Cap: ("limit",),
}


class Record(NamedTuple):
    entry: dict[str, Any]  # for the header, where "array" or "frames" stands for a member
    member: Path | None


class _UnsavedCost(Cost):
    """Stands for a cost that was code."""

    def __init__(self, description: str, argument: str) -> None:
        self._description, self._argument = description, argument

    def __repr__(self) -> str:
        return self._description

    def at(self, times: Array, shape: Shape) -> Cost:
        raise UnsavedCode(
            f"The cost {self._description} is code, which a saved file does not hold. "
            f"To compute with it, use load(path, {self._argument}=[...])."
        )


@dataclass(frozen=True, eq=False)
class _Sampled:
    """A function of t, from its values at evenly spaced times. It is linear between them."""

    frames: Array

    def __call__(self, t: float) -> Array:
        position = checks.unit_time("t", t) * (len(self.frames) - 1)
        if abs(position - round(position)) < 1e-9:
            return self.frames[round(position)].copy()
        before, share = int(position), position % 1
        return (1 - share) * self.frames[before] + share * self.frames[before + 1]


def record_of(cost: Cost, times: Array, shape: Shape) -> Record:
    arguments, member = _ARGUMENTS.get(type(cost)), None
    settings: dict[str, Any] = {}
    for name in arguments or ():
        value = getattr(cost, name)
        if callable(value):
            settings[name], member = "frames", _frames(cost, name, times, shape)
        elif np.ndim(value):
            settings[name], member = "array", value
        else:
            settings[name] = np.asarray(value).item()
    kind = type(cost).__name__ if arguments else None
    return Record({"name": kind, "settings": settings, "description": repr(cost)}, member)


def cost_from(entry: dict[str, Any], argument: str, read: Callable[[bool], Array]) -> Cost:
    """`read` gives the cost's member, and is told whether that has a frame for each time."""
    if entry["name"] is None:
        return _UnsavedCost(str(entry["description"]), argument)
    kind: Any = {kind.__name__: kind for kind in _ARGUMENTS}[entry["name"]]
    settings = {name: entry["settings"][name] for name in _ARGUMENTS[kind]}
    for name, value in settings.items():
        if value in ("frames", "array"):
            settings[name] = _Sampled(read(True)) if value == "frames" else read(False)
    return kind(**settings)


def with_code(
    argument: str, saved: Sequence[Cost], given: Sequence[Cost], times: Array, shape: Shape
) -> tuple[Cost, ...]:
    """`given` holds the costs that were code, in order, alone or among the rest."""
    if not given:
        return tuple(saved)
    missing = [cost for cost in saved if type(cost) not in _ARGUMENTS]
    code = [cost for cost in given if type(cost) not in _ARGUMENTS]
    if len(code) != len(missing):
        raise ValueError(
            f"{argument} has {len(code)} costs of your own, but the file lacks {len(missing)}: "
            f"{missing}; pass exactly those, in that order"
        )
    held = [record_of(cost, times, shape) for cost in saved]
    for cost in (cost for cost in given if type(cost) in _ARGUMENTS):
        if not any(_same(record_of(cost, times, shape), record) for record in held):
            raise ValueError(
                f"{argument} has a {cost!r} that differs from the file's own, {list(saved)}; "
                "pass only the costs that are your code"
            )
    return tuple(cost if type(cost) in _ARGUMENTS else code.pop(0) for cost in saved)


def _frames(cost: Cost, name: str, times: Array, shape: Shape) -> Frames:
    return Frames(len(times), lambda i: getattr(cost.at(times[i : i + 1], shape), name)[0])


def _same(first: Record, second: Record) -> bool:
    if any(first.entry[key] != second.entry[key] for key in ("name", "settings")):
        return False
    ours, theirs = (() if record.member is None else record.member for record in (first, second))
    return len(ours) == len(theirs) and all(
        np.array_equal(ours[i], theirs[i]) for i in range(len(ours))
    )
