"""Guards for a student's function, which may keep state between calls, or never return."""

import _thread
import inspect
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from copy import copy
from typing import Any

import numpy as np

from baselines.course.game import Algorithm, Game, Turn, decides, played
from battery_env.errors import BatteryEnvError

PATIENCE = 20.0
"""The seconds that one answer may take."""
_TRIAL_GAMES = 30


def takes_a_coin(algorithm: Callable[..., bool]) -> bool:
    """Tell whether it is a function of a turn and a coin."""
    try:
        wanted = list(inspect.signature(algorithm).parameters.values())
    except (TypeError, ValueError):
        return False
    plain = [each for each in wanted if each.kind <= each.POSITIONAL_OR_KEYWORD]
    return len(plain) > 1 and (plain[1].name == "coin" or plain[1].default is plain[1].empty)


def require_repeatable(
    draws: Sequence[Algorithm], game: Game, trials: Sequence[Sequence[float]]
) -> None:
    """Play each sequence with each draw of the coin, in two orders, and refuse any difference."""
    plays = [(each, game, prices) for prices in trials for each in draws]
    if [played(*each) for each in plays][::-1] != [played(*each) for each in plays[::-1]]:
        raise BatteryEnvError(
            "The algorithm played one sequence in two ways. It must keep nothing from one game to "
            "the next. To toss a coin, take `coin` after the turn, as oblivious_worst_case does."
        )


def by_its_turn_alone(algorithm: Algorithm, game: Game) -> Algorithm:
    """Return a form of the algorithm that can be asked about any turn, in any order.

    If its answers depend on the order, it keeps state, so each game is replayed to it from step 0.
    """
    shares = np.random.default_rng(0).random((_TRIAL_GAMES, game.steps))
    shares[::3] = np.sort(shares[::3]) if game.side == "sell" else -np.sort(-shares[::3])
    trials = (game.low * (game.high / game.low) ** shares).tolist()
    heard: list[tuple[Turn, bool]] = []

    def noted(turn: Turn) -> bool:
        heard.append((turn, algorithm(turn)))
        return heard[-1][1]

    require_repeatable([noted], game, trials)
    with suppress(Exception):  # its count may run past the end of a list
        if all(algorithm(turn) == answer == algorithm(turn) for turn, answer in heard[::-1]):
            return algorithm
    return _InWholeGames(algorithm)


class _InWholeGames:
    """Replays a turn's history to an algorithm that keeps state, before it asks about the turn."""

    def __init__(self, algorithm: Algorithm) -> None:
        self._algorithm = algorithm
        self._shown: tuple[float, ...] | None = None

    def __call__(self, turn: Turn) -> bool:
        history = tuple(turn.history)
        if history != self._shown:
            self._game, self._done = copy(turn.game), 0
            for step, price in enumerate(history):
                self._ask(price, history[:step])
        self._shown = (*history, turn.price)
        return self._ask(turn.price, history)

    def _ask(self, price: float, history: tuple[float, ...]) -> bool:
        trades = decides(self._algorithm, self._game, price, self._done, history)
        self._done += trades
        return trades


@contextmanager
def impatiently() -> Iterator[Callable[[Any], Any]]:
    """Yield a decorator. If a call of what it wraps outlasts `PATIENCE`, raise a TimeoutError."""
    began: list[float] = []
    over, gave_up = threading.Event(), threading.Event()

    def watch() -> None:
        while not over.wait(PATIENCE / 20):
            if any(time.monotonic() - moment > PATIENCE for moment in began[:1]):
                gave_up.set()
                _thread.interrupt_main()

    def timed(function: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            began.append(time.monotonic())
            try:
                return function(*arguments)
            except KeyboardInterrupt as stop:
                if not gave_up.is_set():
                    raise
                error = TimeoutError(f"no answer in {PATIENCE:g} seconds. Is a loop endless?")
                raise error.with_traceback(stop.__traceback__) from None
            finally:
                began.clear()

        return call

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has none
    threading.Thread(target=watch, daemon=True).start()
    try:
        yield timed
    finally:
        over.set()
        signal.signal(signal.SIGINT, usual)
