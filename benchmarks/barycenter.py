"""Our barycentre beside POT's debiased convolutional one: python benchmarks/barycenter.py"""

import time
import warnings
from collections.abc import Sequence
from functools import partial

import numpy as np
import ot

import dualot_cvx as dc

REGULARISATIONS = (4e-3, 1e-3)  # POT's usual one, and a finer one; at 4e-4 these shapes give NaN


def shapes(n: int) -> list[np.ndarray]:
    """A disc, a ring and a cross."""
    x, y = dc.Grid((n, n), boundary="box").nodes
    ring, (a, b) = np.hypot(x - 0.65, y - 0.4), np.abs([x - 0.5, y - 0.68])
    cross = (np.minimum(a, b) < 0.07) & (np.maximum(a, b) < 0.25)
    return [np.hypot(x - 0.3, y - 0.35) < 0.2, np.abs(ring - 0.2) < 0.06, cross]


def steepness(mass: np.ndarray) -> float:
    """∫|∇ρ|²/∫|∇ρ| over the typical density ∫ρ²/∫ρ: about 1/w for edges that are w cells wide."""
    slopes = np.hypot(np.diff(mass, axis=0)[:, :-1], np.diff(mass, axis=1)[:-1])
    return float((slopes**2).sum() / slopes.sum() / ((mass**2).sum() / mass.sum()))


def rows(measures: Sequence[np.ndarray] | None = None) -> list[tuple[str, float, float]]:
    """(method, seconds, sharpness), for square pictures; by default three shapes at 128².

    Sharpness is the steepness of the barycentre's edges over the mean of that of the measures.
    """
    masses = np.array([m / m.sum() for m in (shapes(128) if measures is None else measures)])
    methods = {"dualot_cvx, certified to 1e-3": lambda: dc.barycenter(masses).mass}
    for reg in REGULARISATIONS:
        debiased = partial(ot.bregman.convolutional_barycenter2d_debiased, masses, reg)
        methods[f"POT debiased convolutional, reg={reg:g}"] = debiased
    dc.barycenter(shapes(48), tol=0.1)  # compiles the kernels
    given, found = np.mean([steepness(mass) for mass in masses]), []
    for name, method in methods.items():
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            started = time.perf_counter()
            mass = method()
            seconds = time.perf_counter() - started
        stopped = any("converge" in f"{w.category.__name__} {w.message}".lower() for w in caught)
        found.append((name + " (not converged)" * stopped, seconds, float(steepness(mass) / given)))
    return found


if __name__ == "__main__":
    for method, seconds, sharpness in rows():
        print(f"{method:56} {seconds:7.2f} s   sharpness {sharpness:.2f}")
