"""Pickles name the module of each class, so the names that a release used must stay importable."""

import importlib
import importlib.util
import sys
from types import ModuleType

from ._lagrangians.released import keep_released_classes
from ._old_paths import STAND_INS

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
    for old, classes in STAND_INS.items():
        name = f"{__package__}.{old}"
        if name not in sys.modules and importlib.util.find_spec(name) is None:
            sys.modules[name] = ModuleType(name)
        vars(_module(old)).update(classes)


def _module(name: str) -> ModuleType:
    return importlib.import_module(f".{name}", __package__)
