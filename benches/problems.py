"""The benchmark's problems: generated families, and folders of files."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike, NDArray

import cqp

INF = np.inf
Vector = NDArray[np.float64]
Rng = np.random.Generator


@dataclass(frozen=True)
class QP:
    """The arguments of ``cqp.solve_qp``, in the one form that every solver's adapter starts from."""

    H: sp.csc_matrix
    g: Vector
    A: sp.csc_matrix
    c_l: Vector
    c_u: Vector
    x_l: Vector
    x_u: Vector


def _make(
    H: object, g: ArrayLike, A: object, rows: tuple[ArrayLike, ArrayLike], box: tuple[ArrayLike, ArrayLike]
) -> QP:
    H, A = (sp.csc_matrix(matrix, dtype=float) for matrix in (H, A))
    c_l, c_u = (np.zeros(A.shape[0]) + bound for bound in rows)
    g, x_l, x_u = (np.zeros(A.shape[1]) + vector for vector in (g, *box))
    return QP(sp.csc_matrix((H + H.T) / 2), g, A, c_l, c_u, x_l, x_u)


def _features(rng: Rng, samples: int, features: int, each: int) -> sp.csr_matrix:
    """A random matrix with about `each` entries in every row."""
    entries = (rng.standard_normal(samples * each), rng.integers(features, size=samples * each))
    matrix = sp.csr_matrix((*entries, each * np.arange(samples + 1)), shape=(samples, features))
    matrix.sum_duplicates()
    return matrix


def portfolio_dense(rng: Rng, scale: float) -> QP:
    """Mean-variance on a full sample covariance, with a budget and caps on ten sectors."""
    n = round(1000 * scale)
    days = 2 * n
    returns = rng.normal(0, 0.004, (days, 10)) @ rng.standard_normal((10, n)) + rng.normal(0, 0.01, (days, n))
    A = np.vstack([np.ones(n), np.arange(n) % 10 == np.arange(10)[:, None]])
    limits = np.r_[1, np.full(10, -INF)], np.r_[1, np.full(10, 0.15)]
    return _make(252 * np.cov(returns, rowvar=False), rng.normal(-0.005, 0.003, n), A, limits, (0, 20 / n))


def portfolio_factor(rng: Rng, scale: float) -> QP:
    """Mean-variance on a risk model of 100 factors, whose exposures are extra variables."""
    n, factors = round(10_000 * scale), 100
    A = sp.bmat([[_features(rng, n, factors, 30).T, -sp.eye(factors)], [np.ones((1, n)), None]])
    H, b = sp.diags(np.r_[rng.uniform(0.1, 10, n), np.ones(factors)]), np.eye(factors + 1)[-1]
    return _make(
        H,
        np.r_[rng.standard_normal(n), np.zeros(factors)],
        A,
        (b, b),
        (np.repeat([0, -INF], [n, factors]), INF),
    )


def svm(rng: Rng, scale: float) -> QP:
    """A linear classifier with hinge loss: weights, then one slack for each sample."""
    samples, features = round(10_000 * scale), 200
    X = _features(rng, samples, features, 20)
    signed = X.multiply(np.sign(X @ rng.standard_normal(features) + rng.standard_normal(samples))[:, None])
    is_slack = np.repeat([0.0, 1.0], [features, samples])
    A = sp.hstack([signed, sp.eye(samples)])
    return _make(sp.diags(1 - is_slack), is_slack, A, (1, INF), (np.where(is_slack, 0, -INF), INF))


def lasso(rng: Rng, scale: float) -> QP:
    """Regression with a 1-norm penalty: the weights' positive and negative parts, then the residuals."""
    samples, features = round(10_000 * scale), 300
    X = _features(rng, samples, features, 15)
    b = X @ np.where(rng.random(features) < 0.3, rng.standard_normal(features), 0) + rng.standard_normal(
        samples
    )
    is_weight = np.repeat([1.0, 0.0], [2 * features, samples])
    g, A = 0.1 * abs(X.T @ b).max() * is_weight, sp.hstack([X, -X, -sp.eye(samples)])
    return _make(sp.diags(1 - is_weight), g, A, (b, b), (np.where(is_weight, 0, -INF), INF))


STATES = 30


def control(rng: Rng, scale: float) -> QP:
    """Model predictive control with ten saturating inputs. The first rows hold the initial state."""
    steps, inputs = round(200 * scale), 10
    F, G = 0.99 * np.linalg.qr(rng.standard_normal((STATES, STATES))).Q, rng.standard_normal((STATES, inputs))
    A = sp.hstack([sp.eye(steps * STATES) - sp.kron(sp.eye(steps, k=-1), F), sp.kron(sp.eye(steps), -G)])
    b, counts = np.zeros(steps * STATES), [steps * STATES, steps * inputs]
    b[:STATES], limit = F @ rng.normal(0, 3, STATES), np.repeat([50, 0.05], counts)
    return _make(sp.diags(np.repeat([1, 0.1], counts)), 0, A, (b, b), (-limit, limit))


