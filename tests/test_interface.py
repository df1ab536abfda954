"""The eight functions of the control/inform interface."""

import itertools
import re

import numpy as np
import pytest
import scipy.sparse as sp
from support import EXAMPLE, EXAMPLE_H, EXAMPLE_X, assert_close, network

import cqp
from cqp import Status

NINTHS = np.array([4, 1, 17]) / 9
# The row, column and pointer arrays of each scheme, its values, and for H the answer.
H_SCHEMES = {
    "coordinate": ([0, 1, 2, 2, 2], [0, 1, 1, 2, 2], None, [1, 2, 1, 1, 2], EXAMPLE_X),
    "Sparse_By_Rows": (None, [0, 1, 2, 1], [0, 1, 2, 4], [1, 2, 3, 1], EXAMPLE_X),
    "DENSE": (None, None, None, [1, 0, 2, 0, 1, 3], EXAMPLE_X),
    "diagonal": (None, None, None, [1, 1, 1], NINTHS),
    "scaled_identity": (None, None, None, [1], NINTHS),
    "identity": (None, None, None, None, NINTHS),
    "zero": (None, None, None, None, None),
    "none": (None, None, None, None, None),
}
A_SCHEMES = {
    "coordinate": ([0, 0, 1, 1], [0, 1, 1, 2], None, [2, 1, 1, 1]),
    "sparse_by_rows": (None, [0, 1, 1, 2], [0, 2, 4], [2, 1, 1, 1]),
    "sparse_by_columns": ([0, 0, 1, 1], None, [0, 1, 3, 4], [2, 1, 1, 1]),
    "dense": (None, None, None, [2, 1, 0, 0, 1, 1]),
    "dense_by_columns": (None, None, None, [2, 0, 1, 1, 0, 1]),
}
OUTPUTS = ("x", "c", "y", "z", "x_stat", "c_stat")


class Example:
    """The arguments of the documented example, any of which a test may replace."""

    def __init__(self, H_type="coordinate", A_type="coordinate", base=0, real=np.float64, integer=np.int32):
        self.data, self.control = cqp.Data(), cqp.Control()
        assert cqp.cqp_initialize(self.data, self.control) == Status.SUCCESS
        self.control.f_indexing = bool(base)
        self.structure = {"n": 3, "m": 2}
        self.values = {
            name: np.array(value, real) for name, value in EXAMPLE.items() if name != "A"
        } | self.structure
        for name, kind, scheme in (("H", H_type, H_SCHEMES[H_type]), ("A", A_type, A_SCHEMES[A_type])):
            count = len(scheme[3] or ())
            self.structure |= {f"{name}_type": kind, f"{name}_ne": count}
            for part, indices in zip(("row", "col", "ptr"), scheme, strict=False):
                self.structure[f"{name}_{part}"] = indices and np.array(indices, integer) + base
            self.values |= {
                f"{name.lower()}_ne": count,
                f"{name}_val": scheme[3] and np.array(scheme[3], real),
            }
        for name in OUTPUTS:
            self.values[name] = np.zeros(3 if name[0] in "xz" else 2, integer if "stat" in name else real)

    def load(self, **changes):
        return cqp.cqp_import(self.control, self.data, **self.structure | changes)

    def solve(self, **changes):
        return cqp.cqp_solve_qp(self.data, **self.values | changes)

    def solve_distance(self, w, x0):
        return cqp.cqp_solve_sldqp(
            self.data, w=w, x0=x0, **{k: v for k, v in self.values.items() if k[0] not in "hH"}
        )

    def inform(self):
        inform = cqp.Inform()
        assert cqp.cqp_information(self.data, inform) == Status.SUCCESS
        return inform


