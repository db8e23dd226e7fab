"""Whether some settings and their days are still those of the task that they name."""

from dataclasses import replace
from typing import Any

from battery_env.market.days import Market
from battery_env.prices.days import SPLITS, split_indices
from battery_env.scenario.settings import Settings
from battery_env.tasks import TASKS

_PLAIN = ["epsilon", "step_minutes", "start_step", "price_lag", "days", "reward", "shuffle_seed"]
_PLAIN += ["bids", "continuous", "signed_actions", "called"]


def is_its_task(settings: Settings, whole: Market) -> bool:
    """Compare by effect, so that another spelling, or a user's own export, serves too."""
    if settings.task is None or whole.fingerprint() != TASKS[settings.task].fingerprint:
        return False
    own = Settings.from_kwargs({"task": settings.task})
    return _in_effect(settings, whole) == _in_effect(own, whole)


def _in_effect(settings: Settings, whole: Market) -> list[Any]:
    cut = settings.shuffle_seed, settings.split_dates
    return [
        replace(settings.physics(), kilo=False),
        settings.target(whole.days.steps),
        settings.initial_socs(),
        [len(split_indices(whole.days.dates, name, *cut)) for name in SPLITS],
        [getattr(settings, name) for name in _PLAIN],
    ]
