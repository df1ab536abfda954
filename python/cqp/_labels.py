"""The labels of pandas objects: aligning arguments by them, and naming values.

There is one rule. Each kind of axis has one order: the problem's if there is a problem, and otherwise that of
the first labelled argument. An axis with the same labels is put in that order. Any other goes by position,
with a warning, unless its labels are only pandas's default 0, 1, 2, ...
"""

import sys
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias, cast

import numpy as np

from cqp._arrays import real_array

Labels: TypeAlias = tuple[str, ...]
Names: TypeAlias = tuple[str, Labels, Labels]
# The labels of a problem's variables, rows and observations, or else how many there are of each.
# It is None for observations that the arguments replace.
Known: TypeAlias = tuple[Labels | int, Labels | int, Labels | int | None]

_KINDS = ("variables", "rows", "observations")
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
    "weights": ("rows",),
    **dict.fromkeys(("start x", "start z", "dx", "dz"), ("variables",)),
    **dict.fromkeys(("start y", "dy"), ("rows",)),
}
_ABSENT = dict.fromkeys(("x_l", "c_l", "lower"), -np.inf) | dict.fromkeys(("x_u", "c_u", "upper"), np.inf)
# A warning shows this many labels.
_SHOWN = 6


@dataclass(frozen=True)
class Labelled:
    """A vector whose entries have names, as pandas would hold it."""

    values: object
    axes: tuple[Labels]
    iloc: None = None

    def __array__(self, dtype: None = None, copy: None = None) -> object:
        return self.values


@dataclass(frozen=True)
class _Axis:
    """One labelled axis of an argument."""

    argument: str
    position: int
    kind: str
    labels: Labels

    @property
    def is_default(self) -> bool:
        """Whether these are the numbers that pandas gives in place of labels."""
        return all(label == str(k) for k, label in enumerate(self.labels))

    @property
    def is_numbering(self) -> bool:
        """Whether they are those in any order."""
        return is_numbering(self.labels)

    def __str__(self) -> str:
        more = ", ..." if len(self.labels) > _SHOWN else ""
        return f"{self.argument} ({', '.join(self.labels[:_SHOWN])}{more})"


def _positions(count: int) -> Labels:
    return tuple(map(str, range(count)))


def is_numbering(labels: Labels) -> bool:
    """Whether these are 0, 1, 2, ... in any order."""
    return set(labels) == set(_positions(len(labels)))


def _labels(value: object) -> list[Labels]:
    axes = getattr(value, "axes", []) if hasattr(value, "iloc") else []
    return [tuple(map(str, axis)) for axis in cast("list[Iterable[Hashable]]", axes)]


def _axes(argument: str, value: object) -> list[_Axis]:
    if not (labels := _labels(value)):
        return []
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


def _arrange(parts: dict[str, object], axes: Sequence[_Axis], known: Labels | int | None) -> Labels | None:
    """Put axes of one kind in one order. Return its labels, unless they are the default ones."""
    if not axes:
        return None
    kind = axes[0].kind
    first = next((axis for axis in axes if not axis.is_numbering), axes[0])
    if known is not None:
        own = _Axis("the problem", 0, kind, _positions(known) if isinstance(known, int) else known)
        if own.labels == numbered(kind, len(own.labels)) and first.is_numbering:
            own = _Axis("the problem", 0, kind, _positions(len(own.labels)))
        # Arguments that the problem's labels do not fit are still aligned with each other.
        if first.is_default or len(first.labels) != len(own.labels) or set(first.labels) == set(own.labels):
            first = own
        else:
            _warn(_disagreement(first, own))
    for axis in axes:
        parts[axis.argument] = _reordered(parts[axis.argument], axis, first)
    return None if first.is_default else first.labels


def _disagreement(axis: _Axis, first: _Axis) -> str:
    return f"the labels of {axis} and {first} disagree, so the {axis.kind} go by position"


def _reordered(value: object, axis: _Axis, first: _Axis) -> object:
    """An argument with one axis in the order of `first`, if they have the same labels."""
    if axis.labels == first.labels or len(axis.labels) != len(first.labels):
        return value
    places = {label: k for k, label in enumerate(first.labels)}
    if len(places) == len(first.labels) and set(axis.labels) == set(places):
        absent = _ABSENT.get(axis.argument)
        order = np.argsort([places[label] for label in axis.labels])
        return real_array(value, axis.argument, absent).take(order, axis.position)
    # Beside other integers, the default ones could be meant as labels.
    if not axis.is_default or all(label.lstrip("-").isdecimal() for label in first.labels):
        _warn(_disagreement(axis, first))
    return value


def align(parts: Mapping[str, object], known: Known | None) -> tuple[dict[str, object], list[Labels | None]]:
    """Put every labelled argument in one order. Also return the labels of each kind of axis."""
    aligned = dict(parts)
    axes = [axis for argument in _AXES for axis in _axes(argument, parts.get(argument))]
    return aligned, [
        _arrange(aligned, [axis for axis in axes if axis.kind == kind], own)
        for kind, own in zip(_KINDS, known or (None,) * len(_KINDS), strict=True)
    ]


def align_penalty(
    B: object, vectors: Mapping[str, object], rows: Labels | int | None
) -> tuple[object, dict[str, object], Labels | None, Labels | None]:
    """The same for a penalty. Return its B and its vectors, and the labels of its rows and of its columns."""
    parts = {"B": B, **vectors}
    labels = {name: own for name, part in parts.items() if (own := _labels(part))}
    columns = labels["B"][-1] if "B" in labels else None
    axes = [_Axis(name, 0, "entries", own[0]) for name, own in labels.items() if name != "B" or own[1:]]
    found = _arrange(parts, axes, rows)
    default = columns is None or columns == _positions(len(columns))
    return parts.pop("B"), parts, found, None if default else columns


def align_stacks(stacks: Mapping[str, object], known: Known) -> dict[str, object]:
    """The same for the variants of a problem: frames with one in each row, or lists of labelled parts."""
    aligned = dict(stacks)
    labels = {name: _labels(stack) for name, stack in stacks.items()}
    _arrange(aligned, [_Axis(name, 0, "variants", own[0]) for name, own in labels.items() if own], None)
    frames = [
        _Axis(name, 1, _AXES[name][-1], own[1]) for name, own in labels.items() if own[1:] and name in _AXES
    ]
    for kind, own in zip(_KINDS, known, strict=True):
        _arrange(aligned, [axis for axis in frames if axis.kind == kind], own)
    for name, stack in stacks.items():
        if name in _AXES and isinstance(stack, list | tuple) and any(hasattr(one, "iloc") for one in stack):
            aligned[name] = [align({name: one}, known)[0][name] for one in stack]
    return aligned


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
