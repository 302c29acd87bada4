"""The explorer widget."""

from collections.abc import Sequence
from html import escape
from typing import Any

import ipywidgets as widgets

from .. import cases
from .._results.solution import Solution
from .._support.errors import SolverError
from . import verdict
from .answers import ACCURATE, Answers, Question
from .board import Board
from .controls import laid_out, make_controls, offer_boundaries, offer_sizes
from .menu import POWER, Menu
from .subjects import MODELS, STRENGTHS, Boundary, Known, Subject


class Explorer(widgets.VBox):
    """Made by `explore`, which checks the arguments."""

    def __init__(
        self,
        first: Subject,
        *,
        menu: Menu,
        law: str,
        p: float,
        scheme: str,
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
            scheme=scheme,
            solver=solver,
        )
        offer_sizes(self.controls["n"], first.sizes, n)
        offer_boundaries(self.controls["boundary"], first.boundaries, boundary)
        self.solution: Solution | None = None
        self._menu, self._answers, self._subject = menu, Answers(), first
        self._board: Board | None = None
        self._adjusting = False
        self._picture = widgets.Image(format="png", layout={"max_width": "990px", "width": "100%"})
        self._summary, self._message = widgets.HTML(), widgets.HTML()
        super().__init__([*laid_out(self.controls), self._picture, self._message, self._summary])
        handlers = {"time": self._show_time, "case": self._change_case}
        for name, control in self.controls.items():
            control.observe(handlers.get(name, self._refresh), "value")
        self._refresh()

    def __repr__(self) -> str:
        return "<The explorer: run this cell in a notebook to see it>"

    def _change_case(self, change: Any) -> None:
        """Keep N and the boundary where they suit the new case too."""
        old, new, controls = self._subject, self._subjects[change["new"]], self.controls
        self._subject, self._adjusting = new, True
        try:
            if (old.ndim, old.strengths) != (new.ndim, new.strengths):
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
        self._message.value = "Solving…"
        try:
            choice = self._menu.choose(values["lagrangian"], values["p"])
            question = Question(
                subject=subject,
                lagrangian=choice.lagrangian,
                strengths=tuple((name, round(values[name], 10)) for name in subject.strengths),
                **{name: values[name] for name in ("scheme", "solver", "n", "boundary")},
            )
            answer = self._answers.to(question)
            self.solution, self._board = answer.solution, Board(answer)
            cautions, remarks = verdict.cautions(answer), [choice.models, *verdict.remarks(answer)]
            self._summary.value = verdict.summary(answer, choice.title).html()
            self._show_time()
        except (ValueError, SolverError, MemoryError, KeyboardInterrupt) as error:
            # A stale figure beside an error would pass for the answer.
            self.solution, self._board, self._summary.value = None, None, ""
            cautions, remarks = [str(error) or type(error).__name__], []
        self._picture.layout.display = None if self._board else "none"
        self._message.value = _lines(cautions, "#d0451b") + _lines(remarks, "inherit") or "&nbsp;"

    def _show_time(self, change: object = None) -> None:
        if self._board:
            self._picture.value = self._board.png(self.controls["time"].value)


def _ready(ndim: int) -> list[Subject]:
    known = [cases.triangle(), cases.cosine(), cases.split(), cases.bump(), cases.diracs()]
    known += [cases.bump((0.2, 0.1)), cases.product()] + [cases.bump((0.2, 0.1, 0.1))] * (ndim == 3)
    return [*map(Known, known), *MODELS.values()]


def _lines(lines: Sequence[str], colour: str) -> str:
    style = f"color:{colour};line-height:1.5;max-width:990px"
    return "".join(f'<div style="{style}">{escape(line)}</div>' for line in lines if line)
