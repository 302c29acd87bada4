"""The only module that reads CVXPY's cone data."""

import itertools
import threading
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solvers.defines import INSTALLED_CONIC_SOLVERS, SOLVER_MAP_CONIC

from .checks import Array

_COMPILING = threading.Lock()  # warning filters are global


class Cone(NamedTuple):
    """One factor of a product cone, with its rows in CVXPY's order."""

    kind: str  # "zero", "nonneg", "soc", "psd", "exp" or "pow"
    size: int
    exponent: float = 0.0


@dataclass(frozen=True)
class StandardForm:
    """Minimise c·x subject to b − A·x in `cones`."""

    A: sp.csc_array
    b: Array
    c: Array
    cones: list[Cone]
    columns: dict[int, int]  # the first column of each CVXPY variable, by its id
    store: Callable[[Array, Array], None]  # writes x and the multipliers y back into CVXPY


def conic_solvers() -> list[str]:
    """The installed solvers that take at least second-order cones, in lower case."""
    return [
        name.lower()
        for name in INSTALLED_CONIC_SOLVERS
        if cp.SOC in SOLVER_MAP_CONIC[name].SUPPORTED_CONSTRAINTS
    ]


def standard_form(problem: cp.Problem, *, for_scs: bool = False) -> StandardForm:
    """Compile `problem`. Clarabel and SCS differ only in how they lay out semidefinite cones."""
    solver = cp.SCS if for_scs else cp.CLARABEL
    with _COMPILING, warnings.catch_warnings():
        # CVXPY remarks on its choice of backend and cones, neither of which is the user's.
        warnings.simplefilter("ignore", UserWarning)
        data, chain, inverse = problem.get_problem_data(
            solver, ignore_dpp=True, solver_opts={"use_quad_obj": False}
        )
    dims = data["dims"]
    if getattr(dims, "pnd", None):
        return standard_form(problem, for_scs=True)  # which splits them into 3-D power cones
    cones = [Cone("zero", dims.zero), Cone("nonneg", dims.nonneg)]
    cones += [Cone("soc", size) for size in dims.soc]
    cones += [Cone("psd", side * (side + 1) // 2) for side in dims.psd]
    cones += [Cone("exp", 3)] * dims.exp
    cones += [Cone("pow", 3, float(exponent)) for exponent in dims.p3d]

    def store(x: Array, y: Array) -> None:
        # Every point is passed off as solved: the caller judges it by recomputing.
        value = float(data["c"] @ x)
        info = {"status_val": 1, "pobj": value, "solve_time": 0, "setup_time": 0, "iter": 0}
        raw: Any = {"x": x, "y": y, "info": info}
        if not for_scs:
            raw = SimpleNamespace(
                status="Solved", x=x, z=y, obj_val=value, solve_time=0, iterations=0
            )
        with np.errstate(all="ignore"):
            problem.unpack_results(raw, chain, inverse)

    columns = data[cp.settings.PARAM_PROB].var_id_to_col
    cones = [cone for cone in cones if cone.size]
    return StandardForm(sp.csc_array(data["A"]), data["b"], data["c"], cones, columns, store)


def membership(cone: Cone, slack: cp.Expression) -> cp.Constraint:
    """One constraint that puts every column of `slack` in `cone`."""
    if cone.kind == "zero":
        return slack == 0
    if cone.kind == "nonneg":
        return slack >= 0
    if cone.kind == "soc":
        return cp.SOC(slack[0], slack[1:], axis=0)
    if cone.kind == "exp":
        return cp.ExpCone(slack[0], slack[1], slack[2])
    if cone.kind == "pow":
        return cp.PowCone3D(slack[0], slack[1], slack[2], cone.exponent)
    raise ValueError("A semidefinite cone needs solver='clarabel' or solver='scs'.")


def row_ranges(cones: list[Cone]) -> list[slice]:
    ends = itertools.accumulate(cone.size for cone in cones)
    return [slice(end - cone.size, end) for cone, end in zip(cones, ends, strict=True)]


def clarabel_cones(cones: list[Cone]) -> list[Any]:
    build: dict[str, Callable[[Cone], Any]] = {
        "zero": lambda cone: clarabel.ZeroConeT(cone.size),
        "nonneg": lambda cone: clarabel.NonnegativeConeT(cone.size),
        "soc": lambda cone: clarabel.SecondOrderConeT(cone.size),
        "psd": lambda cone: clarabel.PSDTriangleConeT(_triangle_side(cone)),
        "exp": lambda cone: clarabel.ExponentialConeT(),
        "pow": lambda cone: clarabel.PowerConeT(cone.exponent),
    }
    built = {cone: build[cone.kind](cone) for cone in set(cones)}
    return [built[cone] for cone in cones]


def scs_cones(cones: list[Cone]) -> dict[str, Any]:
    return {
        "z": sum(cone.size for cone in cones if cone.kind == "zero"),
        "l": sum(cone.size for cone in cones if cone.kind == "nonneg"),
        "q": [cone.size for cone in cones if cone.kind == "soc"],
        "s": [_triangle_side(cone) for cone in cones if cone.kind == "psd"],
        "ep": sum(cone.kind == "exp" for cone in cones),
        "p": [cone.exponent for cone in cones if cone.kind == "pow"],
    }


def _triangle_side(cone: Cone) -> int:
    return int((2 * cone.size) ** 0.5)
