"""Specification files."""

import warnings
from importlib.resources import files

import pytest

import cqp
from cqp import Control, Status

SPECFILE = """\
text outside a block is ignored
BEGIN RUNCQP
  print-level 9
END
begin cqp specification
* a comment
  Maximum-Number-Of-Iterations\t7   ! why
  absolute-primal-accuracy 1e-5
  absolute-dual-accuracy 1.5D-3 further words
  relative-dual-accuracy 1.0-3
  infinity-value 100
  mininum-initial-primal-feasibility .5
  minimum-initial-dual-feasibility 2.
  cross-over-solution
  puiseux-series .FALSE.
  try-every-order-of-series no
  sif-file-name "Müll !.sif"
end
BEGIN SBLS
  factorization-used 2
  maximum-refinements +3
END SBLS"""
EXPECTED = Control(
    maxit=7,
    stop_abs_p=1e-5,
    stop_abs_d=1.5e-3,
    stop_rel_d=1e-3,
    infinity=100,
    prfeas=0.5,
    dufeas=2,
    crossover=True,
    puiseux=False,
    every_order=False,
    sif_file_name="Müll !.sif",
    factorization=2,
    itref_max=3,
    arc=4,
)


def read(tmp_path, content, control):
    (tmp_path / "spec").write_bytes(content)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert cqp.cqp_read_specfile(control, tmp_path / "spec") == Status.SUCCESS
    return [str(warning.message).split("spec: ")[1] for warning in caught]


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "latin-1"])
def test_a_specfile_sets_what_it_names_however_it_is_saved(tmp_path, encoding, newline):
    control = Control(arc=4)
    assert read(tmp_path, SPECFILE.replace("\n", newline).encode(encoding), control) == []
    assert control == EXPECTED


def test_bad_lines_warn_with_their_numbers_and_change_nothing(tmp_path):
    lines = [
        "BEGIN CQP",
        "colour blue",
        "arc-used 9",
        "series-order 7.0",
        "puiseux-series 0",
        "infinity-value nan",
    ]
    control = Control()
    doubts = read(tmp_path, "\n".join([*lines, "sif-file-name", "print-level 1"]).encode(), control)
    assert [doubt.split(":")[0] for doubt in doubts] == [f"line {k}" for k in range(2, 8)]
    assert control == Control(print_level=1)


def test_a_file_with_no_block_warns(tmp_path):
    assert "no BEGIN CQP block" in read(tmp_path, b"print-level 1", Control())[0]


def test_a_missing_file_is_an_error_and_is_not_created(tmp_path):
    with pytest.warns(UserWarning, match="missing.spc"):
        assert cqp.cqp_read_specfile(Control(), tmp_path / "missing.spc") == Status.INVALID_INPUT
    assert not list(tmp_path.iterdir())


def test_the_shipped_template_holds_the_defaults(tmp_path):
    template = (files("cqp") / "CQP.template").read_text().replace("\n! ", "\n")
    control = Control(maxit=1, presolve=False, itref_max=0, prefix="x", mu_pounce=1)
    assert read(tmp_path, template.encode(), control) == []
    assert control == Control()
