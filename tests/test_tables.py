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


def labelled_fit(rng, style):
    """The parts of a fit, with labels of one style on the variables, the rows and the observations."""
    variables, rows, observations = (
        {
            "words": [f"{letter}_{k * k}" for k in range(count)],
            "numbered": [f"{letter}{k + 1}" for k in range(count)],
            "default": list(range(count)),
            "integers": list(rng.permutation(count) * 3 + 1),
        }[style]
        for letter, count in (("x", 4), ("c", 3), ("t", 6))
    )
    root = rng.normal(size=(4, 4))
    return {
        "H": pd.DataFrame(root @ root.T, variables, variables),
        "R": pd.DataFrame(rng.normal(size=(6, 4)), observations, variables),
        "d": pd.Series(rng.normal(size=6), observations),
        "g": pd.Series(rng.normal(size=4), variables),
        "A": pd.DataFrame(rng.normal(size=(3, 4)), rows, variables),
        "x_l": pd.Series(-0.3 * rng.random(4), variables),
        "c_u": pd.Series(0.1 * rng.random(3), rows),
    }


def shuffled(rng, part):
    return part.iloc[tuple(map(rng.permutation, part.shape))]


def updated(problem, parts):
    solver = cqp.Solver(pickle.loads(pickle.dumps(problem)))
    for name, part in parts.items():
        solver.update(**{name: part})
    return solver.solve().x


def stacked(problem, parts):
    stacks = {
        name: [part, part] if part.ndim == 2 else pd.DataFrame([part] * 2) for name, part in parts.items()
    }
    return np.array([cqp.solve_many(problem, **{name: stack}).x for name, stack in stacks.items()])


def started(problem, parts):
    return problem.solve(start=parts["g"], maxit=1, control=cqp.Control(method="interior")).x


def products(problem, parts):
    derivative = cqp.Derivative(problem, problem.solve())
    return np.r_[derivative.jvp(**parts)[0], derivative.vjp(parts["g"], parts["c_u"], parts["x_l"]).d]


@pytest.mark.parametrize("style", ["words", "numbered", "default", "integers"])
@pytest.mark.parametrize("door", [updated, stacked, started, products])
def test_the_order_of_an_arguments_labels_never_matters(door, style):
    for seed in range(5):
        first, second = (labelled_fit(np.random.default_rng(seed), style) for _ in range(2))
        rng = np.random.default_rng(seed)
        problem, second = (
            cqp.Problem.least_squares(**first),
            {name: 1.5 * part for name, part in second.items()},
        )
        want = door(problem, second)
        assert_close(door(problem, {name: shuffled(rng, part) for name, part in second.items()}), want)


@pytest.mark.parametrize("style", ["words", "numbered", "default", "integers"])
def test_nor_does_it_matter_to_a_new_problem_or_to_a_result_as_its_start(style):
    parts = labelled_fit(rng := np.random.default_rng(0), style)
    want = cqp.solve_lsq(**parts)
    found = cqp.solve_lsq(**{name: shuffled(rng, part) for name, part in parts.items()})
    values = [list(result.variables["value"].values()) for result in (want, found)]
    order = [int(name) for name in found.variables["value"]] if style == "default" else None
    names = list(want.variables["value"])
    order = order or [names.index(name) for name in found.variables["value"]]
    assert_close(values[1], np.take(values[0], order))
    assert cqp.solve_lsq(**parts, start=found).inform.iter == cqp.solve_lsq(**parts, start=want).inform.iter


def test_stacked_frames_are_aligned_by_their_variants_too():
    g, x_u = pd.DataFrame([[-5.0], [-6]], ["a", "b"]), pd.DataFrame([[9.0], [1]], ["b", "a"])
    assert_close(cqp.solve_many(cqp.Problem(1, [0]), g=g, x_u=x_u).x, [[1], [6]])


@pytest.mark.parametrize("style", ["words", "numbered", "default", "integers"])
@pytest.mark.parametrize("name", ["g", "c_u", "d"])
def test_labels_that_cannot_be_matched_warn(style, name):
    parts = labelled_fit(np.random.default_rng(0), style)
    solver = cqp.Solver(cqp.Problem.least_squares(**parts))
    with pytest.warns(UserWarning, match="disagree"):
        solver.update(**{name: parts[name].rename(lambda label: f"other {label}")})


def test_a_window_that_slides_brings_its_own_observations():
    parts = labelled_fit(rng := np.random.default_rng(0), "words")
    solver = cqp.Solver(cqp.Problem.least_squares(**parts))
    want = solver.solve().x
    R, d = (parts[name].rename(index=lambda label: f"later {label}") for name in "Rd")
    solver.update(R=R, d=shuffled(rng, d))
    solver.update(d=shuffled(rng, d))
    assert_close(solver.solve().x, want)
