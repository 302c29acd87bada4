"""How the classes that earlier releases pickled become today's."""

import math
from typing import Any

from . import base, table, tabulated, tamed
from .limited import Limited
from .power import _PowerLaw


class _Tamed:
    def __setstate__(self, state: dict[str, Any]) -> None:
        _become_limited(self, Limited(state["_base"], state["_limit"], continued=True))


def _load_power(self: _PowerLaw, state: dict[str, Any]) -> None:
    """A power held its own speed limit."""
    fields = {name: value for name, value in state.items() if name != "_limit"}
    limit = state.get("_limit", math.inf)
    if limit == math.inf:
        vars(self).update(fields)
        return
    power = object.__new__(type(self))
    vars(power).update(fields)
    _become_limited(self, Limited(power, limit, each_axis=not power._radial))


def _load_tabulated(self: tabulated.Tabulated, state: dict[str, Any]) -> None:
    vars(self).update({"scales" if name == "traffic" else name: state[name] for name in state})


def _become_limited(loading: object, limited: Limited) -> None:
    # A pickle makes the object before it gives it its state, which is what tells the class.
    object.__setattr__(loading, "__class__", Limited)
    vars(loading).update(vars(limited))


def keep_released_classes() -> None:
    for owner, name, successor in (
        (base, "Limited", Limited),
        (base, "_LimitedInCones", Limited),
        (tamed, "_Tamed", _Tamed),
        (table, "Table", table.SplineTable),
        (tabulated, "Traffic", tabulated.Scales),
        (_PowerLaw, "__setstate__", _load_power),
        (tabulated.Tabulated, "__setstate__", _load_tabulated),
    ):
        setattr(owner, name, successor)
