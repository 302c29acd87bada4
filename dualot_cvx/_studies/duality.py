"""Check strong duality from two separate solves."""

from dataclasses import dataclass

import numpy as np

from .._marches.stepper import per_mass
from .._model.problem import Problem, check_problem, model_of, up_to_date
from .._programs.definitions import ends
from .._programs.locality import out_of_reach
from .._programs.program import draft_of, dual, primal
from .._programs.statement import Estimate
from .._schemes.hamilton_jacobi import HamiltonJacobi
from .._solvers.choice import choose
from .._solvers.conic import Conic
from .._solvers.monitor import Monitor
from .._support import checks
from .._support.display import Table, Tabular, yes_no

_MEANINGS = {
    "hamilton_jacobi": "A_t Φ + H(A_x Φ) ≤ 0",
    "clamp": "|A_R Φ| ≤ R",
    "continuity": "A_tᵀ ρ + A_xᵀ m + A_Rᵀ η = F",
    "complementary_slackness": "ρ and η sit where the constraints are tight",
    "velocity": "v = ∇H(∇Φ)",
}


@dataclass(frozen=True, repr=False, kw_only=True)
class DualityReport(Tabular):
    """The two optimal values, and how well the dual's Φ and the primal's flow fit together.

    Attributes:
        primal_value, dual_value: Each objective, recomputed at its own solver's raw answer.
        gap: Their relative difference.
        residuals: Relative errors in the optimality conditions, keyed "hamilton_jacobi",
            "clamp", "continuity", "complementary_slackness" and "velocity".
        tol: What the gap and the residuals are held to.
    """

    primal_value: float
    dual_value: float
    gap: float
    residuals: dict[str, float]
    tol: float

    @property
    def holds(self) -> bool:
        return all(error <= self.tol for error in (self.gap, *self.residuals.values()))

    def _table(self) -> Table:
        rows = [
            ("primal value", f"{self.primal_value:.9g}", ""),
            ("dual value", f"{self.dual_value:.9g}", ""),
            ("gap", f"{self.gap:.1e}", ""),
            *((k.replace("_", " "), f"{v:.1e}", _MEANINGS[k]) for k, v in self.residuals.items()),
            ("holds", yes_no(self.holds), f"everything within {self.tol:g}"),
        ]
        return Table("Strong duality", rows)


def check_duality(
    problem: Problem,
    *,
    solver: str = "clarabel",
    tol: float = 1e-4,
    progress: bool | None = None,
    max_cells: int | None = None,
) -> DualityReport:
    """Solve the dual and the primal separately, and test the answers against each other.

    `solver` is a conic one. The check holds if the gap and every residual are within `tol`.
    """
    check_problem(problem)
    problem = up_to_date(problem)
    tol, model = checks.positive("tol", tol), model_of(problem)
    conic = choose("clarabel" if solver == "auto" else solver, model, None, max_cells)[0]
    if not isinstance(conic, Conic):
        raise ValueError(
            f"solver {solver!r} finds both sides at once, so it cannot check one against the "
            "other. Use solver='clarabel' or 'scs'."
        )
    answers = []
    for build in (dual, primal):
        draft = draft_of(build(problem, max_cells=model.scheme.cells))
        with Monitor(f"{conic.name}, {build.__name__}", tol / 10, progress=progress) as monitor:
            answers += conic.run_program(draft, monitor, {}, certify=False)[1]
    return compare(problem, *answers, tol=tol)


def compare(problem: Problem, dual: Estimate, primal: Estimate, *, tol: float) -> DualityReport:
    """Only Φ is read from `dual`, and only the flow from `primal`."""
    model = model_of(problem)
    scheme, flow, R = model.scheme, model.flow, model.flow.clamp
    assert isinstance(scheme, HamiltonJacobi)
    A_t, A_x, A_R = scheme.operators()
    phi, eta = dual.potential.ravel(), primal.clamp_flux
    F = ends(0 * flow.nu if flow.mu is None else flow.mu, flow.nu, scheme.steps)
    live = ~out_of_reach(flow)  # elsewhere Φ may be lowered at no cost
    rho = scheme.dt * live * np.maximum(primal.mass[1:], 0).ravel()
    flux = scheme.dt * primal.flux.reshape(scheme.components, -1)
    # In all but empty cells the quotient is noise; `continuity` pays for what is cut off here.
    controls = per_mass(flux, np.where(rho > 1e-9 * rho.mean(), rho, 0))
    controls = scheme.admissible(controls) if scheme.monotone else scheme.restrict(controls)

    slopes, first_slopes = (A_x @ phi).reshape(flux.shape), A_R @ phi
    H, L = scheme.hamiltonian(slopes), scheme.running_cost(controls)
    clamp_cost = R * np.abs(eta).sum() if np.inf > R else 0.0
    primal_value = float(rho @ L + clamp_cost + primal.added_cost)
    dual_value = float(F @ phi + dual.added_cost)
    scale = model.scale(primal_value, dual_value)

    slack = live * (A_t @ phi + H + dual.added_rows)
    m, F = (rho * controls).ravel(), F + primal.added_rows
    imbalance = A_t.T @ rho + A_x.T @ m + A_R.T @ eta - F
    # The clamp and each term have a Fenchel–Young gap of their own, and this is their sum.
    clamp_gap = clamp_cost - eta @ first_slopes
    terms_gap = primal.added_cost - dual_value + F @ phi + (rho * dual.added_rows).sum()
    loose = rho @ np.abs(slack) + abs(terms_gap + clamp_gap) + abs(clamp_gap)
    residuals = {
        "hamilton_jacobi": max(slack.max(), 0) / max(scale, np.abs(H[live]).max()),
        "clamp": max(np.abs(first_slopes).max() / R - 1, 0),
        "continuity": np.abs(imbalance).sum(),
        "complementary_slackness": loose / scale,
        # The Fenchel–Young gap vanishes exactly when v = ∇H(∇Φ), and stays tame near p = 1.
        "velocity": abs(rho @ (L + H - (controls * slopes).sum(axis=0))) / scale,
    }
    return DualityReport(
        primal_value=model.total * primal_value,
        dual_value=model.total * dual_value,
        gap=model.gap(dual_value, primal_value),
        residuals={name: float(value) for name, value in residuals.items()},
        tol=tol,
    )
