"""A size that no memory could serve is refused before anything is allocated."""

import tracemalloc

import numpy as np
import pytest

import dualot_cvx as dc

VAST = 10**9
MU, NU = np.arange(1.0, 9), np.ones(8)


@pytest.fixture(scope="module")
def solution():
    return dc.transport(MU, NU, scheme="upwind")


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("shape", lambda _: dc.Grid(VAST).project(lambda x: x)),
        ("shape", lambda _: dc.Grid((10**5, 10**5)).project(lambda x, y: x)),
        ("shape", lambda _: dc.Grid(VAST).histogram([0.5])),
        ("shape", lambda _: dc.Grid((10**7,) * 3).histogram([[0.5] * 3])),
        ("shape", lambda _: dc.Grid((10**4,) * 3).nodes),
        ("shape", lambda _: dc.Grid(VAST).edges),
        ("n=", lambda _: dc.cases.cosine().problem(VAST)),
        ("n=", lambda _: dc.cases.cap().mass(0.5, np.int64(VAST))),
        ("n, of shape", lambda _: dc.cases.cosine().problem(dc.Grid(VAST, origin=-0.5))),
        ("of sizes", lambda _: dc.convergence(dc.cases.cosine(), [16, VAST])),
        ("of sizes", lambda solution: dc.convergence(solution, [16, VAST])),
        ("points", lambda solution: dc.plot.trajectories(solution, VAST)),
        ("frames", lambda solution: dc.plot.animation(solution, frames=VAST)),
    ],
)
def test_a_vast_size_is_refused_with_its_name_and_a_remedy(solution, name, call):
    assert dc.plot.trajectories  # so that imports are not traced
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"{name}.* needs .* fit in memory. Use "):
            call(solution)
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_a_vast_grid_can_still_be_described():
    grid = dc.Grid((10**5, 10**5))
    assert grid.size == 10**10 and len(grid.axes[0]) == 10**5
    assert dc.cases.cosine().grid(VAST - 1).size == VAST - 1
