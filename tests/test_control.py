"""Each control field has its effect, and the report is true."""

import copy
import runpy

import numpy as np
import pytest
from support import EXAMPLE, EXAMPLE_H, INF, ROOT, assert_close, assert_optimal, laplacian, network, planted

import cqp
from cqp import Control, Status

NETWORK = cqp.Problem(**network(60))
# The minimiser (0, 0) is on a bound whose multiplier is zero.
DEGENERATE = cqp.Problem([[2, 1], [1, 2]], [0, 1], x_l=0)


def solve(problem=NETWORK, **fields):
    return problem.solve(control=Control(**fields))


def path(result):
    return [(step.obj, step.gap) for step in result.history]


def test_the_generated_files_match_the_table_of_fields():
    for file, text in runpy.run_path(str(ROOT / "tools/generate.py"))["generated"]().items():
        assert file.read_text(encoding="utf-8") == text, "run python tools/generate.py"


def test_mistakes_are_errors_that_change_nothing():
    control = Control(maxit=5)
    with pytest.raises(AttributeError, match="did you mean 'maxit'"):
        control.maxiter = 3
    with pytest.raises(TypeError, match="no field 'arcs'"):
        Control(arcs=1)
    for name, value, error in (
        ("arc", 6, ValueError),
        ("tau", np.nan, ValueError),
        ("puiseux", 1, TypeError),
    ):
        with pytest.raises(error, match=name):
            setattr(control, name, value)
    with pytest.raises(AttributeError):
        cqp.Inform().iterations = 3
    assert repr(control) == "Control(maxit=5)"


def test_copies_are_equal_and_independent():
    control, inform = Control(arc=2), solve().inform
    for original, name in ((control, "maxit"), (inform, "iter")):
        twin = copy.copy(original)
        assert twin == original == copy.deepcopy(original)
        setattr(twin, name, 77)
        assert twin != original


def test_options_override_the_control_without_changing_it():
    control = Control(maxit=1)
    assert NETWORK.solve(control=control, maxit=100).success
    assert control == Control(maxit=1)


@pytest.mark.parametrize(
    ("fields", "change"),
    [
        ({}, {"prfeas": 1e3}),
        ({}, {"dufeas": 1e3}),
        ({}, {"muzero": 1e2}),
        ({}, {"muzero_fixed": 3}),
        ({}, {"getdua": False}),
        ({}, {"balance_initial_complentarity": True}),
        ({}, {"mu_pounce": 1e-9}),
        ({"arc": 1}, {"series_order": 5}),
        ({"arc": 1}, {"series_order": 0}),
        ({"arc": 1}, {"puiseux": False}),
        ({"arc": 1, "series_order": 6}, {"every_order": False}),
        ({"arc": 1}, {"gamma_c": 0.9}),
        ({"arc": 2}, {"gamma_f": 0.99}),
        ({"arc": 1, "series_order": 6}, {"tau": 1e9}),
        *(
            ({"arc": 1, "mu_pounce": 0, "stop_abs_c": 1e-13, "stop_rel_c": 0}, {"arc": arc})
            for arc in (0, 2, 3, 4)
        ),
    ],
    ids=str,
)
def test_a_field_of_the_method_changes_the_path_but_not_the_answer(fields, change):
    before, after = solve(**fields), solve(**fields | change)
    assert_optimal(NETWORK, after)
    assert path(before) != path(after)


def test_arc_5_leaves_arc_1_only_near_the_end():
    controls = (Control(arc=arc, mu_pounce=0) for arc in (1, 5))
    first, fifth = (path(DEGENERATE.solve(control=control, atol=1e-22, rtol=0)) for control in controls)
    assert first[:3] == fifth[:3] and first != fifth


def test_puiseux_beats_taylor_without_strict_complementarity():
    control = Control(arc=1, mu_pounce=0, series_order=3)
    puiseux = DEGENERATE.solve(control=control, atol=1e-12, rtol=0)
    control.puiseux = False
    taylor = DEGENERATE.solve(control=control, atol=1e-12, rtol=0)
    assert puiseux.success and taylor.success
    assert puiseux.inform.iter < taylor.inform.iter


@pytest.mark.parametrize("kind", ["abs", "rel"])
@pytest.mark.parametrize(
    ("letter", "error"),
    [("p", "primal_infeasibility"), ("d", "dual_infeasibility"), ("c", "complementary_slackness")],
)
def test_each_tolerance_governs_its_own_error(kind, letter, error):
    loose = {f"stop_abs_{each}": 1e6 for each in "pdc"} | {"mu_pounce": 0, "prfeas": 10}
    tight = loose | {f"stop_abs_{letter}": 0, f"stop_rel_{letter}": 0, f"stop_{kind}_{letter}": 1e-10}
    problem = cqp.Problem(**planted(3)[0])
    assert (
        getattr(solve(problem, **tight).inform, error) < 1e-7 < getattr(solve(problem, **loose).inform, error)
    )


def log(capsys, problem=NETWORK, **fields):
    solve(problem, **fields)
    return capsys.readouterr().out.splitlines()