def isotonic(rng: Rng, scale: float) -> QP:
    """The nearest rising sequence to a noisy ramp."""
    n = round(100_000 * scale)
    weights, noisy = rng.uniform(0.5, 2, n), rng.normal(np.linspace(0, 10, n))
    return _make(
        sp.diags(weights), -weights * noisy, sp.diags([-1.0, 1.0], [0, 1], (n - 1, n)), (0, INF), (-INF, INF)
    )


def obstacle_3d(rng: Rng, scale: float) -> QP:
    """A loaded membrane over a rough floor on a cubic grid, whose factor fills heavily."""
    side = round(30 * scale ** (1 / 3))
    second = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (side, side))
    H, floor = sp.kronsum(second, sp.kronsum(second, second)), rng.uniform(-0.25, -0.2, side**3)
    return _make(H, 10 / side**2, sp.csc_matrix((0, side**3)), (0, 0), (floor, INF))


def matrix_balancing(rng: Rng, scale: float) -> QP:
    """The nearest non-negative table with given totals of rows and columns."""
    side = round(300 * scale**0.5)
    table, cells = rng.exponential(size=side**2), np.arange(side**2)
    A = sp.csc_matrix(
        (np.ones(2 * side**2), (np.r_[cells // side, side + cells % side], np.r_[cells, cells]))
    )
    return _make(sp.eye(side**2), -rng.normal(table), A, (A @ table, A @ table), (0, INF))


def small_dense(count: int) -> tuple[QP, Vector]:
    """A problem with 20 variables and 30 dense two-sided rows, and `count` linear terms for it."""
    rng, n, m = np.random.default_rng(0), 20, 30
    root, widths = rng.standard_normal((n, n)), rng.uniform(0.5, 1.5, (2, m))
    qp = _make(
        root @ root.T / n + np.eye(n), 0, rng.standard_normal((m, n)), (-widths[0], widths[1]), (-INF, INF)
    )
    return qp, rng.standard_normal((count, n))


def random_projection(n: int) -> QP:
    """The nearest non-negative point on random sparse equalities. No order keeps its factor sparse."""
    rng = np.random.default_rng(0)
    A = _features(rng, n, n // 2, 5).T
    b = A @ rng.random(n)
    return _make(sp.eye(n), -rng.standard_normal(n), A, (b, b), (0, INF))


_FAMILIES = portfolio_dense, portfolio_factor, svm, lasso, control, isotonic, obstacle_3d, matrix_balancing
Named = tuple[str, Callable[[], QP]]


def families(scale: float = 1) -> Iterator[Named]:
    for family in _FAMILIES:
        yield family.__name__, lambda family=family: family(np.random.default_rng(0), scale)


def folder(path: Path) -> Iterator[Named]:
    """The files that ``cqp.read`` takes, and .npz files of the arrays that `load` names."""
    for file in sorted(path.iterdir()):
        if {".npz", ".mps", ".qps", ".sif", ".qplib"} & {suffix.lower() for suffix in file.suffixes}:
            yield file.name.partition(".")[0], lambda file=file: load(file)


def load(file: Path) -> QP:
    if file.suffix == ".npz":
        # Compressed columns of A and of the lower triangle of H, and the vectors under their own names.
        d = np.load(file)
        H, A = (
            cqp.CscMatrix((len(d[like]), len(d["g"])), d[f"{name}_ptr"], d[f"{name}_row"], d[f"{name}_val"])
            for name, like in (("H", "g"), ("A", "c_l"))
        )
        p = cqp.Problem(
            H, d["g"], A=A, triangle="lower", **{name: d[name] for name in ("c_l", "c_u", "x_l", "x_u")}
        )
    else:
        p = cqp.read(file)
    H, A = (sp.csc_matrix((M.data, M.indices, M.indptr), M.shape) for M in (p.H, p.A))
    return QP(H, p.g, A, p.c_l, p.c_u, p.x_l, p.x_u)


def error(qp: QP, x: Vector, y: Vector, z: Vector) -> float:
    """The largest of the absolute residuals and the gap, each less the rounding that doubles force on it."""
    x, w = np.asarray(x, np.longdouble), np.concatenate([z, y]).astype(np.longdouble)
    if not (np.isfinite(x).all() and np.isfinite(w).all()):
        return INF
    H, normals = qp.H.astype(np.longdouble), sp.vstack([sp.eye(len(x)), qp.A]).tocsr().astype(np.longdouble)
    lower, upper = np.r_[qp.x_l, qp.c_l], np.r_[qp.x_u, qp.c_u]
    pushed = np.where(w > 0, lower, upper)
    w, pushed = (np.where(np.isfinite(pushed), v, 0) for v in (w, pushed))
    values, gradient, pull = normals @ x, H @ x + qp.g, abs(H) @ abs(x) + abs(qp.g)
    errors_and_sizes = (
        (abs(values - values.clip(lower, upper)), abs(normals) @ abs(x)),
        (abs(gradient - normals.T @ w), pull + abs(normals.T) @ abs(w)),
        (abs(x @ gradient - w @ pushed), abs(x) @ pull + abs(w) @ abs(pushed)),
    )
    return float(max(np.max(miss - 8 * np.finfo(float).eps * size) for miss, size in errors_and_sizes))
