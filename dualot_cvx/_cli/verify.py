"""dualot-cvx verify."""

from argparse import Namespace

import numpy as np

from .. import cases
from .._costs.crowding import Congestion
from .._costs.spatial import Cap, Potential
from .._geometry.grid import Grid
from .._lagrangians.power import Power
from .._model.problem import Problem
from .._schemes.upwind import Upwind
from .._studies.convergence import Convergence, convergence
from .._studies.duality import check_duality
from .._support.display import Table
from .outputs import check_figure, check_outputs, write_figure

_SIZES = (32, 64, 128, 256)
_MODEL_SIZES = (32, 64, 128)
_PROVEN_RATE = 0.5


def run_verify(flags: Namespace) -> int:
    check_figure(flags.plot)
    check_outputs({"--plot": flags.plot})
    paper = [cases.cosine(), cases.triangle(), cases.split()]
    trials = [(case, 32, p, "viscosity") for case in paper for p in (2, 3)]
    trials += [(cases.triangle(), 32, 2, "upwind"), (cases.bump((0.2, 0.1)), 8, 2, "viscosity")]
    rows, results = [], []
    for case, n, p, scheme in trials:
        report = check_duality(case.problem(n, lagrangian=Power(p), scheme=scheme), tol=1e-5)
        results.append(report.holds)
        values = (f"{value:.8g}" for value in (report.primal_value, report.dual_value))
        errors = (f"{error:.0e}" for error in (report.gap, max(report.residuals.values())))
        rows.append((case.name, scheme, str(n), str(p), *values, *errors, _verdict(report.holds)))
    header = ("case", "scheme", "N", "p", "primal", "dual", "gap", "residual", "")
    print(Table("Strong duality, from separate solves", rows, header).text(), flush=True)

    studies = []
    for case in paper:
        study = convergence(case, _SIZES, solver="sweep", tol=1e-5)
        studies.append(study)
        results.append(study.converged and study.rates["cost"] >= _PROVEN_RATE)
        check = f"Certified, with a cost rate of at least {_PROVEN_RATE}: {_verdict(results[-1])}"
        print(f"\n{study}\n  {check}", flush=True)
    models = _check_models()
    print(f"\nPlain transport: {_tally(results)}\nModels: {_tally(models)}")
    if flags.plot:
        _draw(studies, flags.plot)
    return 0 if all(results + models) else 1


def _check_models() -> list[bool]:
    report = check_duality(_crowded_room(), tol=1e-5)
    results, rows = [report.holds], []
    print(
        f"\nStrong duality with walls, terrain, three costs and growth: gap {report.gap:.0e}, "
        f"residual {max(report.residuals.values()):.0e}: {_verdict(report.holds)}\n",
        flush=True,
    )
    for case in (cases.terrain(), cases.congestion(), cases.growing_diracs()):
        study = convergence(case, _MODEL_SIZES, solver="sweep", tol=1e-3)
        rate = study.rates["cost"]
        results.append(study.converged and rate >= _PROVEN_RATE)
        errors = (f"{error / study.exact:.2%}" for error in study.errors["cost"])
        rows.append(
            (case.name, f"{study.exact:.6g}", *errors, f"{rate:.2f}", _verdict(results[-1]))
        )
    header = ("case", "exact", *(f"N = {n}" for n in _MODEL_SIZES), "rate", "")
    print(Table("Errors of models against their closed forms", rows, header).text(), flush=True)
    return results


def _crowded_room() -> Problem:
    row, column = np.indices((5, 5))
    walls = (row == 2) & (column < 3)
    return Problem(
        (5 - row) * ~walls / 60,
        (1 + row) * ~walls / 50,
        grid=Grid(walls.shape, boundary="box", walls=walls),
        scheme=Upwind(speed=1),
        terrain=1 + column / 4,
        costs=[Potential(column / 50), Congestion(0.02), Cap(2.6)],
        growth=0.5,
    )


def _tally(results: list[bool]) -> str:
    return f"{sum(results)} of {len(results)} checks pass."


def _verdict(passed: bool) -> str:
    return "pass" if passed else "FAIL"


def _draw(studies: list[Convergence], path: str) -> None:
    from matplotlib.figure import Figure  # slow to import

    from .. import plot

    figure = Figure(figsize=(12, 3.8), layout="constrained")
    for study, ax in zip(studies, figure.subplots(1, len(studies)), strict=True):
        plot.errors(study, ax=ax)
    write_figure(figure, path)
