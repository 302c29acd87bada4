"""The explorer widget."""

import base64
from collections.abc import Sequence
from html import escape
from typing import Any

import ipywidgets as widgets

from .. import cases
from .._results.solution import Solution
from .._schemes.base import SCHEMES, Scheme
from . import advice, verdict
from .answers import Answer, Answers
from .board import Board, drawn
from .controls import laid_out, make_controls, offer_boundaries, offer_sizes
from .menu import POWER, Choice, Menu
from .question import ACCURATE, Question
from .subjects import MODELS, STRENGTHS, Boundary, Known, Subject

_RED, _SOLVING, _STALE = "#d0451b", "Solving the scheme…", "dualot-stale"
_STYLE = f"<style>.{_STALE} {{opacity: 0.25}}</style>"  # a widget's layout has no opacity


class Explorer(widgets.VBox):
    """Made by `explore`, which checks the arguments."""

    def __init__(
        self,
        first: Subject,
        *,
        menu: Menu,
        law: str,
        p: float,
        scheme: Scheme | None,
        solver: str,
        n: int,
        boundary: Boundary,
    ) -> None:
        offered = {subject.name: subject for subject in (first, *_ready(first.ndim))}
        offered[first.name] = first
        self._subjects = {subject.handle: subject for subject in offered.values()}
        self.controls = make_controls(
            cases={name: subject.handle for name, subject in offered.items()},
            laws=menu.names,
            law=law,
            p=p,
            scheme=scheme.name if scheme else ACCURATE,
            solver=solver,
        )
        offer_sizes(self.controls["n"], first.sizes, n)
        offer_boundaries(self.controls["boundary"], first.boundaries, boundary)
        self.solution: Solution | None = None
        self._menu, self._answers, self._subject = menu, Answers(), first
        self._schemes = {name: kind() for name, kind in SCHEMES.items()}
        self._schemes |= {scheme.name: scheme} if scheme else {}
        self._board: Board | None = None
        self._adjusting = False
        self._picture = widgets.Image(format="png", layout={"max_width": "990px", "width": "100%"})
        self._summary, self._message = widgets.HTML(), widgets.HTML()
        style = widgets.HTML(_STYLE, layout={"display": "none"})
        shown = [self._picture, self._summary, self._message, style]
        super().__init__([*laid_out(self.controls), *shown])
        handlers = {"time": self._show_time, "case": self._change_case}
        for name, control in self.controls.items():
            control.observe(handlers.get(name, self._refresh), "value")
        self._refresh()

    def __repr__(self) -> str:
        return "<The explorer: run this cell in a notebook to see it>"

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        """A viewer that cannot run widgets shows the figure alone."""
        bundle = super()._repr_mimebundle_(**options)
        if self._board:
            bundle["image/png"] = base64.b64encode(self._picture.value).decode()
        return bundle

    def _change_case(self, change: Any) -> None:
        """Keep N and the boundary where they suit the new case too."""
        old, new, controls = self._subject, self._subjects[change["new"]], self.controls
        self._subject, self._adjusting = new, True
        try:
            if (old.sizes, old.strengths) != (new.sizes, new.strengths):
                size = new.first_size(controls["scheme"].value == ACCURATE)
                offer_sizes(controls["n"], new.sizes, size)
            if old.boundaries != new.boundaries:
                offer_boundaries(controls["boundary"], new.boundaries, new.boundaries[0])
        finally:
            self._adjusting = False
        self._refresh()

    def _refresh(self, change: object = None) -> None:
        if self._adjusting:
            return
        subject, values = self._subject, {k: control.value for k, control in self.controls.items()}
        self.controls["p"].disabled = values["lagrangian"] != POWER
        for name in STRENGTHS:
            self.controls[name].layout.display = None if name in subject.strengths else "none"
        choice = self._menu.choose(values["lagrangian"], values["p"])
        question = Question(
            subject=subject,
            lagrangian=choice.lagrangian,
            scheme=self._schemes.get(values["scheme"]),
            strengths=tuple((name, round(values[name], 10)) for name in subject.strengths),
            **{name: values[name] for name in ("solver", "n", "boundary")},
        )
        self._withdraw(_lines([_SOLVING], "inherit"))
        try:
            for answer in self._answers.to(question):
                if answer.solution or change is not None:  # nobody sees a widget being made
                    self._show(answer, choice)
        except (Exception, KeyboardInterrupt) as error:  # a notebook would hide it in its log
            self._withdraw(_lines([advice.refusal(question, error)], _RED))

    def _show(self, answer: Answer, choice: Choice) -> None:
        self.solution = answer.solution
        self._summary.value = verdict.summary(answer, choice.title).html()
        remarks = [choice.models, *verdict.remarks(answer)] if answer.solution else [_SOLVING]
        self._message.value = _lines(verdict.cautions(answer), _RED) + _lines(remarks, "inherit")
        path = drawn(answer)
        if path is not None and not (self._board and self._board.path is path):
            self._board = Board(answer, path)
            self._show_time()
            self._picture.remove_class(_STALE)

    def _withdraw(self, message: str) -> None:
        """A bright picture or a number would pass for the answer to the controls as they stand."""
        self.solution, self._board, self._summary.value = None, None, ""
        self._picture.add_class(_STALE)
        self._picture.layout.display = None if self._picture.value else "none"
        self._message.value = message

    def _show_time(self, change: object = None) -> None:
        if self._board:
            self._picture.value = self._board.png(self.controls["time"].value)
            self._picture.layout.display = None


def _ready(ndim: int) -> list[Subject]:
    known = [cases.triangle(), cases.cosine(), cases.split(), cases.bump(), cases.diracs()]
    known += [cases.bump((0.2, 0.1)), cases.product()] + [cases.bump((0.2, 0.1, 0.1))] * (ndim == 3)
    return [*map(Known, known), *MODELS.values()]


def _lines(lines: Sequence[str], colour: str) -> str:
    style = f"color:{colour};line-height:1.5;max-width:990px"
    return "".join(f'<div style="{style}">{escape(line)}</div>' for line in lines if line)
