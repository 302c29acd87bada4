"""Time every solver on the same problems, and write a table and a log–log plot."""

import argparse
import json
import os
import platform
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from run_one import Run

Results = dict[Run, dict[str, Any]]

CONIC = ["clarabel primal", "clarabel dual", "scs primal", "scs dual", "plain dual"]
FAST = ["admm", "sweep", "emd2"]
SERIES = ["triangle", "gaussians 2-D", "gaussians 3-D"]
CASES = ["cosine", "triangle", "split"]


def plan(quick: bool) -> list[Run]:
    if quick:
        runs = [Run("triangle", n, method) for n in (16, 32) for method in CONIC + FAST]
        return runs + [Run("photographs", 16, method) for method in ("sweep", "emd2")]
    sizes = [
        ("triangle", (32, 64, 128), CONIC + FAST),
        ("triangle", (256,), ["clarabel primal", *FAST]),
        ("triangle", (1024,), ["sweep", "emd2"]),
        ("gaussians 2-D", (8, 16), CONIC + FAST),
        ("gaussians 2-D", (24,), ["clarabel primal", *FAST]),
        ("gaussians 2-D", (64,), ["sweep"]),
        ("gaussians 3-D", (6,), CONIC + FAST),
        ("gaussians 3-D", (12,), FAST),
        ("gaussians 3-D", (32,), ["sweep"]),
        ("photographs", (64,), ["sweep", "emd2"]),
    ]
    runs = [Run(data, n, method) for data, ns, methods in sizes for n in ns for method in methods]
    runs += [Run("triangle", 48, method, p) for p in (1.5, 3) for method in CONIC + FAST]
    steep = (("triangle", 48), ("gaussians 2-D", 16))
    runs += [Run(*data, method, 10) for data in steep for method in ("clarabel primal", "sweep")]
    runs += [Run(c, 256, method, tol=1e-3) for c in CASES for method in ("clarabel primal", "admm")]
    runs += [Run("photographs", n, "sweep", tol=1e-3) for n in (64, 128, 256)]
    return runs + [Run("photographs", 256, "sweep", tol=1e-3, cores=k) for k in (1, 2)]


def execute(run: Run, images: list[str], limit: float) -> dict[str, Any]:
    script = str(Path(__file__).with_name("run_one.py"))
    with tempfile.TemporaryDirectory() as cache:
        env = os.environ | {"NUMBA_CACHE_DIR": cache}
        env |= {"NUMBA_NUM_THREADS": str(run.cores)} if run.cores else {}
        command = [sys.executable, script, json.dumps([run, images, limit])]
        try:
            output = subprocess.check_output(command, env=env, timeout=limit + 30)
        except subprocess.SubprocessError as error:
            return {"failure": "timed out" if hasattr(error, "timeout") else "failed"}
    result = json.loads(output)
    return result if result.get("converged", True) else result | {"failure": "not converged"}


def comparisons(results: Results) -> list[tuple[str, str]]:
    """The headline ratios, for the runs that were made and finished."""
    done = {run: result for run, result in results.items() if "failure" not in result}
    pairs = {}
    for data, n in (("triangle", 256), ("gaussians 2-D", 24)):
        label = f"sweep against clarabel primal: {data}, N = {n}"
        pairs[label] = Run(data, n, "clarabel primal"), Run(data, n, "sweep")
    photo = Run("photographs", 64, "sweep")
    pairs["sweep against emd2: photographs, N = 64"] = photo._replace(method="emd2"), photo
    for case in CASES:
        admm = Run(case, 256, "admm", tol=1e-3)
        label = f"admm against clarabel primal: {case}, N = 256, gap 1e-3"
        pairs[label] = admm._replace(method="clarabel primal"), admm
    ours = Run("triangle", 128, "clarabel primal")
    pairs["clarabel primal against plain dual: triangle, N = 128"] = (
        ours._replace(method="plain dual"),
        ours,
    )
    rough = photo._replace(tol=1e-3)
    for n in (64, 128):
        label = f"sweep at N = {n} against N = {2 * n}: photographs, gap 1e-3"
        pairs[label] = rough._replace(n=2 * n), rough._replace(n=n)
    label = "sweep on two cores against one: photographs, N = 256, gap 1e-3"
    pairs[label] = rough._replace(n=256, cores=1), rough._replace(n=256, cores=2)
    return [
        (label, f"{done[slow]['seconds'] / done[fast]['seconds']:.3g}×")
        for label, (slow, fast) in pairs.items()
        if slow in done and fast in done
    ]


