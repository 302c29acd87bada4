"""What is asked: two distributions, a cost of motion, any further costs, and a discretization."""

import dataclasses
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._costs.base import Cost, as_costs
from .._geometry.grid import Grid, grid_for, has_walls
from .._lagrangians import interface
from .._lagrangians.base import Lagrangian
from .._lagrangians.power import Power
from .._schemes.base import Discretization, Scheme, as_scheme, takes_any_motion
from .._support import checks
from .._support.checks import Array
from .._support.display import Table, Tabular
from .._support.errors import AccuracyWarning, no_theorem_warnings, warn
from .assembly import Given, assemble, goes_beyond_the_paper, runs_backward
from .drift import Drift, checked_drift
from .model import Model

QUADRATIC = Power(2)
OPTIONS = (
    "lagrangian",
    "grid",
    "scheme",
    "steps",
    "terrain",
    "costs",
    "final",
    "growth",
    "drift",
    "diffusion",
)
_NOT_PICKLED = ("_model", "_asked_of")
_PAPERS_SCHEME = checks.Default("viscosity")


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Problem(Tabular):
    """Minimise ∫∫ L(v) dρ dt over paths ρ from `mu` to `nu` in unit time, on a grid.

    The defaults are the paper's. `transport` chooses more accurate ones from the data.

    Args:
        mu, nu: Arrays of one shape, of non-negative masses. Each is divided by its own total,
            unless there is `growth`. With `nu=None` the end is free.
        lagrangian: The cost of motion L.
        grid: Where the masses sit, and any walls. By default the torus `Grid(mu.shape)`.
        scheme: "viscosity", "upwind" or "staggered", or an instance with its own settings. By
            default "viscosity", or "upwind" for a drift, a diffusion or a grid on the sphere.
        steps: The number of time steps. By default enough to keep the scheme monotone.
        terrain: A positive array w on the grid. Motion then costs w(x)·L(v).
        costs: Running costs such as `Congestion`, integrated over space and time.
        final: Costs on the last frame of a free end, integrated over space.
        growth: A length δ. Mass may grow at a rate g, for δ²g²/2 added to L.
        drift: A current b that carries mass for nothing, so that motion costs L(v − b). Its shape
            is (d,) or (d, *shape), or it is a function of t that returns such an array.
        diffusion: D ≥ 0. Mass obeys ∂ρ/∂t + div(ρv) = DΔρ, and pays for v.

    `scheme` and `steps` read back with every default filled in.
    """

    mu: Array
    nu: Any
    lagrangian: Lagrangian
    grid: Grid
    scheme: Scheme
    steps: int
    terrain: Array | None = None
    costs: tuple[Cost, ...] = ()
    final: tuple[Cost, ...] = ()
    growth: float | None = None
    drift: Drift | None = None
    diffusion: float | None = None
    _unnamed = False
    _asked = None  # the scheme and steps before their defaults were filled in
    _asked_of = None  # the frozen L that those defaults were for; a copy does not know it

    def __init__(
        self,
        mu: ArrayLike,
        nu: ArrayLike | None,
        *,
        lagrangian: Lagrangian = QUADRATIC,
        grid: Grid | None = None,
        scheme: Scheme | str = _PAPERS_SCHEME,
        steps: int | None = None,
        terrain: ArrayLike | None = None,
        costs: Cost | Iterable[Cost] = (),
        final: Cost | Iterable[Cost] = (),
        growth: float | None = None,
        drift: ArrayLike | Callable[[float], ArrayLike] | None = None,
        diffusion: float | None = None,
    ) -> None:
        unnamed = scheme is _PAPERS_SCHEME
        given = checked_arguments(
            mu=mu,
            nu=nu,
            lagrangian=lagrangian,
            grid=grid,
            steps=steps,
            terrain=terrain,
            costs=costs,
            final=final,
            growth=growth,
            drift=drift,
            diffusion=diffusion,
            scheme=None if unnamed else as_scheme(scheme),
        )
        steps, _ = given.pop("steps"), given.pop("scheme")
        if unnamed and goes_beyond_the_paper(given):
            scheme = "upwind"
        model = _assembled(given, scheme, steps)
        self._hold(**given, scheme=model.scheme.scheme, steps=model.scheme.steps)
        self._hold(_model=model, _unnamed=unnamed)
        self._hold(_asked=(as_scheme(scheme), steps), _asked_of=model.scheme.setting.lagrangian)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _NOT_PICKLED}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # The first release also pickled `_discrete`.
        self._hold(**{name: value for name, value in state.items() if name != "_discrete"})

    def _hold(self, **fields: Any) -> None:
        for name, value in fields.items():
            is_array = isinstance(value, np.ndarray)
            object.__setattr__(self, name, checks.read_only(value) if is_array else value)

    @cached_property
    def _model(self) -> Model:
        with no_theorem_warnings():  # they were given when the problem was first made
            return _assembled(arguments_of(self), self.scheme, self.steps)

    @property
    def _discrete(self) -> Discretization:
        return self._model.scheme

    def _table(self) -> Table:
        return Table("Problem", rows_of(self))


