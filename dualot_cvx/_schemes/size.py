"""Refuse a problem that is too large, before anything is built."""

from .._support import checks
from .base import Discretization


def check_cells(
    discrete: Discretization,
    user: str,
    default: int,
    max_cells: int | None,
    alternative: str | None = None,
) -> None:
    limit = default if max_cells is None else checks.count("max_cells", max_cells)
    cells = discrete.cells
    if cells > limit:
        nodes = " × ".join(map(str, discrete.grid.shape))
        raise ValueError(
            f"The problem is too large for {user}: {discrete.steps:,} steps × {nodes} nodes make "
            f"{cells:,} cells, and the limit is {limit:,}. If you have the time and memory, raise "
            f"it with max_cells={cells} (--max-cells). Otherwise try "
            f"{f'{alternative}, or ' if alternative else ''}a coarser grid, as from "
            "read(path, size=...) (--size), or fewer steps or a lower speed if you set those."
        )
