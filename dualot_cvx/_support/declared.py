"""Claims that a class makes about itself, and that its subclasses do not inherit."""

from typing import Any, ClassVar


class Declaring:
    """A subclass may change anything, so a claim such as "the kernels compute me" lapses in it.

    `unless_declared` gives each claim's value for a class whose own body does not state it.
    """

    unless_declared: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        for name, value in cls.unless_declared.items():
            if name not in vars(cls):
                setattr(cls, name, value)
