"""One setting of the controls."""

from dataclasses import dataclass
from typing import Any

from .._lagrangians.base import Lagrangian
from .._schemes.base import Scheme
from .subjects import Boundary, Subject

ACCURATE = "accurate"


@dataclass(frozen=True, kw_only=True)
class Question:
    subject: Subject
    lagrangian: Lagrangian
    frozen: Lagrangian | None = None  # L as it is now: the same object until a parameter changes
    scheme: Scheme | None  # None for the accurate setting
    solver: str
    n: int
    boundary: Boundary
    strengths: tuple[tuple[str, float], ...]

    @property
    def has_settings(self) -> bool:
        """Whether the user gave the scheme any."""
        return self.scheme is not None and any(v is not None for v in vars(self.scheme).values())

    def key(self) -> tuple[object, ...]:
        """A user's Lagrangian or scheme need not be hashable."""
        plain = self.subject, self.solver, self.n, self.boundary, self.strengths
        return id(self.frozen), id(self.scheme), *plain

    def arguments(self, n: int | None = None) -> dict[str, Any]:
        """For `Problem`, all but the scheme."""
        given = self.subject.arguments(n or self.n, self.boundary, dict(self.strengths))
        return given | {"lagrangian": self.lagrangian}
