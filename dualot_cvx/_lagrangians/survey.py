"""Check a Lagrangian against a domain, once, before anything is solved."""

from dataclasses import dataclass

import numpy as np

from .._support.checks import Array
from . import ranges
from .base import Lagrangian
from .formula import Formula

_DOMAIN_HINT = "cp.power(v, p) holds v ≥ 0 for most p: write cp.power(cp.abs(v), p)."


@dataclass(frozen=True)
class Survey:
    """What the schemes need to know of a Lagrangian on a domain."""

    symmetric: bool  # L keeps its value when one coordinate changes sign
    superlinear: bool
    caveat: str | None  # why L lies outside the convergence theorem, if it does

    @property
    def regular(self) -> bool:
        """Whether L is finite everywhere and superlinear."""
        return self.superlinear and not self.caveat


def survey(lagrangian: Lagrangian, sides: tuple[float, ...], periodic: bool) -> Survey:
    if not isinstance(lagrangian, Lagrangian):
        raise TypeError(
            f"lagrangian must be a Lagrangian such as Power(2), not {lagrangian!r}. "
            "Wrap a function of a CVXPY vector as Convex(L=function)."
        )
    return lagrangian._remember(
        ("survey", sides, periodic), lambda: _survey(lagrangian, ranges.reach(sides, periodic))
    )


def _survey(lagrangian: Lagrangian, reach: Array) -> Survey:
    formulas = lagrangian._formulas(len(reach))
    growth = {(formula.name, formula.growth()) for formula in formulas.values()}
    bounded = bool(growth & {("L", "infinite"), ("H", "linear")})
    linear = bool(growth & {("L", "linear"), ("H", "infinite")})
    with np.errstate(over="ignore"):
        edge = np.pad(1.01 * ranges.faces(reach), ((0, 0), (0, 1)))
        ends_early = bounded and not np.isfinite(lagrangian.value(edge)).all()
        if ends_early and np.isfinite(lagrangian.value(1e-6 * edge)).all():
            edge = lagrangian._well_inside(edge)
        values = lagrangian.value(edge)
    if not np.isfinite(values).all():
        raise ValueError(
            f"lagrangian is infinite at speeds that this grid needs, up to {reach.max():g} along "
            "an axis. It may end at some speed, but must be finite near 0 and not overflow. "
            f"Measure length in other units, and note that {_DOMAIN_HINT}"
        )
    if ends_early:  # check it where it is finite
        reach = reach * (ranges.norm(edge[:, :-1]) / ranges.norm(ranges.faces(reach))).min() / 1.02
    if bounded and np.ptp(values) < 1e-9 * reach.max() ** 2:
        raise ValueError(
            "lagrangian is constant up to some speed and infinite past it, but the theorem needs "
            "it finite and strictly convex. Add a small quadratic term to L, or to H."
        )
    if len(formulas) == 2:
        _check_conjugate(formulas["L"], formulas["H"], reach)
    if lagrangian.exact:
        _check_closed_forms(lagrangian, formulas, reach)
    symmetric = lagrangian._is_symmetric(reach)
    if linear and not symmetric:
        raise ValueError(
            "lagrangian is neither superlinear nor symmetric, so nothing bounds its speeds. Add "
            f"a small quadratic term to L. If you gave H, note that {_DOMAIN_HINT}"
        )
    caveat = None
    if bounded:
        caveat = "L is infinite past some speed, but the theorem needs it finite everywhere."
    if ends_early:
        caveat = (
            "L is infinite past some speed, too low to cross the domain. Mass that would have to "
            "go faster is carried by the clamp flux, so check the solution's clamp_cost."
        )
    if linear:
        caveat = (
            "L grows only linearly, but the theorem needs it superlinear. Speeds are limited to "
            "the diameter of the domain, and the path may not be unique."
        )
    return Survey(symmetric, lagrangian._superlinear and not linear, caveat)


def _check_conjugate(cost: Formula, hamiltonian: Formula, reach: Array) -> None:
    v = ranges.probes(reach)
    slopes = cost.cone_form(reach.max()).evaluate(v)[1]
    # Halving moves the slopes off the edge of H's domain, where rounding would decide.
    w = np.hstack([slopes / 2, 0.99 * slopes])
    implied = cost.cone_form(reach.max()).conjugate().evaluate(w)[0]
    _require_equal(
        hamiltonian.values(w),
        implied,
        w,
        "L and H disagree: H is {got:.6g} at w = {at}, but the Legendre transform of L is "
        "{expected:.6g} there. Correct one of them, or give only one.",
    )


def _check_closed_forms(lagrangian: Lagrangian, formulas: dict[str, Formula], reach: Array) -> None:
    v = ranges.probes(reach)
    w = lagrangian.gradient(v)
    cost, hamiltonian = lagrangian.value(v), lagrangian.hamiltonian(w)
    detail = ": {got:.6g} against {expected:.6g} at {at}. Check the closed forms of the subclass."
    message = "lagrangian breaks the identity L(v) + H(∇L(v)) = v·∇L(v)" + detail
    _require_equal(cost + hamiltonian, (v * w).sum(axis=0), v, message)
    message = "lagrangian.hamiltonian_gradient does not invert lagrangian.gradient" + detail
    back = lagrangian.hamiltonian_gradient(w)
    # Where L is straight, many velocities share a slope, and any of them will do.
    slack = lagrangian.value(back) + hamiltonian - (back * w).sum(axis=0)
    for got, expected in zip(np.where(abs(slack) <= 1e-12 * np.ptp(cost), v, back), v, strict=True):
        _require_equal(got, expected, v, message)
    for name, formula in formulas.items():
        points, values = (v, cost) if name == "L" else (w, hamiltonian)
        message = f"The CVXPY expression for {name} disagrees with its closed form" + detail
        _require_equal(formula.values(points), values, points, message)


def _require_equal(got: Array, expected: Array, points: Array, message: str) -> None:
    error = np.nan_to_num(np.abs(got - expected), nan=np.inf)
    worst = int(np.argmax(error))
    if not error[worst] <= 1e-4 * np.ptp(expected) + 1e-7 * np.abs(expected).max():
        at = [float(f"{x:.4g}") for x in points[:, worst]]
        raise ValueError(message.format(got=got[worst], expected=expected[worst], at=at))
