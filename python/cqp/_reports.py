"""What the command prints and writes about a result."""

import csv
import io
import json
import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cqp import _output
from cqp._errors import require
from cqp._labels import distinct
from cqp._problem import Problem
from cqp._result import Result
from cqp._status import Status

PLOT_FORMATS = (".png", ".svg", ".pdf")
# The summary lists this many variables, or rows of a conflict.
_LISTED = 10
# The plot shows the values of this many variables.
_DRAWN = 20
# With these statuses, the objective at the point returned means nothing.
_NO_OBJECTIVE = (Status.INFEASIBLE, Status.INCONSISTENT_BOUNDS, Status.UNBOUNDED, Status.NOT_CONVEX)


def heading(problem: Problem) -> str:
    """The size of the problem."""
    nonzeros = f"{len(problem.H.data)} nonzeros in H, {len(problem.A.data)} in A"
    sense = "maximise" if problem.maximize else "minimise"
    return f"{problem.name or 'problem'}: {sense}, {problem.n} variables, {problem.m} rows, {nonzeros}"


def _conflict(problem: Problem, result: Result) -> list[str]:
    """The rows that take part in a proof of infeasibility, by their shares of what it proves."""
    if result.certificate is None:
        return []
    names, y = distinct(problem.row_names or ()), result.certificate.y
    rows = np.flatnonzero(y)
    shares = np.abs(y[rows] * np.where(y > 0, problem.c_l, problem.c_u)[rows]).astype(np.float32)
    return [names[i] for i in rows[np.argsort(-shares, kind="stable")]]


def _shortened(items: list[str], total: int, separator: str) -> str:
    return separator.join(items[:_LISTED] + ([f"... and {total - _LISTED} more"] if total > _LISTED else []))


def summary(problem: Problem, result: Result) -> str:
    """The outcome in a few lines."""
    inform = result.inform
    lines = {"status": result.status.name}
    if result.status == Status.INFEASIBLE:
        rows = _conflict(problem, result)
        lines["conflict"] = _shortened(rows, len(rows), ", ")
    elif result.success:
        errors = inform.primal_infeasibility, inform.dual_infeasibility, inform.complementary_slackness
        lines["objective"] = f"{result.obj:.12g}"
        lines["errors"] = "primal {:.1e}, dual {:.1e}, gap {:.1e}".format(*errors)
    lines["iterations"] = f"{inform.iter} in {1e3 * inform.time.clock_total:.3g} ms"
    if result.success:
        names = (problem.variable_names or ())[:_LISTED]
        width = max(map(len, names), default=0)
        values = [f"{name:{width}}  {value: .9g}" for name, value in zip(names, result.x, strict=False)]
        lines["solution"] = _shortened(values, problem.n, "\n" + 12 * " ")
    return "".join(f"\n{label:12}{text}" for label, text in lines.items())


def _number(value: float) -> float | None:
    """JSON has no infinity."""
    return value if math.isfinite(value) else None


def _objective(result: Result) -> float | None:
    return None if result.status in _NO_OBJECTIVE else _number(result.obj)


def _cell(name: str) -> str:
    """A name that a spreadsheet will not take for a formula."""
    return f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name


def record(problem: Problem, result: Result) -> dict[str, object]:
    """The whole outcome, with every value under its name."""

    def named(names: tuple[str, ...] | None, values: Iterable[float]) -> dict[str, float | None]:
        return {
            name: _number(float(value)) for name, value in zip(distinct(names or ()), values, strict=False)
        }

    inform, variables, rows = result.inform, problem.variable_names, problem.row_names
    fields: dict[str, object] = {
        "name": problem.name,
        "status": result.status.name,
        "code": int(result.status),
        "success": result.success,
        "reduced_accuracy": inform.reduced_accuracy,
        "message": result.message,
        "objective": _objective(result),
        "iterations": inform.iter,
        "seconds": inform.time.clock_total,
        "primal_residual": _number(inform.primal_infeasibility),
        "dual_residual": _number(inform.dual_infeasibility),
        "gap": _number(inform.complementary_slackness),
        "x": named(variables, result.x),
        "z": named(variables, result.z),
        "c": named(rows, result.c),
        "y": named(rows, result.y),
    }
    if proof := result.certificate:
        fields["conflict"] = _conflict(problem, result)
        fields["certificate"] = {
            "x": named(variables, proof.x),
            "y": named(rows, proof.y),
            "z": named(variables, proof.z),
        }
    return fields


def write_solution(problem: Problem, result: Result, path: Path) -> None:
    """Write the record as JSON or, if the name ends in .csv, a table of the values and multipliers."""
    text = io.StringIO()
    if path.suffix.lower() == ".csv":
        table = csv.writer(text, lineterminator="\n")
        table.writerows(
            [
                ("kind", "name", "value", "multiplier"),
                ("objective", result.status.name, _objective(result), ""),
            ]
        )
        parts = (
            ("variable", problem.variable_names, result.x, result.z),
            ("row", problem.row_names, result.c, result.y),
        )
        for kind, names, values, multipliers in parts:
            table.writerows(
                (kind, *row)
                for row in zip(map(_cell, names or ()), values.tolist(), multipliers.tolist(), strict=False)
            )
    else:
        print(json.dumps(record(problem, result), indent=2), file=text)
    _output.write_text(path, text.getvalue())


def write_plot(problem: Problem, result: Result, path: Path) -> None:
    """Draw the errors from the start to the checked answer, beside the largest values of x."""
    figure = require("matplotlib.figure", "--plot").Figure(figsize=(10, 4), layout="constrained")
    figure.suptitle(f"{problem.name or 'problem'}: {result.status.name}", parse_math=False)
    errors, values = figure.subplots(1, 2)
    inform, steps = result.inform, [step for step in result.history if step.phase != "auxiliary"]
    places = [0, *(step.iter for step in steps), inform.iter + 1]
    for field, name, label in (
        ("primal", "primal_infeasibility", "primal residual"),
        ("dual", "dual_infeasibility", "dual residual"),
        ("gap", "complementary_slackness", "gap"),
    ):
        sizes = [
            getattr(inform, f"init_{name}"),
            *(getattr(step, field) for step in steps),
            getattr(inform, name),
        ]
        errors.semilogy(places, np.maximum(sizes, 1e-17), marker="o", markersize=4, label=label)
    ticks = [*range(0, inform.iter + 1, 1 + inform.iter // 8)]
    ticks = [tick for tick in ticks if tick <= inform.iter - inform.iter // 12]
    errors.set_xticks([*ticks, places[-1]], ["start", *ticks[1:], "checked"])
    errors.set(xlabel="iteration", ylabel="error (zero is drawn at 1e-17)")
    errors.grid(alpha=0.3)
    errors.legend()

    drawn, names = np.argsort(-abs(result.x), kind="stable")[:_DRAWN], problem.variable_names or ()
    for is_held, label in ((False, "between its bounds"), (True, "on a bound")):
        chosen = np.flatnonzero((result.x_stat[drawn] != 0) == is_held)
        values.barh(chosen, result.x[drawn[chosen]], label=label, color=f"C{int(is_held)}")
    values.set_yticks(range(len(drawn)), [names[j][:24] for j in drawn], parse_math=False)
    values.invert_yaxis()
    values.set(xlabel="value" if len(drawn) == problem.n else f"the {len(drawn)} largest values")
    values.legend()
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix.lower()[1:], dpi=120)
    _output.write_bytes(path, image.getvalue())
