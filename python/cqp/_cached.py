"""An attribute that is built when it is first read."""

from collections.abc import Callable
from typing import Generic, Never, Self, TypeVar, cast, overload

T = TypeVar("T")


class cached(Generic[T]):
    """`functools.cached_property` without the lock that it has in Python 3.11, which costs a microsecond."""

    def __init__(self, build: Callable[[Never], T]) -> None:
        self._build, self._name, self.__doc__ = build, build.__name__, build.__doc__

    @overload
    def __get__(self, instance: None, owner: type | None = None) -> Self: ...
    @overload
    def __get__(self, instance: object, owner: type | None = None) -> T: ...
    def __get__(self, instance: object, owner: type | None = None) -> Self | T:
        if instance is None:
            return self
        value = instance.__dict__[self._name] = self._build(cast("Never", instance))
        return value
