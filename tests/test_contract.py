"""What every scheme, term and model must do, and what a part that declares too little gets.

The two programs define the answer. The marches in NumPy and the kernels must give the same one, or
not be used at all.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
import pytest

import dualot_cvx as dc
from dualot_cvx._marches import compiled
from dualot_cvx._marches.marches import March
from dualot_cvx._marches.stepper import Stepper
from dualot_cvx._model.model import Model
from dualot_cvx._model.problem import model_of
from dualot_cvx._model.terms.base import Addition, GivenStart, Term
from dualot_cvx._model.terms.costs import DensityCost
from dualot_cvx._programs.draft import Draft
from dualot_cvx._schemes.base import SCHEMES, Scheme, discretize
from dualot_cvx._schemes.upwind import DiscreteUpwind
from dualot_cvx._solvers.conic import Conic
from dualot_cvx._solvers.monitor import Monitor
from dualot_cvx._solvers.solve import Settings

SHAPE, UPWIND, VISCOSITY = (4, 3), dc.Upwind(1.5, 0.8), dc.Viscosity(None, 1.5, 0.8)
MU, NU, THIRD, FIELD = 0.1 + np.random.default_rng(0).random((4, *SHAPE)) ** 3
WALLS = np.arange(12).reshape(SHAPE) == 4


def transport(scheme=UPWIND, mu=MU, nu=NU, **options):
    return model_of(dc.Problem(mu, nu, scheme=scheme, **options))


def barycentre(scheme):
    measures = np.array([mass.ravel() / mass.sum() for mass in (MU, NU, THIRD)])
    return Model.barycentre(transport(scheme).scheme, measures, np.array([0.5, 0.3, 0.2]))


def with_term(make):
    model = transport()
    flow = replace(model.flow, terms=(*model.flow.terms, make(model.scheme)))
    return replace(model, flows=(flow,))


class Damped(DiscreteUpwind):
    """Upwind with a little viscosity on top. It declares nothing."""

    @cached_property
    def diffusion(self):
        return min(self.grid.spacing) / 20 * self.differences.laplacian


class DeclaredDamped(Damped):
    marched = True


class Drifting(DiscreteUpwind):
    """A linear part that is not symmetric: a steady current along the first axis."""

    marched = True

    @cached_property
    def diffusion(self):
        return 0.1 * self.differences.forward[: self.grid.size]


@dataclass(frozen=True)
class Toy(Scheme):
    kind: type
    name = "toy"

    def _discretize(self, setting):
        upwind = discretize(UPWIND, replace(setting, steps=None))
        parts = {field.name: getattr(upwind, field.name) for field in fields(upwind)}
        return self.kind(**parts | {"scheme": self, "steps": 2 * upwind.steps})


del SCHEMES["toy"]  # or the command line's tests would see it


class Toll(Term):
    """A price on the mass at all later times. It is in both programs, and declares nothing."""

    def primal(self, unknowns):
        prices = np.tile(FIELD.ravel(), self.steps)
        return Addition(cost=prices @ unknowns.density / self.scheme.cells)

    def dual(self, unknowns):
        return Addition(rows=-np.tile(FIELD.ravel(), self.steps))


class TolledStart(GivenStart):
    """It adds to a part that the marches know, and so is no longer that part."""

    def primal(self, unknowns):
        return replace(super().primal(unknowns), cost=Toll.primal(self, unknowns).cost)

    def dual(self, unknowns):
        return replace(super().dual(unknowns), rows=Toll.dual(self, unknowns).rows)


def tolled_start():
    model = transport()
    flow = replace(model.flow, terms=(TolledStart(model.scheme, model.flow.mu),))
    return replace(model, flows=(flow,))


def on_frame_two(cost):
    sampled = cost.at(np.ones(1), SHAPE)
    return with_term(lambda scheme: DensityCost(scheme, sampled, 1 / 16, range(2, 3)))


WALLED = {"mu": MU * ~WALLS, "nu": NU * ~WALLS, "grid": dc.Grid(SHAPE, walls=WALLS)}
PARTS = {
    "plain": {},
    "walls": WALLED,
    "terrain": {"terrain": 1 + FIELD},
    "potential": {"costs": dc.Potential(FIELD / 10)},
    "congestion": {"costs": dc.Congestion(0.02)},
    "free end": {"nu": None, "final": [dc.Potential(FIELD / 10), dc.Entropy(0.02)]},
    "growth": {"growth": 0.3},
}
SKEWED = dc.Quadratic([[1.3, 0.7], [0.7, 1.3]], [0.1, -0.05])
WIND = np.stack([FIELD - 0.5, 0.3 - THIRD / 2])
GLOBE = dc.Grid(SHAPE, (160, 360), (-70, 0), latitude=0, radius=0.2)
MOTIONS = {
    "skewed": {"lagrangian": SKEWED},
    "skewed, free end": {"lagrangian": SKEWED, **PARTS["free end"]},
    "drift, walls, terrain": {"drift": WIND, **WALLED, "terrain": 1 + FIELD},
    "diffusion, drift in time": {"diffusion": 0.01, "drift": lambda t: t * WIND},
    "drift that outruns the limit": {"drift": [1.1, 0], "grid": dc.Grid(SHAPE, boundary="box")},
    "drift in time, cubic": {"drift": lambda t: np.cos(4 * t) * WIND, "lagrangian": dc.Power(3)},
    "diffusion, walls": {"diffusion": 0.01, **WALLED},
    "diffusion, growth": {"diffusion": 0.01, "growth": 0.3},
    "sphere, diffusion": {"grid": GLOBE, "diffusion": 0.005, **PARTS["congestion"]},
    "sphere, drift": {
        "grid": dc.Grid(SHAPE, (90, 60), (0, 20), latitude=1, radius=1),
        "drift": WIND,
    },
}
IN_KERNELS = {
    **{name: lambda motion=motion: transport(**motion) for name, motion in MOTIONS.items()},
    **{
        f"{scheme.name}, {name}": lambda scheme=scheme, part=part: transport(scheme, **part)
        for scheme in (UPWIND, VISCOSITY)
        for name, part in PARTS.items()
    },
    "upwind, barycentre": lambda: barycentre(UPWIND),
    "viscosity, barycentre": lambda: barycentre(VISCOSITY),
    "potential on one frame": lambda: on_frame_two(dc.Potential(FIELD)),
    "congestion on one frame": lambda: on_frame_two(dc.Congestion(0.1)),
}
IN_NUMPY = {
    "damped, declared": lambda: transport(Toy(DeclaredDamped)),
    "drifting": lambda: transport(Toy(Drifting)),
}
UNDECLARED = {
    "damped": lambda: transport(Toy(Damped)),
    "toll": lambda: with_term(Toll),
    "subclass of a term": tolled_start,
}


def optimum(model):
    """Of both programs, each solved alone and not marched."""
    values = []
    for maximise in (True, False):
        draft = Draft.of(model, maximise=maximise)
        outcome, _ = Conic("clarabel").run_program(draft, Monitor("", 1e-6), {}, certify=False)
        values.append((outcome.lower if maximise else outcome.upper).value)
    assert values[0] == pytest.approx(values[1], rel=1e-5)
    return values[1]


def assert_bracket(attempt, truth):
    found = attempt.summary()
    assert found["certified"] and found["converged"]
    slack = 1e-6 * abs(truth)
    assert found["lower"] - slack <= attempt.model.total * truth <= found["upper"] + slack


def stepper_of(model):
    return March(flow=model.flows[0], scheme=model.scheme, prices=()).stepper()


SLOW = ("drift in time, cubic", "drift that outruns the limit", "diffusion, drift in time")


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW))
        for name in IN_KERNELS | IN_NUMPY
    ],
)
def test_both_programs_numpy_and_the_kernels_agree(monkeypatch, name):
    model = (IN_KERNELS | IN_NUMPY)[name]()
    truth = optimum(model)
    assert (type(stepper_of(model)) is Stepper) == (name in IN_NUMPY)
    assert_bracket(Settings("clarabel").attempt(model), truth)
    assert_bracket(Settings("sweep", tol=1e-3).attempt(model), truth)
    monkeypatch.setattr(compiled, "compiled_stepper", lambda *_: None)
    assert_bracket(Settings("sweep", tol=1e-3).attempt(model), truth)


@pytest.mark.parametrize("name", UNDECLARED)
def test_a_part_that_declares_nothing_gets_only_the_programs(name):
    model = UNDECLARED[name]()
    truth, plain = optimum(model), transport(steps=model.scheme.steps)
    assert abs(truth / optimum(plain) - 1) > 0.01  # so leaving the part out would show
    with pytest.raises(ValueError, match="does not declare `marched`.*solver='clarabel'"):
        Settings("sweep").attempt(model)
    found = Settings().attempt(model).summary()
    assert found["converged"] and not found["certified"]
    assert found["value"] == pytest.approx(truth, rel=1e-4)


def test_a_solve_takes_the_same_path_whatever_ran_before_it():
    problem = dc.Problem(MU, NU, scheme=UPWIND)
    first = dc.solve(problem, solver="sweep")
    dc.transport(np.kron(MU, np.ones((8, 8))), np.kron(NU, np.ones((8, 8))))
    again = dc.solve(dc.Problem(MU, NU, scheme=UPWIND), solver="sweep")
    assert (again.lower, again.upper, again.iterations) == (
        first.lower,
        first.upper,
        first.iterations,
    )