@pytest.mark.parametrize(("H_type", "A_type"), list(itertools.product(H_SCHEMES, A_SCHEMES)))
def test_every_pair_of_schemes_in_both_bases_and_precisions(H_type, A_type):
    for base, (real, integer) in itertools.product((0, 1), ((np.float64, np.int64), (np.float32, np.int32))):
        example, x = Example(H_type, A_type, base, real, integer), H_SCHEMES[H_type][4]
        assert (example.load(), example.solve()) == (Status.SUCCESS, Status.SUCCESS)
        out, tol = example.values, 8 * np.finfo(real).eps
        assert_close(out["c"], EXAMPLE["A"] @ out["x"], tol)
        if x is None:
            assert_close(
                [*out["x"][1:], *out["y"], *out["z"], example.inform().obj], [0, 2, 0, 2, 0, 0, -2, 1], tol
            )
        else:
            assert_close(out["x"], x, tol)
            assert_close(out["y"], [2 / 9, 17 / 9] if x is NINTHS else [1 / 13, 60 / 13], tol)
            assert (list(out["x_stat"]), list(out["c_stat"])) == ([0, 0, 0], [-1, -1])


@pytest.mark.parametrize("H_type", ["shifted_least_distance", "coordinate"])
def test_least_distance_works_after_any_type_and_more_than_once(H_type):
    example = Example()
    example.load(H_type=H_type)
    for w, x0, obj in (([1, 1, 1], [0, 0, 0], 28 / 9), ([1, 2, 3], [1, 2, 3], 13.5)):
        assert example.solve_distance(w, x0) == Status.SUCCESS
        assert_close(example.inform().obj, obj)
    assert example.solve() == (Status.SUCCESS if H_type == "coordinate" else Status.INVALID_INPUT)


@pytest.mark.parametrize(
    ("changes", "status", "message"),
    [
        ({"n": 0, "H_type": "zero"}, -3, "no variables"),
        ({"m": -1}, -3, "m must be an integer"),
        ({"H_type": "banded"}, -3, "H_type: .banded. is not a storage scheme"),
        ({"H_type": "dense_by_columns"}, -3, "H_type"),
        ({"A_type": "diagonal"}, -3, "A_type must be"),
        ({"H_ne": 4}, -3, "H_row has 5 entries, but H_ne is 4"),
        ({"A_col": None}, -3, "A_col has 0 entries"),
        ({"A_col": [0, 1, 1, 3]}, -3, r"A_col\[3\] = 3 is not in 0..=2"),
        ({"A_row": [0.0, 0, 1, 1]}, -3, "A_row must be a vector of integers"),
        ({"A_type": "sparse_by_rows", "A_ptr": [0, 3, 2]}, -3, r"A_ptr\[2\] = 2 is below"),
        ({"A_type": "sparse_by_rows", "A_ptr": [1, 3, 5]}, -3, "f_indexing"),
        ({"A_type": "sparse_by_rows", "A_ptr": [0, 2, 4, 4]}, -3, "A_ptr has 4 entries"),
        ({"A_type": "sparse_by_rows", "A_ptr": [0, 2, 2**62]}, -3, "A_ptr counts"),
        ({"H_col": [0, 2, 1, 2, 2]}, -23, "row 1, column 2"),
        ({"H_type": "sparse_by_rows", "H_ptr": [0, 2, 3, 5]}, -23, "row 0, column 1"),
        ({"n": 10**7, "H_type": "dense"}, -1, "not enough memory"),
    ],
)
def test_a_bad_structure_is_a_status_and_leaves_the_data_usable(changes, status, message):
    example = Example()
    example.load()
    assert example.load(**changes) == status == example.inform().status
    assert re.search(message, example.inform().message)
    assert example.solve() == Status.SUCCESS


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"n": 4}, "3 and 2 were imported"),
        ({"h_ne": 4}, "H_val has 5 entries, but h_ne is 4"),
        ({"a_ne": 3, "A_val": [1, 1, 1]}, "the imported structure has 4"),
        ({"H_val": [1, 2, np.nan, 1, 2]}, r"H_val\[2\] is NaN"),
        ({"g": [1, 2]}, "g has 2 entries"),
        ({"f": np.nan}, "f is NaN"),
        ({"c_l": None}, "c_l has 0 entries"),
        ({"x_u": [1, np.nan, 2]}, r"x_u\[1\] is NaN"),
        ({"y": np.zeros(3)}, "y has 3 entries, but m is 2"),
        ({"z": np.full(3, np.nan)}, r"start z\[0\] is NaN"),
        ({"c": np.broadcast_to(0.0, 2)}, "c is an output, but is read-only"),
        ({"c": [0.0, 0.0]}, "c is an output"),
        ({"c_stat": np.zeros(2)}, "c_stat is an output.*int32"),
    ],
)
def test_bad_values_are_a_status_and_leave_the_outputs_alone(changes, message):
    example = Example()
    example.load()
    for name in OUTPUTS:
        example.values[name][:] = 7
    assert example.solve(**changes) == Status.INVALID_INPUT
    assert re.search(message, example.inform().message)
    assert all((example.values[name] == 7).all() for name in OUTPUTS)
    assert example.solve() == Status.SUCCESS
    assert_close(example.values["x"], EXAMPLE_X)


