"""The named tasks: frozen settings so that results can be compared.

A task is a row of data. Once released it never changes; a change takes a new version.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from types import MappingProxyType
from typing import Any


@dataclass(frozen=True)
class Task:
    """One task. Every task is scored under a budget.

    Attributes:
        arguments: the env's arguments.
        days: how many there are for training, for calibration and for the test.
        fingerprint: `Scenario.fingerprint` of all of them.
        hard: what makes it hard.
        in_suite: whether the suite plays it by default, and counts it in the mean.
    """

    name: str
    arguments: Mapping[str, Any]
    days: tuple[int, int, int]
    fingerprint: str
    hard: str
    version: int = 0
    in_suite: bool = True

    @property
    def carry_over(self) -> bool:
        """Whether the SoC is carried from day to day."""
        return bool(self.arguments.get("carry_over"))

    @property
    def env_id(self) -> str:
        """Its Gymnasium id."""
        return f"battery/{self.name}-v{self.version}"

    @property
    def season_id(self) -> str:
        """The Gymnasium id of the same task with `season=True`."""
        return f"battery/{self.name}-season-v{self.version}"


def _arguments(**own: Any) -> Mapping[str, Any]:
    return MappingProxyType({"reward": "settled", "epsilon": 0.1, "budget": True} | own)


def _evening(**own: Any) -> Mapping[str, Any]:
    return _arguments(round_trip=0.85, initial_soc="50%", band=("80%", "100%"), **own)


_TASKS = (
    Task(
        "paper",
        _arguments(prices="pjm"),
        days=(1_313, 438, 438),
        fingerprint="06cb631a93a69b39",
        hard="little: the place to start",
    ),
    Task(
        "pjm-evening",
        _evening(prices="pjm", battery="10MW/4h", band_at="18:00"),
        days=(1_313, 438, 438),
        fingerprint="06cb631a93a69b39",
        hard="the promise stands in the way of the peak",
    ),
    Task(
        "germany-crisis",
        _evening(
            prices="entsoe-germany",
            battery="10MW/4h",
            band_at="20:00",
            split_dates=("2020-07-01", "2021-07-01"),
        ),
        days=(2_004, 365, 730),
        fingerprint="da1ab3f3bb8520e3",
        hard="test prices are five times the training ones",
    ),
    Task(
        "western-hub",
        _evening(
            prices="pjm-western-hub",
            forecast="pjm-western-hub-day-ahead",
            battery="10MW/4h",
            band_at="19:00",
            bids=True,
            split_dates=("2024-01-01", "2024-06-01"),
        ),
        days=(726, 152, 369),
        fingerprint="9fd8f93a1724789a",
        hard="spikes",
    ),
    Task(
        "texas",
        _evening(
            prices="ercot-hub",
            forecast="ercot-hub-day-ahead",
            step_minutes=15,
            battery="10MW/2h",
            band_at="21:00",
            bids=True,
            split_dates=("2025-01-01", "2025-04-01"),
        ),
        days=(366, 90, 243),
        fingerprint="fdb88dfa9369a5fa",
        hard="one year to learn from",
    ),
    Task(
        "victoria",
        _evening(
            prices="aemo-victoria",
            step_minutes=5,
            battery="10MW/2h",
            band_at="21:00",
            bids=True,
            split_dates=("2025-03-01", "2025-06-01"),
        ),
        days=(425, 92, 365),
        fingerprint="d3a38c25151ceb2f",
        hard="negative prices, and five days hold a third of the money",
    ),
    Task(
        "new-york",
        _arguments(
            prices="nyiso-nyc",
            forecast="nyiso-nyc-day-ahead",
            step_minutes=5,
            battery="0.5MW/1MWh",
            round_trip=0.81,
            cycle_cost=10,
            band=("0%", "100%"),
            bids=True,
            price_lag=12,
            carry_over=True,
            split_dates=("2018-01-01", "2019-01-01"),
        ),
        days=(2_920, 365, 365),
        fingerprint="9f5747615b639035",
        hard="bids an hour ahead, beside published results",
    ),
    Task(
        "markov",
        _arguments(
            prices="markov",
            forecast="markov-expected",
            max_soc=8,
            initial_soc=4,
            round_trip=0.85,
            band=(6, 8),
            band_at="18:00",
            split_dates=("2009-03-20", "2011-12-15"),
        ),
        days=(3_000, 1_000, 8_000),
        fingerprint="417887483fe656d9",
        hard="nothing is hidden: its best policy is known",
        in_suite=False,
    ),
)
TASKS = {task.name: task for task in _TASKS}


def _hourly(task: str, hours: int, round_trip: float, low: int, due: int) -> Mapping[str, Any]:
    """Return the arguments of another battery in a task's market, with hourly prices and no lag."""
    plain = {"step_minutes": 60, "bids": False, "price_lag": 0, "cycle_cost": 0, "context": True}
    battery = {"battery": f"10MW/{hours}h", "round_trip": round_trip, "initial_soc": "50%"}
    promise = {"band": (f"{low}%", "100%"), "band_at": f"{due}:00", "carry_over": False}
    return MappingProxyType({"task": task} | plain | battery | promise)


_TRAINING_MARKETS = {"pjm": "pjm-evening", "germany": "germany-crisis", "new-york": "new-york"}
_UNSEEN_MARKETS = {"western-hub": 18, "texas": 20, "victoria": 20}  # with the usual band's hour
_NEW_BATTERY = 3, 0.88, 70, 19

MIXED = tuple(
    _hourly(task, (2, 4, 6)[n % 3], (0.8, 0.85, 0.9)[n // 3 % 3], low, due)
    for n, (task, due, low) in enumerate(
        product(_TRAINING_MARKETS.values(), (17, 18, 20, 21), (60, 80))
    )
)
"""The scenarios of `battery/mixed-v0`."""

UNSEEN = {
    "new battery": {
        name: _hourly(_TRAINING_MARKETS[name], *_NEW_BATTERY) for name in ("pjm", "germany")
    },
    "new market": {task: _hourly(task, 4, 0.85, 80, due) for task, due in _UNSEEN_MARKETS.items()},
    "both new": {task: _hourly(task, *_NEW_BATTERY) for task in _UNSEEN_MARKETS},
}
"""By group and market, the cases that an agent of that mixture is scored on."""

FOR_TUNING = {
    "other battery": {
        name: _hourly(task, 5, 0.83, 75, 16) for name, task in _TRAINING_MARKETS.items()
    }
}
"""The cases to tune such an agent on. They include neither the new battery nor a new market."""


def suite_tasks() -> list[str]:
    """Return the names of the tasks that make up the suite."""
    return [task.name for task in TASKS.values() if task.in_suite]
