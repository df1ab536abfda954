"""One adapter for each solver. Making one converts the problem; `solve` and `resolve` are what is timed."""

from typing import Protocol

import numpy as np
import scipy.sparse as sp
from hpipm import Hpipm
from problems import QP, Vector

import cqp

Answer = tuple[Vector, Vector, Vector]


class Adapter(Protocol):
    def solve(self) -> None:
        """Set up and solve."""

    def answer(self) -> Answer:
        """x, y and z in cqp's signs. Whether they are right is for the benchmark's own check to say."""


class Cqp:
    """At its default settings, unless the benchmark asks for more than they give."""

    threads = 0

    def __init__(self, qp: QP, tol: float) -> None:
        self.qp, self.options = qp, {"threads": self.threads} if self.threads else {}
        if tol < cqp.Control().stop_abs_p:
            self.options["atol"] = tol

    def solve(self) -> None:
        self.result = cqp.solve_qp(**vars(self.qp), **self.options)

    def prepare(self) -> None:
        """Make a solver that has solved once, for `resolve`."""
        self.solver = cqp.Solver(cqp.Problem(**vars(self.qp)), **self.options)
        self.solver.solve()

    def resolve(self, new: QP) -> None:
        """Take the g and the row bounds of `new`, and solve again."""
        self.solver.update(g=new.g, c_l=new.c_l, c_u=new.c_u)
        self.result = self.solver.solve()

    def answer(self) -> Answer:
        return self.result.x, self.result.y, self.result.z


class CqpOneThread(Cqp):
    threads = 1


class CqpOnFaer(Cqp):
    def __init__(self, qp: QP, tol: float) -> None:
        super().__init__(qp, tol)
        self.options["control"] = cqp.Control(linear_solver="faer")


class Piqp:
    """With the dense back end where a third of the data is filled."""

    def __init__(self, qp: QP, tol: float) -> None:
        import piqp

        (m, n), self.equal, self.tol = qp.A.shape, qp.c_l == qp.c_u, tol
        self.ranged = ~self.equal & (np.isfinite(qp.c_l) | np.isfinite(qp.c_u))
        is_dense = n <= 5000 and qp.H.nnz + qp.A.nnz >= n * (n + m) / 3
        self.backend = piqp.DenseSolver if is_dense else piqp.SparseSolver
        matrices = qp.H, qp.A[self.equal], qp.A[self.ranged]
        H, A, G = (matrix.toarray(order="F") if is_dense else matrix.tocsc() for matrix in matrices)
        self.data = (
            H,
            qp.g,
            A,
            qp.c_l[self.equal],
            G,
            qp.c_l[self.ranged],
            qp.c_u[self.ranged],
            qp.x_l,
            qp.x_u,
        )

    def solve(self) -> None:
        self.solver = self.backend()
        settings = self.solver.settings
        settings.eps_abs, settings.eps_duality_gap_abs = self.tol, self.tol
        settings.eps_rel, settings.eps_duality_gap_rel = 2e-15, 2e-15
        self.solver.setup(*self.data)
        self.solver.solve()

    prepare = solve

    def resolve(self, new: QP) -> None:
        self.solver.update(c=new.g, b=new.c_l[self.equal])
        self.solver.solve()

    def answer(self) -> Answer:
        found, y = self.solver.result, np.zeros(len(self.equal))
        y[self.equal], y[self.ranged] = -found.y, found.z_l - found.z_u
        return np.array(found.x), y, found.z_bl - found.z_bu


def _stacked(qp: QP) -> tuple[sp.csr_matrix, Vector, Vector]:
    """The variables and then the rows as one set of constraints."""
    return sp.vstack([sp.eye(len(qp.g)), qp.A], format="csr"), np.r_[qp.x_l, qp.c_l], np.r_[qp.x_u, qp.c_u]


def _split(x: Vector, w: Vector) -> Answer:
    return np.asarray(x), w[len(x) :], w[: len(x)]


class Clarabel:
    factorization = "qdldl"

    def __init__(self, qp: QP, tol: float) -> None:
        import clarabel

        normals, lower, upper = _stacked(qp)
        equal = lower == upper
        sides = [
            np.flatnonzero(side) for side in (equal, ~equal & (upper < np.inf), ~equal & (lower > -np.inf))
        ]
        chosen, signs = np.concatenate(sides), np.repeat([1.0, 1.0, -1.0], list(map(len, sides)))
        self.picker = sp.csr_matrix((signs, (np.arange(len(chosen)), chosen)), (len(chosen), len(lower)))
        b = np.where(signs > 0, upper[chosen], -lower[chosen])
        cones = [clarabel.ZeroConeT(len(sides[0])), clarabel.NonnegativeConeT(len(chosen) - len(sides[0]))]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.tol_feas, settings.tol_gap_abs, settings.tol_gap_rel = (
            False,
            tol,
            tol,
            2e-15,
        )
        settings.direct_solve_method, self.make = self.factorization, clarabel.DefaultSolver
        self.data = sp.triu(qp.H, format="csc"), qp.g, (self.picker @ normals).tocsc(), b, cones, settings

    def solve(self) -> None:
        self.found = self.make(*self.data).solve()

    def answer(self) -> Answer:
        return _split(self.found.x, -self.picker.T @ np.asarray(self.found.z))


class ClarabelOnFaer(Clarabel):
    factorization = "faer"


class Daqp:
    """Dense, so for small problems only."""

    def __init__(self, qp: QP, tol: float) -> None:
        import daqp

        _, lower, upper = _stacked(qp)
        kinds = np.where(lower == upper, 5, 0).astype(np.intc)
        self.run, self.tol = daqp.solve, tol
        self.data = (
            qp.H.toarray("C"),
            qp.g,
            qp.A.toarray("C"),
            upper.clip(max=1e30),
            lower.clip(min=-1e30),
            kinds,
        )

    def solve(self) -> None:
        self.found = self.run(*self.data, primal_tol=self.tol)

    def answer(self) -> Answer:
        return _split(self.found[0], -self.found[3]["lam"])


class Osqp:
    """With polishing, and a tolerance ten times tighter, without which it rarely passes the check."""

    def __init__(self, qp: QP, tol: float) -> None:
        import osqp

        normals, lower, upper = _stacked(qp)
        self.make, self.data = osqp.OSQP, (sp.triu(qp.H, format="csc"), qp.g, normals.tocsc(), lower, upper)
        self.settings = {
            "eps_abs": tol / 10,
            "eps_rel": 0,
            "max_iter": 10**6,
            "time_limit": 4,
            "polishing": True,
        }

    def solve(self) -> None:
        self.solver = self.make()
        self.solver.setup(*self.data, verbose=False, **self.settings)
        self.found = self.solver.solve(raise_error=False)

    prepare = solve

    def resolve(self, new: QP) -> None:
        self.solver.update(q=new.g, l=np.r_[new.x_l, new.c_l], u=np.r_[new.x_u, new.c_u])
        self.found = self.solver.solve(raise_error=False)

    def answer(self) -> Answer:
        return _split(self.found.x, -self.found.y)


SOLVERS = {
    "cqp": Cqp,
    "cqp_1thread": CqpOneThread,
    "cqp_faer": CqpOnFaer,
    "piqp": Piqp,
    "clarabel": Clarabel,
    "clarabel_faer": ClarabelOnFaer,
    "daqp": Daqp,
    "hpipm": Hpipm,
    "osqp": Osqp,
}
