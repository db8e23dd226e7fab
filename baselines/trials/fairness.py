"""What makes a user's score fair: the task is unchanged, and nothing of the scored days leaks."""

import math
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from itertools import count
from types import FrameType
from typing import Any

import cloudpickle
import numpy as np

from baselines.rl.runs.record import Run
from battery_env.arguments import FREE, ROWS, changing
from battery_env.errors import OUR_PACKAGES, BatteryEnvError, BatteryEnvWarning, warn
from battery_env.market.forecaster import is_forecaster
from battery_env.market.signals import file_of
from battery_env.prices.days import LOADED, PriceDays
from battery_env.scenario import Scenario
from battery_env.scenario.mixture import Mixture
from battery_env.tasks import TASKS, UNSEEN
from battery_env.user_code.inputs import auditing
from policies.adapters.wrapping import abilities_of, scenarios_of

_MAY_CHANGE = {*FREE, "budget", "shaped"}  # these two keep a task's name too
_BUILDS_FOR_OTHERS = ("battery_env.envs", "battery_env.scenario", "baselines.rl.learning.vec_env")
_UNSEEN = {TASKS[task].arguments["prices"] for task in UNSEEN["new market"]}


def checked_choices(policy: Any, given: Mixture, open_forecast: bool) -> dict[str, Any]:
    """Return the forecast and signals that a policy chose, if it may. Refuse any other change."""
    choices, changed = dict[str, Any](), set[str]()
    for own in scenarios_of(policy):
        changes = min((_changes(own, each) for each in given), key=len)
        choices |= {name: getattr(own.settings, name) for name in changes & {"forecast", "signals"}}
        changed |= changes
    run = abilities_of(policy).training.get("run")
    if isinstance(run, Run) and not run.mixture and run.has_prices_of(given[0]):
        changed |= run.differences(given[0]).keys() - changing("scoring")
    if changed := changed - _MAY_CHANGE - (choices.keys() if open_forecast else set()):
        raise BatteryEnvError(
            f"The policy was made with another {_listed(changed)} than the task's, on which it "
            f"would be scored. A `fit` may choose only {_listed(set(FREE))}, and with "
            "`open_forecast` its forecast and signals."
        )
    return choices


def _changes(own: Scenario, given: Scenario) -> set[str]:
    """Return the arguments that differ in effect, however they were spelled."""
    if own.task is not None and own.task == given.settings.task:  # it loaded the task anew
        return set()
    ours, theirs = (each.settings.in_effect(each.steps) for each in (own, given))
    names = ROWS.keys() - _MAY_CHANGE
    if own.market.made_up:  # such days have no dates to split or to call
        names -= {*changing("split"), "called"}
    return {n for n in names if ours[n] is not theirs[n] and not np.array_equal(ours[n], theirs[n])}


def _listed(names: set[str]) -> str:
    return ", ".join(f"`{name}`" for name in ROWS if name in names)


def with_forecast(scenario: Scenario, choices: Mapping[str, Any]) -> Scenario:
    """Return a task's scenario with the open track's `forecast` and `signals`. Refuse a leak.

    A task's prices are built in, so a signal that names no file can only be the source's own.
    """
    forecast, signals = choices.get("forecast", "trailing"), choices.get("signals")
    is_built_in = isinstance(forecast, str) and forecast in ("trailing", "regression")
    items = signals if isinstance(signals, list | tuple) else [signals]
    are_own = all(isinstance(each, str | bool | None) and not file_of(str(each)) for each in items)
    if not ((is_built_in or is_forecaster(forecast)) and are_own):
        raise BatteryEnvError(
            "On the open track, `forecast` is trailing, regression or a function, and `signals` "
            "are the source's own. Anything else could hold the prices that are scored."
        )
    changes = {**choices, "forecast": _Afresh(forecast)} if callable(forecast) else choices
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".* equals the prices on", BatteryEnvWarning)
        try:
            return scenario.replace(**changes)
        except BatteryEnvWarning as copied:
            cause = str(copied).partition(", so ")[0]
            raise BatteryEnvError(f"{cause}: it cannot count.") from None


class _Afresh:
    """Runs a new copy of a forecaster on each pass over the days.

    After a pass, the copy has seen the scored days. Neither a policy nor the next pass may use it.
    """

    def __init__(self, forecaster: Callable[..., Any]) -> None:
        try:
            self._stored, self._hours = cloudpickle.dumps(forecaster), math.inf
        except Exception as error:  # such as for a lock, and whatever the user's code raises
            raise BatteryEnvError(
                f'The `forecast` cannot be copied ({error}). Name it as "file.py:name".'
            ) from error

    def __call__(self, prices: Any, signals: Any) -> Any:
        if len(prices) <= self._hours:  # within a pass, the history only grows
            self._copy = cloudpickle.loads(self._stored)
        self._hours = len(prices)
        return self._copy(prices, signals)


def unplayed(policy: Any, fit_again: Callable[[], Any]) -> Iterator[Any]:
    """Yield endless copies of the policy, each as it was before it played.

    Unlike `copy.deepcopy`, cloudpickle also copies what it keeps in a closure, in its class or in
    the user's modules.
    """
    try:
        stored = cloudpickle.dumps(policy)
        first = cloudpickle.loads(stored)
    except Exception as error:  # such as for an open file, and whatever the user's code raises
        remembers = not abilities_of(policy).in_batches
        if remembers:
            warn(
                f"The policy cannot be copied ({error}), so `fit` is called again for each case. "
                "To fit only once, return a policy that holds no open file, writer or lock."
            )
        yield policy
        yield from (fit_again() if remembers else policy for _ in count())
    else:
        yield first
        yield from (cloudpickle.loads(stored) for _ in count())


def watching_days(
    who: str, scored: Sequence[Scenario], given: Sequence[Scenario]
) -> AbstractContextManager[None]:
    """Warn when a user's code loads days that are held out from it. The warning calls it `who`.

    Those are the scored days and their day-ahead prices. If it is `given` a mixture, they are also
    all days of the transfer track's unseen markets.
    """
    held_out = {
        each.days.origin.name: (each.days, set(each.days.day_digests()), each.settings.split)
        for each in scored
        if each.settings.split in ("calibration", "test")
    }
    advice = "If it learns from them, its score is no test. Load only the days that it is given."

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event != LOADED or not held_out or _is_ours(arguments[1]):
            return
        loaded: PriceDays = arguments[0]
        market = loaded.origin.name.removesuffix("-day-ahead")
        if len(given) > 1 and market in _UNSEEN:
            warn(f"{who} loaded {len(loaded):,} days of unseen {loaded.origin.name}. {advice}")
            return
        for name, (days, digests, split) in held_out.items():
            overlap = len(digests.intersection(loaded.day_digests()))
            if name in (market, loaded.origin.name):  # at another step, the digests differ
                overlap = int(np.isin(days.dates, loaded.dates).sum())
            if overlap:
                scored_on = f"{len(days):,} {split} days that it is scored on"
                warn(f"{who} loaded {overlap:,} of the {scored_on}. {advice}")

    return auditing(hear)


def _is_ours(caller: FrameType) -> bool:
    """Tell whether our code loaded the days. For an env, look at the code that made it."""
    while caller.f_back and caller.f_globals.get("__name__", "").startswith(_BUILDS_FOR_OTHERS):
        caller = caller.f_back
    return caller.f_globals.get("__name__", "").partition(".")[0] in OUR_PACKAGES
