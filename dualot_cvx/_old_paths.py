"""Convert the unread path in a `Solution` that release f8f0f00 pickled.

It pickled the objects that would march the path again. Their classes are gone, so they load as
plain records, from which today's objects are made.
"""

from dataclasses import replace
from typing import Any

from ._marches.marches import March, Snapshot
from ._model.problem import Problem, model_of
from ._results.certificate import ClosedMarch, FlowPath
from ._results.closing import Correction
from ._results.frames import Frames
from ._results.replay import Replay
from ._results.user_path import UserPath


class Record:
    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def _reader(self) -> None:
        """The pickle looks up bound methods, which lead back to their record."""

    potential = mass = momentum = made = _reader


class OldUsersPath:
    def __setstate__(self, state: dict[str, Any]) -> None:
        problem, potential, upper = state["problem"], state["lower"].potential, state["upper"]
        if isinstance(potential, Frames):
            recipe, _ = _owner(potential).arguments
            potential = Frames(potential.count, Replay(_march(problem, recipe)).potential)
        if isinstance(upper.mass, Frames):
            march, closing = _march(problem, upper.recipe), _owner(upper.mass).first
            path = ClosedMarch(march, upper.glimpses, closing, 0.0, 0.0, 0.0).path()
            path = replace(path, fades=upper.fades)
        else:
            names = ("mass", "momentum", "clamp_flux", "made", "fades")
            path = FlowPath(**{name: getattr(upper, name) for name in names})
        # The rest of the pickle refers to this object, so it has to become the new one.
        vars(self).update(vars(UserPath(problem, potential, path)))
        self.__class__ = UserPath  # type: ignore[assignment]


def _owner(frames: Any) -> Any:
    return frames.read.__self__


def _march(problem: Problem, recipe: Any) -> March:
    return March(
        flow=model_of(problem).flow,
        scheme=recipe.scheme,
        prices=recipe.prices,
        controls=recipe.steering,
        compiled=not recipe.plain,
    )


STAND_INS: dict[str, dict[str, Any]] = {
    "_marches.marches": {"Glimpse": Snapshot},
    "_model.terms.costs": dict.fromkeys(["Priced", "Running", "FreeStart"], Record),
    "_model.terms.ends": dict.fromkeys(["Start", "End", "Clamp"], Record),
    "_results.certificate": {"_Flow": Record},
    "_results.closing": {"Route": Correction},
    "_results.frames": dict.fromkeys(["Recipe", "Replay"], Record),
    "_results.path": {"UsersPath": OldUsersPath},
}
