"""The settings of a solve."""

import difflib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Self, Unpack

from cqp import _native, _stored
from cqp._control_fields import ControlFields, ControlKeywords

_NAMES = tuple(entry[0] for entry in _native.control_fields())


class Control(ControlFields):
    """Every setting of a solve, under GALAHAD's names. ``docs/control.md`` lists them.

    A misspelt name, a wrong type or a value out of range is an error at once.

    Examples
    --------
    >>> control = cqp.Control(maxit=50)
    >>> control.crossover = True
    >>> control
    Control(maxit=50, crossover=True)
    """

    __slots__ = ()

    def __init__(self, **fields: Unpack[ControlKeywords]) -> None:
        self._settings = _native.Settings()
        for name, value in fields.items():
            if name not in _NAMES:
                raise TypeError(_unknown(name))
            self._settings.set(name, value)

    if not TYPE_CHECKING:
        # A type checker that saw this would allow any attribute.
        def __setattr__(self, name: str, value: object) -> None:
            if name not in _NAMES and name != "_settings":
                raise AttributeError(_unknown(name))
            super().__setattr__(name, value)

    def _values(self) -> dict[str, object]:
        return {name: self._settings.get(name) for name in _NAMES}

    def __eq__(self, other: object) -> bool:
        return self._values() == other._values() if isinstance(other, Control) else NotImplemented

    def __repr__(self) -> str:
        defaults = Control()._values()
        changed = (f"{name}={value!r}" for name, value in self._values().items() if value != defaults[name])
        return f"Control({', '.join(changed)})"

    @classmethod
    def _from_state(cls, state: Mapping[str, object]) -> Self:
        control = cls()
        for name, value in state.items():
            control._settings.set(name, value)
        return control

    def __reduce__(self) -> _stored.Reduced:
        return _stored.reduce("Control", self._values())


def _unknown(name: str) -> str:
    close = difflib.get_close_matches(name, _NAMES, n=1)
    return f"Control has no field {name!r}" + (f": did you mean {close[0]!r}?" if close else "")
