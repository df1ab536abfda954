"""A quadratic program as a JAX function, for ``jit``, ``vmap``, ``grad`` and ``jvp``."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Unpack, cast

import numpy as np
from numpy.typing import NDArray

from cqp._errors import require
from cqp._layers import ANSWER, RANKS, Batch, answer_of, require_rows, require_shapes
from cqp._many import ABSENT
from cqp._types import Options

if TYPE_CHECKING:
    import jax
    from jax import numpy as jnp
    from jax.typing import ArrayLike
else:
    jax, jnp = require("jax", "cqp.jax"), require("jax.numpy", "cqp.jax")

__all__ = ["solve_qp"]

_bit_cast = jax.lax.bitcast_convert_type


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

    A failed problem adds nothing to the gradient of a loss that leaves it out. Leave it out before any
    nonlinear function of x, whose own derivative would be NaN.
    """
    require_rows(A, c_l, c_u)
    given = (H, g, A, c_l, c_u, x_l, x_u)
    parts = [part if isinstance(part, jax.Array | np.ndarray | None) else jnp.asarray(part) for part in given]
    key = tuple((name, type(value), value) for name, value in options.items())
    make = _compiled if all(isinstance(value, Hashable) for value in options.values()) else _compile
    return make(workers, key)(*parts)


@dataclass(frozen=True, eq=False)
class _Settings:
    workers: int | None
    options: Options
    single: list[str]


def _compile(workers: int | None, key: tuple[tuple[str, type, object], ...]) -> Callable[..., jax.Array]:
    """The layer for these options. Compiling it spares an eager call the dispatch of each operation."""
    options = cast("Options", {name: value for name, _, value in key})
    # A bad option should fail here, and not inside a compiled function.
    Batch([np.eye(1), np.zeros((0, 1)), np.zeros((0, 1)), [], [], [0], [0]]).solve(workers, options)
    return jax.jit(partial(_layer, workers, options))


_compiled = lru_cache(maxsize=64, typed=True)(_compile)


def _layer(
    workers: int | None,
    options: Options,
    H: jax.Array,
    g: jax.Array,
    A: jax.Array | None,
    *bounds: jax.Array | None,
) -> jax.Array:
    given = zip(RANKS, (H, g, A, *bounds), strict=True)
    single = [name for name, part in given if part is not None and _is_single(part)]
    A = jnp.zeros((0, *g.shape[-1:]), g.dtype) if A is None else A
    require_shapes(H.shape, g.shape, A.shape)
    parts = [(H + jnp.swapaxes(H, -1, -2)) / 2, g, A]
    for (name, absent), bound in zip(ABSENT.items(), bounds, strict=True):
        array = jnp.asarray(absent if bound is None else bound)
        parts.append(jnp.broadcast_to(array, (*array.shape[:-1], A.shape[-1 if name[0] == "x" else -2])))
    parts = [part.astype(jnp.result_type(*parts, float)) for part in parts]
    settings = _Settings(workers, options, single)
    signature = "(n,n),(n),(m,n),(m),(m),(n),(n)->(n)"
    return cast(
        "jax.Array", jnp.vectorize(lambda *one: _solve(settings, *one)[0], signature=signature)(*parts)
    )


def _is_single(part: jax.Array) -> bool:
    return jnp.issubdtype(part.dtype, jnp.floating) and part.dtype.itemsize <= 4


def _call_host(
    function: Callable[..., list[NDArray[np.generic]]], like: list[jax.Array], *arrays: jax.Array
) -> list[jax.Array]:
    """Call NumPy code whose results have the shapes and types of `like`.

    Doubles cross as pairs of integers. JAX would round them if the call ran on a thread of its own, where
    ``with jax.enable_x64()`` does not hold.
    """
    takes, gives = ([part.dtype == np.float64 for part in parts] for parts in (arrays, like))

    def host(*given: jax.Array) -> list[NDArray[np.generic]]:
        parts = (
            np.ascontiguousarray(part).view(np.float64)[..., 0] if is_double else part
            for part, is_double in zip(given, takes, strict=True)
        )
        return [
            np.ascontiguousarray(part)[..., None].view(np.int32) if is_double else part
            for part, is_double in zip(function(*parts), gives, strict=True)
        ]

    def packed(parts: Iterable[jax.Array]) -> list[jax.Array]:
        return [_bit_cast(part, np.int32) if part.dtype == np.float64 else part for part in parts]

    found = jax.pure_callback(host, packed(like), *packed(arrays), vmap_method="expand_dims")
    return [_bit_cast(part, model.dtype) for part, model in zip(found, like, strict=True)]