def _assembled(fields: dict[str, Any], scheme: Scheme | str, steps: int | None) -> Model:
    """A model holds L as it is now, so that its answers outlive a change to the user's object."""
    given = Given(**{name: fields[name] for name in Given._fields})
    lagrangian = interface.frozen_copy(given.lagrangian, given.grid.ndim)
    return assemble(given._replace(lagrangian=lagrangian), scheme, steps)


def up_to_date(problem: Problem, *, keep_steps: bool = False) -> Problem:
    """The problem itself, or a new one if a parameter of its L has changed since it was made."""
    now = interface.frozen_copy(problem.lagrangian, problem.grid.ndim)
    then = problem._asked_of if problem._asked else model_of(problem).scheme.setting.lagrangian
    if now is then or now is problem.lagrangian:  # the latter cannot change
        return problem
    scheme, steps = problem._asked or (problem.scheme, problem.steps)
    settings: Any = {"scheme": scheme, "steps": problem.steps if keep_steps else steps}
    fresh = Problem(**arguments_of(problem) | settings)
    fresh._hold(_unnamed=problem._unnamed)
    return fresh


def model_of(problem: Problem) -> Model:
    return problem._model


def direction_of(problem: Problem) -> int:
    """−1 if the scheme's time runs against the user's. It needs no model, and so no saved code."""
    return -1 if runs_backward(problem.nu, problem.diffusion) else 1


def steps_asked_for(problem: Problem) -> int | None:
    return problem._asked[1] if problem._asked else problem.steps


def names_no_scheme(problem: Problem) -> bool:
    return problem._unnamed


def arguments_of(problem: Problem) -> dict[str, Any]:
    return {field.name: getattr(problem, field.name) for field in dataclasses.fields(problem)}


def restored(**fields: Any) -> Problem:
    """From the fields that a problem has read back. Its model is not made until it is needed."""
    problem = Problem.__new__(Problem)
    problem._hold(**fields)
    return problem


def problem_with(given: dict[str, Any], scheme: Scheme, steps: int | None = None) -> Problem:
    """From checked arguments, on another discretization. The user has had the warnings."""
    arguments: dict[str, Any] = given | {"scheme": scheme, "steps": steps}
    with no_theorem_warnings():
        return Problem(**arguments)


def checked_arguments(*, boundary: str = "periodic", **given: Any) -> dict[str, Any]:
    """The arguments of `Problem` as it holds them. `boundary` is for a grid that is left out."""
    growth, steps = given.get("growth"), given.get("steps")
    as_masses = checks.masses if growth is None else checks.amounts
    mu = as_masses("mu", given["mu"])
    nu = None if given["nu"] is None else as_masses("nu", given["nu"])
    if nu is not None and mu.shape != nu.shape:
        raise ValueError(
            f"mu has shape {mu.shape} but nu has shape {nu.shape}. Put both on one grid, "
            "for example with read(path, size=...) or Grid.histogram."
        )
    if given.get("grid") is None:
        warn_if_coloured("mu", mu.shape)
    grid = grid_for("mu", mu.shape, given.get("grid"), boundary)
    if not takes_any_motion(as_scheme(given.get("scheme") or "upwind")):
        grid = _flattened(grid, as_scheme(given["scheme"]))
    final = as_costs("final", given.get("final"))
    if final and nu is not None:
        raise ValueError(
            "final prices a free end, but nu is given. Pass nu=None, or leave final out."
        )
    return given | dict(
        mu=mu,
        nu=nu,
        grid=grid,
        steps=None if steps is None else checks.count("steps", steps),
        terrain=checked_terrain(given.get("terrain"), grid),
        costs=as_costs("costs", given.get("costs")),
        final=final,
        growth=None if growth is None else checks.positive("growth", growth),
        drift=checked_drift(given.get("drift"), grid.shape),
        diffusion=checked_diffusion(given.get("diffusion")),
    )


