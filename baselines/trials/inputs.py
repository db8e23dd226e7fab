"""A warning for a user's code that loads the days which its trial is scored on."""

import sys
from collections.abc import Sequence
from types import FrameType
from typing import Any

import numpy as np

from battery_env.errors import OUR_PACKAGES, warn
from battery_env.prices.days import LOADED, PriceDays
from battery_env.scenario import Scenario

_BUILDS_FOR_OTHERS = ("battery_env.envs", "battery_env.scenario", "baselines.rl.learning.vec_env")


def watch_days(scored: Sequence[Scenario], given: Sequence[Scenario]) -> None:
    """From now on, warn when code that is not ours loads days that are held out from it.

    Those are the scored days, and all days of a market that it is not `given`.
    """
    known, held_out = {each.days.origin.name for each in given}, {}
    for each in (each for each in scored if each.settings.split in ("calibration", "test")):
        name, split = each.days.origin.name, each.settings.split
        days = each.days if name in known else each.all_days
        words = f"{split} days that it is scored on" if name in known else f"days of unseen {name}"
        held_out[name] = days, set(days.day_digests()), words

    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if event != LOADED or _is_ours(arguments[1]):
            return
        loaded: PriceDays = arguments[0]
        for name, (days, digests, words) in held_out.items():
            count = len(digests.intersection(loaded.day_digests()))
            if loaded.origin.name == name:  # at another step, the digests differ
                count = int(np.isin(days.dates, loaded.dates).sum())
            if count:
                warn(
                    f"Its code loaded {count:,} of the {len(days):,} {words}. If it learns from "
                    "them, its score is no test. Load only the days that it is given."
                )

    sys.addaudithook(hear)


def _is_ours(caller: FrameType) -> bool:
    """Tell whether our code loaded the days. For an env, look at the code that made it."""
    while caller.f_back and caller.f_globals.get("__name__", "").startswith(_BUILDS_FOR_OTHERS):
        caller = caller.f_back
    return caller.f_globals.get("__name__", "").partition(".")[0] in OUR_PACKAGES
