"""A seeded corpus of varied problems, for judging a change to the sweep.

It uses public names only, so `PYTHONPATH=an/earlier/checkout` runs it on that checkout.
"""

import argparse
import csv
import re
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.ndimage import gaussian_filter

import dualot_cvx as dc

Shape = tuple[int, ...]
Call = Callable[..., Any]

LAGRANGIANS: dict[str, Callable[[], dc.Lagrangian]] = {
    **{f"p={p}": partial(dc.Power, p) for p in (1, 1.2, 1.5, 2, 3, 5, 10)},
    "separable 4": partial(dc.SeparablePower, 4),
    "cosh": dc.Cosh,
    "skewed": partial(dc.Quadratic, [[1.3, 0.5], [0.5, 1.0]]),
    "huber": partial(dc.Convex, lambda v: cp.huber(cp.norm(v), 0.1)),
    "elastic net": partial(dc.Convex, lambda v: cp.sum_squares(v) / 2 + 0.1 * cp.norm1(v)),
    "squared 1-norm": partial(dc.Convex, lambda v: cp.square(cp.norm1(v)) / 2),
}

# Each entry is the kind of data, the shape, and the Lagrangian or the model.
FITTED = [
    *[("smooth", shape, "p=2") for shape in [(300,), (48, 48), (128, 128), (20, 20, 20)]],
    *[("textured", shape, "p=2") for shape in [(64, 64), (90, 150), (256, 256), (28, 28, 28)]],
    *[("patchy", shape, "p=2") for shape in [(500,), (40, 72), (96, 96), (14, 16, 12)]],
    *[("binary", (64, 64), "p=2"), ("sparse", (200,), "p=2"), ("sparse", (48, 48), "p=2")],
    *[("textured", (48, 48), name) for name in LAGRANGIANS if name != "p=2"],
    *[("patchy", (32, 40), name) for name in ("p=1", "p=1.5", "p=5", "p=10", "huber", "cosh")],
    *[("patchy", (200,), name) for name in ("p=1", "p=5", "elastic net")],
    ("textured", (128, 128), "p=3"),
]
VISCOSITY = [
    *[("patchy", (128,), name) for name in ("p=1.2", "p=2", "p=10", "cosh")],
    *[("smooth", (512,), "p=2"), ("binary", (256,), "p=5"), ("sparse", (96,), "p=3")],
    *[("smooth", (64, 64), "p=2"), ("textured", (24, 24), "p=2"), ("patchy", (32, 32), "p=2")],
    *[("patchy", (12, 12), "p=10"), ("binary", (20, 20), "p=5"), ("smooth", (12, 12, 12), "p=2")],
]
UPWIND = [
    *[("binary", (128,), "p=2"), ("patchy", (64,), "p=10"), ("textured", (128, 128), "p=2")],
    *[("sparse", (24, 24), "p=2"), ("patchy", (16, 16), "p=5")],
]
MODELS = [
    *[("textured", (96, 96), "wall"), ("patchy", (48, 48), "wall"), ("smooth", (48, 48), "maze")],
    *[("textured", (48, 64), "terrain"), ("patchy", (150,), "terrain")],
    *[("smooth", (32, 32), "congestion"), ("patchy", (96,), "congestion")],
    *[("patchy", (24, 24), "entropy"), ("smooth", (24, 24), "cap"), ("smooth", (64,), "cap")],
    *[("patchy", (40, 40), "potential"), ("textured", (96, 96), "growth")],
    *[("patchy", (32, 32), "growth"), ("binary", (128,), "growth")],
    *[("patchy", (48, 48), "free, congestion"), ("smooth", (128,), "free, entropy")],
    *[("binary", (32, 32), "free, cap"), ("smooth", (12, 12, 12), "free, congestion")],
]
BARYCENTRES = [
    *[("smooth", (128,), "p=2"), ("binary", (32, 32), "p=2"), ("textured", (48, 48), "p=2")],
    ("patchy", (20, 20), "huber"),
]


def masses(kind: str, shape: Shape, seed: int) -> np.ndarray:
    """Three arrays of one kind, each with a total of 1."""
    random = np.random.default_rng([seed, *shape])

    def noise(width: float) -> np.ndarray:
        field = gaussian_filter(random.normal(size=shape), width * max(shape), mode="wrap")
        return (field - field.mean()) / field.std()

    kinds = {
        "smooth": lambda: np.exp(2 * noise(0.15)),
        "textured": lambda: np.exp(0.5 * noise(0.12) + 0.3 * noise(0.03) + 0.2 * noise(0.005)),
        "patchy": lambda: np.maximum(noise(0.07) - 0.3, 0),
        "binary": lambda: 1.0 * (noise(0.08) > 0.6),
        "sparse": lambda: 1.0 * (noise(0) > 1.9),
    }
    return np.array([mass / mass.sum() for mass in (kinds[kind]() for _ in range(3))])


