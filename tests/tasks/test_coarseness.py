"""The warning that the grid is too coarse, against the cost of a shift and against quantiles."""

import re
import warnings

import numpy as np
import pytest

import dualot_cvx as dc
from dualot_cvx._cli import main
from dualot_cvx._tasks import multigrid

CROSS = np.zeros((24, 24))
CROSS[9, 3:16] = CROSS[3:16, 9] = 1


def bar(width, n=64):
    return 1.0 * (np.arange(n) >= 5) * (np.arange(n) < 5 + width)


def told(mu, nu, **options):
    """The solution, and the error that a warning names."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        solution = dc.transport(mu, nu, **options)
    if not caught:
        return solution, None
    assert len(caught) == 1 and caught[0].category is dc.AccuracyWarning
    found = re.search(r"about (\d+)% too high.*finer grid.*between='cells'", str(caught[0].message))
    return solution, int(found[1]) / 100


@pytest.mark.parametrize(
    ("mu", "shift"),
    [
        pytest.param(CROSS, 1, marks=pytest.mark.slow),
        (CROSS, 5),
        (bar(1), 12),
        (bar(4), 3),
        (bar(10), 1),
    ],
)
def test_a_thin_shape_is_told_by_about_how_much_it_is_off(mu, shift):
    solution, share = told(mu, np.roll(mu, shift, axis=0))
    error = solution.value / ((shift / len(mu)) ** 2 / 2) - 1
    assert error > 0.2 and share == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize(("mu", "shift"), [(bar(30), 3), (bar(10), 12), (bar(100, 128), 1)])
def test_a_hard_edge_alone_is_no_cause_for_a_warning(mu, shift):
    solution, share = told(mu, np.roll(mu, shift))
    assert share is None
    assert solution.value == pytest.approx((shift / len(mu)) ** 2 / 2, rel=0.05)


def test_the_remedy_works():
    mu = np.repeat(bar(4, 32), 8)
    assert told(mu, np.roll(mu, 24))[1] is None


@pytest.mark.parametrize(
    "options",
    [
        {"costs": dc.Potential(50.0)},
        pytest.param({"terrain": np.linspace(1, 2, 64)}, marks=pytest.mark.slow),
        pytest.param({"growth": 1.0}, marks=pytest.mark.slow),
        {"grid": dc.Grid(64, walls=np.arange(64) == 40)},
    ],
)
def test_models_are_told_too(options):
    assert told(bar(2), np.roll(bar(2), 3), **options)[1] > 0.3


def test_motion_that_is_over_early_is_screened_too():
    """The mass must reach a well by the time that it opens, and then rests."""
    grid, mu, opens, lasts = dc.Grid(40, boundary="box"), bar(4, 40), 0.1, 0.025
    well, way = grid.axes[0] > 0.5, 0.5 - grid.axes[0][mu > 0]
    action = np.mean(way**2) / (2 * opens)
    pulse = dc.Potential(lambda t: -2 * action / lasts * well * (opens < t <= opens + lasts))
    solution, share = told(mu, None, costs=[pulse])
    error = 1 + solution.value / action  # the exact cost is action − 2·action
    assert error > 0.2 and share == pytest.approx(error, rel=0.4)


def test_a_suspect_grid_is_named_if_no_time_is_left_to_measure_it(monkeypatch):
    def judged_too_late(fit, found):
        monkeypatch.setattr(multigrid.deadline, "passed", lambda: True)
        return judge(fit, found)

    judge = multigrid.Fit.grid_doubt
    monkeypatch.setattr(multigrid.Fit, "grid_doubt", judged_too_late)
    with pytest.warns(dc.AccuracyWarning, match="may be too coarse.*time_limit"):
        assert dc.transport(bar(2), np.roll(bar(2), 3)).converged


def test_the_command_line_says_the_same(tmp_path, capsys):
    files = [str(tmp_path / name) for name in ("a.npy", "b.npy")]
    for file, mass in zip(files, (bar(2), np.roll(bar(2), 3)), strict=True):
        np.save(file, mass)
    with warnings.catch_warnings(action="always"):
        assert main(["transport", *files]) == 0
    assert re.search(r"warning.*too coarse.*about \d+% too high.*--size", capsys.readouterr().err)
