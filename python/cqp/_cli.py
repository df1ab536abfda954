"""The ``cqp`` command."""

import argparse
import json
import math
import os
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import cast

from cqp import _native, _reports
from cqp._control import Control
from cqp._errors import require
from cqp._files import read
from cqp._interface import cqp_read_specfile
from cqp._status import Status
from cqp._types import Options

SOLVED, UNSOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130


def _at_least_zero(kind: Callable[[str], float], noun: str) -> Callable[[str], float]:
    def convert(text: str) -> float:
        try:
            if 0 <= (value := kind(text)) < math.inf:
                return value
        except ValueError:
            pass
        raise argparse.ArgumentTypeError(f"{text!r} is not {noun} of at least 0")

    return convert


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="cqp", description="Solve convex quadratic programs.", allow_abbrev=False
    )
    solve = parser.add_subparsers(dest="command", required=True).add_parser(
        "solve",
        help="solve the problem in a file",
        description="Solve the problem in an MPS, QPS, SIF or QPLIB file, gzipped or not.",
        epilog="Exit codes: 0 solved, 1 not solved (infeasible, unbounded, a limit), 2 bad input.",
        allow_abbrev=False,
    )
    for each in (parser, solve):
        each.add_argument("--version", action="version", version=f"cqp {_native.VERSION}")
    number, integer = _at_least_zero(float, "a finite number"), _at_least_zero(int, "an integer")
    solve.add_argument("file", type=Path, metavar="FILE", help="the problem")
    solve.add_argument("--atol", type=number, help="absolute tolerance (default 1e-8)")
    solve.add_argument("--rtol", type=number, help="relative tolerance (default 1.5e-15)")
    solve.add_argument("--time-limit", type=number, metavar="SECONDS", help="most wall-clock seconds")
    solve.add_argument(
        "--threads", type=integer, metavar="N", help="most threads (default: one for each core)"
    )
    solve.add_argument("--specfile", type=Path, metavar="FILE", help="settings; the flags override them")
    solve.add_argument("--dialect", choices=("galahad", "library"), help="the dialect of a QPLIB file")
    solve.add_argument("-q", "--quiet", action="store_true", help="print no log and no summary")
    solve.add_argument("--json", action="store_true", help="print only the result, as JSON")
    solve.add_argument(
        "-o", "--output", type=Path, metavar="FILE", help="write the named solution: JSON, or .csv"
    )
    solve.add_argument("--plot", type=Path, metavar="FILE", help="draw the convergence (needs matplotlib)")
    return parser


def _check_destinations(args: argparse.Namespace) -> None:
    """Refuse before a long solve what would fail, or destroy an input, after it."""
    taken = [path.resolve() for path in (args.file, args.specfile) if path]
    for flag, path in (("--output", args.output), ("--plot", args.plot)):
        if path is None:
            continue
        if path.is_dir() or not path.parent.is_dir():
            raise ValueError(f"{flag} {path}: " + ("is a folder" if path.is_dir() else "no such folder"))
        if path.resolve() in taken:
            raise ValueError(f"{flag} {path}: this would overwrite another of the command's files")
        taken.append(path.resolve())
    if args.plot:
        require("matplotlib", "--plot")
        if args.plot.suffix.lower() not in _reports.PLOT_FORMATS:
            raise ValueError(f"--plot {args.plot}: the name must end in {', '.join(_reports.PLOT_FORMATS)}")


def _solve(args: argparse.Namespace) -> int:
    _check_destinations(args)
    control = Control()
    if args.specfile and cqp_read_specfile(control, args.specfile) != Status.SUCCESS:
        return BAD_INPUT
    problem = read(args.file, dialect=args.dialect)
    given = {name: getattr(args, name) for name in ("atol", "rtol", "time_limit", "threads")}
    options = cast("Options", {name: value for name, value in given.items() if value is not None})
    options["verbose"] = talkative = not (args.quiet or args.json)
    if talkative:
        print(_reports.heading(problem))
    result = problem.solve(control=control, **options)
    if args.output:
        _reports.write_solution(problem, result, args.output)
    if args.plot:
        _reports.write_plot(problem, result, args.plot)
    if args.json:
        print(json.dumps(_reports.record(problem, result), indent=2))
    elif talkative:
        print(_reports.summary(problem, result))
    elif not result.success:
        print(f"cqp: {result.status.name}: {result.message}", file=sys.stderr)
    return SOLVED if result.success else UNSOLVED


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    args = _parser().parse_args(argv)
    if hasattr(sys.stdout, "reconfigure"):
        # A name from a file may have letters that the terminal's encoding lacks.
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"cqp: warning: {message}", file=sys.stderr)
        try:
            code = _solve(args)
            sys.stdout.flush()
        except KeyboardInterrupt:
            print("cqp: interrupted", file=sys.stderr)
            return INTERRUPTED
        except BrokenPipeError:
            # The reader has gone. Without this, Python would complain again as it flushes at exit.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return UNSOLVED
        except (OSError, ValueError, ImportError, MemoryError) as error:
            is_about_file = isinstance(error, OSError) and error.filename and error.strerror
            reason = (
                f"{error.filename}: {error.strerror}"
                if isinstance(error, OSError) and is_about_file
                else error
            )
            print(f"cqp: error: {reason}", file=sys.stderr)
            return UNSOLVED if isinstance(error, MemoryError) else BAD_INPUT
    return code
