"""Reading and writing problem files."""

import bz2
import gzip
import lzma
import re

import highspy
import numpy as np
import pytest
from support import EXAMPLE, EXAMPLE_H, INF, ROOT, assert_close, planted

import cqp

FEATURES = (ROOT / "tests/data/features.mps").read_text(encoding="utf-8")
FREE = """\
NAME small
ROWS
 N cost
 G need
COLUMNS
 x cost 1 need 1
 y cost -1 need 1
RHS
 rhs need 1
BOUNDS
 UP bnd x 4
QUADOBJ
 x x 2
 x y 1
 y y 2
ENDATA
"""
QPLIB = """\
small
QCL
Minimize
2 # variables
1
3
1 1 2.0
2 1 1.0
2 2 2.0
1.0
1
2 -1.0
0.0
2
1 1 1.0
1 2 1.0
1.0E+20
1.0
0
1.0D+20
0
0.0
0
1e20
1
1 4.0
0.0
0
0.0
0
0.0
0
2
1 x
2 y
1
1 need
"""
SMALL = cqp.Problem([[2, 1], [1, 2]], [1, -1], A=[[1, 1]], c_l=1, x_l=0, x_u=[4, INF]).with_names(
    "small", variables="xy", rows=["need"]
)


@pytest.fixture
def read(tmp_path):
    def read(content, name="problem.mps", **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return cqp.read(tmp_path / name, **options)

    return read


def test_every_feature_of_the_fixed_format_is_read(read):
    p = read(FEATURES)
    assert (p.name, p.maximize, p.f) == ("ALL FEATURES", True, -10)
    assert p.variable_names == ("x 1", "x 2", "x 3", "x 4", "x 5", "café")
    assert p.row_names == ("eq up", "eq down", "at least", "at most", "note")
    assert list(zip(p.c_l, p.c_u, strict=True)) == [(1, 1.5), (1.5, 2), (3, 5), (-21, 4), (-INF, INF)]
    assert list(zip(p.x_l, p.x_u, strict=True)) == [
        (0, 4),
        (-1, INF),
        (2, 2),
        (-INF, INF),
        (-INF, INF),
        (0, INF),
    ]
    assert list(p.g) == [-1.5, 0, 2, 0, 0, 0]
    assert p.H.toarray()[:2, :2].tolist() == [[2, 0.5], [0.5, 1]]
    # The optimum has x = (1, 1.5, 2, ...), and is reported as a maximum.
    assert_close(p.solve().obj, 10 + 1.5 - 4 - (1 + 0.75 + 1.125))


SAVED_AS = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "padded gzip": lambda text: (
        gzip.compress(text[:50].encode()) + gzip.compress(text[50:].encode()) + bytes(99)
    ),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "blank lines": lambda text: ("\n" + text.replace("\n", "  \n\n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
    **{
        code: lambda text, code=code: text.encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32", "latin-1")
    },
}


def test_bytes_that_are_not_utf8_spoil_no_other_and_draw_a_warning(read):
    with pytest.warns(UserWarning, match='names such as "café" were read as Latin-1'):
        assert read(b"* 20\xb0C\n" + FEATURES.encode()) == read(FEATURES)


@pytest.mark.filterwarnings("ignore:.*Latin-1")
@pytest.mark.parametrize("how", SAVED_AS)
def test_a_file_reads_the_same_however_it_is_saved(read, how):
    assert read(SAVED_AS[how](FEATURES)) == read(FEATURES)
    assert read(SAVED_AS[how](QPLIB), "P.QPLIB", dialect="galahad") == SMALL


@pytest.mark.parametrize(
    "text",
    [
        FREE,
        FREE.replace(" ", "\t"),
        FREE.lower(),
        FREE.replace("\n ", "\n"),
        FREE.replace("\n", "\n  "),
        FREE.replace(" rhs", "").replace(" bnd", ""),
        FREE.replace("QUADOBJ", "QSECTION cost"),
        FREE.replace("QUADOBJ", "QMATRIX\n y x 1"),
        FREE.replace("ROWS", "OBJSENSE MIN\nOBJNAME\n cost\nROWS"),
        FREE.replace("ENDATA", "BOUNDS\n UP bnd y 1e30\nENDATA\nanything"),
        "OBJSENSE\n MIN\n" + FREE,
        FREE.replace(" rhs", "    *RHS*"),
        FREE.replace("\n ", "\n  * an indented comment\n "),
        FREE.replace("need\n", "need $why\n").replace("need 1\n", "need 1 $ two words\n"),
        FREE.replace(" x cost", " a 'MARKER' 'INTORG'\n b 'MARKER' 'INTEND'\n x cost"),
        FREE.replace("QUADOBJ", "SOS\nQUADOBJ"),
        FREE.replace(" G need", "LAZYCONS\n G need"),
        FREE.replace(" G need", "USERCUTS\n G need"),
    ],
)
def test_the_dialects_of_the_free_format_agree(read, text):
    assert read(text, "problem.txt") == SMALL


def test_doubtful_conventions_warn(read):
    with pytest.warns(UserWarning, match="negative upper bound"):
        assert read(FREE.replace("x 4", "x -4")).x_l[0] == -INF
    with pytest.warns(UserWarning, match="line 10: RHS holds more than one set"):
        assert read(FREE.replace("BOUNDS", " other need 9\nBOUNDS")) == SMALL
    with pytest.warns(UserWarning, match='line 10: row "need" has a value already'):
        assert read(FREE.replace("BOUNDS", " rhs need 2\nBOUNDS")).c_l[0] == 3
    with pytest.warns(UserWarning, match="line 1: the objective is maximised"):
        assert read("*SENSE:Maximize\n" + FREE).maximize
    for line in (" UP bnd z 1\nQUADOBJ", "QUADOBJ\n z z 1"):
        with pytest.warns(UserWarning, match='column "z" is not in COLUMNS'):
            assert read(FREE.replace("QUADOBJ", line)).variable_names == ("x", "y", "z")


@pytest.mark.filterwarnings("error")
def test_the_qplib_dialect_is_given_or_told_or_guessed_with_a_warning(read, tmp_path):
    def coupling(text, **options):
        return read(text, "p.qplib", **options).H.toarray()[0, 1]

    assert (coupling(QPLIB, dialect="library"), coupling(QPLIB.replace("small", "QPLIB_0018"))) == (0.5, 0.5)
    assert coupling(QPLIB.replace("2 1 1.0", "2 2 1.0")) == 0
    with pytest.warns(UserWarning, match="dialect"):
        assert coupling(QPLIB) == 1
    for dialect in ("library", "galahad"):
        cqp.write(SMALL.with_names("QPLIB_0018"), tmp_path / "out.qplib", dialect=dialect)
        assert cqp.read(tmp_path / "out.qplib").H.toarray()[0, 1] == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (FREE.replace(" y cost", " m 'MARKER' 'INTORG'\n y cost"), "line 7: integer variables"),
        (FREE.replace("UP bnd x 4", "BV bnd x"), "line 11: .*integer variables"),
        (FREE.replace("QUADOBJ", "QCMATRIX need"), "line 12: quadratic constraints"),
        (FREE.replace("QUADOBJ", "QSECTION need"), "line 12: quadratic constraints"),
        (FREE.replace("QUADOBJ", "QMATRIX"), "line 14: QMATRIX must be symmetric"),
        (FREE.replace(" y y 2", " y x 1"), "line 14: .*both ways"),
        (FREE.replace("rhs need", "rhs want"), 'line 9: row "want" is not declared'),
        (FREE.replace("cost -1", "cost -1,5"), 'line 7: a coefficient must be a number, not "-1,5"'),
        (FREE.replace("x x 2", "x x nan"), "line 13: a coefficient must be a number"),
        (FREE.replace("G need", "G cost"), "line 4: .*declared twice"),
        (FREE.replace("ENDATA\n", ""), "line 15: .*cut short"),
        (FREE.replace("QUADOBJ", "ENDATA\nQUADOBJ"), "line 12: a quadratic section follows"),
        ("", "the file is empty"),
        (FREE.replace("QUADOBJ", "SOS\n S1 SOS s 1\nQUADOBJ"), "line 12: special ordered sets"),
        (bz2.compress(FREE.encode()), r"a \.bz2 file"),
        (lzma.compress(FREE.encode()), r"a \.xz file"),
        (b"PK\x03\x04\x14\0", r"a \.zip file"),
        (b"\x7fELF\x02\x01\0\0", "not a text file"),
        (gzip.compress(FREE.encode())[:-12], "damaged or cut short"),
        (gzip.compress(b" " * (1 << 20)) * 2000, "expands past the limit"),
        (QPLIB.replace("QCL", "QIL"), "line 2: .*integer variables"),
        (QPLIB.replace("QCL", "QCQ"), "line 2: .*quadratic constraints"),
        (
            QPLIB.replace("2 # variables", "9000000000"),
            "line 4: the number of variables .* limit of 50000000",
        ),
        (QPLIB.replace("\n3\n", "\n4000000000\n"), "line 6: the number of entries of H"),
        (QPLIB.replace("2 1 1.0", "3 1 1.0"), "line 8: the row must be"),
        (QPLIB[: QPLIB.index("1e20")], "the file ends here"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_a_bad_file_is_refused_with_the_line_and_the_cause(read, text, message):
    with pytest.raises(cqp.InvalidProblemError, match=f"problem.mps: .*{message}"):
        read(text)


def test_a_missing_file_is_the_usual_error(tmp_path):
    with pytest.raises(FileNotFoundError, match=re.escape("none.mps")):
        cqp.read(tmp_path / "none.mps")


@pytest.mark.parametrize("name", ["p.mps", "p.QPS.GZ", "p.sif", "p.qplib", "p.qplib.gz"])
def test_a_maximisation_and_its_names_survive_writing(read, tmp_path, name):
    problem = read(FEATURES.replace("x ", "x_"))
    cqp.write(problem, tmp_path / name)
    rows = [row.replace(" ", "_") for row in problem.row_names]
    assert cqp.read(tmp_path / name) == problem.with_names("ALL_FEATURES", rows=rows)


def highs_optimum(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue()


def test_highs_finds_the_same_optimum_in_what_we_write(read, tmp_path):
    problems = [
        read(FEATURES),
        cqp.Problem.least_distance([1, 2, 3], [1, 2, 3], **EXAMPLE),
        cqp.Problem(None, **EXAMPLE),
    ]
    for problem in problems + [cqp.Problem(**planted(seed)[0], f=seed) for seed in range(5)]:
        cqp.write(problem, tmp_path / "p.mps")
        assert_close(highs_optimum(tmp_path / "p.mps"), problem.solve().obj, 1e-6)


@pytest.mark.parametrize(
    "names",
    [
        ["", "a b", "a_b"],
        ["RHS", "*star", "$"],
        ["same"] * 3,
        ["obj", "BND1", "new\nline"],
        ["1e5", "é" * 300, "MARKER"],
    ],
)
def test_no_name_breaks_a_format(tmp_path, names):
    problem = cqp.Problem(EXAMPLE_H, **EXAMPLE).with_names(names[2], variables=names, rows=names[:2])
    for name in ("p.qplib", "p.mps"):
        cqp.write(problem, tmp_path / name)
        back = cqp.read(tmp_path / name)
        assert len(set(back.variable_names)) == 3
        assert_close(back.solve().obj, 165 / 26)
    assert_close(highs_optimum(tmp_path / "p.mps"), 165 / 26, 1e-6)


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "p.mps"
    path.write_text("old")
    with pytest.raises(OSError, match="lower bound exceeds"):
        cqp.write(cqp.Problem(1, [0], A=np.ones((1, 1)), c_l=2, c_u=1), path)
    with pytest.raises(cqp.InvalidProblemError, match="must end in"):
        cqp.write(SMALL, tmp_path / "p.txt")
    with pytest.raises(FileNotFoundError):
        cqp.write(SMALL, tmp_path / "no/p.mps")
    assert (list(tmp_path.iterdir()), path.read_text()) == ([path], "old")
