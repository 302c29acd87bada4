"""Pickles name the module of each class, so the names that a release used must stay importable."""

import importlib
import sys

_MOVED = {
    "_differences": "_geometry.differences",
    "_errors": "_support.errors",
    "_grid": "_geometry.grid",
    "_problem": "_model.problem",
    "_solution": "_results.solution",
    "_solve": "_solvers.solve",
    "_studies.pairwise": "_tasks.pairwise",
    "_waves": "_geometry.waves",
}


def keep_released_names() -> None:
    for old, new in _MOVED.items():
        sys.modules[f"{__package__}.{old}"] = importlib.import_module(f".{new}", __package__)
