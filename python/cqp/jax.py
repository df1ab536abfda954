"""A quadratic program as a JAX function, for ``jit``, ``vmap``, ``grad`` and ``jvp``."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Unpack, cast

import numpy as np
from numpy.typing import NDArray

from cqp._errors import require
from cqp._layers import ANSWER, RANKS, Batch, require_rows, require_shapes
from cqp._many import ABSENT
from cqp._status import Status
from cqp._types import Options

if TYPE_CHECKING:
    import jax
    from jax import numpy as jnp
    from jax.typing import ArrayLike
else:
    jax, jnp = require("jax", "cqp.jax"), require("jax.numpy", "cqp.jax")

__all__ = ["solve_qp"]


def solve_qp(
    H: ArrayLike,
    g: ArrayLike,
    *,
    A: ArrayLike | None = None,
    c_l: ArrayLike | None = None,
    c_u: ArrayLike | None = None,
    x_l: ArrayLike | None = None,
    x_u: ArrayLike | None = None,
    workers: int | None = None,
    **options: Unpack[Options],
) -> jax.Array:
    """The minimiser x of `cqp.solve_qp`, differentiable in every array. It is NaN if the solve fails.

    The arrays are dense, and only the symmetric part of H counts. Leading axes are a batch, which `workers`
    threads solve on the CPU in double precision. The derivative is that of `cqp.Derivative`.
    """
    require_rows(A, c_l, c_u)
    # A bad option should fail here, and not inside a compiled function.
    Batch([np.eye(1), np.zeros((0, 1)), np.zeros((0, 1)), [], [], [0], [0]]).solve(workers, options)
    bounds = {"c_l": c_l, "c_u": c_u, "x_l": x_l, "x_u": x_u}
    H, g = jnp.asarray(H), jnp.asarray(g)
    A = jnp.zeros((0, *g.shape[-1:]), g.dtype) if A is None else jnp.asarray(A)
    require_shapes(H.shape, g.shape, A.shape)
    parts = [(H + jnp.swapaxes(H, -1, -2)) / 2, g, A]
    for name, bound in bounds.items():
        given, length = (
            jnp.asarray(ABSENT[name] if bound is None else bound),
            A.shape[-1 if name[0] == "x" else -2],
        )
        parts.append(jnp.broadcast_to(given, (*given.shape[:-1], length)))
    parts = [part.astype(jnp.result_type(*parts, float)) for part in parts]
    signature = "(n,n),(n),(m,n),(m),(m),(n),(n)->(n)"
    return cast(
        "jax.Array",
        jnp.vectorize(lambda *one: _solve(workers, options, *one)[0], signature=signature)(*parts),
    )


def _solve_on_host(workers: int | None, options: Options, *parts: jax.Array) -> list[NDArray[np.generic]]:
    arrays = [np.asarray(part) for part in parts]
    # Malformed numbers, such as the NaN of an earlier layer, must fail only their own problem.
    is_sound = np.ones((), bool)
    for k, (array, (name, rank)) in enumerate(zip(arrays, RANKS.items(), strict=True)):
        is_bad = np.isnan(array) if name in ABSENT else ~np.isfinite(array)
        if is_bad.any():
            is_sound, arrays[k] = is_sound & ~is_bad.any(tuple(range(-rank, 0))), np.where(is_bad, 0, array)
    batch = Batch(arrays)
    results = batch.solve(workers, options)
    results.status[~batch.flat(is_sound, ()).astype(bool)] = Status.INVALID_INPUT
    for values in (results.x, results.y, results.z):
        values[~results.success] = np.nan
    answer = [getattr(results, name) for name in ANSWER]
    return [
        part.reshape(batch.shape + part.shape[1:]).astype(
            np.int32 if part.dtype.kind == "i" else arrays[1].dtype
        )
        for part in answer
    ]


def _differentiate_on_host(workers: int | None, vectors: jax.Array, *rest: jax.Array) -> NDArray[np.generic]:
    parts = [
        np.nan_to_num(part, posinf=np.inf, neginf=-np.inf) if name in ABSENT else np.nan_to_num(part)
        for name, part in zip(RANKS, map(np.asarray, rest), strict=False)
    ]
    answer = dict(zip(ANSWER, rest[len(RANKS) :], strict=True))
    return Batch(parts, vectors.shape[:-1]).vjp(answer, vectors, workers).astype(vectors.dtype)


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _solve(workers: int | None, options: Options, *parts: jax.Array) -> list[jax.Array]:
    (m, n), real = parts[2].shape, parts[1].dtype
    shapes = [jnp.zeros(size, real) for size in (n, m, n)] + [jnp.zeros(size, "int32") for size in (n, m, ())]
    host = partial(_solve_on_host, workers, options)
    return list(jax.pure_callback(host, shapes, *parts, vmap_method="expand_dims"))


@_solve.defjvp
def _forward(
    workers: int | None, options: Options, parts: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]
) -> tuple[list[jax.Array], list[jax.Array]]:
    answer = _solve(workers, options, *parts)
    (H, _, A, *_), (dH, dg, dA, dc_l, dc_u, dx_l, dx_u), (x, y, z, *_) = parts, tangents, answer
    n, is_held = (
        len(x),
        (jnp.concatenate([z, y]) != 0) | jnp.concatenate([parts[5] == parts[6], parts[3] == parts[4]]),
    )
    moves = [dH @ x + dg - y @ dA, jnp.where(z > 0, dx_l, dx_u), jnp.where(y > 0, dc_l, dc_u) - dA @ x]

    def undo(change: jax.Array) -> jax.Array:
        dx, dw = change[:n], jnp.where(is_held, change[n:], 0)
        return jnp.concatenate(
            [dw[:n] + dw[n:] @ A - H @ dx, jnp.where(is_held, jnp.concatenate([dx, A @ dx]), change[n:])]
        )

    def apply(_: object, vector: jax.Array) -> jax.Array:
        host = partial(_differentiate_on_host, workers)
        change: jax.Array = jax.pure_callback(
            host, vector, vector, *parts, *answer, vmap_method="expand_dims"
        )
        return change.at[n:].add(jnp.where(is_held, 0, vector[n:]))

    # As a symmetric linear solve, it can be transposed for the reverse mode.
    change = jax.lax.custom_linear_solve(undo, jnp.concatenate(moves), apply, symmetric=True)
    dw = jnp.where(is_held, change[n:], 0)
    return answer, [
        change[:n],
        dw[n:],
        dw[:n],
        *cast("list[jax.Array]", [np.zeros(part.shape, jax.dtypes.float0) for part in answer[3:]]),
    ]
