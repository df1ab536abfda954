"""Ordinary problems on which a test relative to x or to the costs would let a wrong answer through."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment, lsq_linear
from support import INF, assert_close, assert_infeasible, assert_optimal, load_public

import cqp
from cqp import Status

each_method = pytest.mark.parametrize("method", ["auto", "interior"])


def chain(n):
    return sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n)


@each_method
def test_a_box_far_from_the_origin_gets_its_answer_and_true_statuses(method):
    result = cqp.solve_qp(
        [[4, -2], [-2, 1]],
        [-200000, 100002],
        A=[[1, -2], [3, -3]],
        c_u=[-99999.5, -1.5],
        x_l=99999.5,
        x_u=100000.5,
        method=method,
    )
    assert_close(result.x - 1e5, [-0.5, 0])
    assert result.x_stat[1] == 0


@each_method
@pytest.mark.parametrize("n", [30, 700])
def test_a_track_in_map_coordinates_is_smoothed_as_it_is_at_the_origin(n, method):
    track = np.round(16 * np.random.default_rng(n).normal(size=n).cumsum()) / 16
    D, northing = 128 * np.diff(np.eye(n), 2, axis=0), 6_250_000
    H, limits = sp.csc_array(np.eye(n) + D.T @ D), (track - 0.375, track + 0.375)
    near = cqp.solve_qp(H, -track, x_l=limits[0], x_u=limits[1]).x
    if n < 100:
        assert_close(
            near, lsq_linear(np.r_[np.eye(n), D], np.r_[track, np.zeros(n - 2)], limits, "bvls").x, 1e-7
        )
    far = cqp.solve_qp(
        H, -track - northing, x_l=limits[0] + northing, x_u=limits[1] + northing, method=method
    )
    assert far.success and not far.inform.reduced_accuracy
    assert_close(far.x - northing, near, 1e-7)


@each_method
@pytest.mark.parametrize("now", [1.8e9, 1.8e12])
def test_a_timetable_in_unix_time_is_exact_and_a_miss_by_one_tick_is_infeasible(now, method):
    def timetable(deadline):
        return cqp.Problem(None, [2, 1, -0.5, -1], A=chain(4), c_l=[40, 7, 13], x_l=now, x_u=now + deadline)

    assert list(timetable(75).solve(method=method).x - now) == [0, 40, 62, 75]
    for presolve in (True, False):
        assert_infeasible(
            timetable(59), timetable(59).solve(method=method, control=cqp.Control(presolve=presolve))
        )


@pytest.mark.parametrize("big", [1e7, 1e12])
def test_a_big_m_hides_no_conflict(big):
    problem = cqp.Problem(None, [1, 0], A=[[1, -big]], c_l=12 - big, x_l=[0, 1], x_u=[11, 1])
    assert_infeasible(problem, problem.solve())


@each_method
def test_a_heavy_task_leaves_the_light_one_its_say(method):
    # The task fixes x0 - x1, and the posture alone decides the rest.
    task = 2.0**38 * np.outer([1, -1, 0], [1, -1, 0])
    result = cqp.solve_qp(np.eye(3) + task, [-1, -1, 4], x_l=-2, x_u=2, method=method)
    assert_close(result.x, [1, 1, -2], 1e-6)


def test_huge_costs_in_one_tier_leave_the_others_optimal():
    cost = np.random.default_rng(5).permutation(36).reshape(6, 6) ** 2 * np.c_[[3e9, 1, 1, 1, 1, 1]]
    A = np.r_[np.kron(np.eye(6), np.ones(6)), np.kron(np.ones(6), np.eye(6))]
    result = cqp.solve_qp(None, cost.ravel(), A=A, c_l=1, c_u=1, x_l=0)
    assert_close(result.x.reshape(6, 6), np.eye(6)[linear_sum_assignment(cost)[1]], 1e-7)


@each_method
def test_a_slight_saddle_is_never_a_success(method):
    H = [[1, -1.00003], [-1.00003, 1]]
    free = cqp.solve_qp(H, [0.3, 0.2], method=method)
    assert free.status == Status.NOT_CONVEX and "saddle" in free.message
    held = cqp.solve_qp(H, [0.3, 0.2], A=[[1, 1]], c_l=2, c_u=2, method=method)
    assert held.success and "slightly indefinite" in held.message


@pytest.mark.parametrize("noise", [-7e-23, 0, 3e-21])
def test_a_riskless_asset_with_rounding_noise_is_convex(noise):
    H = np.array([[0.04, 0.01, 2e-19], [0.01, 0.09, -1e-19], [2e-19, -1e-19, noise]])
    result = cqp.solve_qp(H, [-0.011, -0.0115, 0], A=[1, 1, 1], c_l=1, c_u=1, x_l=0)
    assert_close(result.x, [0.25, 0.1, 0.65])
    assert result.message == "the solution passed the check"


def test_a_zero_on_the_diagonal_does_not_hide_a_coupling_from_presolve():
    problem = cqp.Problem(
        [[1, 1e-9], [1e-9, 0]], [0, 0], A=[[1, 1e-7]], c_l=1, c_u=1, x_l=[-1, 0], x_u=[1, INF]
    )
    assert_optimal(problem, problem.solve())


@pytest.mark.parametrize("fields", [{}, {"method": "interior"}, {"factorization": 2}], ids=str)
@pytest.mark.parametrize(("digits", "upper"), [(9, INF), (11, INF), (10, 7.62)])
def test_a_row_copied_in_other_units_changes_nothing(digits, upper, fields):
    for seed in range(20):
        a, g = np.random.default_rng(seed).normal(size=(2, 7))
        rows = {"A": [a, (a * 2.54).round(digits)], "c_l": [3, 7.62], "c_u": [3, upper]}
        result = cqp.solve_qp(1, g, **rows, control=cqp.Control(**fields))
        assert_close(result.x, a * (3 + a @ g) / (a @ a) - g, 1e-6)


def test_a_large_answer_to_small_data_needs_no_recovery():
    # A cantilever: the load is 1 and the deflection is about 1e9.
    bending = np.diff(np.eye(302), 2, axis=0)[:, 2:]
    result = cqp.solve_qp(sp.csc_array(bending.T @ bending), -np.ones(300), x_l=0)
    assert result.success and not result.inform.reduced_accuracy
    assert all(step.phase != "auxiliary" for step in result.history)


def test_a_far_minimiser_of_a_nearly_singular_hessian_is_confirmed():
    corner = 1 + 4e-11
    result = cqp.solve_qp([[1, 1], [1, corner]], [1, -1], control=cqp.Control(itref_max=0, scaling=False))
    assert result.success and not result.inform.reduced_accuracy
    assert_close(result.x, [-1 - 2 / (corner - 1), 2 / (corner - 1)], 1e-8)


@pytest.mark.parametrize(
    ("name", "statuses", "most_iterations"),
    [
        ("grids-infeasible/dcopf_10000_goc__sad", [Status.INFEASIBLE], 45),
        ("borderline/qpoases_alexInfeas2", [Status.SUCCESS, Status.INFEASIBLE], 1000),
        ("cutest/WALL10", [Status.SUCCESS], 25),
        ("large/QPLIB_8515", [Status.SUCCESS], 25),
    ],
)
def test_a_public_problem_needs_no_long_recovery(public_data, name, statuses, most_iterations):
    result = load_public(public_data / f"problems/{name}.npz").solve()
    assert result.status in statuses and result.inform.iter <= most_iterations


@pytest.mark.parametrize("method", ["auto", "interior"])
def test_a_row_with_one_entry_holds_exactly(method):
    for seed in range(100):
        rng = np.random.default_rng(seed)
        B, entries = rng.normal(size=(n := rng.integers(3, 20), n)), rng.normal(size=n) ** rng.integers(2)
        bound = rng.normal(size=n) * 0.01 * rng.integers(2)
        A = np.r_[np.ones((1, n)), np.diag(entries)]
        rows = {"A": A, "c_l": np.r_[-1, bound], "c_u": np.r_[1, np.full(n, np.inf)]}
        result = cqp.solve_qp(B @ B.T, rng.normal(size=n), **rows, control=cqp.Control(method=method))
        assert (entries * result.raise_for_status().x >= bound).all()
