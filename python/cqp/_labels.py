"""The labels of pandas objects: aligning arguments by them, and naming values."""

import sys
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias, cast

import numpy as np

from cqp._arrays import real_array

Names: TypeAlias = tuple[str, tuple[str, ...], tuple[str, ...]]

# What each axis of each argument runs over. The first labelled one sets the order.
_AXES = {
    "H": ("variables", "variables"),
    "R": ("observations", "variables"),
    "d": ("observations",),
    "x0": ("variables",),
    "g": ("variables",),
    "w": ("variables",),
    "A": ("rows", "variables"),
    "x_l": ("variables",),
    "x_u": ("variables",),
    "c_l": ("rows",),
    "c_u": ("rows",),
}
# A warning shows this many labels.
_SHOWN = 6


@dataclass(frozen=True)
class _Axis:
    """One labelled axis of an argument."""

    argument: str
    position: int
    kind: str
    labels: tuple[str, ...]

    @property
    def is_numbering(self) -> bool:
        """Whether these are the numbers that pandas gives in place of labels, in any order."""
        return set(self.labels) == set(map(str, range(len(self.labels))))

    def __str__(self) -> str:
        more = ", ..." if len(self.labels) > _SHOWN else ""
        return f"{self.argument} ({', '.join(self.labels[:_SHOWN])}{more})"


def _axes(argument: str, value: object) -> list[_Axis]:
    if not hasattr(value, "iloc"):
        return []
    labels = [tuple(map(str, axis)) for axis in cast("list[Iterable[Hashable]]", getattr(value, "axes", []))]
    kinds = _AXES[argument]
    if len(labels) == len(kinds):
        return [_Axis(argument, k, kind, labels[k]) for k, kind in enumerate(kinds)]
    # A vector as one row or column of a frame, or a matrix as its diagonal or its only row.
    longest = max(range(len(labels)), key=lambda k: len(labels[k]))
    return [_Axis(argument, longest, kinds[-1], labels[longest])]


def _warn(message: str) -> None:
    """Warn at the first caller outside the package."""
    level, frame = 1, sys._getframe()
    while frame.f_back and Path(frame.f_code.co_filename).parent == Path(__file__).parent:
        level, frame = level + 1, frame.f_back
    warnings.warn(message, stacklevel=level)


def align(parts: Mapping[str, object], names: Names | None) -> dict[str, object]:
    """Put every labelled argument in one order, which is that of `names` if the problem has them.

    The labels become the names of a problem that has none.
    """
    aligned, found = dict(parts), {}
    axes = [axis for argument in _AXES for axis in _axes(argument, parts.get(argument))]
    for kind, known in zip(
        ("variables", "rows", "observations"), (*(names[1:] if names else ((), ())), ()), strict=True
    ):
        own = [axis for axis in axes if axis.kind == kind]
        named = [_Axis("the problem", 0, kind, known)] if known != numbered(kind, len(known)) else []
        if not (candidates := [axis for axis in named + own if not axis.is_numbering] or named + own):
            continue
        first = candidates[0]
        for axis in (axis for axis in own if axis.labels != first.labels):
            aligned[axis.argument] = _reordered(aligned[axis.argument], axis, first)
        if first.labels != tuple(map(str, range(len(first.labels)))):
            found[kind] = first.labels
    if found.keys() - {"observations"} and not names:
        aligned["labels"] = found.get("variables"), found.get("rows")
    return aligned


def by_variable(stack: object, argument: str, names: Names | None) -> object:
    """A frame with one variant of a vector in each row, its columns in the order of the problem's names."""
    if not (
        names
        and argument in _AXES
        and hasattr(stack, "iloc")
        and len(axes := getattr(stack, "axes", [])) == 2
    ):
        return stack
    if (kind := _AXES[argument][-1]) == "observations":
        return stack
    own = _Axis(argument, 1, kind, tuple(map(str, axes[1])))
    first = _Axis("the problem", 0, kind, names[1] if kind == "variables" else names[2])
    return stack if first.labels == numbered(kind, len(first.labels)) else _reordered(stack, own, first)


def _reordered(value: object, axis: _Axis, first: _Axis) -> object:
    """An argument with one axis in the order of `first`, if they have the same labels."""
    places = {label: k for k, label in enumerate(first.labels)}
    if len(places) == len(first.labels) == len(axis.labels) and set(axis.labels) == set(places):
        absent = {"l": -np.inf, "u": np.inf}.get(axis.argument[2:])
        order = np.argsort([places[label] for label in axis.labels])
        return real_array(value, axis.argument, absent).take(order, axis.position)
    if not axis.is_numbering and len(axis.labels) == len(first.labels) and axis.labels != first.labels:
        _warn(f"the labels of {axis} and {first} disagree, so the {axis.kind} go by position")
    return value


def numbered(kind: str, count: int) -> tuple[str, ...]:
    """The names of variables or rows that have none: x1, x2, ... or c1, c2, ..."""
    letter = "x" if kind == "variables" else "c"
    return tuple(f"{letter}{k + 1}" for k in range(count))


def distinct(names: Sequence[str]) -> Sequence[str]:
    """The names, with a suffix on each that repeats an earlier one, so that they can be keys."""
    taken, seen, keys = set(names), set(), []
    if len(taken) == len(names):
        return names
    for place, name in enumerate(names, 1):
        while name in seen or (name != names[place - 1] and name in taken):
            name = f"{name}_{place}"
        seen.add(name)
        keys.append(name)
    return keys