def model(name: str, mu: np.ndarray, nu: np.ndarray) -> dict[str, Any]:
    """The arguments of `transport` for one of the models."""
    n, nodes = len(mu), dc.Grid(mu.shape, boundary="box").nodes
    bowl, peak = ((nodes - 0.6) ** 2).sum(axis=0), mu.size * max(mu.max(), nu.max())
    if name in ("wall", "maze"):
        walls = np.zeros(mu.shape, bool)
        walls[n // 2, n // 4 :] = True
        walls[[n // 4, 3 * n // 4], : 3 * n // 4] = name == "maze"
        grid = dc.Grid(mu.shape, boundary="box", walls=walls)
        return {"mu": mu * ~walls, "nu": nu * ~walls, "grid": grid}
    return {"mu": mu, "nu": None if name.startswith("free") else nu} | {
        "terrain": {"terrain": 1 + 4 * np.exp(-40 * bowl)},
        "congestion": {"costs": [dc.Congestion(0.01)]},
        "entropy": {"costs": [dc.Entropy(0.01)]},
        "cap": {"costs": [dc.Cap(lambda t: peak * (1.05 - 2.4 * t * (1 - t)))]},
        "potential": {"costs": [dc.Potential(0.3 * bowl)]},
        "growth": {"growth": 0.15},
        "free, congestion": {"final": [dc.Potential(bowl), dc.Congestion(0.02)]},
        "free, entropy": {"final": [dc.Potential(bowl), dc.Entropy(0.02)]},
        "free, cap": {"final": [dc.Potential(bowl), dc.Cap(1.2 * peak)]},
    }[name]


def _fitted(data: np.ndarray, name: str) -> Call:
    return partial(dc.transport, *data[:2], lagrangian=LAGRANGIANS[name]())


def _unfitted(scheme: str, data: np.ndarray, name: str) -> Call:
    problem = dc.Problem(*data[:2], lagrangian=LAGRANGIANS[name](), scheme=scheme)
    return partial(dc.solve, problem, solver="sweep")


def _modelled(data: np.ndarray, name: str) -> Call:
    return partial(dc.transport, **model(name, *data[:2]))


def _barycentre(data: np.ndarray, name: str) -> Call:
    return partial(dc.barycenter, data, lagrangian=LAGRANGIANS[name]())


def problems(seed: int = 0) -> Iterator[tuple[str, Call]]:
    """The name of each problem, and a call that solves it and takes a `time_limit`."""
    families = {
        "transport": (FITTED, _fitted),
        "viscosity": (VISCOSITY, partial(_unfitted, "viscosity")),
        "upwind": (UPWIND, partial(_unfitted, "upwind")),
        "model": (MODELS, _modelled),
        "barycentre": (BARYCENTRES, _barycentre),
    }
    for family, (entries, make) in families.items():
        for kind, shape, name in entries:
            size = "x".join(map(str, shape))
            yield f"{family} {kind} {size} {name}", make(masses(kind, shape, seed), name)


def measured(call: Call, limit: float) -> dict[str, Any]:
    """The second of two solves, since the first may compile kernels and make tables."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        call(time_limit=limit, max_iter=2)
        started = time.perf_counter()
        result = call(time_limit=limit)
    fields = ("converged", "iterations", "gap", "value")
    return {"seconds": time.perf_counter() - started} | {k: getattr(result, k) for k in fields}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", metavar="PATTERN", help="the problems to run")
    parser.add_argument("--seed", type=int, default=0, help="another seed gives other data")
    parser.add_argument("--limit", type=float, default=20, help="seconds for each problem")
    flags, table = parser.parse_args(), csv.writer(sys.stdout, lineterminator="\n")
    table.writerow(["problem", "seconds", "converged", "iterations", "gap", "value"])
    for name, call in problems(flags.seed):
        if re.search(flags.only, name):
            cells = measured(call, flags.limit).values()
            table.writerow([name, *(f"{x:.6g}" if isinstance(x, float) else x for x in cells)])
            sys.stdout.flush()


if __name__ == "__main__":
    main()
