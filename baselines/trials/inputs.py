"""A warning for a user's code that loads the days which its trial is scored on."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import FrameType
from typing import Any

import numpy as np

from battery_env.errors import OUR_PACKAGES, warn
from battery_env.prices.days import LOADED, PriceDays
from battery_env.scenario import Scenario
from battery_env.tasks import TASKS, UNSEEN

_BUILDS_FOR_OTHERS = ("battery_env.envs", "battery_env.scenario", "baselines.rl.learning.vec_env")
_UNSEEN = {TASKS[task].arguments["prices"] for task in UNSEEN["new market"]}


@contextmanager
def watching_days(
    who: str, scored: Sequence[Scenario], given: Sequence[Scenario]
) -> Iterator[None]:
    """Warn when code that is not ours, and is called `who`, loads days that are held out from it.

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
            count = len(digests.intersection(loaded.day_digests()))
            if name in (market, loaded.origin.name):  # at another step, the digests differ
                count = int(np.isin(days.dates, loaded.dates).sum())
            if count:
                scored_on = f"{len(days):,} {split} days that it is scored on"
                warn(f"{who} loaded {count:,} of the {scored_on}. {advice}")

    sys.addaudithook(hear)
    try:
        yield
    finally:
        held_out.clear()  # Python cannot remove the hook itself


def _is_ours(caller: FrameType) -> bool:
    """Tell whether our code loaded the days. For an env, look at the code that made it."""
    while caller.f_back and caller.f_globals.get("__name__", "").startswith(_BUILDS_FOR_OTHERS):
        caller = caller.f_back
    return caller.f_globals.get("__name__", "").partition(".")[0] in OUR_PACKAGES
