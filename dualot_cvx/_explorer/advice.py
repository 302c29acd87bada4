"""Which control to move. The package's own messages end in remedies that the widget lacks."""

import math
import re

from .._lagrangians.power import Power
from .._lagrangians.survey import survey
from .question import ACCURATE, Question

_MARGIN = 1.5  # over the N that an error of first order asks for: 1.15 was too little for diracs


def cause_in(message: str) -> str:
    """The first sentence."""
    return re.split(r"(?<=\.)\s+(?=[A-Z])", message.strip(), maxsplit=1)[0].rstrip(".") + "."


def refusal(question: Question, error: BaseException) -> str:
    """Blames the first control, in the order of their use, that cannot have been right."""
    if isinstance(error, KeyboardInterrupt):
        return "The solve was interrupted. Move any control to solve again."
    cause, subject = cause_in(str(error) or type(error).__name__), question.subject
    try:
        grid = question.arguments()["grid"]
    except ValueError:
        return f"{cause} Raise N."
    try:
        survey(question.lagrangian, grid.length, grid.periodic)
    except Exception:  # a user's function may raise anything
        return f"L does not suit this {subject.ndim}-D case: {cause} Choose another L or case."
    if "cannot be passed on" in cause:
        cause = f"{question.solver} takes no time limit, so it could hold up the notebook."
    is_large = "too large" in cause or isinstance(error, MemoryError)
    if question.solver != "auto":
        return f"{cause} Set solver to auto{', or lower N' * is_large}."
    if question.scheme is not None:
        return f"{cause} Set scheme to {ACCURATE}{', or lower N' * is_large}."
    if is_large:
        return f"{cause} Lower N."
    if grid.walls is not None and question.n < subject.exact_size(question.n):
        return f"{cause} Raise N, since coarse cells may have shut a door."
    return f"{cause} Choose another L or case."


def for_speed(question: Question) -> str:
    if question.solver != "auto":
        return "Set solver to auto."
    if question.scheme is not None:
        return f"Set scheme to {ACCURATE}."
    if question.lagrangian != Power(2):
        return "Lower N, or set L to Power with p near 2."
    return "Lower N."


def for_accuracy(question: Question, error: float, allowed: float) -> str:
    """The logarithm of the accurate cost's ratio to the exact one falls as 1/N, for any p."""
    subject, n = question.subject, question.n
    if question.scheme is not None:
        return f"Set scheme to {ACCURATE}."
    needed = _MARGIN * n * abs(math.log(max(1 + error, 1e-3))) / math.log1p(allowed)
    if enough := [size for size in subject.sizes if size >= needed]:
        return f"Raise N to {enough[0]} to bring it under {allowed:.0%}."
    lessen = "Raise N to lessen it. " * (n < subject.sizes[-1])
    return f"{lessen}No N here is sure to bring it under {allowed:.0%}, so go by the exact row."
