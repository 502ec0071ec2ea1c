"""Lets code that knows nothing of the engine do its work side by side."""

from collections.abc import Callable, Iterable
from typing import Protocol, TypeVar

_T = TypeVar("_T")
_Item = TypeVar("_Item")


class Mapper(Protocol):
    def __call__(self, work: Callable[[_Item], _T], items: Iterable[_Item], /) -> list[_T]:
        """The result of `work` for each item, in order."""


def in_turn(work: Callable[[_Item], _T], items: Iterable[_Item], /) -> list[_T]:
    return [work(item) for item in items]