def test_the_printing_fields_shape_the_log(capsys):
    lines = log(capsys, print_level=1, start_print=2, stop_print=3, prefix='"> "')
    assert [line.split()[:2] for line in lines] == [[">", word] for word in ("iter", "2", "3", "SUCCESS:")]
    assert [line.split(":")[0] for line in log(capsys, print_level=2)[:2]] == ["presolve", "ordering"]
    assert log(capsys, print_level=1, out=0) == []
    assert len(log(capsys, print_level=1, out=0, maxit=0)) == 1
    assert log(capsys, print_level=1, out=0, error=0, maxit=0) == []


@pytest.mark.parametrize("fields", [{"infeas_max": 0, "reduce_infeas": 1e-9}, {"obj_unbounded": 1e9}])
def test_impatience_starts_the_search_for_a_certificate_but_proves_nothing_false(fields):
    result = solve(**fields)
    assert any(step.phase == "auxiliary" for step in result.history)
    assert result.status in (Status.SUCCESS, Status.ILL_CONDITIONED)


def test_a_neighbourhood_with_no_room_ends_in_steps_too_small():
    result = solve(arc=1, series_order=0, gamma_c=1 - 1e-15, balance_initial_complentarity=True)
    assert result.status == Status.STEP_TOO_SMALL


def test_presolve_and_separability_decide_whether_there_is_anything_to_iterate_on():
    problem = cqp.Problem([1, 0], [-1, 1], x_l=0)
    counts = [
        solve(problem, **f).inform.iter
        for f in ({}, {"presolve": False}, {"treat_separable_as_general": True})
    ]
    assert counts[0] == 0 < min(counts[1:])


def test_scaling_and_refinement_change_the_arithmetic():
    arguments = planted(1, rank=5)[0]
    problem = cqp.Problem(**arguments | {name: 1e3 * arguments[name] for name in ("A", "c_l", "c_u")})
    results = [solve(problem, **fields) for fields in ({}, {"scaling": False}, {"itref_max": 0})]
    for result in results:
        assert_optimal(problem, result)
    assert len({result.x.tobytes() for result in results}) == 3


@pytest.mark.parametrize(("form", "name"), [(1, "Schur complement"), (2, "minimum degree")])
def test_the_factorization_field_chooses_the_form(capsys, form, name):
    assert log(capsys, print_level=2, factorization=form)[1].startswith(f"ordering: {name}")


def test_threads_are_used_as_allowed():
    problem = cqp.Problem(**laplacian(18))
    assert [solve(problem, threads=threads).inform.threads for threads in (1, 2)] == [1, 2]


def test_infinity_and_identical_bounds_decide_what_the_bounds_are():
    assert solve(cqp.Problem(None, [1], x_l=-100), infinity=100).status == Status.UNBOUNDED
    assert solve(cqp.Problem(None, [1], x_l=1.25, x_u=0.75), identical_bounds_tol=0.5).x == [1]


def test_perturb_h_moves_the_answer_but_is_not_in_the_objective():
    result = solve(cqp.Problem(1, [-4]), perturb_h=1)
    assert_close([*result.x, result.obj], [2, -6])


def test_just_feasible_stops_early_at_a_feasible_point():
    result = solve(just_feasible=True)
    assert result.success and result.inform.feasible and result.inform.iter < solve().inform.iter
    assert_close(result.c, NETWORK.c_l, 1e-8)


def test_feasol_leaves_no_variable_both_off_its_bound_and_pushed():
    def undecided(result):
        return np.count_nonzero((result.z != 0) & (result.x != 0) & (result.x != 2))

    assert undecided(solve(mu_pounce=0, feasol=True)) == 0 < undecided(solve(mu_pounce=0))


def test_space_critical_gives_up_the_analysis():
    for critical in (False, True):
        solver = cqp.Solver(NETWORK, control=Control(space_critical=critical))
        assert [solver.solve().inform.analyses for _ in range(2)] == [1, critical]


@pytest.mark.parametrize(("kind", "name"), [("sif", "dump.SIF"), ("qplib", "a.q")])
def test_a_dump_holds_the_problem(tmp_path, kind, name):
    problem = cqp.Problem.least_distance([1, 2, 3], [1, 2, 3], **EXAMPLE)
    solve(problem, **{f"generate_{kind}_file": True, f"{kind}_file_name": tmp_path / name})
    assert_close(cqp.read(tmp_path / name).solve().obj, 13.5)


@pytest.mark.parametrize("pounce", [0, INF])
@pytest.mark.parametrize("indicator", [1, 2, 3])
def test_each_indicator_finds_the_active_set(indicator, pounce):
    problem, _, y, z = planted(4)
    result = solve(cqp.Problem(**problem), indicator_type=indicator, mu_pounce=pounce)
    assert np.array_equal(np.r_[result.x_stat, result.c_stat], -np.sign(np.r_[z, y]))


