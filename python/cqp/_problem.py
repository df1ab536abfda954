"""A problem as an immutable value."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Never, Self, TypedDict, Unpack, cast

from cqp import _native, _stored
from cqp._arrays import CscMatrix
from cqp._control import Control
from cqp._labels import Names, numbered
from cqp._penalty import Penalty, attached, natives
from cqp._result import Result, start_vectors
from cqp._types import Bound, Integers, Matrix, Number, Options, Reals, Triangle, Vector


class Problem:
    """A convex quadratic program. It copies its data and never changes.

    The arguments are those of `solve_qp`. The attributes of the same names give copies back, so
    writing into one changes nothing: pass it to a new problem, or to `Solver.update`.

    Examples
    --------
    >>> problem = cqp.Problem([1, 1], [0, 0], A=[[1, 1]], c_l=2)
    >>> problem.solve().x.round(9)
    array([1., 1.])
    """

    __slots__ = ("_names", "_native")
    _names: Names | None

    def __init__(
        self,
        H: Matrix | float | None,
        g: Vector | None,
        *,
        A: Matrix | None = None,
        c_l: Bound = None,
        c_u: Bound = None,
        x_l: Bound = None,
        x_u: Bound = None,
        f: Number = 0.0,
        triangle: Triangle | None = None,
        penalties: Iterable[Penalty] | None = None,
        **unknown: Never,
    ) -> None:
        for name in unknown:
            raise TypeError(f"{name!r} is not a part of a problem{_native.hint(name)}")
        self._native = _native.Problem(
            {
                "H": H,
                "triangle": triangle,
                "g": g,
                "f": f,
                "A": A,
                "c_l": c_l,
                "c_u": c_u,
                "x_l": x_l,
                "x_u": x_u,
            }
        )
        self._native = attached(self._native, penalties)

    @classmethod
    def least_distance(
        cls,
        w: Vector | float,
        x0: Vector,
        g: Vector | None = None,
        *,
        A: Matrix | None = None,
        c_l: Bound = None,
        c_u: Bound = None,
        x_l: Bound = None,
        x_u: Bound = None,
        f: Number = 0.0,
        penalties: Iterable[Penalty] | None = None,
    ) -> Self:
        """Make a shifted least-distance problem. The arguments are those of `solve_sldqp`."""
        parts = {"w": w, "x0": x0, "f": f, "A": A, "c_l": c_l, "c_u": c_u, "x_l": x_l, "x_u": x_u}
        return cls._wrap(attached(_native.Problem(parts if g is None else {**parts, "g": g}), penalties))

    @classmethod
    def least_squares(
        cls,
        R: Matrix,
        d: Vector | float,
        *,
        H: Matrix | float | None = None,
        g: Vector | None = None,
        A: Matrix | None = None,
        c_l: Bound = None,
        c_u: Bound = None,
        x_l: Bound = None,
        x_u: Bound = None,
        f: Number = 0.0,
        triangle: Triangle | None = None,
        penalties: Iterable[Penalty] | None = None,
    ) -> Self:
        """Make a least-squares problem. The arguments are those of `solve_lsq`."""
        objective = {"R": R, "d": d, "H": H, "triangle": triangle, "g": g, "f": f}
        return cls._wrap(
            attached(
                _native.Problem(objective | {"A": A, "c_l": c_l, "c_u": c_u, "x_l": x_l, "x_u": x_u}),
                penalties,
            )
        )

    @classmethod
    def _wrap(cls, native: _native.Problem) -> Self:
        problem = cls.__new__(cls)
        problem._native = native
        return problem

    def solve(
        self,
        *,
        start: Result | Vector | None = None,
        control: Control | None = None,
        **options: Unpack[Options],
    ) -> Result:
        """Solve the problem. The arguments are those of `solve_qp`."""
        return Result(_native.solve(self._native, start_vectors(start, self._native), control, options))

    def with_names(
        self, name: str = "", *, variables: Sequence[str] | None = None, rows: Sequence[str] | None = None
    ) -> Self:
        """Return a copy with names, which messages and written files then use.

        Variables and rows that have no names yet, and get none, are called x1, x2, ... and c1, c2, ...
        """
        if variables is None:
            variables = self.variable_names or numbered("variables", self.n)
        if rows is None:
            rows = self.row_names or numbered("rows", self.m)
        return self._wrap(self._native.changed({"names": (name or self.name, list(variables), list(rows))}))

    @property
    def n(self) -> int:
        """The number of variables."""
        return self._native.shape[1]

    @property
    def m(self) -> int:
        """The number of rows."""
        return self._native.shape[0]

    @property
    def H(self) -> CscMatrix:
        """The Hessian with both triangles; ``diag(w**2)`` for a least-distance problem."""
        return CscMatrix((self.n, self.n), *self._native.h())

    @property
    def g(self) -> Reals:
        """The linear term."""
        return self._native.g()

    @property
    def f(self) -> float:
        """The constant term."""
        return self._native.f

    @property
    def A(self) -> CscMatrix:
        """The constraint matrix."""
        return CscMatrix(self._native.shape, *self._native.a())

    @property
    def c_l(self) -> Reals:
        """The lower bounds on Ax."""
        return self._native.bound(0)

    @property
    def c_u(self) -> Reals:
        """The upper bounds on Ax."""
        return self._native.bound(1)

    @property
    def x_l(self) -> Reals:
        """The lower bounds on x."""
        return self._native.bound(2)

    @property
    def x_u(self) -> Reals:
        """The upper bounds on x."""
        return self._native.bound(3)

    @property
    def w(self) -> Reals | None:
        """The weights of a least-distance problem."""
        distance = self._native.distance()
        return distance and distance[0]

    @property
    def x0(self) -> Reals | None:
        """The shifts of a least-distance problem."""
        distance = self._native.distance()
        return distance and distance[1]

    @property
    def R(self) -> CscMatrix | None:
        """The matrix of a least-squares problem. `H` and `g` do not include its term."""
        parts, d = self._native.r(), self.d
        return None if parts is None or d is None else CscMatrix((len(d), self.n), *parts)

    @property
    def d(self) -> Reals | None:
        """The targets of a least-squares problem."""
        return self._native.d()

    @property
    def penalties(self) -> tuple[Penalty, ...]:
        """The penalties, with their columns in the order of the variables."""
        names = self.variable_names
        return tuple(
            Penalty._wrap(own, None if own.shape else names, names) for own in self._native.penalties()
        )

    @property
    def maximize(self) -> bool:
        """Whether it came from a file that maximises.

        H, g, f and the multipliers are then those of the negated objective, which is minimised.
        Objective values are reported in the file's sense.
        """
        return self._native.negated

    @property
    def name(self) -> str:
        """The name of the problem; empty if it has none."""
        names = self._all_names()
        return names[0] if names else ""

    @property
    def variable_names(self) -> tuple[str, ...] | None:
        """The names of the variables, if it has names."""
        names = self._all_names()
        return names and names[1]

    @property
    def row_names(self) -> tuple[str, ...] | None:
        """The names of the rows, if it has names."""
        names = self._all_names()
        return names and names[2]

    def _all_names(self) -> Names | None:
        if not hasattr(self, "_names"):
            self._names = self._native.names()
        return self._names

    def __eq__(self, other: object) -> bool:
        return self._native == other._native if isinstance(other, Problem) else NotImplemented

    def __hash__(self) -> int:
        # Adding zero makes -0.0, which equals 0.0, hash like it.
        return hash((self._native.shape, self.f, (self.g + 0.0).tobytes()))

    def __repr__(self) -> str:
        name = f"name={self.name!r}, " if self.name else ""
        return f"Problem({name}n={self.n}, m={self.m})"

    @classmethod
    def _from_state(cls, state: Mapping[str, object]) -> Self:
        matrices = {name: CscMatrix(**cast("_Csc", state[name])) for name in ("H", "A", "R") if name in state}
        return cls._wrap(
            _native.Problem(
                {
                    **state,
                    **matrices,
                    "penalties": natives(cast("list[Penalty] | None", state.get("penalties")), None),
                }
            )
        )

    def __reduce__(self) -> _stored.Reduced:
        state = {name: getattr(self, name) for name in ("g", "f", "c_l", "c_u", "x_l", "x_u")}
        distance, names = self._native.distance(), self._all_names()
        state |= (
            {"w": distance[0], "x0": distance[1]}
            if distance
            else {"H": vars(self.H), "triangle": self._native.triangle}
        )
        state |= {"A": vars(self.A), "negated": self.maximize} | ({"names": names} if names else {})
        state |= {"penalties": list(penalties)} if (penalties := self.penalties) else {}
        state |= {"forms": self._native.forms} | ({"R": vars(R), "d": self.d} if (R := self.R) else {})
        return _stored.reduce(
            "Problem", state | {"single": self._native.single, "observations": self._native.observations}
        )

    def _with_precision_of(self, parts: Mapping[str, object]) -> Self:
        """The same problem, knowing whether these parts that will replace its own are in single precision."""
        single = {name for name, part in parts.items() if _native.is_single(part)}
        single |= set(self._native.single) - parts.keys()
        if single == set(self._native.single):
            return self
        return self._wrap(self._native.changed({"single": list(single)}))


def require_problem(problem: object, name: str = "problem") -> _native.Problem:
    """The native state of an argument that must be a `Problem`."""
    if not isinstance(problem, Problem):
        raise TypeError(f"{name} must be a cqp.Problem, not {type(problem).__name__}")
    return problem._native


class _Csc(TypedDict):
    shape: tuple[int, int]
    indptr: Integers
    indices: Integers
    data: Reals
