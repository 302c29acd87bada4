"""The result of a solve."""

from dataclasses import dataclass, fields
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from .._geometry.grid import has_walls
from .._lagrangians.interface import is_radial
from .._model.problem import Problem, direction_of, model_of, rows_of
from .._model.terms.growth import GrowingStart
from .._schemes.base import carrier
from .._support import checks
from .._support.checks import Array
from .._support.display import Table, Tabular, yes_no
from .currents import Currents
from .dataset import as_dataset
from .frames import Frames, Path
from .morphing.morph import Morph, frame_of
from .morphing.of_flow import ways_of_flow
from .trajectories import carry

if TYPE_CHECKING:
    import xarray

_EMPTY = 1e-9  # the share of a frame below which an uncertified mass is the solver's noise

SCALARS = (
    *("value", "distance", "lower", "upper", "gap", "certified", "converged", "residual"),
    *("clamp_cost", "added_cost", "excess", "solver", "iterations", "seconds"),
)


class _WhenRead:
    """A field that may be given as `Frames`, and is an array once it is read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, solution: Any, owner: type) -> Any:
        path = None if solution is None else vars(solution).get(self._name)
        if isinstance(path, Frames) or (path is not None and np.asarray(path).flags.writeable):
            path = vars(solution)[self._name] = checks.read_only(np.asarray(path).view())
        return path

    def __set__(self, solution: Any, path: Path | None) -> None:
        vars(solution)[self._name] = path


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Solution(Tabular):
    """The discrete transport cost K_D, the path that attains it, and the evidence.

    Attributes:
        value: K_D, plus `added_cost`.
        distance: For a power law, (p·K_D)^(1/p). Otherwise None.
        lower, upper: The dual and primal objectives. They bound the *discrete* cost.
        gap: Their relative difference.
        certified: Both bounds come from exactly feasible points, which are the arrays below.
        converged: `gap`, `residual` and `excess` are within the requested tolerance.
        residual: How far an uncertified answer is from feasible, relatively; 0 if certified.
        clamp_cost: R‖η‖₁, the part of the cost that the clamp flux carries.
        added_cost: The part of `value` that `costs`, `final` and `Program.plus` added.
        excess: The most by which the density passes a `Cap`, as a share of the cap.
        potential: Φ, shape (steps + 1, *shape).
        mass: Shape (steps + 1, *shape). The first is μ and the last is ν. Without growth, each
            frame sums to 1.
        momentum: Shape (steps, d, *shape). Entry i goes with `mass[i + 1]`, or with
            `mass[i]` if the end is free or there is a diffusion. It includes any drift.
        source: Under growth, the mass made at each node in each step, shape (steps, *shape). It
            is negative where mass is lost. Otherwise None.
        clamp_flux: η, shape (d, *shape), on the face ahead of each node.
        problem, solver, iterations, seconds: What was solved, and how.

    The arrays over time are computed when they are first read. `interpolate` needs none of them.
    """

    problem: Problem
    value: float
    distance: float | None
    lower: float
    upper: float
    gap: float
    certified: bool
    converged: bool
    residual: float
    clamp_cost: float
    added_cost: float
    excess: float = 0.0
    potential: Array = _WhenRead()  # type: ignore[assignment]
    mass: Array = _WhenRead()  # type: ignore[assignment]
    momentum: Array = _WhenRead()  # type: ignore[assignment]
    source: Array | None = _WhenRead()  # type: ignore[assignment]
    clamp_flux: Array = _WhenRead()  # type: ignore[assignment]
    solver: str
    iterations: int
    seconds: float
    _from_transport: bool = False  # its figures then show `morph`, not the scheme's frames

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: vars(self)[field.name] for field in fields(self)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Earlier releases lacked these.
        state = {"excess": 0.0, "source": None, "_from_transport": False} | state
        for field in fields(self):
            object.__setattr__(self, field.name, state[field.name])

    @property
    def cost(self) -> float:
        """Another name for `value`."""
        return self.value

    @cached_property
    def velocity(self) -> Array:
        """Momentum over mass, shape (steps, d, *shape), and 0 where there is no mass."""
        velocity = Frames(self.problem.steps, lambda step: flow_at(self, step)[1])
        return checks.read_only(np.asarray(velocity))

    @cached_property
    def gradients(self) -> tuple[Array, Any]:
        """The derivatives of `value` in `problem.mu` and `problem.nu`; None for a free end.

        Without growth they pass through the division by the totals, so each has a mean of 0 under
        its measure. Where a mass is 0 they are one-sided, and one choice among several.
        """
        problem, potential = self.problem, frames_of(self, "potential")
        start, end = -potential[0], None if problem.nu is None else np.array(potential[-1])
        if problem.growth is None:
            start -= np.vdot(start, problem.mu)
            end = None if end is None else end - np.vdot(end, problem.nu)
        elif end is not None and isinstance(term := model_of(problem).flow.terms[0], GrowingStart):
            if direction_of(problem) > 0:
                start = -term.price_of_mu(potential[0])
            else:
                end = -term.price_of_mu(-end)
        return checks.read_only(start), None if end is None else checks.read_only(end)

    @property
    def times(self) -> Array:
        """The time of each frame of `mass` and `potential`."""
        return np.linspace(0.0, 1.0, self.problem.steps + 1)

    def interpolate(self, t: float) -> Array:
        """The masses at time `t` in [0, 1], linear between frames."""
        position = checks.unit_time("t", t) * self.problem.steps
        before = min(int(position), self.problem.steps - 1)
        share, mass = position - before, frames_of(self, "mass")
        if share in (0, 1):
            return np.array(mass[before + int(share)])
        return (1 - share) * mass[before] + share * mass[before + 1]

    def trajectories(self, points: ArrayLike) -> Array:
        """Where the flow carries `points`, of shape (n, d): shape (steps + 1, n, d).

        Points move with the mass, so those drawn from μ end up spread as ν. Where there is no
        mass they follow Φ. They stay in a box, and neither they nor the straight lines between
        their places touch a wall. On a periodic axis they are not wrapped back, so that
        `paths[-1] - paths[0]` is the displacement. With a diffusion they follow the whole current
        of the mass, and so spread smoothly with it, unlike random walkers.
        """
        return carry(points, self.problem, self._currents())

    def morph(self, t: float, pictures: tuple[ArrayLike, ArrayLike] | None = None) -> Array:
        """The masses at time `t`, carried along their ways, so that edges and texture survive.

        It is μ at 0 and the last frame at 1. Unlike `interpolate` it is a picture, and no bound
        rests on it. The first call follows the whole flow, and later ones are quick.

        Args:
            t: A time in [0, 1].
            pictures: Two arrays of the grid's shape, with an optional last axis of channels. Their
                values are carried and blended instead: the first at 0, and the second at 1.
        """
        return frame_of(t, pictures, self.problem.grid, self.interpolate, lambda: self._morph)

    @property
    def map(self) -> Array:
        """Where the mass at each node ends, on average: shape (d, *shape), like `grid.nodes`.

        It is not wrapped on a periodic axis. A node with no mass moves as the nearest mass does.
        """
        return self._morph.map

    def to_xarray(self) -> "xarray.Dataset":
        """The path as `mass`, `velocity` and `potential`, on `time` and the grid's coordinates.

        The axes are `x1`, `x2` and `x3`, or `lat` and `lon` on a sphere. `velocity` has a
        `component` along each. Since each step goes with one frame, the first frame repeats the
        velocity of the next, or under a free end the last repeats that of the one before.
        """
        return as_dataset(self)

    @cached_property
    def _morph(self) -> Morph:
        problem, mass = self.problem, frames_of(self, "mass")
        straight, stirred = _goes_straight(self), _is_stirred(problem)
        ways = ways_of_flow(
            problem.grid, mass, self._currents(), straight=straight, stirred=stirred
        )
        total = None if problem.growth is None else lambda t: float(self.interpolate(t).sum())
        return Morph(ways, self.interpolate(0), self.interpolate(1), total)

    def _currents(self) -> Currents:
        return Currents(self.problem, partial(frames_of, self), partial(carried_at, self))

    def _table(self) -> Table:
        rows: list[tuple[str, ...]] = [("cost", f"{self.value:.5g}")]
        if self.distance is not None:
            rows.append(("distance", f"{self.distance:.5g}"))
        if self.added_cost:
            rows.append(("added cost", f"{self.added_cost:.5g}"))
        if self.excess:
            rows.append(("cap", f"exceeded by at most {self.excess:.1e} of it"))
        evidence = "certified" if self.certified else f"not certified, residual {self.residual:.1e}"
        rows += [
            ("bounds", f"[{self.lower:.9g}, {self.upper:.9g}]"),
            ("gap", f"{self.gap:.1e}, {evidence}"),
            ("converged", yes_no(self.converged)),
            ("solver", f"{self.solver}, {self.iterations} iterations, {self.seconds:.2f} s"),
            *rows_of(self.problem),
        ]
        note = "The bounds are on the discrete cost: they leave out the error of the grid."
        return Table("Solution", rows, notes=[note])


# What the solver keeps for a later solve to start from. It is no part of the result, and so is not
# copied, pickled or saved.
_STATES: WeakKeyDictionary[Solution, Any] = WeakKeyDictionary()


def amended(solution: Solution, **changes: Any) -> Solution:
    """Like `dataclasses.replace`, which would read every array."""
    return with_state(Solution(**solution.__getstate__() | changes), state_of(solution))


def with_state(solution: Solution, state: Any) -> Solution:
    _STATES[solution] = state
    return solution


def state_of(solution: Solution) -> Any:
    return _STATES.get(solution)


def came_from_transport(solution: Solution) -> bool:
    return solution._from_transport


def is_plain_transport(solution: Solution) -> bool:
    """Whether it came from `transport`, with two given ends and nothing on the way."""
    return solution._from_transport and solution.problem.nu is not None and _goes_straight(solution)


def _goes_straight(solution: Solution) -> bool:
    """Whether each bit of mass would keep to a line or a great circle, but for the blur."""
    problem = solution.problem
    is_level = problem.terrain is None and not has_walls(problem.grid)
    # A user's own terms may bend the path. Only the decomposition certifies a solve that has them.
    is_free = solution.certified and solution.solver != "decomposition"
    is_level &= problem.grid.latitude is None or is_radial(problem.lagrangian)
    is_still = not _is_stirred(problem) and not problem.diffusion
    return is_free and is_level and is_still and not problem.costs and problem.growth is None


def _is_stirred(problem: Problem) -> bool:
    """Whether there is a drift, other than one that is constant on a flat grid."""
    if (drift := problem.drift) is None:
        return False
    return callable(drift) or drift.ndim > 1 or problem.grid.latitude is not None


def frames_of(solution: Solution, name: str) -> Path:
    """One of the arrays over time, to be read a frame at a time, which computes no others."""
    return vars(solution)[name]


def carried_at(solution: Solution, step: int) -> Array:
    """The mass that a step moves."""
    problem, masses = solution.problem, frames_of(solution, "mass")
    frames = (step, step + 1)[:: direction_of(problem)]
    return carrier(problem.scheme, *(partial(masses.__getitem__, frame) for frame in frames))


def flow_at(solution: Solution, step: int) -> tuple[Array, Array]:
    """The mass that a step moves, and its velocity, which is 0 where there is no mass."""
    mass, momentum = carried_at(solution, step), frames_of(solution, "momentum")[step]
    least = 0.0 if solution.certified else _EMPTY * mass.max()
    return mass, np.divide(momentum, mass, np.zeros(momentum.shape), where=mass > least)


def handy_steps(solution: Solution) -> tuple[int, ...]:
    """A few steps, evenly spread, at which `flow_at` takes next to no time."""
    spread = np.linspace(0, solution.problem.steps, 7)[1:-1].astype(int)
    momentum = frames_of(solution, "momentum")
    handy = momentum.handy if isinstance(momentum, Frames) else ()
    return handy or tuple(sorted(set(spread.tolist())))


def check_solution(solution: object, remedy: str = "") -> None:
    if not isinstance(solution, Solution):
        cause = f"solution must come from solve, not be a {type(solution).__name__}."
        raise TypeError(f"{cause} {remedy}".rstrip())