def test_the_indicators_follow_their_thresholds():
    assert list(solve(DEGENERATE, indicator_type=1).x_stat) == [-2, -1]
    near = cqp.Problem(1, [-0.01, 1], x_l=0)
    assert list(solve(near, indicator_type=1, indicator_tol_p=0.1).x_stat) == [-2, -1]
    for fields in ({"indicator_tol_pd": 0}, {"indicator_type": 3, "indicator_tol_tapia": 0}):
        result = solve(mu_pounce=0, stop_abs_c=1e-2, **fields)
        assert (np.minimum(result.x, 2 - result.x)[result.x_stat != 0] < 1e-13).all()
        assert np.mean(result.x_stat != 0) < 0.05


@pytest.mark.parametrize("pounce", [0, INF])
def test_crossover_leaves_an_independent_active_set(pounce):
    A = np.array([[1, 1], [1, 2], [2, 2]])
    problem = cqp.Problem(1, [1, 2], A=A, c_l=0, x_l=0)
    result = solve(problem, crossover=True, mu_pounce=pounce)
    assert_optimal(problem, result)
    stat, w = np.r_[result.x_stat, result.c_stat], np.r_[result.z, result.y]
    assert sorted(stat) == [-2, -2, -2, -1, -1]
    assert np.linalg.matrix_rank(np.r_[np.eye(2), A][stat == -1]) == 2
    assert not w[stat == -2].any()


def test_crossover_makes_a_degenerate_network_independent():
    problem = cqp.Problem(
        **network(60) | {"c_l": np.zeros(60), "c_u": np.zeros(60), "g": np.sin(np.arange(240)) + 0.7}
    )
    result = solve(problem, crossover=True)
    assert_optimal(problem, result)
    normals, stat = np.r_[np.eye(240), problem.A.toarray()], abs(np.r_[result.x_stat, result.c_stat])
    assert (
        np.linalg.matrix_rank(normals[stat == 1])
        == np.sum(stat == 1)
        == np.linalg.matrix_rank(normals[stat > 0])
    )
    assert np.sum(stat == 2) > 1 and not np.r_[result.z, result.y][stat == 2].any()


def test_a_dependent_equality_is_dropped_and_a_contradictory_one_is_not():
    result = solve(remove_dependencies=True)
    assert_optimal(NETWORK, result)
    assert np.sum(result.y == 0) == 1 and result.inform.non_negligible_pivot == 1
    assert result.inform.time.clock_find_dependent > 0
    b = NETWORK.c_l + np.eye(60)[0]
    assert (
        solve(cqp.Problem(**network(60) | {"c_l": b, "c_u": b}), remove_dependencies=True).status
        == Status.INFEASIBLE
    )


def test_no_objective_gives_the_analytic_centre():
    result = cqp.solve_qp(None, [0, 0], A=[[1, 1]], c_u=1, x_l=0, f=2)
    assert_close([*result.x, result.inform.potential, result.obj], [1 / 3, 1 / 3, 3 * np.log(3), 2])
    # A redundant bound moves the centre: 1/x = 1/(1 - x) + 1/(2 - x).
    assert_close(cqp.solve_qp(None, [0], A=[[1]], c_u=2, x_l=0, x_u=1).x, [1 - 3**-0.5])


@pytest.mark.parametrize(
    ("row", "fields"), [({"c_l": 1}, {}), ({"c_u": 0}, {}), ({"c_u": 1e3}, {"potential_unbounded": -2})]
)
def test_without_a_centre_any_feasible_point_is_the_answer(row, fields):
    problem = cqp.Problem(None, [0, 0], A=[[1, 1]], x_l=0, **row)
    result = solve(problem, **fields)
    assert_optimal(problem, result)
    assert result.inform.potential == INF


def test_the_report_describes_the_returned_point():
    result = cqp.solve_qp(EXAMPLE_H, **EXAMPLE, maxit=1, control=Control(mu_pounce=0))
    inform, x = result.inform, result.x
    assert_close(inform.obj, 1 + 2 * x[1] + x @ EXAMPLE_H @ x / 2)
    assert_close(
        inform.primal_infeasibility, abs(result.c - result.c.clip(EXAMPLE["c_l"], EXAMPLE["c_u"])).max()
    )
    assert_close(
        inform.dual_infeasibility,
        abs(EXAMPLE_H @ x + EXAMPLE["g"] - EXAMPLE["A"].T @ result.y - result.z).max(),
    )
    assert inform.init_complementary_slackness > inform.complementary_slackness > 0


def test_the_report_counts_and_times_the_work():
    result = solve(mu_pounce=0)
    inform, time = result.inform, result.inform.time
    assert inform.nfacts == inform.iter + 1 and inform.factor_status == inform.factorization_status == 0
    assert (
        inform.factorization_real >= NETWORK.n + len(NETWORK.A.data) // 2 and inform.factorization_integer > 0
    )
    phases = time.clock_preprocess, time.clock_analyse, time.clock_factorize, time.clock_solve
    assert min(phases) > 0 and sum(phases) < time.clock_total and time.factorize < time.total
    for slot in range(6):
        first = next(s.iter for s in result.history if max(s.primal, s.dual, s.gap) <= 10.0 ** -(slot + 1))
        assert inform.checkpointsIter[slot] == first and 0 < inform.checkpointsTime[slot] <= time.total
    assert inform.checkpointsIter[-1] == inform.checkpointsTime[-1] == -1
