"""How long jobs report their progress. They are silent unless someone is `listening`."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Listener = Callable[[str, int, int, bool], None]
"""Called with a task, how much is done, its total, and whether it is a main stage or a detail."""

_LISTENER: ContextVar[Listener | None] = ContextVar("listener", default=None)
_Item = TypeVar("_Item")


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    """Send all progress reports to `listener` inside this context."""
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def is_heard() -> bool:
    """Tell whether anyone is listening."""
    return _LISTENER.get() is not None


def announce(task: str, done: int, total: int) -> None:
    """Report the progress of a main stage."""
    if listener := _LISTENER.get():
        listener(task, done, total, True)


def tracked(items: Collection[_Item], task: str) -> Iterator[_Item]:
    """Yield the items, and report their progress as a detail of the main stage."""
    if (listener := _LISTENER.get()) is None:
        yield from items
        return
    try:
        for done, item in enumerate(items):
            listener(task, done, len(items), False)
            yield item
    finally:
        listener(task, len(items), len(items), False)
