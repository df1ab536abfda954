"""The ``cqp`` command."""

import argparse
import json
import math
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from typing import TextIO, cast

from cqp import _native, _output, _reports
from cqp._control import Control
from cqp._errors import InvalidProblemError, require
from cqp._files import read
from cqp._interface import cqp_read_specfile
from cqp._problem import Problem
from cqp._status import Status
from cqp._types import Dialect, Options

SOLVED, UNSOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_OPTIONS = ("atol", "rtol", "maxit", "time_limit", "threads", "method")
# Names that promise something other than JSON or CSV.
_OTHER_FORMATS = (".xlsx", ".xls", ".ods", ".parquet", ".npy", ".npz", ".gz", ".zip", *_reports.PLOT_FORMATS)


def _at_least_zero(
    kind: Callable[[str], float], noun: str, limit: float = math.inf
) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            if 0 <= (value := kind(text)) < limit:
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(
            f"{text!r} is not {noun} of at least 0" + (f" and below {limit}" if limit < math.inf else "")
        )

    return convert


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cqp", description="Solve convex quadratic programs.", allow_abbrev=False
    )
    solve = parser.add_subparsers(dest="command", required=True).add_parser(
        "solve",
        help="solve the problem in a file",
        description="Solve the problem in an MPS, QPS, SIF, LP or QPLIB file, gzipped or not.",
        epilog="Exit codes: 0 solved, 1 not solved (infeasible, unbounded, a limit), 2 bad input.",
        allow_abbrev=False,
    )
    for each in (parser, solve):
        each.add_argument("--version", action="version", version=f"cqp {_native.VERSION}")
    number, integer = _at_least_zero(float, "a finite number"), _at_least_zero(int, "an integer", 2**31)
    solve.add_argument("file", type=Path, metavar="FILE", help="the problem; - is standard input")
    solve.add_argument("--atol", type=number, help="absolute tolerance (default 1e-8)")
    solve.add_argument("--rtol", type=number, help="relative tolerance (default 1.5e-15)")
    solve.add_argument("--maxit", type=integer, metavar="N", help="most iterations (default 1000)")
    solve.add_argument("--method", choices=("auto", "interior", "active-set"), help="the method to try first")
    solve.add_argument("--time-limit", type=number, metavar="SECONDS", help="most wall-clock seconds")
    solve.add_argument(
        "--threads", type=integer, metavar="N", help="most threads (default: one for each core)"
    )
    solve.add_argument("--specfile", type=Path, metavar="FILE", help="settings; the flags override them")
    solve.add_argument("--dialect", choices=("galahad", "library"), help="the dialect of a QPLIB file")
    solve.add_argument("-q", "--quiet", action="store_true", help="print no log and no summary")
    solve.add_argument("--json", action="store_true", help="print only the result, as JSON")
    solve.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="FILE",
        help="write the named solution: JSON, or .csv; - is standard output",
    )
    solve.add_argument(
        "--plot", type=Path, metavar="FILE", help="draw the convergence and the solution (needs matplotlib)"
    )
    return parser


def _check_destinations(args: argparse.Namespace) -> None:
    """Refuse before a long solve what would fail, or destroy an input, after it."""
    taken = [
        os.path.realpath(path) for path in (args.file, args.specfile) if path not in (None, _output.STANDARD)
    ]
    for flag, path in (("--output", args.output), ("--plot", args.plot)):
        if path is None:
            continue
        if reason := _output.obstacle(path):
            raise ValueError(f"{flag} {path}: {reason}")
        if os.path.realpath(path) in taken:
            raise ValueError(f"{flag} {path}: this would overwrite another of the command's files")
        taken.append(os.path.realpath(path))
    if args.output and args.output.suffix.lower() in _OTHER_FORMATS:
        raise ValueError(f"--output {args.output}: only JSON and .csv are written")
    if args.plot:
        require("matplotlib", "--plot")
        if args.plot.suffix.lower() not in _reports.PLOT_FORMATS:
            raise ValueError(f"--plot {args.plot}: the name must end in {', '.join(_reports.PLOT_FORMATS)}")


def _read(path: Path, dialect: Dialect | None) -> Problem:
    if path != _output.STANDARD:
        return read(path, dialect=dialect)
    if sys.stdin is None:
        raise ValueError("standard input is closed")
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "input")
        with copy.open("wb") as file:
            shutil.copyfileobj(sys.stdin.buffer, file)
        try:
            native, doubts = _native.read(str(copy), dialect)
        except InvalidProblemError as error:
            raise InvalidProblemError(str(error).replace(str(copy), "standard input")) from None
    for doubt in doubts:
        warnings.warn(f"standard input: {doubt}", stacklevel=1)
    return Problem._wrap(native)


def _solve(args: argparse.Namespace) -> int:
    _check_destinations(args)
    control = Control()
    if args.specfile and cqp_read_specfile(control, args.specfile) != Status.SUCCESS:
        return BAD_INPUT
    problem = _read(args.file, args.dialect)
    given = {name: getattr(args, name) for name in _OPTIONS}
    options = cast("Options", {name: value for name, value in given.items() if value is not None})
    is_piped = args.output == _output.STANDARD
    options["verbose"] = talkative = not (args.quiet or args.json or is_piped)
    if talkative:
        print(_reports.heading(problem))
    result = problem.solve(control=control, **options)
    if args.output:
        _reports.write_solution(problem, result, args.output)
    if args.plot:
        _reports.write_plot(problem, result, args.plot)
    if args.json and not is_piped:
        print(json.dumps(_reports.record(problem, result), indent=2))
    elif talkative:
        print(_reports.summary(problem, result))
    elif not result.success:
        print(f"cqp: {result.status.name}: {result.message}", file=sys.stderr)
    return SOLVED if result.success else UNSOLVED


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    args = _parser().parse_args(argv)
    out = _output.Terminal(sys.stdout)
    with (
        warnings.catch_warnings(),
        redirect_stdout(cast("TextIO", out)),
        redirect_stderr(cast("TextIO", _output.Terminal(sys.stderr))),
    ):
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"cqp: warning: {message}", file=sys.stderr)
        try:
            code = _solve(args)
            if out.failure:
                raise OSError(out.failure.errno, out.failure.strerror, "standard output")
        except KeyboardInterrupt:
            print("cqp: interrupted", file=sys.stderr)
            return INTERRUPTED
        except (OSError, ValueError, ImportError, MemoryError) as error:
            reason = str(error)
            if isinstance(error, OSError) and error.filename and error.strerror:
                reason = f"{error.filename}: {error.strerror}"
            print(f"cqp: error: {reason}", file=sys.stderr)
            return UNSOLVED if isinstance(error, MemoryError) else BAD_INPUT
    return code
