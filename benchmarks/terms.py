"""Time users' own terms against the plain transport of the same ends.

python benchmarks/terms.py [SIZE ...]
"""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

import dualot_cvx as dc

TIMES = (0.25, 0.5, 0.75)


def blob(grid: dc.Grid, centre: tuple[float, float], width: float = 0.08) -> np.ndarray:
    x, y = grid.nodes
    mass = np.exp(-((x - centre[0]) ** 2 + (y - centre[1]) ** 2) / (2 * width**2))
    return mass / mass.sum()


def ends_of(n: int) -> dict[str, Any]:
    grid = dc.Grid((n, n), boundary="box")
    return {"mu": blob(grid, (0.3, 0.25)), "nu": blob(grid, (0.4, 0.75)), "grid": grid}


def terms_of(grid: dc.Grid, change: float = 1.0) -> dict[str, dict[str, Any]]:
    """Arguments for `transport`, by name. `change` scales one number in each."""
    x, y = grid.nodes
    places = (0.2, 0.4, 0.6, 0.8)
    sensors = np.array([blob(grid, (a, b), 0.1).ravel() for a in places for b in places])
    sensors /= sensors.max()

    def seen(t: float) -> np.ndarray:
        """A blob that swerves on its way."""
        return blob(grid, (0.3 + 0.1 * t + 0.2 * change * np.sin(np.pi * t), 0.25 + 0.5 * t))

    def mean(path: dc.Program) -> list[cp.Constraint]:
        middle = path.at(0.5)
        return [cp.sum(cp.multiply(middle, z)) == at for z, at in ((x, 0.55 * change), (y, 0.45))]

    def quotas(path: dc.Program) -> list[cp.Constraint]:
        middle = path.at(0.5)
        return [cp.sum(middle[x > 0.5]) >= 0.3 * change, cp.sum(middle[x < 0.25]) >= 0.3]

    def misfit(path: dc.Program) -> cp.Expression:
        misses = (sensors @ cp.vec(path.at(t) - seen(t), order="C") for t in TIMES)
        return sum(map(cp.sum_squares, misses))

    def frame(path: dc.Program) -> cp.Expression:
        return 0.01 * grid.size * cp.sum_squares(path.at(0.5) - seen(0.5))

    def cap(path: dc.Program) -> list[cp.Constraint]:
        return [grid.size * path.at(0.5) <= 10 * change]

    return {
        "a mean position": {"subject_to": mean},
        "quotas on regions": {"subject_to": quotas},
        "16 sensors at three times": {"plus": misfit},
        "least squares on a frame": {"plus": frame},
        "a cap on a frame": {"subject_to": cap},
    }


def timed(action: Callable[[], dc.Solution]) -> tuple[dc.Solution, float]:
    start = time.perf_counter()
    return action(), time.perf_counter() - start


def main(sizes: list[int]) -> None:
    print("| terms | size | rounds | seconds | × plain | certified | warm, after 5 % |")
    print("|---|---|---|---|---|---|---|")
    for n in sizes:
        ends = ends_of(n)
        transport = partial(dc.transport, **ends, progress=False)
        plain = float(np.median([timed(transport)[1] for _ in range(5)]))
        print(f"| none | {n}² | | {plain:.2f} | 1 | yes | |")
        changed = terms_of(ends["grid"], 1.05)
        for name, terms in terms_of(ends["grid"]).items():
            found, cold = timed(partial(transport, **terms))
            row = [name, f"{n}²", str(found.iterations), f"{cold:.1f}", f"{cold / plain:.0f}"]
            row += ["yes" if found.certified and found.converged else "no", ""]
            if n == sizes[0]:  # at every size, this would add a minute
                _, warm = timed(partial(transport, **changed[name], start=found))
                row[-1] = f"{warm:.1f} s"
            print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [64, 128])
