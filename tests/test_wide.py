"""Answers beyond double precision, against exact arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp
from exact import Known, rational, solve
from support import load_public

import cqp

QUAD = 2.0**-112
LONG = np.finfo(np.longdouble).eps
has_long_double = pytest.mark.skipif(LONG > 1e-18, reason="long double is double here")


def imported(H, A):
    data = cqp.Data()
    schemes = [("coordinate", M.nnz, M.row, M.col, None) for M in (H, A)]
    assert cqp.cqp_import(cqp.Control(), data, A.shape[1], A.shape[0], *schemes[0], *schemes[1]) == 0
    return data


def triples(values):
    """Three doubles for each number, as the C library makes of a binary128."""
    parts = []
    for value in values:
        for _ in range(3):
            parts.append(float(value))
            value = value - Fraction(parts[-1]) if np.isfinite(parts[-1]) else 0
    return np.array(parts)


def in_quadruple(H, A, h, g, a, *bounds):
    m, n = A.shape
    vectors = [*map(triples, (g, a, *bounds)), np.zeros(n), np.zeros(m), np.zeros(n)]
    solution, found = imported(H, A)._native.solve_wide([triples(h)], 0, vectors, QUAD)
    x, _, y, z = (rational(np.r_[part, 0, 0, 0]).reshape(-1, 3).sum(1)[:-1] for part in found)
    return solution.status == 0 and not solution.inform()["reduced_accuracy"], x, y, z


def in_long_double(H, A, *vectors):
    (m, n), data, inform = A.shape, imported(H, A), cqp.Inform()
    h, g, a, *bounds = (triples(v).reshape(-1, 3).astype(np.longdouble)[:, ::-1].sum(1) for v in vectors)
    x, c, y, z = (np.zeros(size, np.longdouble) for size in (n, m, m, n))
    status = cqp.cqp_solve_qp(data, n, m, len(h), h, g, 0, len(a), a, *bounds, x, c, y, z, None, None)
    cqp.cqp_information(data, inform)
    return status == 0 and not inform.reduced_accuracy, np.array([Fraction(*v.as_integer_ratio()) for v in x])


def case(seed, tiny):
    """A strictly convex problem with a known answer, whose weak bounds `tiny` decides either way."""
    rng = np.random.default_rng(seed)
    known = Known.draw(rng, dependent=seed % 3 == 0, weak=seed % 2 == 0)
    n, A, sign = len(known.x), rational(np.r_[known.A, np.zeros((1, len(known.x)))])[:-1], known.sign
    H = rational(known.H + known.R.T @ known.R + np.eye(n))
    x = rational(known.x) + rng.integers(-2, 3, n).astype(object) * tiny
    choice = (known.w == 0) * rng.integers(3, size=len(sign))
    w = known.w.astype(object) + (sign * (choice == 1)).astype(object) * tiny
    values = np.r_[x, A @ x] - (sign * (choice == 2)).astype(object) * tiny
    lower, upper = values - 2 * (sign != 1), values + 3 * (sign != -1)
    g = w[:n] + w[n:] @ A - H @ x
    patterns = sp.coo_array(np.tril(np.ones((n, n)))), sp.coo_array(np.ones(A.shape))
    return (*patterns, H[np.tril_indices(n)], g, A.ravel(), lower[n:], upper[n:], lower[:n], upper[:n]), x


@pytest.mark.parametrize(
    ("door", "tiny", "tolerance"),
    [
        pytest.param(in_long_double, Fraction(1, 2**50), 1e-18, marks=has_long_double),
        (in_quadruple, Fraction(1, 2**60), 1e-30),
        (in_quadruple, Fraction(1, 2**90), 1e-30),
        (in_quadruple, 0, 1e-30),
    ],
)
def test_the_last_digits_decide_a_degenerate_answer(door, tiny, tolerance):
    for seed in range(150):
        parts, want = case(seed, tiny)
        is_full, x, *_ = door(*parts)
        assert is_full, seed
        assert abs(x - want).max() <= tolerance * max(abs(want).max(), 1), seed


@pytest.mark.parametrize(
    ("door", "tolerance"), [pytest.param(in_long_double, 1e-18, marks=has_long_double), (in_quadruple, 1e-30)]
)
def test_an_ill_conditioned_answer_has_all_its_digits(door, tolerance):
    H = rational(27720 // np.add.outer(np.arange(1, 7), np.arange(6)))
    free, patterns = [np.inf] * 6, (sp.coo_array(np.tril(np.ones((6, 6)))), sp.coo_array((0, 6)))
    x = door(*patterns, H[np.tril_indices(6)], [-1] * 6, [], [], [], np.negative(free), free)[1]
    assert abs(x / solve(H, [1] * 6) - 1).max() <= tolerance


def test_rows_that_conflict_only_in_their_last_digits_are_marked():
    totals, patterns = [1, 1 + Fraction(1, 2**70)], (sp.eye_array(1).tocoo(), sp.coo_array(np.ones((2, 1))))
    is_full, x, *_ = in_quadruple(*patterns, [1], [0], [1, 1], totals, totals, [0], [9])
    assert not is_full and x[0] == pytest.approx(1)


@has_long_double
def test_a_least_distance_is_squared_in_long_double():
    data, third = cqp.Data(), np.longdouble(1) / 3
    cqp.cqp_import(cqp.Control(), data, 2, 1, "zero", 0, None, None, None, "dense", 0, None, None, None)
    w, x0, x = np.array([third, 1]), np.array([third, 0]), np.zeros(2, np.longdouble)
    bounds = [1], [1], [-9, -9], [9, 9]
    assert cqp.cqp_solve_sldqp(data, 2, 1, w, x0, None, 0, 2, [1, 1], *bounds, x, *[None] * 5) == 0
    assert abs(x[1] * 15 - 1) < 10 * LONG


@pytest.mark.parametrize(
    "name", ["QAFIRO", "QSC205", "DUALC1", "CVXQP1_S", "QPCBLEND", "QSHARE1B", "LISWET3"]
)
def test_a_public_problem_has_residuals_at_the_level_of_quadruple_precision(public_data, name):
    assert relative_residual(load_public(public_data / f"problems/maros-meszaros/{name}.npz")) <= 1e-30


def relative_residual(p):
    """The exact largest residual of the answer in quadruple precision; infinite if it is marked."""
    whole, A = (sp.csc_array((M.data, M.indices, M.indptr), shape=M.shape).tocoo() for M in (p.H, p.A))
    H = sp.tril(whole).tocoo()
    is_full, x, y, z = in_quadruple(
        H, A, *(v.tolist() for v in (H.data, p.g, A.data, p.c_l, p.c_u, p.x_l, p.x_u))
    )

    def product(M, v):
        out = np.zeros(M.shape[0], object)
        np.add.at(out, M.row, rational(np.r_[M.data, 0])[:-1] * v[M.col])
        return out, (abs(M) @ abs(v).astype(float)).max(initial=0)

    (Hx, curved), (pull, pulled), (Ax, size) = product(whole, x), product(A.T, y), product(A, x)
    dual = abs(Hx + rational(p.g) - pull - z).max() / max(curved, pulled, abs(p.g).max(), 1e-300)
    misses = [0]
    for value, w, lower, upper in zip([*x, *Ax], [*z, *y], [*p.x_l, *p.c_l], [*p.x_u, *p.c_u], strict=True):
        for side, bound in ((1, lower), (-1, upper)):
            slack = side * (value - Fraction(bound)) if abs(bound) < 1e19 else np.inf
            misses.append(abs(slack) if side * w > 0 else -slack)
    return max(dual, max(misses) / max(size, abs(x).max(), 1e-300)) if is_full else np.inf
