"""The command line."""

import csv
import json
import subprocess
import sys

import pytest
from support import ROOT, assert_close

import cqp
from cqp._cli import main

PORTFOLIO = str(ROOT / "examples/portfolio.mps")


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            code = main(["solve", *arguments])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


def test_the_module_runs_as_a_program():
    done = subprocess.run(
        [sys.executable, "-m", "cqp", "--version"], capture_output=True, text=True, check=True
    )
    assert done.stdout == f"cqp {cqp.__version__}\n"


def test_a_solve_prints_a_log_and_a_summary_or_nothing(run):
    code, out, err = run(PORTFOLIO)
    assert (code, err) == (0, "")
    assert "iter  method" in out and f"objective   {cqp.read(PORTFOLIO).solve().obj:.12g}" in out
    assert run(PORTFOLIO, "--quiet") == (0, "", "")


def test_the_named_solution_is_printed_and_written(run, tmp_path):
    problem = cqp.read(PORTFOLIO)
    expected = dict(zip(problem.variable_names, problem.solve().x, strict=True))
    code, out, _ = run(PORTFOLIO, "--json", "--output", "out.json", "--plot", "out.png", "--threads", "1")
    assert (code, json.loads(out)["x"]) == (0, expected)
    assert (tmp_path / "out.json").read_text() == out
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    run(PORTFOLIO, "--output", "out.csv")
    rows = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert {row["name"]: float(row["value"]) for row in rows if row["kind"] == "variable"} == expected


def test_an_infeasible_problem_names_its_rows(run):
    problem = cqp.Problem(1, [0, 0], A=[[1, 1], [1, -1], [2, 2]], c_l=[3, 0, None], c_u=[None, None, 1])
    cqp.write(problem.with_names(rows=["demand", "order", "supply"]), "p.mps")
    code, out, _ = run("p.mps")
    assert code == 1 and "conflict    demand, supply" in out
    assert json.loads(run("p.mps", "--json")[1])["conflict"] == ["demand", "supply"]


def test_the_flags_and_the_specfile_take_effect(run, tmp_path):
    (tmp_path / "spec").write_text("BEGIN CQP\nrequired-barrier-value-before-pounce 0\nwhat 1\nEND")
    code, out, err = run(PORTFOLIO, "--json", "--specfile", "spec")
    assert code == 0 and "warning: spec: line 3" in err
    for flag in ("--atol", "--rtol"):
        loose = json.loads(run(PORTFOLIO, "--json", "--specfile", "spec", flag, "1e-2")[1])
        assert loose["iterations"] < json.loads(out)["iterations"]
        assert_close(loose["objective"], json.loads(out)["objective"], 1e-2)
    code, _, err = run(PORTFOLIO, "--time-limit", "0", "-q")
    assert code == 1 and "TIME_LIMIT" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["none.mps"], "none.mps: No such file"),
        ([str(ROOT / "LICENSE")], "line 1"),
        ([PORTFOLIO, "--atol", "-1"], "--atol"),
        ([PORTFOLIO, "--threads", "99999"], "threads must be"),
        ([PORTFOLIO, "--specfile", "none"], "specfile was not read"),
        ([PORTFOLIO, "--output", "no/out.json"], "no such folder"),
        ([PORTFOLIO, "--output", PORTFOLIO], "overwrite"),
        ([PORTFOLIO, "--plot", "out.bmp"], "must end in"),
        ([PORTFOLIO, "--dialect", "library"], "QPLIB files only"),
    ],
)
def test_a_mistake_gets_one_message_and_its_own_exit_code(run, arguments, message):
    code, _, err = run(*arguments)
    assert code == 2 and message in err


def test_a_missing_optional_package_is_named(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert run(PORTFOLIO, "--plot", "out.png") == (
        2,
        "",
        "cqp: error: --plot needs matplotlib: pip install matplotlib\n",
    )
