"""A control field as a typed attribute."""

from typing import Generic, Self, TypeVar, cast, overload

from cqp import _native

T = TypeVar("T")


class HasSettings:
    """An object whose fields live in the native control structure."""

    __slots__ = ("_settings",)
    _settings: _native.Settings


class Field(Generic[T]):
    """Reads and writes one field. The native side checks its type and range."""

    def __init__(self, doc: str) -> None:
        self.__doc__ = doc

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    @overload
    def __get__(self, instance: None, owner: type) -> Self: ...
    @overload
    def __get__(self, instance: HasSettings, owner: type) -> T: ...
    def __get__(self, instance: HasSettings | None, owner: type) -> Self | T:
        return self if instance is None else cast("T", instance._settings.get(self._name))

    def __set__(self, instance: HasSettings, value: T) -> None:
        instance._settings.set(self._name, value)