def test_a_solve_needs_an_import_before_it_and_no_terminate():
    example, inform = Example(), cqp.Inform()
    assert example.inform().status == Status.INVALID_INPUT
    assert example.solve() == cqp.cqp_reset_control(example.control, example.data) == Status.INVALID_INPUT
    assert (example.load(), example.inform().status) == (0, Status.INVALID_INPUT)
    assert "nothing has been solved" in example.inform().message
    assert (example.load(), example.solve()) == (0, 0)
    assert cqp.cqp_terminate(example.data, example.control, inform) == Status.SUCCESS
    assert_close(inform.obj, 165 / 26)
    assert example.solve() == Status.INVALID_INPUT
    assert "cqp_import" in example.inform().message
    assert (example.load(), example.solve()) == (0, 0)


@pytest.mark.parametrize(
    ("changes", "status"),
    [
        ({"x_l": [2, 0, 0]}, -5),
        ({"x_u": [1, -1, 2]}, -7),
        (
            {"H_val": np.zeros(5), "x_l": np.full(3, -1e19, np.float32), "x_u": np.full(3, 1e19, np.float32)},
            -6,
        ),
        ({"H_val": [1, 2, 9, 1, 2]}, -15),
    ],
)
def test_what_a_problem_turns_out_to_be_is_its_code(changes, status):
    example = Example()
    example.load()
    assert example.solve(**changes) == status == example.inform().status


def test_the_control_is_copied_at_import_and_at_reset():
    example = Example()
    example.load()
    example.control.maxit = 0
    assert example.solve() == Status.SUCCESS
    cqp.cqp_reset_control(example.control, example.data)
    assert example.solve() == Status.ITERATION_LIMIT
    cqp.cqp_initialize(example.data, example.control)
    assert example.control == cqp.Control()


def test_no_rows_and_unwanted_outputs_may_be_none():
    example, x = Example(), np.zeros((3, 2))
    assert example.load(m=0, A_ne=0, A_row=None, A_col=None) == Status.SUCCESS
    unused = dict.fromkeys(("A_val", "c_l", "c_u", *OUTPUTS))
    assert example.solve(m=0, a_ne=0, **unused | {"x": x[:, 0]}) == Status.SUCCESS
    assert_close(x[:, 0], np.linalg.solve(EXAMPLE_H, -EXAMPLE["g"]))


def test_one_import_serves_many_solves_with_one_analysis_and_warm_starts():
    problem, data, inform = network(), cqp.Data(), cqp.Inform()
    A = sp.csr_array(problem["A"])
    m, n = A.shape
    cqp.cqp_import(
        cqp.Control(),
        data,
        n,
        m,
        "diagonal",
        0,
        None,
        None,
        None,
        "sparse_by_rows",
        0,
        None,
        A.indices,
        A.indptr,
    )
    x, y, z, counts = np.zeros(n), np.zeros(m), np.zeros(n), []
    for scale in (1, 1.001, 1.002):
        H, bounds = scale * problem["H"], (problem["c_l"], problem["c_u"], np.zeros(n), np.full(n, 2))
        values = (n, H, problem["g"], 0, A.nnz, A.data, *bounds)
        assert cqp.cqp_solve_qp(data, n, m, *values, x, None, y, z, None, None) == Status.SUCCESS
        cqp.cqp_information(data, inform)
        assert_close(inform.obj, cqp.solve_qp(**problem | {"H": H}).obj)
        counts.append((inform.analyses, inform.iter < 5))
    assert counts == [(1, False), (0, True), (0, True)]
