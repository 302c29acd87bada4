"""A Lagrangian may state its function in several ways. Refuse it unless they are one function."""

import numpy as np

from .._support.checks import Array
from . import ranges
from .base import CLOSED_FORMS, EXPRESSIONS, Lagrangian, defines

_PROBES = 256
_ADVICE = (
    ": {got:.6g} against {expected:.6g} at {at}. Check the closed forms of the subclass, and "
    "those that it inherits. To change the function, define `expression`."
)
_NOT_CONJUGATE = (
    "L and H disagree: H is {got:.6g} at w = {at}, but the Legendre transform of L is "
    "{expected:.6g} there. Correct one of them, or give only one."
)


def check_agreement(lagrangian: Lagrangian, reach: Array) -> None:
    """Compare each with the numbers that a solve would use, at velocities within `reach`."""
    if type(lagrangian)._immutable or lagrangian._own_cones:  # the tests cover what is ready made
        return
    frozen = lagrangian._frozen_copy(len(reach))
    if any(defines(frozen, name) for name in EXPRESSIONS):  # `static` needs only `value`
        frozen._remember(("agreement", *reach), lambda: _check(frozen, reach))


def _check(lagrangian: Lagrangian, reach: Array) -> None:
    reading = lagrangian._reading(len(reach))
    for side in reading.formulas:
        for speed in (reach.max(), reach.max() / 32):  # the longest move, and a short one
            reading.cone_form(side, speed)  # which checks it
    own = [name for name in CLOSED_FORMS if defines(lagrangian, name)]
    if len(reading.formulas) + len(own) == 1:
        return
    v = lagrangian._well_inside(ranges.probes(reach, _PROBES))
    cost, slopes = reading.cost(v)
    # These stay off the edge of the domain of H, where rounding would decide.
    w = slopes * np.resize([0.5, 0.99], _PROBES)
    if lagrangian.exact:
        w = slopes
        _check_identities(lagrangian, v)
    hamiltonian = reading.hamiltonian(w)[0]
    for side, formula in reading.formulas.items():
        points, expected = (v, cost) if side == "L" else (w, hamiltonian)
        values = formula.numbers(points)
        message = f"The CVXPY expression for {side} disagrees with its closed form" + _ADVICE
        _require_equal(values, expected, points, message if lagrangian.exact else _NOT_CONJUGATE)
    if lagrangian.exact:
        return
    for name in own:
        points = w if name.startswith("hamiltonian") else v
        got = getattr(lagrangian, name)(points)
        if name == "hamiltonian_gradient":  # many velocities may share a slope, so compare gains
            got = (got * w).sum(axis=0) - reading.cost(got)[0]
        expected = {"value": cost, "gradient": slopes}.get(name, hamiltonian)
        message = f"lagrangian.{name} disagrees with the CVXPY expression" + _ADVICE
        _require_equal(got, expected, points, message)


def _check_identities(lagrangian: Lagrangian, v: Array) -> None:
    w = lagrangian.gradient(v)
    cost, hamiltonian = lagrangian.value(v), lagrangian.hamiltonian(w)
    message = "lagrangian breaks the identity L(v) + H(∇L(v)) = v·∇L(v)" + _ADVICE
    _require_equal(cost + hamiltonian, (v * w).sum(axis=0), v, message)
    back = lagrangian.hamiltonian_gradient(w)
    # Where L is straight, many velocities share a slope, and any of them will do.
    slack = lagrangian.value(back) + hamiltonian - (back * w).sum(axis=0)
    message = "lagrangian.hamiltonian_gradient does not invert lagrangian.gradient" + _ADVICE
    _require_equal(np.where(abs(slack) <= 1e-12 * np.ptp(cost), v, back), v, v, message)


def _require_equal(got: Array, expected: Array, points: Array, message: str) -> None:
    """The last axis of each array runs over the points."""
    for values, wanted in zip(np.atleast_2d(got), np.atleast_2d(expected), strict=True):
        error = np.nan_to_num(np.abs(values - wanted), nan=np.inf)
        worst = int(np.argmax(error))
        # A conic solver, where that is the only way to evaluate, gives no more digits.
        if not error[worst] <= 1e-4 * np.ptp(wanted) + 1e-7 * np.abs(wanted).max():
            at = ranges.as_text(points[:, worst])
            raise ValueError(message.format(got=values[worst], expected=wanted[worst], at=at))
