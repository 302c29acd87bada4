"""The transport cost as a differentiable PyTorch loss. Needs the `torch` extra."""

import functools
from typing import Any

import numpy as np

from ._geometry.grid import Grid
from ._support import checks
from ._support.errors import AccuracyWarning, ConvergenceWarning, warn
from ._tasks.transport import Transport

try:
    import torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "dualot_cvx.torch needs PyTorch. Install it with: pip install 'dualot-cvx[torch]'",
        name=error.name,
    ) from error

__all__ = ["cost"]


def cost(mu: Any, nu: Any, *, ndim: int | None = None, **options: Any) -> torch.Tensor:
    """`transport(mu, nu, **options).value` as a tensor, differentiable once in both.

    A second derivative raises a `RuntimeError`.

    The last `ndim` axes are the grid. Any before them are a batch, in which `mu` and `nu`
    broadcast, and the result has the batch's shape. Each pair is solved on the CPU in double
    precision, and the result has the dtype and the device of the inputs.

    Args:
        mu, nu: Tensors or arrays of non-negative masses. Each is divided by its own total,
            unless there is `growth`, and the gradient passes through that division.
        ndim: The number of axes of the grid. By default that of `grid`, and without a grid, of
            whichever of `mu` and `nu` has fewer. So two batches need `ndim` or `grid`.
        options: Those of `transport`. A lower `tol` gives more accurate gradients.
    """
    transport = Transport(options)
    given = {"mu": mu} if nu is None else {"mu": mu, "nu": nu}
    tensors = [end for end in given.values() if isinstance(end, torch.Tensor)]
    floats = [tensor.dtype for tensor in tensors if tensor.is_floating_point()]
    dtype = functools.reduce(torch.promote_types, floats or [torch.float64])
    ends = [_on_cpu(name, end) for name, end in given.items()]
    ndim = _grid_axes(ends, ndim, options.get("grid"))
    try:
        batch = torch.broadcast_shapes(*(end.shape[:-ndim] for end in ends))
    except RuntimeError as error:
        raise ValueError(
            f"mu and nu have the batches {tuple(ends[0].shape[:-ndim])} and "
            f"{tuple(ends[1].shape[:-ndim])}, which do not broadcast. Give them one size, or "
            "give a single measure on one side."
        ) from error
    ends = [end.expand(batch + end.shape[-ndim:]) for end in ends]
    needed = any(end.requires_grad for end in ends)
    values, *_ = _Cost.apply(transport, batch, needed, *ends)
    return values.to(tensors[0].device if tensors else "cpu", dtype)


def _on_cpu(name: str, masses: Any) -> torch.Tensor:
    if not isinstance(masses, torch.Tensor):
        return torch.from_numpy(checks.finite_array(name, masses))
    if masses.is_complex():
        raise ValueError(f"{name} is complex. Pass real numbers, such as {name}.abs().")
    return masses.cpu().double()


def _grid_axes(ends: list[torch.Tensor], ndim: int | None, grid: Any) -> int:
    fewest = min(end.ndim for end in ends)
    if ndim is None:
        ndim = grid.ndim if isinstance(grid, Grid) else fewest
    if not 1 <= checks.count("ndim", ndim, 0) <= min(fewest, 3):
        shapes = " and ".join(str(tuple(end.shape)) for end in ends)
        raise ValueError(
            f"The masses have the shapes {shapes}, and cannot lie on a grid of {ndim} axes. Pass "
            "ndim=1, 2 or 3 for the last axes that are the grid; those before are a batch."
        )
    return ndim


class _Cost(torch.autograd.Function):
    """The potentials at the two ends are the gradients, so the way back needs no solve."""

    @staticmethod
    def forward(transport: Transport, batch: torch.Size, needed: bool, *ends: torch.Tensor) -> Any:
        """The values, and then the gradient in each end if that is `needed`."""
        arrays = [end.detach().numpy() for end in ends]
        values, gradients = np.empty(batch), [np.zeros(array.shape) for array in arrays]
        shortfalls, doubts = {}, {}
        for index in np.ndindex(*batch):
            mu, nu = arrays[0][index], arrays[1][index] if arrays[1:] else None
            try:
                solution, shortfalls[index], doubts[index], *_ = transport.run(mu, nu)
            except ValueError as error:
                if index:
                    error.add_note(f"This is entry {list(index)} of the batch.")
                raise
            values[index] = solution.value
            for k, array in enumerate(arrays if needed else ()):
                total = array[index].sum() if solution.problem.growth is None else 1.0
                gradients[k][index] = solution.gradients[k] / total
        for notes, category in ((shortfalls, ConvergenceWarning), (doubts, AccuracyWarning)):
            if bad := [index for index, note in notes.items() if note]:
                where = f"In {len(bad)} of {len(notes)} pairs, first at {list(bad[0])}: "
                warn(f"{where if batch else ''}{notes[bad[0]]}", category)
                break
        return torch.from_numpy(values), *map(torch.from_numpy, gradients)

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, outputs: Any) -> None:
        # The gradients stay tied to the masses, so that whatever differentiates them ends up in
        # `backward`. Cut loose, they would pass for constants, with a derivative of zero.
        ctx.save_for_backward(*outputs[1:])
        ctx.set_materialize_grads(False)

    @staticmethod
    def backward(ctx: Any, upstream: Any, *through_gradients: Any) -> Any:
        if any(part is not None for part in through_gradients):
            raise RuntimeError(
                "dualot_cvx.torch.cost has no second derivative, which a Hessian or a gradient "
                "penalty needs. Use finite differences of its gradient, or detach the gradient."
            )
        gradients = ctx.saved_tensors
        if upstream is None:
            return None, None, None, *(None for _ in gradients)
        spread = upstream[(..., *[None] * (gradients[0].ndim - upstream.ndim))]
        return None, None, None, *(spread * gradient for gradient in gradients)
