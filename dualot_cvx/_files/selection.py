"""Which entry to take along each axis that is not space, by `frame` and `select`."""

import re
from collections.abc import Mapping
from enum import Enum, auto

from .messages import Refusal, caution, option

_VERSIONS = re.compile(r"member|reali[sz]ation|ens|expver|number|variable|component", re.I)


class Role(Enum):
    PLANE = auto()
    """x or y."""
    STACK = auto()
    """z, or an axis of no known meaning. It is space, unless `frame` has nothing else to pick."""
    TIME = auto()
    OTHER = auto()
    """Such as a level of pressure, or the member of an ensemble."""


def picked(
    sizes: Mapping[str, int], roles: Mapping[str, Role], selected: dict[str, int], frame: int | None
) -> dict[str, int]:
    """The positions that `select` gave, and one on each other axis that is not space."""

    def free(role: Role, least: int) -> list[str]:
        return [n for n in sizes if roles[n] is role and n not in selected and sizes[n] >= least]

    if frame is not None:
        has_time = Role.TIME in roles.values()
        stacks = [] if has_time else free(Role.STACK, 0)[:1]
        framed = free(Role.TIME, 2) or free(Role.TIME, 0) or free(Role.OTHER, 2) or stacks
        if len(framed) > 1 and sizes[framed[0]] > 1:
            raise Refusal(
                f"a frame could lie along {framed[0]!r} or {framed[1]!r}; "
                f"pick along one of them with {option('select')}"
            )
        position = choose_frame(sizes[framed[0]] if framed else 1, frame)
        selected = selected | dict.fromkeys(framed[:1], position)
    long = [name for name in sizes if name not in selected and sizes[name] != 1]
    if len(long) < 2:  # alone, any axis is the abscissa of a signal
        return selected
    is_picture = len(long) == 2 and min(sizes[name] for name in long) > 2
    for name in free(Role.TIME, 2) + free(Role.OTHER, 2):
        by_name = f"name it in {option('coordinates')}"
        # Such as a section through the air, by level and latitude.
        if is_picture and roles[name] is Role.OTHER and not _VERSIONS.search(name):
            caution(
                f"{name!r} counts as space; pick with {option('select')}, or to confirm {by_name}"
            )
            continue
        by_frame = f"{option('frame')} 0 to {sizes[name] - 1}, or " * (frame is None)
        raise Refusal(
            f"it holds {sizes[name]} frames along {name!r}, which is not a direction in "
            f"space; give {by_frame}select={{{name!r}: ...}} (--select {name}=...)"
            + f", or to count it as one, {by_name}"
            * (name != "time")
        )
    return selected


def choose_frame(count: int, wanted: int | None) -> int:
    if count == 1 and wanted:
        raise Refusal(f"the file holds one frame only; leave out {option('frame')}")
    if count > 1 if wanted is None else wanted >= count:
        raise Refusal(f"the file holds {count} frames; give {option('frame')} 0 to {count - 1}")
    return wanted or 0


def position_on(name: str, count: int, wanted: object) -> int:
    """What `select` means on an axis that has no labels."""
    if not (str(wanted).isdecimal() and int(str(wanted)) < count):
        raise Refusal(
            f"{name!r} has no labels, so give {option('select')} a position from 0 to "
            f"{count - 1} on it, not {wanted!r}"
        )
    return int(str(wanted))
