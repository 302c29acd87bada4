"""Check a Lagrangian against a domain, once, before anything is solved."""

from dataclasses import dataclass

import numpy as np

from .._support.checks import Array
from . import ranges
from .agreement import check_agreement
from .base import Lagrangian
from .interface import frozen_copy
from .limited import Limited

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
    frozen = frozen_copy(lagrangian, len(sides))
    return frozen._remember(
        ("survey", sides, periodic),
        lambda: _survey(frozen, ranges.reach(sides, periodic), periodic),
    )


def _survey(lagrangian: Lagrangian, reach: Array, periodic: bool) -> Survey:
    if isinstance(lagrangian, Limited):  # what it limits has had its survey
        return Survey(lagrangian._is_symmetric(reach), True, None)
    formulas = lagrangian._reading(len(reach)).formulas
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
    check_agreement(lagrangian, reach)
    symmetric = lagrangian._is_symmetric(reach)
    if linear and not symmetric and ("L", "linear") not in growth:
        raise ValueError(
            "lagrangian is neither superlinear nor symmetric: its H ends on one side, which is "
            f"nearly always a slip. Give L instead, or note that {_DOMAIN_HINT}"
        )
    if linear and periodic and not (symmetric or _rises_every_way(lagrangian, reach)):
        raise ValueError(
            "lagrangian is not superlinear, and does not rise in some direction, so nothing bounds "
            "its speeds round a torus. Add a small quadratic term to L, or use a box."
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


def _rises_every_way(lagrangian: Lagrangian, reach: Array) -> bool:
    with np.errstate(all="ignore"):
        near, far = (lagrangian.value(size * ranges.faces(reach)) for size in (1e2, 1e4))
    return bool(((far > near) | (far == np.inf)).all())
