"""Pickles name the module of each class, so the names that a release used must stay importable."""

import importlib
import sys
from types import ModuleType

from ._lagrangians.released import keep_released_classes

_MOVED = {
    "_differences": "_geometry.differences",
    "_errors": "_support.errors",
    "_explore": "_explorer.explore",
    "_grid": "_geometry.grid",
    "_problem": "_model.problem",
    "_solution": "_results.solution",
    "_solve": "_solvers.solve",
    "_studies.pairwise": "_tasks.pairwise",
    "_waves": "_geometry.waves",
}
# Functions that left a module which is still there.
_LEFT = {
    ("_studies.hamilton_jacobi", "hopf_lax"): "_studies.hopf_lax",
    ("_studies.hamilton_jacobi", "static_lower_bound"): "_studies.hopf_lax",
}


def keep_released_names() -> None:
    keep_released_classes()
    for old, new in _MOVED.items():
        sys.modules[f"{__package__}.{old}"] = _module(new)
    for (old, name), new in _LEFT.items():
        setattr(_module(old), name, getattr(_module(new), name))


def _module(name: str) -> ModuleType:
    return importlib.import_module(f".{name}", __package__)
