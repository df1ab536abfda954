"""Problems with known answers, and checks that share no code with the solver."""

import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_allclose

import cqp

INF = np.inf
ROOT = Path(__file__).resolve().parent.parent

# The example of GALAHAD's documentation, less its Hessian.
EXAMPLE = {
    "g": np.array([0.0, 2, 0]),
    "f": 1.0,
    "A": np.array([[2.0, 1, 0], [0, 1, 1]]),
    "c_l": np.array([1.0, 2]),
    "c_u": np.array([2.0, 2]),
    "x_l": np.array([-1, -INF, -INF]),
    "x_u": np.array([1, INF, 2]),
}
EXAMPLE_H = np.array([[1.0, 0, 0], [0, 2, 1], [0, 1, 3]])
EXAMPLE_X = np.array([2, 9, 17]) / 13


def planted(seed, n=30, m=12, rank=None):
    """The arguments of a problem with a chosen, strictly complementary optimum, and that x, y and z."""
    rng = np.random.default_rng(seed)
    factor = rng.standard_normal((n if rank is None else rank, n))
    H = factor.T @ factor / n + (np.eye(n) if rank is None else 0)
    A, x = rng.standard_normal((m, n)), rng.standard_normal(n)
    values = np.r_[x, A @ x]
    side = np.zeros(n + m)
    active = rng.permutation(n + m)[: (2 * n) // 3]
    side[active] = rng.choice([-1, 1], len(active))
    w = side * rng.uniform(0.5, 2, n + m)
    gaps = np.where(rng.random((2, n + m)) < 0.3, INF, rng.uniform(0.5, 2, (2, n + m)))
    lower, upper = np.where(side > 0, values, values - gaps[0]), np.where(side < 0, values, values + gaps[1])
    bounds = {"x_l": lower[:n], "x_u": upper[:n], "c_l": lower[n:], "c_u": upper[n:]}
    return {"H": H, "g": A.T @ w[n:] + w[:n] - H @ x, "A": A, **bounds}, x, w[n:], w[:n]


def network(nodes=200, seed=0):
    """A sparse flow problem, mostly linear, that takes the interior point about ten iterations."""
    rng = np.random.default_rng(seed)
    n = 4 * nodes
    tails = np.arange(n) % nodes
    heads = (tails + rng.integers(1, min(nodes, 20), n)) % nodes
    A = sp.csc_array((np.repeat([1.0, -1.0], n), (np.r_[tails, heads], np.tile(np.arange(n), 2))))
    b = A @ rng.random(n)
    return {
        "H": 1.0 * (rng.random(n) < 0.3),
        "g": rng.random(n),
        "A": A,
        "c_l": b,
        "c_u": b,
        "x_l": 0,
        "x_u": 2,
    }


def laplacian(side):
    """A bound-constrained problem on a cubic grid, whose factor is large."""
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    g = np.random.default_rng(0).standard_normal(side**3)
    return {"H": sp.kronsum(sp.kronsum(line, line), line), "g": g, "x_l": -1, "x_u": 1}


def random_projection(n):
    """The nearest non-negative point on random sparse equalities. No order keeps its factor sparse."""
    rng, m = np.random.default_rng(0), n // 2
    A = sp.csc_array(
        (rng.standard_normal(5 * n), (rng.integers(m, size=5 * n), np.arange(5 * n) // 5)), (m, n)
    )
    b = A @ rng.random(n)
    return {"H": 1, "g": -rng.standard_normal(n), "A": A, "c_l": b, "c_u": b, "x_l": 0}


def matrices(problem):
    return (sp.csc_array((M.data, M.indices, M.indptr), shape=M.shape) for M in (problem.H, problem.A))


def support(problem, y, z):
    """Each multiplier times the bound that it pushes on."""
    w = np.r_[z, y]
    bound = np.where(w > 0, np.r_[problem.x_l, problem.c_l], np.r_[problem.x_u, problem.c_u])
    return w[w != 0] * bound[w != 0]


def assert_optimal(problem, result, tol=1e-8, rounding=2e-9):
    """The optimality conditions, to `tol` plus `rounding` times the terms of each."""
    problem = cqp.Problem(**problem) if isinstance(problem, dict) else problem
    assert result.status == cqp.Status.SUCCESS, result.message
    H, A = matrices(problem)
    x, y, z = (v.astype(np.longdouble) for v in (result.x, result.y, result.z))
    g = problem.g if problem.w is None else problem.g - problem.w**2 * problem.x0
    assert np.all((problem.x_l <= x) & (x <= problem.x_u))
    assert np.all(np.maximum(problem.c_l - A @ x, A @ x - problem.c_u) <= tol + rounding * (abs(A) @ abs(x)))
    pull = abs(H) @ abs(x) + abs(g)
    assert np.all(abs(H @ x + g - A.T @ y - z) <= tol + rounding * (pull + abs(A.T) @ abs(y) + abs(z)))
    terms = support(problem, y, z)
    assert np.isfinite(terms).all()
    assert abs(x @ (H @ x + g) - terms.sum()) <= tol + rounding * (abs(x) @ pull + abs(terms).sum())


def assert_infeasible(problem, result):
    assert result.status == cqp.Status.INFEASIBLE, result.message
    y, z = (v.astype(np.longdouble) for v in (result.certificate.y, result.certificate.z))
    proved = support(problem, y, z).sum()
    assert proved > 0
    assert abs(list(matrices(problem))[1].T @ y + z).max() <= 1e-6 * proved


def assert_close(actual, expected, tol=1e-9):
    assert_allclose(actual, expected, rtol=tol, atol=tol)


def load_public(path):
    """A problem from one of the public sets."""
    d = np.load(path)
    n, m = len(d["g"]), len(d["c_l"])
    H, A = (
        sp.csc_array((d[f"{k}_val"], d[f"{k}_row"], d[f"{k}_ptr"]), shape=(rows, n))
        for k, rows in (("H", n), ("A", m))
    )
    vectors = {name: d[name] for name in ("g", "c_l", "c_u", "x_l", "x_u")}
    return cqp.Problem(H, A=A, f=float(d["f"]), triangle="lower", **vectors)


def run_python(code, **options):
    """Run a program in a fresh interpreter that can import this module, and return what it prints."""
    program = f"import sys; sys.path.insert(0, {str(ROOT / 'tests')!r})\n" + textwrap.dedent(code)
    done = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, timeout=300, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
