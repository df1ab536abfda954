"""The format of pickles.

Every class pickles as a call of `restore` with its name, the format's version and a dictionary of
plain values and arrays. Stored pickles name this function, so it never moves. A later format adds its
migration here, and a field that a stored dictionary lacks takes its default.
"""

import importlib
import pickle
from collections.abc import Callable, Mapping
from typing import TypeAlias

VERSION = 1

Reduced: TypeAlias = tuple[Callable[..., object], tuple[str, int, Mapping[str, object]]]


def reduce(kind: str, state: Mapping[str, object]) -> Reduced:
    """The value of ``__reduce__`` for an object of the public class `kind`."""
    return restore, (kind, VERSION, state)


def restore(kind: str, version: int, state: Mapping[str, object]) -> object:
    """Rebuild an object of the public class `kind`."""
    if version > VERSION:
        raise pickle.UnpicklingError(
            f"this {kind} is in format {version}, from a newer cqp: upgrade to read it"
        )
    return getattr(importlib.import_module("cqp"), kind)._from_state(state)
