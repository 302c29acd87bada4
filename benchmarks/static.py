"""Time `static` to a gap of 1e-3, beside `transport` from another checkout.

    python benchmarks/static.py [--baseline FOLDER] [--photographs A B] [--only GROUP ...]

FOLDER holds another version of the package. Each group of rows runs in a fresh process, once its
kernels are loaded. A quick row is the best of up to three runs. The first is shown too, since it
includes the table of an L that has no closed form. Memory is the peak of the process so far.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from problems import measures_of

import dualot_cvx as dc

GROUPS = ("baseline", "sizes", "cells", "lagrangians", "line", "compiling")
Row = tuple[str, partial[Any]]


def rows_of(group: str, photographs: list[str]) -> Iterator[Row]:
    def pictures(n: int) -> list[np.ndarray]:
        return measures_of("photographs", n, {"photographs": photographs})

    if group == "compiling":
        yield "static 128², first call ever", partial(dc.static, *pictures(128))
        return
    (dc.transport if group == "baseline" else dc.static)(*pictures(128))
    if group == "baseline":
        yield from ((f"transport {n}²", partial(dc.transport, *pictures(n))) for n in (256, 512))
    elif group == "sizes":
        yield from (
            (f"static {n}²", partial(dc.static, *pictures(n))) for n in (128, 256, 512, 1024)
        )
    elif group == "cells":
        yield "static 128², between cells", partial(dc.static, *pictures(128), between="cells")
    elif group == "lagrangians":
        from dualot_cvx._lagrangians.gallery import GALLERY

        powers = {f"p = {p}": dc.Power(p) for p in (2, 1, 10)}
        for name, L in (powers | {entry.name: entry.lagrangian() for entry in GALLERY}).items():
            yield f"static 256², {name}", partial(dc.static, *pictures(256), lagrangian=L)
    else:
        mu, nu = (picture.ravel() for picture in pictures(1000))
        for boundary in ("box", "periodic"):
            for between in ("nodes", "cells"):
                options = {"grid": dc.Grid(len(mu), boundary=boundary), "between": between}
                yield f"10⁶ in 1-D, {boundary}, {between}", partial(dc.static, mu, nu, **options)


def measure(group: str, photographs: list[str]) -> None:
    for name, solve in rows_of(group, photographs):
        seconds: list[float] = []
        while not seconds or (len(seconds) < 3 and sum(seconds) < 3 and group != "compiling"):
            started = time.perf_counter()
            result = solve()
            seconds.append(time.perf_counter() - started)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        megabytes = peak / (2**20 if sys.platform == "darwin" else 2**10)
        row = name, min(seconds), seconds[0], megabytes, result.lower, result.upper, result.gap
        print(json.dumps(row), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--baseline", metavar="FOLDER", help="holds another dualot_cvx")
    parser.add_argument("--photographs", nargs=2, default=[], help="by default they are generated")
    parser.add_argument("--only", nargs="+", choices=GROUPS, default=GROUPS)
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    flags = parser.parse_args()
    if flags.measure:
        return measure(flags.measure, flags.photographs)

    print("| run | seconds | first run | MB | lower | upper | gap |\n" + "|---" * 7 + "|")
    for group in flags.only:
        if group == "baseline" and not flags.baseline:
            continue
        with tempfile.TemporaryDirectory() as empty:
            changed = {
                "baseline": {"PYTHONPATH": flags.baseline},
                "compiling": {"NUMBA_CACHE_DIR": empty},
            }
            command = [sys.executable, *sys.argv, "--measure", group]
            environment = os.environ | changed.get(group, {})
            lines = subprocess.check_output(command, env=environment, text=True).splitlines()
        for row in map(json.loads, lines):
            print(
                "| {} | {:.2f} | {:.2f} | {:.0f} | {:.6g} | {:.6g} | {:.1e} |".format(*row),
                flush=True,
            )


if __name__ == "__main__":
    main()