def _flattened(grid: Grid, scheme: Scheme) -> Grid:
    if grid.latitude is None:
        return grid
    cause = f"scheme {scheme.name!r} cannot take a grid on the sphere"
    if grid.radius is not None:
        raise ValueError(f"{cause}, and grid has a radius. Leave scheme out, or use 'upwind'.")
    warn(
        f"{cause}, so longitude and latitude count as flat. That overstates distances to the east "
        "and west, twofold at 60°. For great circles, use transport or scheme='upwind'.",
        AccuracyWarning,
    )
    return Grid(grid.shape, grid.length, grid.origin, grid.boundary, grid.walls)


def checked_terrain(given: ArrayLike | None, grid: Grid) -> Array | None:
    if given is None:
        return None
    terrain = checks.on_grid("terrain", checks.finite_array("terrain", given), grid.shape)
    checks.refuse("terrain", terrain <= 0, "not positive", "It multiplies L, so it must be.")
    return terrain


def checked_diffusion(diffusion: Any) -> float | None:
    if diffusion is not None and checks.real("diffusion", diffusion) < 0:
        raise ValueError(
            f"diffusion must be at least 0, not {diffusion}: mass cannot unmix. To run it "
            "backward, swap mu and nu."
        )
    return None if diffusion is None else float(diffusion)


def warn_if_coloured(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) == 3 and shape[2] in (3, 4) and min(shape[:2]) >= 2 * shape[2]:
        warn(
            f"{name} has shape {shape}, like a colour picture, and will be solved as a volume. "
            f"For a picture, use {name}[..., :3].mean(axis=-1) or read(path). For a volume, pass "
            "its grid.",
            AccuracyWarning,
        )


def rows_of(problem: Problem) -> list[tuple[str, ...]]:
    """The problem's settings, for a table."""
    grid, scheme = problem.grid, problem.scheme
    sides = [f"[{a:g}, {a + b:g})" for a, b in zip(grid.origin, grid.length, strict=True)]
    settings = "".join(f", {k} {v:.4g}" for k, v in vars(scheme).items() if v is not None)
    nodes = " × ".join(map(str, grid.shape))
    boundary = grid.boundary if isinstance(grid.boundary, str) else " × ".join(grid.boundary)
    terrain, drift = problem.terrain, problem.drift
    if grid.latitude is not None:
        boundary += ", on a sphere" + (f" of radius {grid.radius:g}" if grid.radius else "")
    if drift is not None and not callable(drift):
        fastest = f"up to {np.linalg.norm(drift, axis=0).max():.4g}"
    rows = {
        "grid": f"{nodes} nodes on {' × '.join(sides)}, {boundary}" + ", walls" * has_walls(grid),
        "lagrangian": repr(problem.lagrangian),
        "terrain": terrain is not None and f"from {terrain.min():.4g} to {terrain.max():.4g}",
        "costs": ", ".join(map(repr, problem.costs)),
        "free end": problem.nu is None and (", ".join(map(repr, problem.final)) or "at no cost"),
        "growth": problem.growth and f"{problem.growth:g}",
        "drift": drift is not None and ("changes with time" if callable(drift) else fastest),
        "diffusion": problem.diffusion and f"{problem.diffusion:g}",
        "scheme": f"{scheme.name}, {problem.steps} steps{settings}",
    }
    return [(name, str(text)) for name, text in rows.items() if text]


def check_problem(problem: object) -> None:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a Problem(mu, nu), not a {type(problem).__name__}.")
