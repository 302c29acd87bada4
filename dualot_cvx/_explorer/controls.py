"""The explorer's sliders and menus."""

from collections.abc import Mapping, Sequence
from typing import Any

import ipywidgets as widgets

from .._schemes.base import SCHEMES
from .._solvers.choice import solver_names
from .question import ACCURATE
from .subjects import STRENGTHS, Boundary

_GREATEST_P = 10.0
_PAPERS = "viscosity"
_TIMED = {"auto", "sweep", "admm", "clarabel", "scs", "gurobi", "copt"}  # the rest take no limit
_HINTS = {ACCURATE: "What transport chooses", _PAPERS: "The paper's scheme"}
_ROWS = (
    ("case", "boundary", "n"),
    ("lagrangian", "p", *STRENGTHS),
    ("scheme", "solver"),
    ("time",),
)


def make_controls(
    *, cases: Mapping[str, Any], laws: Sequence[str], law: str, p: float, scheme: str, solver: str
) -> dict[str, Any]:
    """By name. What `n` and `boundary` offer depends on the case, so they start empty."""
    schemes = list(dict.fromkeys([ACCURATE, _PAPERS, *sorted(SCHEMES, reverse=True)]))
    solvers = [name for name in solver_names() if name in _TIMED or name == solver]
    return {
        "case": widgets.Dropdown(options=cases, description="case"),
        "scheme": widgets.ToggleButtons(
            options=schemes,
            value=scheme,
            tooltips=[_HINTS.get(name, f"As solve does with {name}") for name in schemes],
            description="scheme",
            style={"button_width": "115px"},
            layout={"width": "604px"},
        ).add_class("widget-inline-hbox"),  # or its label stands above it
        "solver": widgets.Dropdown(options=solvers, value=solver, description="solver"),
        "p": _slider("p", p, 1.0, max(p, _GREATEST_P), 0.1),
        "n": widgets.SelectionSlider(options=[0], description="N", continuous_update=False),
        "time": widgets.FloatSlider(
            0.5, min=0, max=1, step=0.02, description="time", layout={"width": "604px"}
        ),
        "lagrangian": widgets.Dropdown(options=laws, value=law, description="L"),
        "boundary": widgets.Dropdown(description="boundary"),
        **{name: _slider(name, *strength) for name, strength in STRENGTHS.items()},
    }


def laid_out(controls: Mapping[str, Any]) -> list[Any]:
    return [
        widgets.HBox([controls[name] for name in row], layout={"flex_flow": "row wrap"})
        for row in _ROWS
    ]


def offer_boundaries(menu: Any, boundaries: Sequence[Boundary], chosen: Boundary) -> None:
    menu.options = [(" × ".join(b) if isinstance(b, tuple) else b, b) for b in boundaries]
    menu.value = chosen


def offer_sizes(slider: Any, sizes: Sequence[int], chosen: int) -> None:
    slider.options = sorted({*sizes, chosen})
    slider.value = chosen


def _slider(name: str, value: float, least: float, greatest: float, step: float) -> Any:
    return widgets.FloatSlider(
        value,
        min=least,
        max=greatest,
        step=step,
        description=name,
        continuous_update=False,
        readout_format=".3f" if step < 0.01 else ".2f",
    )
