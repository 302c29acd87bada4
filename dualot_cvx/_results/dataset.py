"""A solution as an xarray.Dataset."""

from typing import TYPE_CHECKING, Any

import numpy as np

from .._geometry.grid import Grid
from .._model.problem import direction_of

if TYPE_CHECKING:
    import xarray

    from .solution import Solution

_LATITUDE = {"standard_name": "latitude", "units": "degrees_north"}
_LONGITUDE = {"standard_name": "longitude", "units": "degrees_east"}


def as_dataset(solution: "Solution") -> "xarray.Dataset":
    try:
        import xarray
    except ImportError:
        raise ImportError(
            "to_xarray needs xarray, which comes with the formats extra; "
            'install it with pip install "dualot-cvx[formats]".'
        ) from None
    problem, grid = solution.problem, solution.problem.grid
    axes = _axes(grid)
    dims = ("time", *axes)
    # There is one step fewer than frames, so the frame that no step goes with takes the nearest.
    steps = np.arange(problem.steps + 1) - (direction_of(problem) > 0)
    arrays = {
        "mass": (dims, np.array(solution.mass)),
        "velocity": (("time", "component", *axes), solution.velocity.take(steps, 0, mode="clip")),
        "potential": (dims, np.array(solution.potential)),
    }
    coordinates = {name: (name, x, axes[name]) for name, x in zip(axes, grid.axes, strict=True)}
    numbers = {name: getattr(solution, name) for name in ("value", "distance", "lower", "upper")}
    numbers["radius"] = grid.radius
    return xarray.Dataset(
        arrays,
        {"time": solution.times, "component": list(axes), **coordinates},
        {name: number for name, number in numbers.items() if number is not None},
    )


def _axes(grid: Grid) -> dict[str, dict[str, Any]]:
    """The name of each axis, with its attributes. A flat grid does not know which way is x."""
    if grid.latitude is None:
        return {f"x{k + 1}": {} for k in range(grid.ndim)}
    both = [("lat", dict(_LATITUDE)), ("lon", dict(_LONGITUDE))]
    return dict(both[::-1] if grid.latitude else both)
