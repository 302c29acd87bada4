"""An array over time as a sequence of frames, each computed only when it is read."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._support.checks import Array


@dataclass(frozen=True)
class Frames:
    """Stands for an array, and gives one entry of its first axis at a time."""

    count: int
    read: Callable[[int], Array]
    handy: tuple[int, ...] = ()  # entries that need no march

    def __len__(self) -> int:
        return self.count

    def __getitem__(self, index: int) -> Array:
        return self.read(range(self.count)[index])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        whole = np.empty((self.count, *self.read(0).shape), dtype)
        for index in range(self.count):
            whole[index] = self.read(index)
        return whole


Path = Array | Frames
