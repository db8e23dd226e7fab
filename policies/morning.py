"""What a policy is told before each day, and the state that lasts for one evaluation.

Inside `playing()`, an evaluator passes each day's `Morning` to the policy. What a built-in policy
stores then is kept apart from it, and dropped when the evaluation ends. `predict`'s state cannot
carry it, since a user's wrapper may call a built-in's `pace` and discard that state.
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
    """The budgets left as a day begins. Built-in policies also take arrays, one entry per row.

    Attributes:
        misses_left: what remains of the violation budget; None without a budget.
        days_left: the days to come, including this one. For `pace`, those with the band due.
        cycles_left: None unless the policy has `max_cycles`.
    """

    misses_left: Any
    days_left: Any
    cycles_left: float | None = None


def hand(policy: object, morning: Morning) -> None:
    """Pass the budgets left to the policy's `pace` and `pace_cycles`, if it has them."""
    for name, left in (("pace_cycles", morning.cycles_left), ("pace", morning.misses_left)):
        if left is not None and callable(method := getattr(policy, name, None)):
            method(left, morning.days_left)


@contextmanager
def playing() -> Iterator[None]:
    """Run one evaluation. Changes to a built-in policy's `PerPlay` attributes end with it."""
    token = _PLAY.set({})
    try:
        yield
    finally:
        _PLAY.reset(token)


def note(policy: object, **values: Any) -> None:
    """Set `PerPlay` attributes until `playing()` ends, or permanently if called outside it."""
    if (play := _PLAY.get()) is None:
        vars(policy).update(values)
    else:  # holding on to the policy keeps its id from being used again
        play.setdefault(id(policy), {"self": policy}).update(values)


class PerPlay(Generic[_Value]):
    """An attribute that `note` sets for one evaluation. With `copied`, each gets a deep copy."""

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
