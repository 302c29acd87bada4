"""What is built on a solve is right on the sphere and in a current, or else it refuses."""

import numpy as np
import pytest
from globes import cap, degrees_between, globe, vectors

import dualot_cvx as dc

pytestmark = pytest.mark.filterwarnings("ignore::dualot_cvx.AccuracyWarning")

LINE = dc.Grid(16, origin=-0.5, boundary="box")
LEFT, RIGHT = (LINE.project(lambda x, c=c: np.exp(-((x - c) ** 2) / 0.02)) for c in (-0.1, 0.1))


def test_distance_matrix_measures_great_circles():
    grid, places = (
        globe(10, poles=True, radius=2),
        np.array([[60, 0], [60, 170], [-90, 0], [0, -170]]),
    )
    points = vectors(*places.T)
    found = dc.distance_matrix([grid.histogram([place]) for place in places], grid=grid)
    assert found == pytest.approx(2 * np.radians(degrees_between(points[:, None], points)))


@pytest.mark.parametrize("name, value", [("drift", [0.1]), ("diffusion", 0.01)])
def test_the_static_cost_refuses_other_motion_by_name(name, value):
    solution = dc.transport(LEFT, RIGHT, grid=LINE, tol=0.1, scheme="upwind", **{name: value})
    for refuses in (dc.static, dc.static_lower_bound):
        with pytest.raises(ValueError, match=f"cannot take a {name}"):
            refuses(solution)
    with pytest.raises(ValueError, match=f"cannot take a {name}"):
        dc.distance_matrix([LEFT, RIGHT], grid=LINE, **{name: value})


@pytest.mark.slow
def test_pairwise_and_the_static_bound_work_on_the_sphere():
    grid = dc.Grid((4, 12), (20, 120), (50, 120), latitude=0)
    ends = [cap(grid, 60, east, 9) for east in (155, 205)]
    exact = dc.static(*ends, grid=grid).value
    assert dc.pairwise(ends, grid=grid, tol=1e-2)[0, 1] == pytest.approx(exact, rel=0.3)
    assert 0.9 * exact < dc.static_lower_bound(dc.transport(*ends, grid=grid)) <= exact


@pytest.mark.parametrize("latitude", [pytest.param(0, marks=pytest.mark.slow), 1])
def test_a_study_on_the_sphere_approaches_great_circles(latitude):
    order = -1 if latitude else 1
    grid = dc.Grid(
        (4, 12)[::order], (20, 120)[::order], (50, 120)[::order], latitude=latitude, radius=3
    )
    ends = [cap(grid, 60, east, 9) for east in (155, 205)]
    study = dc.convergence(dc.transport(*ends, grid=grid), [12, 24, 48], tol=3e-3)
    assert study.exact is None
    assert study.extrapolated == pytest.approx(dc.static(*ends, grid=grid).value, rel=0.05)


@pytest.mark.slow
def test_a_study_keeps_an_even_density_even_at_the_poles():
    """Then a diffusion leaves it alone, at no cost, which a shift by a cell is compared with."""
    grid = globe(30, poles=True)
    even = grid.project(lambda *_: 1.0)
    study = dc.convergence(dc.transport(even, even, grid=grid, diffusion=20), [12, 24])
    assert np.abs(study.values).max() < 1e-4 * 30**2 / 2


@pytest.mark.slow
def test_a_study_refines_the_drift_and_the_steps_of_a_diffusion():
    options = dict(grid=LINE, diffusion=0.01, scheme="upwind")
    field = dc.convergence(dc.transport(LEFT, RIGHT, drift=np.full(16, -0.1), **options), tol=1e-3)
    fine = dc.Grid(64, origin=-0.5, boundary="box")
    direct = dc.transport(LEFT.repeat(4), RIGHT.repeat(4), drift=[-0.1], **options | {"grid": fine})
    assert field.converged and field.exact is None
    assert field.values[-1] == pytest.approx(direct.value, rel=0.01)
