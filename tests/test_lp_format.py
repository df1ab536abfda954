"""The LP format."""

import contextlib
import csv

import highspy
import numpy as np
import pytest
import scipy.sparse as sp
from support import INF, ROOT, assert_close, planted

import cqp

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FEATURES = (ROOT / "tests/data/features.lp").read_text(encoding="utf-8")


@pytest.fixture
def read(tmp_path):
    def read(text, name="problem.lp"):
        (tmp_path / name).write_text(text, encoding="utf-8", newline="")
        return cqp.read(tmp_path / name)

    return read


def test_every_feature_is_read(read):
    p = read(FEATURES, "no suffix")
    assert (p.name, p.maximize, p.f, list(p.g)) == ("features", True, -10, [-3, 1, -2, 0])
    assert p.variable_names == ("x", "y[1,a]", "z", "free_one")
    assert p.row_names == ("budget", "c2", "bound_1", "st1")
    assert p.H.toarray()[:3, :3].tolist() == [[4, 1, 0], [1, 1, 0], [0, 0, 1]]
    assert p.A.toarray().tolist() == [[1, 1, 1, 0], [1, 0, -1, 0], [2, 0, 0, 0], [2, 0, 0, 1]]
    assert (list(p.c_l), list(p.c_u)) == ([-INF, -2, 1, 0], [4, 1.5, INF, 0])
    assert (list(p.x_l), list(p.x_u)) == ([0, -1, -INF, -INF], [4, INF, INF, INF])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("\n", "\r\n"),
        ("Maximize\n", "MAX "),
        ("Subject To", "s.t."),
        ("Subject To", "such  that:"),
        ("<=", "=<"),
        ("<=", "≤"),
        (" + ", "+"),
        ("2 z", "2 * z"),
        ("2 z", "2 z/* two\n lines */ // and the rest"),
        ("[ 4 x^2 + 2 x * y[1,a] + y[1,a] ^ 2 + z^2 ] / 2", "2 x^2 - [2x*y[1,a]+y[1,a]^2+z^2]/2"),
        ("General", "\\* a block\n of comment *\\"),
    ],
)
def test_the_ways_in_which_people_type_it_agree(read, old, new):
    assert read(FEATURES.replace(old, new)) == read(FEATURES)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("General", "General\n x", "line 17: integer variables"),
        ("2 x + 1", "[ x^2 ]", "line 10: quadratic constraints"),
        ("x^2", "x^3", "line 6: expected the power 2"),
        ("<= 4   ", "<= 4 + z", "line 8: .*right-hand side"),
        ("3x", "3,5x", 'line 5: ",5x" is neither'),
        ("+ 2 z", "2 z", 'line 5: expected .* but found "2"'),
        ("z <= 1.5", "z >= 1.5", "line 9: the two relations"),
        ("End", "", "cut short"),
    ],
)
def test_a_mistake_is_refused_with_its_line(read, old, new, message):
    with pytest.raises(cqp.InvalidProblemError, match=message):
        read(FEATURES.replace(old, new))


@pytest.mark.parametrize("seed", range(8))
def test_what_highs_writes_is_read_as_highs_reads_it(tmp_path, seed):
    problem, path = cqp.Problem(**planted(seed, 9, 6)[0], f=seed), str(tmp_path / "p.lp")
    cqp.write(problem, tmp_path / "p.mps")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(tmp_path / "p.mps"))
    highs.writeModel(path)
    highs.readModel(path)
    ours, lp = cqp.read(path), highs.getLp()
    assert list(ours.variable_names) == lp.col_names_
    A = sp.csc_array((lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_), shape=ours.A.shape)
    assert np.array_equal(ours.A, A.toarray())
    theirs = [*lp.col_cost_, *lp.col_lower_, *lp.col_upper_, *lp.row_lower_, *lp.row_upper_, lp.offset_]
    assert [*ours.g, *ours.x_l, *ours.x_u, *ours.c_l, *ours.c_u, ours.f] == theirs
    assert_close(ours.solve().obj, problem.solve().obj, 1e-8)


def test_the_public_files_give_their_results_and_their_warnings(public_data):
    folder = public_data / "files/lp"
    for row in csv.DictReader((folder / "expected.csv").read_text().splitlines()):
        with (
            pytest.warns(UserWarning, match="line") if row["must warn"] == "yes" else contextlib.nullcontext()
        ):
            problem = cqp.read(folder / row["file"])
        assert problem.solve().obj == pytest.approx(float(row["result"]), abs=1e-9), row["file"]


@pytest.mark.parametrize(
    ("model", "names"),
    [
        ("4 buy_25-03 + 7 y\nst\n buy_25-03 >= 2", ("buy_25-03", "y")),
        ("a-b + c\nst\n c >= 1\nbounds\n a-b <= 2", ("a-b", "c")),
        ("c + [ 2 a-b ^2 ] / 2\nst\n c >= 1", ("c", "a-b")),
        ("3 2x + y\nst\n y >= 1", ("2x", "y")),
        ("2x + 3y\nst\n x + y >= 1", ("x", "y")),
        ("x + y\nst\n x-y >= 1", ("x", "y")),
        ("-x + y\nst\n -x + 2 y >= 1\nbounds\n 1<=y <= 4", ("x", "y")),
        ("x+y\nst\n x-y >= 1", ("x", "y")),
        ("[ 2x ^2 ] / 2 + y\nst\n 2x + y >= 1", ("x", "y")),
        (
            "st - x\nSubject To\n end - 2 inf >= 1\n inf <= 4\n min + x >= 0\nbounds -2 <= st\n min free",
            ("st", "x", "end", "inf", "min"),
        ),
    ],
)
def test_without_a_header_the_files_own_evidence_decides(read, model, names):
    assert read(f"min\n {model}\nend").variable_names == names


def test_where_two_readings_stay_possible_a_warning_gives_the_line_and_both(read):
    with pytest.warns(
        UserWarning, match='line 4: "a-b" is read as arithmetic on a and b, but could be one name'
    ):
        assert read("min\n x + y\nst\n x + a-b >= 1\nend").n == 4
    with pytest.warns(
        UserWarning, match='line 4: "x-y" is read as one name, but could be arithmetic on x and y'
    ):
        assert read("min\n x + y + p-q\nst\n x-y >= 1\nbounds\n p-q <= 1\nend").n == 4


@pytest.mark.parametrize("seed", range(8))
def test_a_written_file_reads_back_whole_and_highs_finds_the_same_optimum(tmp_path, seed):
    names = ["x[1,2]", "a-b", "2x", "end", "inflow", "e1", "free", "a_b", "größe"]
    problem = cqp.Problem(**planted(seed, 9, 6)[0], f=seed - 3).with_names(
        "p", variables=names, rows=names[:6]
    )
    cqp.write(problem, path := str(tmp_path / "p.lp"))
    assert cqp.read(path) == problem
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(path) == highs.run() == highspy.HighsStatus.kOk
    assert highs.getObjectiveValue() == pytest.approx(problem.solve().obj, rel=1e-6, abs=1e-6)
