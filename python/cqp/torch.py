"""A quadratic program as a PyTorch function, for autograd."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import TYPE_CHECKING, Protocol, Unpack

import numpy as np

from cqp._errors import require
from cqp._layers import ANSWER, Batch, require_rows, require_shapes
from cqp._many import ABSENT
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
    **options: Unpack[Options],
) -> torch.Tensor:
    """The minimiser x of `cqp.solve_qp`, differentiable once in every tensor.

    The tensors are dense, and only the symmetric part of H counts. Leading axes are a batch, which `workers`
    threads solve on the CPU in double precision. The derivative is that of `cqp.Derivative`.

    Raises
    ------
    SolveError
        If a solve fails.
    """
    require_rows(A, c_l, c_u)
    kinds = [part.dtype for part in (H, g, A, c_l, c_u, x_l, x_u) if isinstance(part, torch.Tensor)]
    kind = reduce(torch.promote_types, kinds)
    A = g.new_zeros((0, *g.shape[-1:])) if A is None else A
    require_shapes(H.shape, g.shape, A.shape)
    parts = [torch.as_tensor(part, dtype=torch.float64, device="cpu") for part in (H, g, A)]
    parts[0] = (parts[0] + parts[0].mT) / 2
    for name, bound in {"c_l": c_l, "c_u": c_u, "x_l": x_l, "x_u": x_u}.items():
        given = torch.as_tensor(ABSENT[name] if bound is None else bound, dtype=torch.float64, device="cpu")
        parts.append(given.expand(*given.shape[:-1], A.shape[-1 if name[0] == "x" else -2]))
    x: torch.Tensor = _Solve.apply(workers, options, *parts)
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
        context: _Context, workers: int | None, options: Options, *parts: torch.Tensor
    ) -> torch.Tensor:
        # Copies, since a step of the optimiser may change the tensors before the backward pass.
        batch = Batch([part.detach().numpy().copy() for part in parts])
        results = batch.solve(workers, options).raise_for_status()
        arrays = {name: getattr(results, name) for name in ANSWER}
        context.answer = {
            name: array.reshape(batch.shape + array.shape[1:]) for name, array in arrays.items()
        }
        context.batch, context.workers, context.shapes = batch, workers, [tuple(part.shape) for part in parts]
        return torch.tensor(context.answer["x"])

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
        wanted = zip(gradients, shapes, context.needs_input_grad[2:], strict=True)
        return (
            None,
            None,
            *(torch.tensor(make()).sum_to_size(shape) if needed else None for make, shape, needed in wanted),
        )
