"""Time the package on fixed problems, and write the rows to a CSV and the main ones to a figure."""

import argparse
import csv
import json
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from problems import MOTIONS
from run_one import Run

Results = dict[Run, dict[str, Any]]

COLUMNS = ("seconds", "first call", "iterations", "gap", "value", "converged", "peak MB")
COSTS = [
    *("Huber", "Elastic net", "Arc length", "Quartic plus quadratic", "Squared 4-norm"),
    *("Squared 1-norm", "Speed barrier", "Relativistic"),
]
# The full size, and about where Clarabel needs two minutes.
MODELS = {"one wall": (128, 16), "maze": (128, 16), "congestion": (64, 12), "door": (64, 14)}
DRAWN = {
    "transport": "transport: cost and path",
    "static": "static: the exact cost and plan",
    "solve upwind sweep": "solve, with the theorem's steps",
    "emd2": "POT's dense emd2: the exact cost only",
}


def plan(quick: bool) -> list[Run]:
    def photographs(method: str, *sizes: int, **more: Any) -> list[Run]:
        return [Run("photographs", n, method, **more) for n in sizes]

    if quick:
        return [run for method in DRAWN for run in photographs(method, 16, 32)]
    runs = [Run("photographs, cold", 128, "transport")]
    runs += photographs("transport", 32, 64, 128, 256, 512, 1024)
    runs += photographs("solve upwind sweep", 32, 64, 128, 256)
    runs += photographs("transport", 256, variant="one core")
    runs += photographs("static", 32, 64, 128, 256, 512, 1024) + photographs("emd2", 32, 64)
    runs += [Run("photographs", 64, method, "1") for method in ("static", "emd2")]

    runs += [Run("photographs", 128, "transport", cost) for cost in COSTS]
    runs += photographs("transport", 256, cost="Speed barrier")
    powers = ("1", "1.1", "5", "10")
    runs += [Run(data, 128, "transport", p) for data in ("photographs", "shapes") for p in powers]
    runs += [Run("triangle", 512, "solve viscosity sweep", "10", 1e-4)]

    for data, (n, small) in MODELS.items():
        runs += [Run(data, n, "transport")]
        runs += [Run(data, small, f"solve fitted {solver}") for solver in ("sweep", "clarabel")]
    runs += [Run("growth", 128, "transport"), Run("congestion", 64, "fifty JKO steps")]
    runs += [Run("shapes", 128, method) for method in ("barycenter", "three transports")]

    runs += [Run(data, n, "transport") for n in (64, 128) for data in MOTIONS]
    runs += [Run(data, 144, "transport") for data in ("globe", "globe, flat")]

    # Clarabel always runs to about 1e-8, so the sweep is also timed to a gap near that.
    for data, n in (("triangle", 128), ("gaussians 2-D", 16)):
        runs += [Run(data, n, "solve viscosity sweep", tol=1e-7)]
    same = [("triangle", 128, "clarabel"), ("gaussians 2-D", 16, "clarabel")]
    same += [("triangle", 128, "sweep"), ("triangle", 1024, "sweep"), ("triangle", 128, "admm")]
    same += [("gaussians 2-D", 16, "sweep"), ("gaussians 2-D", 64, "sweep")]
    same += [("gaussians 3-D", 32, "sweep")]
    return runs + [
        Run(data, n, f"solve viscosity {solver}", "2", 1e-3 if solver == "admm" else 1e-4)
        for data, n, solver in same
    ]


def beside_baseline(runs: list[Run]) -> list[Run]:
    """Each of our own rows is followed by the earlier checkout's, so both meet the same load."""
    paired = []
    for run in runs:
        shared = run.method not in ("emd2", "static") and not run.variant
        paired += [run, run._replace(variant="baseline")] if shared else [run]
    return paired


def execute(run: Run, flags: argparse.Namespace) -> dict[str, Any]:
    script, env = Path(__file__).resolve().with_name("run_one.py"), dict(os.environ)
    files = {"photographs": flags.images, "shapes": flags.shapes}
    if run.variant == "baseline":
        env["PYTHONPATH"] = str(flags.baseline)
    if run.variant == "one core":
        env["NUMBA_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as empty:
        if run.data.endswith("cold"):
            env["NUMBA_CACHE_DIR"] = empty
        command = [sys.executable, str(script), json.dumps([run, files, flags.limit])]
        try:
            return json.loads(subprocess.check_output(command, env=env, timeout=2 * flags.limit))
        except subprocess.SubprocessError:
            return {"converged": False}


def read(path: Path) -> Results:
    with path.open(newline="", encoding="utf-8") as file:
        rows = list(csv.reader(file))[1:]
    runs = [Run(row[0], int(row[1]), row[2], row[3], float(row[4]), row[5]) for row in rows]
    return {
        run: dict(zip(COLUMNS, row[6:], strict=True)) for run, row in zip(runs, rows, strict=True)
    }


def row_of(run: Run, result: dict[str, Any]) -> list[Any]:
    cells = [result.get(name, "") for name in COLUMNS]
    digits = [
        ".6g" if name == "value" else ".3g" if name != "peak MB" else ".0f" for name in COLUMNS
    ]
    return [
        *run,
        *(format(x, f) if isinstance(x, float) else x for x, f in zip(cells, digits, strict=True)),
    ]


def draw(results: Results, path: Path) -> None:
    figure = Figure(figsize=(6.6, 3.9), layout="constrained")
    ax = figure.subplots()
    sizes: set[int] = set()
    for (method, label), marker in zip(DRAWN.items(), "os^x", strict=True):
        points = sorted(
            (run.n, float(result["seconds"]))
            for run, result in results.items()
            if run == Run("photographs", run.n, method) and result.get("seconds")
        )
        ax.loglog([n for n, _ in points], [t for _, t in points], marker=marker, label=label)
        sizes |= {n for n, _ in points}
    ax.set_xticks(sorted(sizes), [f"{n}²" for n in sorted(sizes)])
    ax.set_xticks([], minor=True)
    ax.set(xlabel="pixels", ylabel="seconds", title="Two photographs, to a certified gap of 1e-3")
    ax.grid(alpha=0.25)
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--quick", action="store_true", help="small grids only, in about a minute")
    add("--images", nargs=2, default=[], metavar="FILE", help="two photographs")
    add("--shapes", nargs=3, default=[], metavar="FILE", help="three dark shapes on white")
    add("--baseline", type=Path, metavar="FOLDER", help="an earlier checkout to compare with")
    add("--only", metavar="PATTERN", help="run the rows that match, and keep the others")
    add("--limit", type=float, default=120, help="seconds for each run")
    add("--out", type=Path, default=Path("build"), help="where to write")
    flags = parser.parse_args()
    (flags.out / "figures").mkdir(parents=True, exist_ok=True)
    table, runs = flags.out / "benchmark.csv", beside_baseline(plan(flags.quick))
    results = read(table) if flags.only and table.exists() else {}
    for run in runs:
        wanted = re.search(flags.only or "", " ".join(map(str, run)))
        if not wanted or (run.variant == "baseline" and not flags.baseline):
            continue
        results[run] = execute(run, flags)
        print(*row_of(run, results[run]), sep="  ", flush=True)
        with table.open("w", newline="", encoding="utf-8") as file:
            rows = [row_of(each, results[each]) for each in runs if each in results]
            csv.writer(file, lineterminator="\n").writerows([[*Run._fields, *COLUMNS], *rows])
    draw(results, flags.out / "figures" / "benchmark.png")


if __name__ == "__main__":
    main()
