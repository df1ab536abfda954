"""The types of the arguments and of the arrays that come back."""

from collections.abc import Callable, Iterable, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Literal, Protocol, TypeAlias, TypedDict

import numpy as np
from numpy.typing import ArrayLike

from cqp._inform import Iteration

if TYPE_CHECKING:
    from cqp._penalty import Penalty


class SupportsArray(Protocol):
    """A NumPy array or scalar, a pandas object, or anything else that NumPy can read."""

    def __array__(self) -> object: ...


class SupportsSparse(Protocol):
    """A SciPy sparse matrix or array, or a `CscMatrix`."""

    def toarray(self) -> object: ...


Number: TypeAlias = float | SupportsArray
Vector: TypeAlias = ArrayLike | SupportsArray | SupportsSparse | Sequence[Number] | Sequence[Sequence[float]]
Matrix: TypeAlias = Vector | Sequence[Sequence[Number]]
Bound: TypeAlias = float | Vector | Sequence[float | None] | None
Indices: TypeAlias = ArrayLike | SupportsArray | Sequence[int]
# Unions, because stubtest does not recognise an alias of one Literal with several values.
Triangle: TypeAlias = Literal["lower"] | Literal["upper"]
Dialect: TypeAlias = Literal["galahad"] | Literal["library"]
Method: TypeAlias = Literal["auto"] | Literal["interior"] | Literal["active-set"]
FilePath: TypeAlias = str | PathLike[str]

Reals: TypeAlias = np.ndarray[tuple[int, ...], np.dtype[np.float64]]
Integers: TypeAlias = np.ndarray[tuple[int, ...], np.dtype[np.int32]]
RealOutput: TypeAlias = np.ndarray[tuple[int, ...], np.dtype[np.float64 | np.float32 | np.longdouble]]
IntegerOutput: TypeAlias = np.ndarray[tuple[int, ...], np.dtype[np.int32 | np.int64]]


class Options(TypedDict, total=False):
    """The keyword options of a solve. They override the same settings in a `Control`.

    Attributes
    ----------
    atol : float
        The absolute tolerance on the residuals and the gap; 1e-8 by default.
    rtol : float
        The relative tolerance on the same; 1.5e-15, a few roundings, by default.
    maxit : int
        The most iterations; 1000 by default.
    time_limit : float or None
        The most wall-clock seconds.
    threads : int or None
        The most threads of one solve. None or 0 means one for each core.
    method : {"auto", "interior", "active-set"}
        The method to try first. If it fails the check, the interior point takes over.
    assume_convex : bool
        Do not factorise a large H to test it. Negative curvature that a method meets is still reported.
    verbose : bool
        Print a log to ``sys.stdout``.
    callback : callable or None
        Called with each `Iteration`. Returning a true value stops the solve.
    """

    atol: float
    rtol: float
    maxit: int
    time_limit: float | None
    threads: int | None
    method: Method
    assume_convex: bool
    verbose: bool
    callback: Callable[[Iteration], object] | None


class Changes(TypedDict, total=False):
    """The parts of a problem that `Solver.update` can replace."""

    H: Matrix | float | None
    triangle: Triangle | None
    w: Vector | float
    x0: Vector
    R: Matrix
    d: Vector | float
    g: Vector | None
    f: Number
    A: Matrix
    c_l: Bound
    c_u: Bound
    x_l: Bound
    x_u: Bound
    penalties: "Iterable[Penalty] | None"
