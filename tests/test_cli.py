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


def command(line, tmp_path, **options):
    """Run a shell line in which ``cqp`` is the command."""
    line = line.replace("cqp ", f"{sys.executable} -m cqp ")
    return subprocess.run(
        ["bash", "-o", "pipefail", "-c", line], cwd=tmp_path, capture_output=True, text=True, **options
    )


def test_names_stay_text(run, tmp_path):
    (tmp_path / "p.mps").write_text(
        "NAME \x1b[2J\nROWS\n N o\nCOLUMNS\n =1+1 o 1\n @SUM(A1) o 1\n \x1b]0;x o 1\nENDATA"
    )
    assert "\x1b" not in run("p.mps", "-o", "out.csv")[1]
    assert [row[1] for row in csv.reader((tmp_path / "out.csv").open())][2:4] == ["'=1+1", "'@SUM(A1)"]


def test_an_infeasible_problem_has_no_objective(run):
    cqp.write(cqp.Problem(1, [0], A=[[1]], c_l=2, x_u=1), "p.mps")
    assert json.loads(run("p.mps", "--json")[1])["objective"] is None


def test_maxit_and_method_reach_the_solver(run):
    assert "interior" in run(PORTFOLIO, "--method", "interior")[1]
    assert json.loads(run(PORTFOLIO, "--json", "--maxit", "0")[1])["status"] == "ITERATION_LIMIT"
    assert run(PORTFOLIO, "--threads", "9" * 30)[0] == 2


@pytest.mark.skipif(sys.platform == "win32", reason="needs Unix's modes, links and pipes")
class TestTargets:
    def test_a_file_keeps_its_mode_and_a_read_only_one_is_refused(self, run, tmp_path):
        target = tmp_path / "out.json"
        target.touch(0o600)
        assert run(PORTFOLIO, "-o", "out.json")[0] == 0 and target.stat().st_mode & 0o777 == 0o600
        target.chmod(0o400)
        assert run(PORTFOLIO, "-o", "out.json") == (2, "", "cqp: error: --output out.json: is read-only\n")

    def test_a_dangling_link_and_a_pipe_are_written_through(self, tmp_path):
        (tmp_path / "link").symlink_to("real.json")
        done = command(
            f"cqp solve {PORTFOLIO} -qo link; mkfifo p; cat p & cqp solve {PORTFOLIO} -qo p; wait", tmp_path
        )
        assert (tmp_path / "link").is_symlink() and (tmp_path / "p").is_fifo()
        assert json.loads(done.stdout)["x"] == json.loads((tmp_path / "real.json").read_text())["x"]

    def test_standard_output_is_appended_to_and_a_dash_is_a_standard_stream(self, tmp_path):
        command(f"echo kept > log; cqp solve {PORTFOLIO} -qo /dev/stdout >> log", tmp_path)
        assert (tmp_path / "log").read_text().startswith("kept\n{")
        assert json.loads(command(f"cqp solve - -o - < {PORTFOLIO}", tmp_path).stdout)["success"]

    @pytest.mark.parametrize("ending", ["| true", ">&-"])
    def test_a_closed_output_loses_neither_the_file_nor_the_verdict(self, tmp_path, ending):
        done = command(f"cqp solve {PORTFOLIO} -o out.json {ending}", tmp_path)
        assert (done.returncode, done.stderr) == (0, "")
        assert json.loads((tmp_path / "out.json").read_text())["success"]
