"""Updates and warm starts. The Rust tests hold the property test over sequences of updates."""

import numpy as np
import pytest
import scipy.sparse as sp
from support import EXAMPLE, EXAMPLE_H, assert_close, assert_optimal, network, planted

import cqp

NETWORK = network()


def without_first_entry(A):
    A = A.copy()
    A.data[0] = 0
    return A


@pytest.mark.parametrize(
    ("change", "analyses"),
    [
        ({"g": NETWORK["g"] * 1.01, "f": 4}, 0),
        ({"x_u": 1.9}, 0),
        ({"x_u": None}, 0),
        ({"c_l": NETWORK["c_l"] / 2, "c_u": NETWORK["c_u"] / 2}, 0),
        ({"H": 2.0}, 0),
        ({"A": 2 * NETWORK["A"].toarray()}, 0),
        ({"H": sp.eye_array(800) + sp.eye_array(800, k=-1) / 4, "triangle": "lower"}, 1),
        ({"x_l": np.r_[1, np.zeros(799)], "x_u": np.r_[1, np.full(799, 2)]}, 1),
    ],
)
def test_an_update_gives_the_fresh_answer_and_analyses_only_when_it_must(change, analyses):
    solver = cqp.Solver(cqp.Problem(**NETWORK))
    solver.solve()
    solver.update(**change)
    assert solver.problem == cqp.Problem(**NETWORK | change)
    result = solver.solve()
    assert_optimal(solver.problem, result)
    assert result.inform.analyses <= analyses


def test_a_sparser_matrix_fits_the_old_analysis():
    solver = cqp.Solver(cqp.Problem(**NETWORK | {"H": 1.0}))
    solver.solve()
    solver.update(A=without_first_entry(NETWORK["A"]))
    result = solver.solve()
    assert_optimal(solver.problem, result)
    assert result.inform.analyses == 0


def test_weights_and_shifts_update_separately():
    solver = cqp.Solver(cqp.Problem.least_distance(1, [0, 0, 0], **EXAMPLE))
    solver.update(x0=[1, 2, 3])
    solver.update(w=[1, 2, 3])
    assert_close(solver.solve().obj, 13.5)


@pytest.mark.parametrize(
    ("change", "error"),
    [
        ({"g": [1, 1, 1], "x_l": [0, np.nan, 0]}, cqp.InvalidProblemError),
        ({"A": np.ones((3, 3))}, cqp.InvalidProblemError),
        ({"A": None}, cqp.InvalidProblemError),
        ({"w": 1.0}, cqp.InvalidProblemError),
        ({"f": 2, "q": [1, 1, 1]}, TypeError),
    ],
)
def test_a_rejected_update_leaves_the_solver_as_it_was(change, error):
    solver = cqp.Solver(cqp.Problem(EXAMPLE_H, **EXAMPLE))
    with pytest.raises(error):
        solver.update(**change)
    assert solver.problem == cqp.Problem(EXAMPLE_H, **EXAMPLE)


@pytest.mark.parametrize(
    "arguments", [NETWORK, planted(0)[0], planted(0, rank=20)[0]], ids=["sparse", "dense", "singular"]
)
def test_a_warm_solve_is_shorter_and_a_cold_one_repeats_the_first(arguments):
    solver = cqp.Solver(cqp.Problem(**arguments))
    first = solver.solve()
    assert solver.solve().inform.iter == 1 < first.inform.iter
    assert np.array_equal(solver.solve(warm=False).x, first.x)
    for start in (first, first.x):
        result = solver.problem.solve(start=start)
        assert result.inform.iter < first.inform.iter
        assert_close(result.obj, first.obj)


def test_the_solver_recovers_from_a_problem_with_no_solution():
    solver = cqp.Solver(cqp.Problem(**NETWORK))
    first = solver.solve()
    solver.update(x_u=0.3)
    assert solver.solve().status == cqp.Status.INFEASIBLE
    solver.update(x_u=2)
    assert_close(solver.solve().obj, first.obj)


def test_a_warm_solve_keeps_the_reductions_while_they_hold(capsys):
    n = NETWORK["A"].shape[1]
    A = sp.vstack([NETWORK["A"], np.ones((2, n)) + np.eye(2, n)])

    def limits(first, second):
        return {"c_l": np.r_[NETWORK["c_l"], -np.inf, -np.inf], "c_u": np.r_[NETWORK["c_u"], first, second]}

    def rows_left_and_analyses(**change):
        solver.update(**change)
        result = solver.solve()
        assert_optimal(solver.problem, result)
        return int(capsys.readouterr().out.split("variables and ")[1].split()[0]), result.inform.analyses

    # A limit of 3n is redundant within the bounds on x, and one of n is not.
    problem = cqp.Problem(**NETWORK | {"A": A} | limits(3 * n, n))
    solver = cqp.Solver(problem, control=cqp.Control(print_level=2, method="interior"))
    assert rows_left_and_analyses() == (201, 1)
    assert rows_left_and_analyses(**limits(3 * n, 3 * n)) == (201, 0)
    assert rows_left_and_analyses(**limits(n, n)) == (202, 1)


def test_one_small_solve_leaves_nothing_to_the_next():
    problems = [
        cqp.Problem(**planted(seed, 3 + seed % 9, seed % 7, 2 if seed % 4 == 0 else None)[0])
        for seed in range(30)
    ]
    for problem, other in zip(problems + problems[::-1], problems * 2, strict=True):
        fresh = cqp.Solver(problem).solve()
        for result in (
            problem.solve(),
            problem.solve(callback=lambda _, other=other: not other.solve().success),
        ):
            assert (result.x.tobytes(), result.y.tobytes()) == (fresh.x.tobytes(), fresh.y.tobytes())
            assert (result.inform.nfacts, result.inform.analyses) == (
                fresh.inform.nfacts,
                fresh.inform.analyses,
            )