def markdown(header: list[str], rows: list[Any]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))


def row_of(run: Run, result: dict[str, Any]) -> list[str]:
    formats = {"seconds": ".3g", "compile": ".2f", "iterations": "d", "gap": ".0e"}
    formats |= {"value": ".6g", "megabytes": ".0f"}
    notes = [f"{run.cores} of the cores"] * bool(run.cores) + [result.get("failure", "")]
    method = ", ".join(filter(None, [run.method, *notes]))
    cells = [format(result[name], form) if name in result else "" for name, form in formats.items()]
    return [run.data, str(run.n), f"{run.p:g}", f"{run.tol:.0e}", method, *cells]


def report(results: Results, images: list[str]) -> str:
    cpus = Path("/proc/cpuinfo").read_text().splitlines() if sys.platform == "linux" else []
    models = [line.split(":")[1].strip() for line in cpus if line.startswith("model name")]
    packages = ", ".join(f"{p} {version(p)}" for p in ("cvxpy", "clarabel", "scs", "numba", "pot"))
    pictures = " and ".join(f"`{Path(p).name}`" for p in images) or "generated textures"
    header = ["data", "N", "p", "tol", "method", "seconds", "compile", "iterations", "gap"]
    parts = [
        "# Benchmark results",
        f"Written by `benchmarks/solvers.py` on {os.cpu_count()} cores of "
        f"{(models or [platform.machine()])[0]}, with {packages}. The photographs are {pictures}. "
        "[Solvers](solvers.md#benchmark) gives the method.",
        markdown(["comparison", "times faster"], comparisons(results)),
        "![Seconds against nodes along each axis](figures/benchmark.png)",
        markdown([*header, "value", "peak MB"], [row_of(*item) for item in results.items()]),
    ]
    return "\n\n".join(parts) + "\n"


def draw(results: Results, path: Path) -> None:
    series = [data for data in SERIES if any(run.data == data for run in results)]
    figure = Figure(figsize=(3.6 * len(series) + 1.6, 3.6), layout="constrained")
    axes = figure.subplots(1, len(series), sharey=True, squeeze=False)[0]
    for ax, data in zip(axes, series, strict=True):
        shown = {
            run: result["seconds"]
            for run, result in results.items()
            if run == Run(data, run.n, run.method) and "failure" not in result
        }
        for method, marker in zip(CONIC + FAST, "osv^xDo+", strict=True):
            points = [(run.n, seconds) for run, seconds in shown.items() if run.method == method]
            style = "--" if method in ("plain dual", "emd2") else "-"
            sizes, times = [n for n, _ in points], [seconds for _, seconds in points]
            ax.loglog(sizes, times, style, marker=marker, markersize=4, label=method)
        ticks = sorted({run.n for run in shown})
        ax.set_xticks(ticks, map(str, ticks))
        ax.set_xticks([], minor=True)
        ax.set(title=data, xlabel="$N$")
    axes[0].set_ylabel("seconds")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="small grids only, in about a minute")
    parser.add_argument("--images", nargs=2, default=[], metavar="FILE", help="two photographs")
    parser.add_argument("--limit", type=float, default=120, help="seconds for each run")
    parser.add_argument("--out", type=Path, default=Path("build"), help="where to write")
    flags = parser.parse_args()
    (flags.out / "figures").mkdir(parents=True, exist_ok=True)
    results = {}
    for run in plan(flags.quick):
        results[run] = execute(run, flags.images, flags.limit)
        print(*row_of(run, results[run]), sep="  ", flush=True)
    (flags.out / "benchmark.md").write_text(report(results, flags.images), encoding="utf-8")
    draw(results, flags.out / "figures" / "benchmark.png")
    print(f"Wrote {flags.out / 'benchmark.md'}")


if __name__ == "__main__":
    main()
