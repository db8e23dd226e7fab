"""What a policy is told before a day, and why that leaves no trace in it.

An evaluator hands a policy each `Morning` while it is `playing`. What a built-in makes of that is
kept apart from the policy, and ends with the evaluation. It cannot travel in `predict`'s state,
since a user's wrapper may call a built-in's `pace` and drop that state.
"""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, Generic, TypeVar, cast

_Value = TypeVar("_Value")
_PLAY: ContextVar[dict[int, dict[str, Any]] | None] = ContextVar("play", default=None)


@dataclass(frozen=True)
class Morning:
    """What is left as a day begins: numbers or, for built-ins, arrays with one for each row.

    Attributes:
        misses_left: None without a budget.
        days_left: which include this one.
        cycles_left: None unless the policy has `max_cycles` to keep to.
    """

    misses_left: Any
    days_left: Any
    cycles_left: float | None = None


def hand(policy: object, morning: Morning) -> None:
    """Tell a policy what is left, as far as it has `pace` and `pace_cycles` to hear it."""
    for name, left in (("pace_cycles", morning.cycles_left), ("pace", morning.misses_left)):
        if left is not None and callable(method := getattr(policy, name, None)):
            method(left, morning.days_left)


@contextmanager
def playing() -> Iterator[None]:
    """Let nothing that a built-in policy is told, remembers or draws meanwhile stay with it."""
    token = _PLAY.set({})
    try:
        yield
    finally:
        _PLAY.reset(token)


def note(policy: object, **values: Any) -> None:
    """Change `PerPlay` attributes until the play ends. If none is under way, that is for good."""
    if (play := _PLAY.get()) is None:
        vars(policy).update(values)
    else:  # holding on to the policy keeps its id from being used again
        play.setdefault(id(policy), {"self": policy}).update(values)


class PerPlay(Generic[_Value]):
    """An attribute that `note` can change. With `copied`, each play works on a copy of its own."""

    def __init__(self, default: _Value | None = None, copied: bool = False) -> None:
        self._default, self._copied = default, copied

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __set__(self, policy: object, value: _Value) -> None:
        vars(policy)[self._name] = value

    def __get__(self, policy: object, owner: type | None = None) -> _Value:
        play, value = _PLAY.get(), getattr(policy, "__dict__", {}).get(self._name, self._default)
        if play is not None and self._name in play.get(id(policy), ()):
            value = play[id(policy)][self._name]
        elif play is not None and self._copied:
            value = copy.deepcopy(value)
            note(policy, **{self._name: value})
        return cast("_Value", value)
