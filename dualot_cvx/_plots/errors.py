"""The figure of a convergence study."""

import itertools
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from .._studies.convergence import Convergence, subject_of
from .canvas import panels


def errors(study: Convergence, *, ax: Any = None) -> list[Line2D]:
    """The four errors against h = 1/N on log–log axes, with their fitted lines and rates.

    A study that knows no exact answer shows how far each cost is from the extrapolated one.
    """
    if not isinstance(study, Convergence):
        raise TypeError(f"study must come from convergence, not be a {type(study).__name__}.")
    (axes,), h, lines = panels(ax), 1 / np.array(study.sizes), []
    for (name, values), marker in zip(study.errors.items(), itertools.cycle("os+^")):
        rate = study.rates[name]
        label = rf"{name}, $\alpha$ = {rate:.2f}" if np.isfinite(rate) else name
        (line,) = axes.loglog(h, values, marker, markerfacecolor="none", label=label)
        if np.isfinite(rate):
            level = np.exp(np.log(values / h**rate).mean())
            axes.loglog(h, level * h**rate, color=line.get_color(), linewidth=0.8)
        lines.append(line)
    if not study.errors:
        distances = np.abs(study.values - study.extrapolated)
        lines = axes.loglog(h, distances, "o-", label="cost, from the extrapolated one")
    axes.set_xticks(h, [f"1/{n}" for n in study.sizes])
    axes.set_xticks([], minor=True)
    axes.set(xlabel="$h$", ylabel="error", title=f"{subject_of(study)}, {study.scheme}")
    axes.legend(frameon=False, fontsize="small")
    return lines
