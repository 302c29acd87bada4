"""Share independent pieces of compiled work among the cores."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from ..._support.threads import usable_cores

Piece = TypeVar("Piece")
Answer = TypeVar("Answer")


def on_all_cores(
    work: Callable[[Piece], Answer],
    pieces: Sequence[Piece],
    abandoned: threading.Event | None = None,
) -> list[Answer]:
    """`work` on each piece. No thread outlives the call, so the process may fork afterwards.

    An error or Ctrl-C sets `abandoned`, which long work can watch.
    """
    others = min(usable_cores(), len(pieces)) - 1 if len(pieces) > 1 else 0
    if others < 1:
        return [work(piece) for piece in pieces]
    answers: dict[int, Answer] = {}
    waiting, stop = iter(range(len(pieces))), abandoned or threading.Event()

    def take_turns() -> None:
        while not stop.is_set() and (index := next(waiting, None)) is not None:
            answers[index] = work(pieces[index])

    with ThreadPoolExecutor(others) as pool:
        try:
            futures = [pool.submit(take_turns) for _ in range(others)]
            take_turns()
            for future in futures:
                future.result()
        except BaseException:
            stop.set()
            raise
    return [answers[index] for index in range(len(pieces))]
