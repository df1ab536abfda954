"""Every form of input gives the same problem, and malformed input is refused by name."""

from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from support import EXAMPLE, EXAMPLE_H, EXAMPLE_X, INF, assert_close

import cqp

EXPECTED = cqp.Problem(EXAMPLE_H, **EXAMPLE)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    view = np.zeros(array.nbytes + 1, np.uint8)[1:].view(float).reshape(array.shape)
    view[...] = array
    return view


def wide_indices(array):
    matrix = sp.csr_array(array)
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int64), matrix.indptr.astype(np.int64)
    return matrix


def unsorted_with_duplicates(array):
    m, n = array.shape
    rows = np.tile(np.r_[np.arange(m)[::-1], np.arange(m)], n)
    return sp.csc_matrix(
        (array[rows, np.repeat(np.arange(n), 2 * m)] / 2, rows, 2 * m * np.arange(n + 1)), (m, n)
    )


ARRAY_FORMS = [
    np.ndarray.tolist,
    np.asfortranarray,
    read_only,
    unaligned,
    lambda array: array.astype(np.float32),
    lambda array: array.astype(np.longdouble),
    lambda array: array.astype(">f8"),
    lambda array: array.astype(object),
    lambda array: np.repeat(array, 2, axis=-1)[..., ::2],
    lambda array: array[::-1].copy()[::-1],
    pd.DataFrame,
]
SPARSE_FORMS = [
    getattr(sp, f"{kind}_{cls}")
    for kind in ["csc", "csr", "coo", "bsr", "dia", "dok", "lil"]
    for cls in ("array", "matrix")
]


@pytest.mark.parametrize(
    "form",
    [
        *ARRAY_FORMS,
        *SPARSE_FORMS,
        wide_indices,
        unsorted_with_duplicates,
        lambda array: array.astype(np.int8),
    ],
)
def test_every_form_of_matrix_gives_the_same_problem(form):
    assert cqp.Problem(form(EXAMPLE_H), **EXAMPLE | {"A": form(EXAMPLE["A"])}) == EXPECTED


@pytest.mark.parametrize(
    "form", [*ARRAY_FORMS, tuple, pd.Series, sp.coo_array, lambda v: sp.csc_array(v[:, None])]
)
def test_every_form_of_vector_gives_the_same_problem(form):
    vectors = {name: form(value) for name, value in EXAMPLE.items() if np.ndim(value) == 1}
    assert cqp.Problem(EXAMPLE_H, **EXAMPLE | vectors) == EXPECTED


def test_the_callers_data_is_never_changed_or_kept():
    A, g = unsorted_with_duplicates(EXAMPLE["A"]), EXAMPLE["g"].copy()
    before = A.data.copy(), A.indices.copy()
    problem = cqp.Problem(EXAMPLE_H, **EXAMPLE | {"A": A, "g": g})
    assert np.array_equal(A.data, before[0]) and np.array_equal(A.indices, before[1])
    A.data[:] = g[:] = problem.g[:] = 9
    assert problem == EXPECTED
    with pytest.raises(AttributeError):
        problem.g = g


@pytest.mark.parametrize("H", [2, 2.0, np.float32(2), [2, 2], np.eye(2) * 2, Fraction(2)])
def test_a_scalar_or_a_diagonal_stands_for_a_matrix(H):
    assert_close(cqp.solve_qp(H, [-2, 4]).x, [1, -2])


@pytest.mark.parametrize("absent", [None, -INF, -1e19, -(10**400), [None, None], [-1e30, -INF]])
def test_an_absent_bound_has_several_spellings(absent):
    assert cqp.solve_qp(None, [1, 1], x_l=absent).status == cqp.Status.UNBOUNDED


@pytest.mark.parametrize("A", [None, [], np.zeros((0, 2)), sp.csc_array((0, 2))])
def test_no_rows_has_several_spellings(A):
    assert cqp.solve_qp(1, [1, 1], A=A, c_l=[], c_u=[]).y.shape == (0,)


@pytest.mark.parametrize(("triangle", "part"), [("lower", np.tril), ("upper", np.triu)])
def test_only_the_named_triangle_is_read(triangle, part):
    junk = np.where(part(np.ones((3, 3))), EXAMPLE_H, np.nan)
    for H in (part(EXAMPLE_H), sp.csr_array(part(EXAMPLE_H)), junk):
        assert_close(cqp.solve_qp(H, **EXAMPLE, triangle=triangle).x, EXAMPLE_X)


def test_asymmetry_at_rounding_level_is_averaged():
    H = cqp.Problem(EXAMPLE_H + np.triu(np.full((3, 3), 2e-7), 1), **EXAMPLE).H.toarray()
    assert H[0, 1] == H[1, 0] == 1e-7


