"""The costs of motion on offer."""

import functools
from collections.abc import Callable
from typing import NamedTuple

from .._lagrangians.base import Lagrangian
from .._lagrangians.gallery import GALLERY
from .._lagrangians.power import Power

POWER, YOURS = "Power", "yours"


class Choice(NamedTuple):
    lagrangian: Lagrangian
    title: str  # the code that makes it
    models: str


class Menu:
    """Makes each Lagrangian once, so that its set-up is reused."""

    def __init__(self, own: Lagrangian | None) -> None:
        self._own = own
        self._exhibits = {exhibit.name: exhibit for exhibit in GALLERY}
        self.names = [YOURS] * (own is not None) + [POWER, *self._exhibits]
        self._made: Callable[[str, float], Choice] = functools.cache(self._make)

    def choose(self, name: str, p: float) -> Choice:
        return self._made(name, round(p, 10) if name == POWER else 0.0)

    def _make(self, name: str, p: float) -> Choice:
        if name == POWER:
            return Choice(Power(p), repr(Power(p)), "L is |v|^p/p, for the p-Wasserstein distance.")
        if self._own is not None and name == YOURS:
            return Choice(self._own, repr(self._own), "")
        exhibit = self._exhibits[name]
        return Choice(exhibit.lagrangian(), f"Convex({exhibit.line})", exhibit.models)
