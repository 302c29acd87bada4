"""Dynamic optimal transport for any convex cost of motion, with certified bounds, on CVXPY."""

import importlib as _importlib
import typing as _typing

from . import _pickles, cases
from ._costs.base import Cost
from ._costs.crowding import Congestion, Entropy
from ._costs.spatial import Cap, Potential
from ._explorer.explore import explore
from ._files.archive import load, save
from ._files.pair import read_pair
from ._files.read import read
from ._files.samples import Samples, read_samples
from ._geometry.grid import Grid
from ._lagrangians.base import Lagrangian
from ._lagrangians.cone_form import Atom
from ._lagrangians.convex import Convex
from ._lagrangians.cosh import Cosh
from ._lagrangians.power import Power, SeparablePower
from ._lagrangians.quadratic import Quadratic
from ._model.problem import Problem
from ._programs.program import Program, dual, primal
from ._results.solution import Solution
from ._schemes.staggered import Staggered
from ._schemes.upwind import Upwind
from ._schemes.viscosity import Viscosity
from ._solvers.solve import solve
from ._studies.convergence import Convergence, convergence
from ._studies.duality import DualityReport, check_duality
from ._studies.hamilton_jacobi import march
from ._studies.hopf_lax import hopf_lax, static_lower_bound
from ._support.errors import (
    AccuracyWarning,
    ConvergenceWarning,
    InfeasibleError,
    SolverError,
    TheoremWarning,
)
from ._tasks.barycenter import Barycenter, barycenter
from ._tasks.distance_matrix import distance_matrix
from ._tasks.flow import gradient_flow
from ._tasks.pairwise import pairwise
from ._tasks.static.result import Static
from ._tasks.static.solve import static
from ._tasks.transport import transport
from ._version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from . import plot

_pickles.keep_released_names()

__all__ = [
    "AccuracyWarning",
    "Atom",
    "Barycenter",
    "Cap",
    "Congestion",
    "Convergence",
    "ConvergenceWarning",
    "Convex",
    "Cosh",
    "Cost",
    "DualityReport",
    "Entropy",
    "Grid",
    "InfeasibleError",
    "Lagrangian",
    "Potential",
    "Power",
    "Problem",
    "Program",
    "Quadratic",
    "Samples",
    "SeparablePower",
    "Solution",
    "SolverError",
    "Staggered",
    "Static",
    "TheoremWarning",
    "Upwind",
    "Viscosity",
    "barycenter",
    "cases",
    "check_duality",
    "convergence",
    "distance_matrix",
    "dual",
    "explore",
    "gradient_flow",
    "hopf_lax",
    "load",
    "march",
    "pairwise",
    "plot",
    "primal",
    "read",
    "read_pair",
    "read_samples",
    "save",
    "solve",
    "static",
    "static_lower_bound",
    "transport",
]


def __getattr__(name: str) -> object:
    if name == "plot":  # matplotlib is slow to import
        return _importlib.import_module(".plot", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
