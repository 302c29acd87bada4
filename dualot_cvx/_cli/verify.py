"""dualot-cvx verify."""

from argparse import Namespace

from .. import cases
from .._lagrangians.power import Power
from .._studies.convergence import Convergence, convergence
from .._studies.duality import check_duality
from .._support.display import Table
from .outputs import check_figure, check_outputs, write_figure

_SIZES = (32, 64, 128, 256)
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
    print(f"\n{sum(results)} of {len(results)} checks pass.")
    if flags.plot:
        _draw(studies, flags.plot)
    return 0 if all(results) else 1


def _verdict(passed: bool) -> str:
    return "pass" if passed else "FAIL"


def _draw(studies: list[Convergence], path: str) -> None:
    from matplotlib.figure import Figure  # slow to import

    from .. import plot

    figure = Figure(figsize=(12, 3.8), layout="constrained")
    for study, ax in zip(studies, figure.subplots(1, len(studies)), strict=True):
        plot.errors(study, ax=ax)
    write_figure(figure, path)
