"""Regression runs on the public sets, less their largest problems."""

import csv

import numpy as np
import pytest
from support import assert_infeasible, assert_optimal, load_public

import cqp

ROUNDING = 8 * np.finfo(float).eps


def problems(folder, most_variables):
    loaded = {path.stem: load_public(path) for path in sorted(folder.glob("*.npz"))}
    assert loaded, f"no problems in {folder}"
    return {name: problem for name, problem in loaded.items() if problem.n <= most_variables}


@pytest.mark.parametrize(("name", "tol"), [("maros-meszaros", 1e-9), ("netlib", 1e-6), ("mpc", 1e-9)])
def test_every_problem_is_solved(public_data, name, tol):
    for problem in problems(public_data / "problems" / name, 4500).values():
        assert_optimal(problem, problem.solve(atol=tol, rtol=0), tol, ROUNDING)


@pytest.mark.parametrize("name", ["maros-meszaros", "netlib"])
def test_faers_factorisation_gives_the_same_optima(public_data, name):
    for problem in problems(public_data / "problems" / name, 2000).values():
        result = problem.solve(control=cqp.Control(linear_solver="faer"))
        assert_optimal(problem, result)
        assert result.obj == pytest.approx(problem.solve().obj, rel=1e-6, abs=1e-6)


def test_every_infeasible_problem_gets_a_certificate(public_data):
    for name, problem in problems(public_data / "problems/netlib-infeasible", 4500).items():
        result = problem.solve()
        # This one is infeasible by less than the tolerance, so either verdict is true of it.
        if name == "cplex2" and result.success:
            assert_optimal(problem, result)
        else:
            assert_infeasible(problem, result)


@pytest.mark.parametrize("arc", range(1, 6))
def test_each_arc_solves_nine_in_ten_of_the_smaller_problems(public_data, arc):
    chosen = problems(public_data / "problems/maros-meszaros", 1000).values()
    results = [
        (problem, problem.solve(control=cqp.Control(arc=arc), atol=1e-6, rtol=0)) for problem in chosen
    ]
    solved = [pair for pair in results if pair[1].success]
    for problem, result in solved:
        assert_optimal(problem, result, 1e-6, ROUNDING)
    assert len(solved) >= 0.9 * len(results)


@pytest.mark.filterwarnings("ignore:.*QPLIB dialect")
@pytest.mark.filterwarnings("ignore:.*(not in COLUMNS|this comment)")
@pytest.mark.parametrize("folder", ["files", "files/written"])
def test_every_public_file_gives_what_is_expected(public_data, folder):
    with (public_data / folder / "expected.csv").open() as table:
        rows = list(csv.DictReader(table))
    assert rows
    for row in rows:
        path, expected = public_data / folder / row["file"], row["result"]
        if expected.startswith("refused: "):
            with pytest.raises(cqp.InvalidProblemError, match=expected.removeprefix("refused: ")):
                cqp.read(path)
        elif expected == "INFEASIBLE":
            assert_infeasible(cqp.read(path), cqp.read(path).solve())
        else:
            assert cqp.read(path).solve().raise_for_status().obj == pytest.approx(
                float(expected), rel=1e-7, abs=1e-9
            )
