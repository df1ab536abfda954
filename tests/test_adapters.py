"""CVXPY and qpsolvers, against the real packages."""

import cvxpy as cp
import numpy as np
import pytest
import qpsolvers
import scipy.sparse as sp
from cvxpy.tests import solver_test_helpers as standard
from support import assert_close, network, run_python

import cqp


@pytest.mark.parametrize("name", [*(f"test_lp_{k}" for k in range(6)), "test_qp_0"])
def test_cvxpys_standard_problems_pass(name):
    getattr(standard.StandardTestLPs if "lp" in name else standard.StandardTestQPs, name)(
        solver=cqp.cvxpy.CQP()
    )


def test_cvxpy_values_and_duals_agree_with_clarabel():
    X, target = cp.Variable((2, 3)), np.arange(6).reshape(2, 3)
    constraints = [cp.sum(X, axis=0) == [1, 2, 3], X >= 0.2, X[1, 2] <= 1]
    problem = cp.Problem(cp.Maximize(3 - cp.sum_squares(X - target)), constraints)

    def answer(**options):
        return np.hstack(
            [problem.solve(**options), X.value.ravel(), *(np.ravel(c.dual_value) for c in constraints)]
        )

    assert_close(answer(solver=cqp.cvxpy.CQP()), answer(solver=cp.CLARABEL), 1e-5)


def test_cvxpy_variable_bounds_are_not_rows():
    x = cp.Variable(3, bounds=[0, 1])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x) + [1, -1, -4] @ x))
    problem.solve(solver=cqp.cvxpy.CQP())
    assert_close(x.value, [0, 0.5, 1])
    assert len(problem.solver_stats.extra_stats.y) == 0


def test_cvxpy_options_and_warm_resolves_reach_the_solver():
    data, x, cost = network(), cp.Variable(800, bounds=[0, 2]), cp.Parameter(800)
    problem = cp.Problem(cp.Minimize(cost @ x + 0.01 * cp.sum_squares(x)), [data["A"] @ x == data["c_l"]])
    cost.value = data["g"]
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=cqp.cvxpy.CQP(), maxit=1)
    assert problem.status == cp.USER_LIMIT
    problem.solve(solver=cqp.cvxpy.CQP())
    cold = problem.solver_stats.num_iters
    cost.value = data["g"] * 1.0001
    value = problem.solve(solver=cqp.cvxpy.CQP(), warm_start=True)
    assert problem.solver_stats.num_iters < cold and problem.solver_stats.extra_stats.inform.analyses == 0
    assert_close(problem.solve(solver=cqp.cvxpy.CQP(), warm_start=False, control=cqp.Control(arc=1)), value)
    with pytest.raises(TypeError, match="unknown option"):
        problem.solve(solver=cqp.cvxpy.CQP(), eps_abs=1)


@pytest.mark.parametrize("form", [np.array, sp.csc_matrix])
def test_qpsolvers_gets_an_optimal_solution_with_its_duals(form):
    cqp.qpsolvers.register()
    cqp.qpsolvers.register()
    assert qpsolvers.available_solvers.count("cqp") == 1
    P, G, A = form(np.eye(3) + 0.5), form(np.array([[1.0, -1, 0]])), form(np.ones((1, 3)))
    problem = qpsolvers.Problem(P, np.array([-4.0, 0, 3]), G, np.array([0.2]), A, np.ones(1), lb=np.zeros(3))
    solution = qpsolvers.solve_problem(problem, solver="cqp", initvals=np.ones(3), atol=1e-10)
    assert solution.found and solution.is_optimal(1e-10)
    assert_close(solution.x, [0.6, 0.4, 0])
    assert qpsolvers.solve_qp(P, np.zeros(3), A=A, b=-np.ones(1), lb=np.zeros(3), solver="cqp") is None


def test_once_registered_the_name_works_in_cvxpy_and_in_libraries_built_on_it():
    from pypfopt import EfficientFrontier

    cqp.cvxpy.register()
    x = cp.Variable(2, nonneg=True)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - [1, -1])))
    problem.solve(solver_path=[("CQP", {"atol": 1e-10}), "SCS"])
    assert problem.solver_stats.solver_name == "CQP" and "CQP" in cp.installed_solvers()
    weights = EfficientFrontier(np.ones(2), np.diag([1.0, 3.0]), solver="CQP").min_volatility()
    assert_close(list(weights.values()), [0.75, 0.25])


def test_an_old_cvxpy_is_named_at_import():
    output = run_python("""
        import cvxpy
        cvxpy.__version__ = "1.6.5"
        try:
            import cqp.cvxpy
        except ImportError as error:
            print(error)
    """)
    assert "1.9 or later, not 1.6.5" in output


def test_both_adapters_respect_print_level(capsys):
    cqp.qpsolvers.register()
    control, x = cqp.Control(print_level=1), cp.Variable()
    cp.Problem(cp.Minimize(x**2)).solve(solver=cqp.cvxpy.CQP(), control=control)
    qpsolvers.solve_qp(np.eye(1), np.ones(1), solver="cqp", control=control, verbose=0)
    assert capsys.readouterr().out.count("SUCCESS") == 2


def test_qpsolvers_conventions_hold():
    cqp.qpsolvers.register()
    R = sp.csc_matrix(np.array([[1.0, 0], [1, 1], [0, 2]]))
    assert_close(qpsolvers.solve_ls(R, R @ [1, 2], solver="cqp", initvals=np.ones(2)), [1, 2])
    assert qpsolvers.solve_problem(qpsolvers.Problem(np.eye(2), np.ones(2)), solver="cqp").build_time > 0
    for wrong in ({"G": np.eye(2)}, {"lb": np.zeros(3)}):
        with pytest.raises(qpsolvers.ProblemError):
            qpsolvers.solve_qp(np.eye(2), np.ones(2), solver="cqp", **wrong)


def test_numpy_is_the_only_package_that_a_solve_imports():
    output = run_python("""
        import cqp
        cqp.solve_qp([[1.0]], [1.0]).inform
        print(list({"scipy", "pandas", "cvxpy", "qpsolvers", "tqdm", "matplotlib"} & set(sys.modules)))
    """)
    assert output == "[]\n"