def corrupt(form, **parts):
    matrix = form(EXAMPLE["A"])
    for name, value in parts.items():
        setattr(matrix, name, np.array(value, np.int32))
    return matrix


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"H": np.tril(EXAMPLE_H)}, r'H\[2, 1\] = 1 but H\[1, 2\] = 0.*triangle="lower"'),
        ({"H": np.eye(2)}, r"H has shape \(2, 2\)"),
        ({"H": [1, 1]}, "H has 2 entries"),
        ({"H": np.ones((3, 3, 3))}, "H has shape"),
        ({"H": EXAMPLE_H * 1j}, "H holds complex"),
        ({"H": sp.csc_array(EXAMPLE_H * 1j)}, "H holds complex"),
        ({"H": np.diag([1, INF, 1])}, r"H\[1, 1\] is inf"),
        ({"H": "identity"}, "H holds values of type"),
        ({"g": [0, np.nan, 0]}, r"g\[1\] is NaN"),
        ({"g": [0, None, 0]}, r"g\[1\] is None"),
        ({"g": None, "H": 1}, "g is None"),
        ({"g": 1.0}, "g is a scalar"),
        ({"g": []}, "no variables"),
        ({"g": np.ma.masked_equal([0, 2, 0], 2)}, "g has masked entries"),
        ({"f": INF}, "f is inf"),
        ({"A": [[1, 2, 3], [4]]}, "A is not a rectangular array"),
        ({"A": np.ones((2, 4))}, r"A has shape \(2, 4\)"),
        ({"A": [[1, 2, 3], [4, -INF, 6]]}, r"A\[1, 1\] is -inf"),
        ({"A": corrupt(sp.csc_array, indices=[0, 0, 7, 1])}, "A: entry 2 has index 7"),
        ({"A": corrupt(sp.csr_array, indices=[0, -1, 1, 2])}, "A: entry 1 has index -1"),
        ({"A": corrupt(sp.csr_array, indptr=[0, 3, 99])}, "A: pointer 2 is 99"),
        ({"A": corrupt(sp.coo_array, col=[0, 1, 1, 3])}, r"A: entry 3 is at \[1, 3\]"),
        ({"A": None}, "c_l has 2 entries, but needs 0"),
        ({"A": None, "c_l": 1, "c_u": None}, "A is not"),
        ({"x_l": [0, 0]}, "x_l has 2 entries, but needs 3"),
        ({"c_u": [2, np.nan]}, r"c_u\[1\] is NaN"),
        ({"triangle": "left"}, "triangle must be"),
        ({"start": [1, 2]}, "start x has 2 entries"),
        ({"start": [1, 2, INF]}, r"start x\[2\] is inf"),
    ],
)
def test_malformed_input_is_refused_with_the_argument_and_the_place(change, message):
    with pytest.raises(cqp.InvalidProblemError, match=message):
        cqp.solve_qp(**{"H": EXAMPLE_H, **EXAMPLE, **change})


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"tol": 1e-3}, TypeError, "unknown option .tol."),
        ({"atol": "small"}, TypeError, "atol must be a real number"),
        ({"atol": -1}, ValueError, "atol must be"),
        ({"rtol": np.nan}, ValueError, "rtol must be"),
        ({"maxit": 2.5}, TypeError, "maxit must be an integer"),
        ({"threads": -1}, ValueError, "threads must be"),
        ({"time_limit": -1}, ValueError, "time_limit must be"),
        ({"callback": 3}, TypeError, "callback must be callable"),
        ({"control": {"maxit": 3}}, TypeError, "control must be a cqp.Control"),
    ],
)
def test_a_bad_option_is_refused_by_name(options, error, message):
    with pytest.raises(error, match=message):
        cqp.solve_qp(1, [1], **options)


@pytest.mark.parametrize("order", ["C", "F"])
@pytest.mark.parametrize("bad", [np.nan, -np.inf])
@pytest.mark.parametrize("place", [(0, 0), (41, 33), (69, 69)])
def test_a_bad_entry_of_a_large_dense_matrix_is_named(place, bad, order):
    matrix = np.ones((70, 70), order=order)
    matrix[place] = bad
    named = rf"\[{place[0]}, {place[1]}\] is (NaN|-inf)"
    with pytest.raises(cqp.InvalidProblemError, match="A" + named):
        cqp.Problem(1, np.zeros(70), A=matrix)
    with pytest.raises(cqp.InvalidProblemError, match="R" + named):
        cqp.solve_lsq(matrix, np.zeros(70))
