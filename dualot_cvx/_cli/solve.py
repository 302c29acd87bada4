"""dualot-cvx solve."""

import json
import math
from argparse import Namespace
from typing import Any

from .._files.archive import save
from .._files.limits import MAX_ARRAY_CELLS, check_limit
from .._files.messages import naming_file
from .._files.read import read
from .._files.samples import read_samples
from .._geometry.grid import Grid
from .._lagrangians.power import Power
from .._model.problem import Problem
from .._results.solution import SCALARS, Solution
from .._solvers.solve import solve
from .._support.checks import Array
from .outputs import check_figure, check_outputs, write_figure

BINS = 64
_TABLE_FLAGS = ("header", "index", "skip", "delimiter", "decimal", "encoding")


def run_solve(flags: Namespace) -> int:
    lagrangian = Power(flags.p)
    check_figure(flags.plot, ".gif")
    check_outputs({"--output": flags.output, "--plot": flags.plot}, [flags.a, flags.b])
    mu, nu, grid = _from_samples(flags) if flags.samples else _from_masses(flags)
    problem = Problem(
        mu, nu, lagrangian=lagrangian, grid=grid, scheme=flags.scheme, steps=flags.steps
    )
    solution = solve(
        problem, **_pick(flags, "solver", "tol", "max_iter", "time_limit", "max_cells")
    )
    print(_as_json(solution) if flags.json else solution, flush=True)
    if flags.output:
        save(solution, flags.output)
    if flags.plot:
        _draw(solution, flags.plot)
    return 0 if solution.converged else 1


def _from_masses(flags: Namespace) -> tuple[Array, Array, Grid]:
    _refuse(flags, "needs --samples", "unit", "unit_b", "drop_missing")
    options = _pick(flags, "size", "invert", "as_grid", "empty", *_TABLE_FLAGS)
    arrays = []
    for path, columns in ((flags.a, flags.column), (flags.b, flags.column_b or flags.column)):
        if columns and len(columns) > 1:
            raise ValueError("Masses come from one column. For points, add --samples.")
        arrays.append(read(path, column=columns[0] if columns else None, **options))
    mu, nu = arrays
    if mu.shape != nu.shape:
        raise ValueError(
            f"{flags.a} has shape {mu.shape} but {flags.b} has shape {nu.shape}. If their "
            "proportions match, resample both with --size. If they hold samples, add --samples."
        )
    return mu, nu, _grid(flags, mu.shape, 1.0)


def _from_samples(flags: Namespace) -> tuple[Array, Array, Grid]:
    _refuse(flags, "is for masses, not --samples", "invert", "as_grid", "empty")
    options = _pick(flags, "drop_missing", *_TABLE_FLAGS)
    a = read_samples(flags.a, flags.column, unit=flags.unit, **options)
    b = read_samples(
        flags.b, flags.column_b or flags.column, unit=flags.unit_b or flags.unit, **options
    )
    if (a.period is None) != (b.period is None):
        raise ValueError("Only one of the two files has a unit. Give --unit and --unit-b.")
    if a.period is None and flags.length is None:
        raise ValueError(
            "--samples needs the extent of the domain. Give --unit for angles or hours, or "
            "--length and --origin, with --boundary box unless the samples wrap round."
        )
    ndim = a.values.reshape(len(a.values), -1).shape[1]
    shape = (BINS if flags.size is None else flags.size,) * ndim
    check_limit(math.prod(shape), MAX_ARRAY_CELLS, "bins", "use a smaller --size")
    grid = _grid(flags, shape, a.period or 1.0)
    with naming_file(flags.a):
        mu = grid.histogram(a.values)
    with naming_file(flags.b):
        nu = grid.histogram(b.values * ((a.period or 1.0) / (b.period or 1.0)))
    return mu, nu, grid


def _grid(flags: Namespace, shape: tuple[int, ...], default_length: float) -> Grid:
    length = default_length if flags.length is None else flags.length
    return Grid(shape, length, flags.origin, flags.boundary)


def _pick(flags: Namespace, *names: str) -> dict[str, Any]:
    return {name: getattr(flags, name) for name in names}


def _refuse(flags: Namespace, reason: str, *names: str) -> None:
    for name, value in _pick(flags, *names).items():
        if value is not None and value is not False:
            raise ValueError(f"--{name.replace('_', '-')} {reason}.")


def _as_json(solution: Solution) -> str:
    fields = {name: getattr(solution, name) for name in SCALARS}
    unwritable = [k for k, v in fields.items() if isinstance(v, float) and not math.isfinite(v)]
    return json.dumps(fields | dict.fromkeys(unwritable))


def _draw(solution: Solution, path: str) -> None:
    from matplotlib.figure import Figure  # slow to import

    from .. import plot

    if path.lower().endswith(".gif"):
        plot.animation(solution).save(path)
        return
    if solution.problem.grid.ndim == 1:
        figure = Figure(figsize=(10, 3.6), layout="constrained")
        left, right = figure.subplots(1, 2)
        plot.snapshots(solution, ax=left)
        plot.density(solution, ax=right)
    else:
        figure = Figure(figsize=(12, 2.7), layout="constrained")
        plot.snapshots(solution, ax=figure.subplots(1, 5, sharey=True))
    write_figure(figure, path)
