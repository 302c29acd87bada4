"""The only module that reads CVXPY's cone data."""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import clarabel
import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.reductions.solvers.defines import INSTALLED_CONIC_SOLVERS, SOLVER_MAP_CONIC
from numpy.typing import NDArray

from .checks import Array
from .errors import SolverError, hushed
from .threads import fork_safe_lock

_COMPILING = fork_safe_lock()  # CVXPY keeps global state meanwhile


class Cone(NamedTuple):
    """One factor of a product cone, with its rows in the order of SCS."""

    kind: str  # "zero", "nonneg", "soc", "psd", "exp" or "pow"
    size: int
    exponent: float = 0.0


@dataclass(frozen=True)
class StandardForm:
    """Minimise x·P·x/2 + c·x + offset subject to b − A·x in `cones`."""

    P: sp.csc_array
    c: Array
    offset: float
    A: sp.csc_array
    b: Array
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


def standard_form(problem: cp.Problem, *, quadratic: bool = False) -> StandardForm:
    """Compile `problem`. Unless `quadratic`, squares in the objective become cones and P is 0."""
    _check_layout()
    return _compile(problem, quadratic)


def _compile(problem: cp.Problem, quadratic: bool) -> StandardForm:
    # CVXPY remarks on its choice of backend and cones, neither of which is the user's.
    with _COMPILING, hushed(UserWarning):
        data, chain, inverse = problem.get_problem_data(
            cp.SCS, ignore_dpp=True, solver_opts={"use_quad_obj": quadratic}
        )
    dims, stuffed, c = data["dims"], data[cp.settings.PARAM_PROB], data["c"]
    if stuffed.is_mixed_integer():
        raise ValueError("The model needs integer variables, so it is not convex. Relax it.")
    cones = [Cone("zero", dims.zero), Cone("nonneg", dims.nonneg)]
    cones += [Cone("soc", size) for size in dims.soc]
    cones += [Cone("psd", side * (side + 1) // 2) for side in dims.psd]
    cones += [Cone("exp", 3)] * dims.exp
    cones += [Cone("pow", 3, float(exponent)) for exponent in dims.p3d]
    if sum(cone.size for cone in cones) != len(data["b"]):
        raise _unknown_layout()

    def store(x: Array, y: Array) -> None:
        # Every point is passed off as solved: the caller judges it by recomputing.
        info = {"status_val": 1, "pobj": c @ x, "solve_time": 0, "setup_time": 0, "iter": 0}
        with np.errstate(all="ignore"):
            problem.unpack_results({"x": x, "y": y, "info": info}, chain, inverse)

    return StandardForm(
        P=sp.csc_array(data.get("P", (len(c), len(c)))),
        c=c,
        offset=float(inverse[-1][cp.settings.OFFSET]),
        A=sp.csc_array(data["A"]),
        b=data["b"],
        cones=[cone for cone in cones if cone.size],
        columns=stuffed.var_id_to_col,
        store=store,
    )


@functools.cache
def _check_layout() -> None:
    """Compile one of each cone, with numbers that show where each row goes, and store a point."""
    x, root = cp.Variable(), np.sqrt(2)
    constraints = [
        cp.PowCone3D(x + 15, x + 16, x + 17, 0.25),
        cp.ExpCone(x + 12, x + 13, x + 14),
        x * np.eye(3) + np.array([[6, 7, 8], [7, 9, 10], [8, 10, 11]]) >> 0,
        cp.SOC(x + 3, x + np.array([4, 5])),
        x <= 2,
        x == 1,
    ]
    try:
        form = _compile(cp.Problem(cp.Minimize(3 * cp.square(x) + 4 * x + 5), constraints), True)
        form.store(np.array([9.0]), np.arange(1.0, 18))
        found = [*form.b, *form.A.toarray()[:3, 0], form.P[0, 0], *form.c, form.offset, x.value]
        found += [constraints[-1].dual_value, constraints[-2].dual_value, form.cones[-1].exponent]
        expected = [1, 2, 3, 4, 5, 6, 7 * root, 8 * root, 9, 10 * root, *range(11, 18)]
        same = np.allclose(found, [*expected, 1, 1, -1, 6, 4, 5, 9, 1, 2, 0.25])
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise _unknown_layout() from error
    if not same:
        raise _unknown_layout()


def _unknown_layout() -> SolverError:
    return SolverError(
        f"CVXPY {cp.__version__} lays out its cones in a way that dualot_cvx does not know. "
        "Upgrade dualot_cvx, or install 'cvxpy==1.9.*'."
    )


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


def rows_of(cones: list[Cone], kind: str) -> NDArray[np.bool_]:
    return np.repeat([cone.kind == kind for cone in cones], [cone.size for cone in cones])


def first_rows(cones: list[Cone], kind: str) -> NDArray[np.intp]:
    starts = np.cumsum([0, *(cone.size for cone in cones)])[:-1]
    return starts[[cone.kind == kind for cone in cones]]


def nearest_slack(cones: list[Cone], wanted: Array, found: Array) -> Array:
    """A point of the cones near `wanted`. Where that takes a search, it is the one `found`."""
    soc, heads = rows_of(cones, "soc"), first_rows(cones, "soc")
    slack = np.where(rows_of(cones, "nonneg"), np.maximum(wanted, 0), np.where(soc, wanted, found))
    slack[rows_of(cones, "zero")] = 0.0
    tails = np.where(soc, wanted**2, 0.0)
    tails[heads] = 0.0
    slack[heads] = np.maximum(wanted[heads], np.sqrt(np.add.reduceat(tails, heads)))
    return slack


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


def clarabel_rows(cones: list[Cone]) -> NDArray[np.intp]:
    """The rows in Clarabel's order: it reads the upper triangle by columns, and SCS the lower."""
    order = np.arange(sum(cone.size for cone in cones))
    for cone, rows in zip(cones, row_ranges(cones), strict=True):
        if cone.kind == "psd":
            order[rows] = order[rows][np.lexsort(np.triu_indices(_triangle_side(cone)))]
    return order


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
