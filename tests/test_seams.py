"""A new scheme or term is one piece of code, which gets both programs and the certificate."""

import ast
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pytest
from helpers import random_problem

import dualot_cvx as dc
from dualot_cvx._model import problem as problems
from dualot_cvx._model.terms.base import Charge, Share, Term
from dualot_cvx._schemes.base import SCHEMES, Scheme, discretize
from dualot_cvx._schemes.upwind import DiscreteUpwind


@dataclass(frozen=True)
class Damped(Scheme):
    """The upwind scheme, with a little viscosity on top."""

    clamp: float | None = None
    speed: float | None = None
    name = "damped"

    def _discretize(self, setting):
        upwind = discretize(dc.Upwind(self.clamp, self.speed), replace(setting, steps=None))
        parts = {field.name: getattr(upwind, field.name) for field in fields(upwind)}
        settled = Damped(upwind.clamp, upwind.speed)
        return DiscreteDamped(**parts | {"scheme": settled, "steps": 2 * upwind.steps})


del SCHEMES["damped"]  # or the command line's tests would see it


class DiscreteDamped(DiscreteUpwind):
    stencil = None  # the kernels do not know it

    @cached_property
    def diffusion(self):
        return min(self.grid.spacing) / 20 * self.differences.laplacian


@pytest.mark.parametrize("options", [{}, {"costs": [dc.Congestion(0.01)]}], ids=["plain", "costs"])
def test_a_toy_scheme_gets_both_programs_the_certificate_and_the_sweep(options):
    problem = random_problem((5, 4), scheme=Damped(), **options)
    truth, swept = (dc.solve(problem, solver=name) for name in ("clarabel", "sweep"))
    assert dc.check_duality(problem).holds and truth.certified and swept.converged
    assert swept.lower <= truth.upper and truth.lower <= swept.upper
    plain = dc.solve(random_problem((5, 4), scheme="upwind", steps=problem.steps, **options))
    assert abs(truth.value / plain.value - 1) > 0.01


class Toll(Term, Charge):
    """A fixed price on the mass at one node, at all later times."""

    running = added = True

    def __init__(self, scheme, node, price):
        super().__init__(scheme)
        self.low = self.high = price * np.eye(1, self.n, node)
        self.charges, self.weight = (self,), scheme.dt

    def primal(self, flow):
        value = np.tile(self.low[0], self.steps) @ flow.density / self.scheme.cells
        return Share(value=value, prices=(lambda *_: self.low,))

    def dual(self, field):
        return Share(rows=-np.tile(self.low[0], self.steps), prices=(lambda *_: self.low,))

    def gain(self, price):
        return 0.0

    def cost(self, mass):
        return self.weight * float((self.low * mass).sum())


def test_a_toy_term_is_covered_by_the_duality_check_and_the_sweep(monkeypatch):
    options = {"scheme": dc.Upwind(1.0, 1.0)}
    known = random_problem((9,), costs=dc.Potential(0.05 * np.eye(9)[4]), **options)
    assemble = problems.assemble

    def with_toll(*arguments):
        model = assemble(*arguments)
        return replace(model, terms=(*model.terms, Toll(model.scheme, 4, 0.05)))

    monkeypatch.setattr(problems, "assemble", with_toll)
    problem = random_problem((9,), **options)
    assert dc.check_duality(problem).holds
    assert dc.solve(problem, solver="sweep").value == pytest.approx(dc.solve(known).value, rel=2e-4)


FLOORS = [
    {"_support", "_version"},
    {"_geometry", "_lagrangians", "_costs"},
    {"_schemes"},
    {"_model"},
    {"_programs", "_marches", "_results"},
    {"_solvers"},
    {"_tasks", "_studies", "cases"},
    {"_cli", "_files", "_plots", "plot", "_explorer", "torch", "_pickles", "__main__", "__init__"},
]


def test_no_import_runs_upward():
    root = Path(dc.__file__).parent
    floor = {name: level for level, names in enumerate(FLOORS) for name in names}
    upward = []
    for path in root.rglob("*.py"):
        parts = path.relative_to(root).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                names = [node.module] if node.module else [alias.name for alias in node.names]
                upward += [(parts, x) for x in names if floor[x.split(".")[0]] > floor[parts[0]]]
    assert upward == []
