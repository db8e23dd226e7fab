"""Checking predicted probabilities against what then happened."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from baselines.reachability.backtests import replay
from baselines.reachability.estimate import Reach
from baselines.scoring.critical import need_of
from baselines.scoring.episodes import Episodes
from baselines.scoring.verdict import rate_of
from battery_env.arrays import BoolArray, FloatArray
from battery_env.scenario import Scenario

_EDGES = (0.1, 0.3, 0.5, 0.7, 0.9)


class Bin(NamedTuple):
    """Days of similar probability: its mean, the share in band, and that share's 95% interval."""

    days: int
    predicted: float
    happened: float
    low: float
    high: float


def critical_days(scenario: Scenario) -> BoolArray:
    """Return which called days hold one of the split's critical hours, as `evaluate` picks them."""
    return np.asarray(need_of(scenario).steps[scenario.called].any(axis=1))


@dataclass(frozen=True, eq=False)
class Check:
    """For each day of `scenario`, the `predicted` chance of the band, and whether it `happened`.

    `critical` marks the days with a critical hour, which are known only afterwards.
    """

    scenario: Scenario
    predicted: FloatArray
    happened: BoolArray
    critical: BoolArray | None = None

    @property
    def brier(self) -> float:
        """The mean squared error of the probabilities: 0 is perfect, and a coin has 0.25."""
        return float(np.mean((self.predicted - self.happened) ** 2))

    @property
    def reliability(self) -> list[Bin]:
        """The points of a reliability diagram. The intervals allow for streaks."""
        which, bins = np.searchsorted(_EDGES, self.predicted), []
        for days in (which == each for each in np.unique(which)):
            rate, mean = rate_of(self.happened[days], 0.025), float(self.predicted[days].mean())
            bins.append(Bin(int(days.sum()), mean, rate.share, rate.lower, rate.upper))
        return bins

    @property
    def on_critical_days(self) -> dict[str, Any] | None:
        """The mean prediction and outcome on those days, ready for JSON; None without any."""
        if self.critical is None or not self.critical.any():
            return None
        return {
            "days": int(self.critical.sum()),
            "predicted": float(self.predicted[self.critical].mean()),
            "happened": float(self.happened[self.critical].mean()),
            "known_only_afterwards": True,
        }

    def summary(self) -> dict[str, Any]:
        """Return the results, ready for JSON."""
        return {
            "brier": self.brier,
            "checked_on": self.scenario.settings.split,
            "happened": float(self.happened.mean()),
            "critical": self.on_critical_days,
            "reliability": [each._asdict() for each in self.reliability],
        }


def check(outlook: Reach, seed: int = 0) -> Check | None:
    """Compare the probabilities from `reach` with what happens on real days; None for a `moment`.

    `analog` is checked on its own days. The other models give one probability for all days, so one
    that was estimated on the training or calibration days is checked on the test days.
    """
    scenario = outlook.scenario
    if outlook.moment is not None:
        return None
    is_in_sample = outlook.by_day is None and scenario.settings.split in ("train", "calibration")
    if is_in_sample and scenario.size_of("test"):
        scenario = scenario.replace(split="test")
    predicted = outlook.in_band if outlook.by_day is None else outlook.by_day.in_band
    real = replay(outlook.policy, scenario, seed)
    by_day = np.broadcast_to(predicted, real.in_band.shape)
    return Check(real.scenario, by_day, real.in_band, critical_days(scenario))


def what_happened(outlook: Reach) -> Episodes | None:
    """Play the real prices of the one day that `outlook` is about, if that day is over."""
    day, days = outlook.day, outlook.scenario.all_days
    if day is None or day.now.date not in days.dates:
        return None
    prices = days.prices[days.dates == day.now.date]
    prices[:, : len(day.now.known)] = day.now.known
    return day.play(prices)