def _solve_on_host(settings: _Settings, *parts: jax.Array) -> list[NDArray[np.generic]]:
    """x, y and z as the caller sees them, and the whole answer as the bits of its doubles."""
    batch = Batch(parts, single=settings.single, isolates=True)
    results = batch.solve(settings.workers, settings.options)
    whole = np.column_stack(list(answer_of(results).values())).view(np.int32)
    failed = ~results.success[:, None]
    seen = [
        np.where(failed, np.nan, part).astype(parts[1].dtype) for part in (results.x, results.y, results.z)
    ]
    return [part.reshape(batch.shape + part.shape[1:]) for part in (*seen, whole)]


def _widths(m: int, n: int) -> list[int]:
    """The entries of each part of an answer."""
    return [n, m, n, n, m, 1]


def _differentiate_on_host(
    settings: _Settings, vectors: jax.Array, whole: jax.Array, *parts: jax.Array
) -> list[NDArray[np.generic]]:
    batch = Batch(parts, vectors.shape[:-1], single=settings.single, isolates=True)
    ends = np.cumsum(_widths(batch.m, batch.n))[:-1]
    answer = dict(zip(ANSWER, np.split(np.ascontiguousarray(whole).view(np.float64), ends, -1), strict=True))
    integers = {name: answer[name].astype(np.int32) for name in ("x_stat", "c_stat")}
    integers["status"] = answer["status"][..., 0].astype(np.int32)
    return [batch.vjp({**answer, **integers}, vectors, settings.workers).astype(vectors.dtype)]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _solve(settings: _Settings, *parts: jax.Array) -> list[jax.Array]:
    m, n = parts[2].shape
    shapes = [jnp.zeros(size, parts[1].dtype) for size in (n, m, n)]
    shapes.append(jnp.zeros(2 * sum(_widths(m, n)), "int32"))
    return _call_host(partial(_solve_on_host, settings), shapes, *parts)


@_solve.defjvp
def _forward(
    settings: _Settings, parts: tuple[jax.Array, ...], tangents: tuple[jax.Array, ...]
) -> tuple[list[jax.Array], list[jax.Array]]:
    answer = _solve(settings, *parts)
    H, _, A, c_l, c_u, x_l, x_u = parts
    dH, dg, dA, dc_l, dc_u, dx_l, dx_u = tangents
    # A failed problem's NaN would survive the zero that a loss gives it.
    x, y, z = (jnp.where(jnp.isnan(part), 0, part) for part in answer[:3])
    n = len(x)
    is_held = (jnp.concatenate([z, y]) != 0) | jnp.concatenate([x_l == x_u, c_l == c_u])
    moves = [dH @ x + dg - y @ dA, jnp.where(z > 0, dx_l, dx_u), jnp.where(y > 0, dc_l, dc_u) - dA @ x]

    def undo(change: jax.Array) -> jax.Array:
        dx, dw = change[:n], jnp.where(is_held, change[n:], 0)
        return jnp.concatenate(
            [dw[:n] + dw[n:] @ A - H @ dx, jnp.where(is_held, jnp.concatenate([dx, A @ dx]), change[n:])]
        )

    def apply(_: object, vector: jax.Array) -> jax.Array:
        host = partial(_differentiate_on_host, settings)
        (change,) = _call_host(host, [vector], vector, answer[3], *parts)
        return change.at[n:].add(jnp.where(is_held, 0, vector[n:]))

    # As a symmetric linear solve, it can be transposed for the reverse mode.
    change = jax.lax.custom_linear_solve(undo, jnp.concatenate(moves), apply, symmetric=True)
    dw = jnp.where(is_held, change[n:], 0)
    return answer, [
        change[:n],
        dw[n:],
        dw[:n],
        cast("jax.Array", np.zeros(answer[3].shape, jax.dtypes.float0)),
    ]
