"""What the command prints and writes about a result."""

import csv
import io
import json
import math
import os
import uuid
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from cqp._errors import require
from cqp._problem import Problem
from cqp._result import Result
from cqp._status import Status

PLOT_FORMATS = (".png", ".svg", ".pdf")
# The summary lists this many variables, or rows of a conflict.
_LISTED = 10


def heading(problem: Problem) -> str:
    """The size of the problem."""
    nonzeros = f"{len(problem.H.data)} nonzeros in H, {len(problem.A.data)} in A"
    sense = "maximise" if problem.maximize else "minimise"
    return f"{problem.name or 'problem'}: {sense}, {problem.n} variables, {problem.m} rows, {nonzeros}"


def _conflict(problem: Problem, result: Result) -> list[str]:
    """The rows that take part in a proof of infeasibility, the heaviest first."""
    if result.certificate is None:
        return []
    names, weights = problem.row_names or (), np.abs(result.certificate.y)
    return [names[i] for i in np.argsort(-weights, kind="stable") if weights[i] > 0]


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


def record(problem: Problem, result: Result) -> dict[str, object]:
    """The whole outcome, with every value under its name."""

    def named(names: tuple[str, ...] | None, values: Iterable[float]) -> dict[str, float | None]:
        return {name: _number(float(value)) for name, value in zip(names or (), values, strict=False)}

    inform, variables, rows = result.inform, problem.variable_names, problem.row_names
    fields: dict[str, object] = {
        "name": problem.name,
        "status": result.status.name,
        "code": int(result.status),
        "success": result.success,
        "message": result.message,
        "objective": _number(result.obj),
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
            [("kind", "name", "value", "multiplier"), ("objective", result.status.name, result.obj, "")]
        )
        parts = (
            ("variable", problem.variable_names, result.x, result.z),
            ("row", problem.row_names, result.c, result.y),
        )
        for kind, names, values, multipliers in parts:
            table.writerows(
                (kind, *row) for row in zip(names or (), values.tolist(), multipliers.tolist(), strict=False)
            )
    else:
        print(json.dumps(record(problem, result), indent=2), file=text)
    _replace(path, text.getvalue().encode())


def write_plot(problem: Problem, result: Result, path: Path) -> None:
    """Draw the residuals and the gap at each iteration."""
    figure = require("matplotlib.figure", "--plot").Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    steps = [step for step in result.history if step.phase != "auxiliary"]
    for field, label in (("primal", "primal residual"), ("dual", "dual residual"), ("gap", "gap")):
        errors = [max(getattr(step, field), 1e-17) for step in steps]
        axes.semilogy([step.iter for step in steps], errors, marker="o", markersize=4, label=label)
    axes.set(xlabel="iteration", ylabel="error (zero is drawn at 1e-17)")
    axes.set_title(f"{problem.name}: {result.status.name}", parse_math=False)
    axes.locator_params(axis="x", integer=True)
    axes.grid(alpha=0.3)
    axes.legend()
    image = io.BytesIO()
    figure.savefig(image, format=path.suffix.lower()[1:], dpi=120)
    _replace(path, image.getvalue())


def _replace(path: Path, content: bytes) -> None:
    """Write a file so that it appears whole or not at all."""
    if path.exists() and not path.is_file():
        # A pipe or a device must be written to, not replaced.
        path.write_bytes(content)
        return
    target = path.resolve()
    draft = target.with_name(f".cqp{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)
