"""Run `transport` on seeded pairs of four kinds, and report the slowest and any that fall short."""

import argparse
import statistics
import warnings

import numpy as np
from scipy.ndimage import gaussian_filter

import dualot_cvx as dc

KINDS = ("smooth", "patchy", "sparse", "binary")


def measure(kind: str, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    field = gaussian_filter(rng.normal(size=shape), min(shape) * rng.uniform(0.04, 0.15))
    field = (field - field.mean()) / field.std()
    if kind == "smooth":
        return np.exp(field)
    if kind == "sparse":
        count = rng.integers(1, 30)
        spots = rng.integers(field.size, size=count)
        return np.bincount(spots, rng.random(count), field.size).reshape(shape)
    above = np.maximum(field - np.quantile(field, rng.uniform(0.4, 0.9)), 0)
    return above if kind == "patchy" else 1.0 * (above > 0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=200)
    seeds, found = range(parser.parse_args().count), []
    dc.transport(np.eye(96) + 1, np.tri(96) + 1, scheme=dc.Upwind(speed=1))  # load the kernels
    for seed in seeds:
        rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
        rows, columns = map(int, rng.integers(16, 97, size=2))
        shape = rows, (columns if seed % 3 == 0 else rows)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            solution = dc.transport(measure(kind, shape, rng), measure(kind, shape, rng))
        name = f"seed {seed}, {kind}, {shape[0]} × {shape[1]}"
        found.append((solution.seconds, kind, name, solution.converged))
        for warning in caught:
            print(f"{name}: {warning.message}", flush=True)
    print(sum(converged for *_, converged in found), "of", len(found), "converged")
    for kind in KINDS[: len(found)]:
        own = [row for row in found if row[1] == kind]
        median, (most, _, name, _) = statistics.median(row[0] for row in own), max(own)
        print(f"{kind}: median {median:.2f} s, slowest {most:.1f} s ({name})")


if __name__ == "__main__":
    main()
