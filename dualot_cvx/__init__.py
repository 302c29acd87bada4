"""Dynamic optimal transport for any convex cost of motion, with certified bounds, on CVXPY."""

from . import cases
from ._errors import ConvergenceWarning, InfeasibleError, SolverError, TheoremWarning
from ._grid import Grid
from ._lagrangians.base import Lagrangian
from ._lagrangians.cone_form import Atom
from ._lagrangians.convex import Convex
from ._lagrangians.cosh import Cosh
from ._lagrangians.power import Power, SeparablePower
from ._lagrangians.quadratic import Quadratic
from ._problem import Problem
from ._programs.program import Program, dual, primal
from ._schemes.staggered import Staggered
from ._schemes.upwind import Upwind
from ._schemes.viscosity import Viscosity
from ._solution import Solution
from ._solve import solve
from ._studies.convergence import Convergence, convergence
from ._studies.duality import DualityReport, check_duality
from ._studies.hamilton_jacobi import hopf_lax, march, static_lower_bound
