"""A quadratic program as a PyTorch function, for autograd."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import TYPE_CHECKING, Literal, Protocol, Unpack

import numpy as np

from cqp._errors import require
from cqp._layers import RANKS, Batch, answer_of, require_rows, require_shapes
from cqp._many import ABSENT, require_well_formed
from cqp._types import Options, Reals

if TYPE_CHECKING:
    import torch  # type: ignore[import-not-found, unused-ignore]
else:
    torch = require("torch", "cqp.torch")

__all__ = ["solve_qp"]


def solve_qp(
    H: torch.Tensor,
    g: torch.Tensor,
    *,
    A: torch.Tensor | None = None,
    c_l: torch.Tensor | float | None = None,
    c_u: torch.Tensor | float | None = None,
    x_l: torch.Tensor | float | None = None,
    x_u: torch.Tensor | float | None = None,
    workers: int | None = None,
    on_failure: Literal["raise", "nan"] = "raise",
    **options: Unpack[Options],
) -> torch.Tensor:
    """The minimiser x of `cqp.solve_qp`, differentiable once in every tensor.

    The tensors are dense, and only the symmetric part of H counts. Leading axes are a batch, which `workers`
    threads solve on the CPU in double precision. The derivative is that of `cqp.Derivative`.

    With ``on_failure="nan"``, x is NaN for a problem that fails or holds malformed numbers. It adds nothing
    to the gradient of a loss that leaves it out before any nonlinear function of x.

    Raises
    ------
    SolveError
        If a solve fails, unless `on_failure` is "nan".
    """
    if on_failure not in ("raise", "nan"):
        raise ValueError(f'on_failure must be "raise" or "nan", not {on_failure!r}')
    require_rows(A, c_l, c_u)
    named = zip(RANKS, (H, g, A, c_l, c_u, x_l, x_u), strict=True)
    kinds = {name: part.dtype for name, part in named if isinstance(part, torch.Tensor)}
    kind = reduce(torch.promote_types, kinds.values())
    single = [name for name, own in kinds.items() if own.is_floating_point and own.itemsize <= 4]
    A = g.new_zeros((0, *g.shape[-1:])) if A is None else A
    require_shapes(H.shape, g.shape, A.shape)
    parts = [torch.as_tensor(part, dtype=torch.float64, device="cpu") for part in (H, g, A)]
    parts[0] = (parts[0] + parts[0].mT) / 2
    for name, bound in {"c_l": c_l, "c_u": c_u, "x_l": x_l, "x_u": x_u}.items():
        given = torch.as_tensor(ABSENT[name] if bound is None else bound, dtype=torch.float64, device="cpu")
        parts.append(given.expand(*given.shape[:-1], A.shape[-1 if name[0] == "x" else -2]))
    x: torch.Tensor = _Solve.apply(workers, options, single, on_failure == "nan", *parts)
    return x.to(g.device, kind if kind.is_floating_point else torch.get_default_dtype())


class _Context(Protocol):
    batch: Batch
    answer: dict[str, Reals]
    shapes: list[tuple[int, ...]]
    workers: int | None
    needs_input_grad: tuple[bool, ...]


def _outer(left: Reals, right: Reals, shape: tuple[int, ...]) -> Reals:
    """The outer products, summed over the batch at once if the part with this `shape` has no batch."""
    if len(shape) > 2:
        return left[..., :, None] * right[..., None, :]
    count = int(np.prod(right.shape[:-1]))
    return left.reshape(count, left.shape[-1]).T @ right.reshape(count, right.shape[-1])


class _Solve(torch.autograd.Function):  # type: ignore[misc, unused-ignore]
    @staticmethod
    def forward(
        context: _Context,
        workers: int | None,
        options: Options,
        single: list[str],
        isolates: bool,
        *parts: torch.Tensor,
    ) -> torch.Tensor:
        # Copies, since a step of the optimiser may change the tensors before the backward pass.
        batch = Batch([part.detach().numpy().copy() for part in parts], single=single, isolates=isolates)
        results = batch.solve(workers, options)
        if not isolates:
            require_well_formed(results).raise_for_status()
        for values in (results.x, results.y, results.z):
            values[~results.success] = 0
        arrays = answer_of(results)
        context.answer = {
            name: array.reshape(batch.shape + array.shape[1:]) for name, array in arrays.items()
        }
        context.batch, context.workers, context.shapes = batch, workers, [tuple(part.shape) for part in parts]
        return torch.tensor(np.where(context.answer["status"][..., None] == 0, context.answer["x"], np.nan))

    @staticmethod
    @torch.autograd.function.once_differentiable  # type: ignore[untyped-decorator, unused-ignore]
    def backward(context: _Context, dx: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        batch, shapes, n = context.batch, context.shapes, context.batch.n
        x, y, z = (context.answer[name] for name in "xyz")
        found = batch.vjp(
            context.answer,
            np.concatenate([dx.numpy(), np.zeros_like(z), np.zeros_like(y)], -1),
            context.workers,
        )
        g, variables, rows = np.split(found, [n, 2 * n], -1)
        gradients: list[Callable[[], Reals]] = [
            lambda: _outer(g, x, shapes[0]),
            lambda: g,
            lambda: -_outer(y, g, shapes[2]) - _outer(rows, x, shapes[2]),
            lambda: rows * (y > 0),
            lambda: rows * (y <= 0),
            lambda: variables * (z > 0),
            lambda: variables * (z <= 0),
        ]
        wanted = zip(gradients, shapes, context.needs_input_grad[4:], strict=True)
        return (
            *[None] * 4,
            *(torch.tensor(make()).sum_to_size(shape) if needed else None for make, shape, needed in wanted),
        )
