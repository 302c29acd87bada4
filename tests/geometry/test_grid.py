import numpy as np
import pytest

import dualot_cvx as dc


def test_geometry():
    grid = dc.Grid((8, 4), length=2, origin=-1)
    assert (grid.length, grid.spacing) == ((2, 1), (0.25, 0.25))
    np.testing.assert_allclose(grid.axes[1], [-1, -0.75, -0.5, -0.25])
    np.testing.assert_allclose(dc.Grid(4, boundary="box").axes[0], [0.125, 0.375, 0.625, 0.875])
    assert dc.Grid((4, 4), length=(1, 2)).spacing == (0.25, 0.5)


def test_project_integrates_cells_and_wraps_the_first():
    masses = dc.Grid(4).project(lambda x: x)
    np.testing.assert_allclose(masses, [0.25, 0.125, 0.25, 0.375])
    box = dc.Grid((3, 4), length=(3, 4), boundary="box").project(lambda x, y: x * y**2)
    expected = np.outer(np.diff(np.arange(4) ** 2), np.diff(np.arange(5) ** 3))
    np.testing.assert_allclose(box, expected / expected.sum())
    np.testing.assert_allclose(dc.Grid(5).project(lambda x: 3.0), 0.2)


def test_histogram_wraps_on_a_torus_and_refuses_outside_a_box():
    masses = dc.Grid(4, length=360).histogram([350, 10, 90, -90], weights=[1, 1, 2, 4])
    np.testing.assert_allclose(masses, [0.25, 0.25, 0, 0.5])
    box = dc.Grid((3, 3), boundary="box")
    assert box.histogram([[0.1, 0.9], [0.0, 1.0]])[0, 2] == 1
    with pytest.raises(ValueError, match=r"samples\[1\].*outside"):
        box.histogram([[0.1, 0.9], [0.5, 1.2]])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: dc.Grid(2), "too few nodes"),
        (lambda: dc.Grid((3, 3, 3, 3)), "4 axes"),
        (lambda: dc.Grid(4.5), "shape"),
        (lambda: dc.Grid(4, length=0), "length"),
        (lambda: dc.Grid(4, length=(1, 2)), "length"),
        (lambda: dc.Grid(4, origin=np.nan), "origin"),
        (lambda: dc.Grid(4, boundary="wall"), "boundary"),
        (lambda: dc.Grid(4).project(lambda x: -x), "density is negative"),
        (lambda: dc.Grid(4).histogram([]), "samples"),
        (lambda: dc.Grid(4).histogram([0.1, 0.2], [1]), "weights"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
