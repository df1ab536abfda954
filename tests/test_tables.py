"""Labelled input, values by name, and the conveniences of the Python objects."""

import copy
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from support import EXAMPLE, EXAMPLE_H, EXAMPLE_X, assert_close, network

import cqp

COVARIANCE = pd.DataFrame(np.diag([1.0, 2, 4]), list("ABC"), list("ABC"))
RETURNS = pd.Series({"C": 4.0, "A": 3.0, "B": 4.0})
pytestmark = pytest.mark.filterwarnings("error")


def test_labels_in_another_order_are_aligned_and_name_the_answer():
    rows = pd.DataFrame({"B": [1, 0], "C": [0, 1], "A": [0, 0]}, ["cap B", "cap C"])
    caps = pd.Series({"cap C": 9, "cap B": 1.5})
    result = cqp.solve_qp(COVARIANCE.loc[:, list("BCA")], -RETURNS, A=rows, c_u=caps)
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert pd.DataFrame(each.variables)["value"].round(9).to_dict() == {"A": 3, "B": 1.5, "C": 1}
        assert_close(each.rows["multiplier"]["cap B"], -1)


def test_an_update_is_aligned_with_the_problems_names():
    solver = cqp.Solver(cqp.Problem(COVARIANCE, None))
    solver.update(g=-RETURNS, x_u=pd.Series({"B": None, "C": 0.5, "A": None}, dtype=object))
    assert_close(solver.solve().x, [3, 2, 0.5])


def test_labels_that_disagree_warn_with_both_and_go_by_position():
    with pytest.warns(UserWarning, match=r"g \(C, A, D\) and H \(A, B, C\) disagree") as caught:
        result = cqp.solve_qp(COVARIANCE, -RETURNS.rename({"B": "D"}))
    assert_close(result.x, [4, 1.5, 1])
    assert caught[0].filename == __file__


def test_the_numbers_that_pandas_gives_are_no_names_but_still_align():
    problem = cqp.Problem(pd.DataFrame(np.eye(2)), pd.Series([5.0, 7.0], [1, 0]))
    assert problem.variable_names is None and list(problem.g) == [7, 5]
    assert cqp.Problem(pd.DataFrame(np.eye(3)), RETURNS).variable_names == ("C", "A", "B")


def test_repeated_names_lose_no_value():
    result = cqp.Problem(1, [-1, -2, -3]).with_names(variables=["a", "a", "a_2"]).solve()
    assert result.variables["value"] == {"a": 1, "a_2_2": 2, "a_2": 3}


@pytest.mark.parametrize(
    "twin", [copy.copy, copy.deepcopy, lambda solver: pickle.loads(pickle.dumps(solver))]
)
def test_a_copy_of_a_solver_is_independent_and_warm(twin):
    solver = cqp.Solver(cqp.Problem(**network(40)), maxit=77)
    first, other = solver.solve(), twin(solver)
    assert other.solve().inform.iter == 1 < first.inform.iter
    other.update(f=100)
    assert_close([solver.solve().obj, other.solve().obj], [first.obj, first.obj + 100])


def test_an_update_remembers_the_triangle():
    problem = cqp.Problem(np.eye(3), **EXAMPLE, triangle="lower")
    solver = cqp.Solver(pickle.loads(pickle.dumps(problem)))
    solver.update(H=np.tril(EXAMPLE_H))
    assert_close(solver.solve().x, EXAMPLE_X)
    with pytest.raises(cqp.InvalidProblemError, match="symmetric"):
        solver.update(H=np.tril(EXAMPLE_H), triangle=None)


def test_g_may_be_none_and_a_matrix_a_memoryview():
    assert_close(cqp.solve_qp(memoryview(np.eye(2)), None, x_l=[1, -1]).x, [1, 0])
    with pytest.raises(cqp.InvalidProblemError, match="g is None"):
        cqp.solve_qp(None, None)


def test_another_solvers_keyword_points_to_ours():
    solver = cqp.Solver(cqp.Problem(1, [1]))
    for call in (lambda **k: cqp.solve_qp(1, [1], **k), lambda **k: cqp.Problem(1, [1], **k), solver.update):
        with pytest.raises(TypeError, match="x_l"):
            call(lb=0)


def test_a_problems_matrices_convert_and_multiply():
    A, dense = cqp.Problem(EXAMPLE_H, **EXAMPLE).A, EXAMPLE["A"]
    assert np.array_equal(np.asarray(A), dense)
    for x in (np.arange(3.0), EXAMPLE_H):
        assert np.array_equal(A @ x, dense @ x) and np.array_equal(x[..., :2] @ A, x[..., :2] @ dense)


def test_names_are_built_once_and_a_signature_is_short():
    problem = cqp.Problem(1, [0, 0]).with_names()
    assert problem.variable_names is problem.variable_names
    assert len(str(inspect.signature(cqp.solve_qp))) < 500
