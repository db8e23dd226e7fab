"""Several policies on the same days, and whether one is better than another."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from baselines.scoring.evaluation import Evaluation
from baselines.scoring.statistics import few_days_holding_most, mean_interval
from battery_env.errors import BatteryEnvError
from battery_env.scenario import Scenario
from policies import Policy


@dataclass(frozen=True)
class Difference:
    """The mean daily difference between two settled profits, with its 95% interval.

    `few_days` is set if at most 5% of the days make up over half of the difference, and is their
    number. Such a difference rests on rare events, and may not recur.
    """

    mean: float
    interval: tuple[float, float] | None
    few_days: int | None = None


def difference(one: Evaluation, other: Evaluation) -> Difference:
    """Return the paired difference in daily settled profit, `one` minus `other`."""
    first, second = one.settled_episodes, other.settled_episodes
    if not np.array_equal(first.scenario.days.prices, second.scenario.days.prices):
        raise BatteryEnvError(
            f"{one.name} and {other.name} were scored on different days. Use one scenario for both."
        )
    daily = first.settled_profits - second.settled_profits
    return Difference(float(daily.mean()), mean_interval(daily), few_days_holding_most(daily))


@dataclass(frozen=True)
class Comparison:
    """Evaluations in rank order.

    Attributes:
        policies: the fitted policies by name, except for the oracles and the user's own code.
        differences: by name, each policy's difference from the one named `reference`.
        warnings, failures: each policy's warnings, and a message for each that got no score.
    """

    scenario: Scenario
    evaluations: list[Evaluation]
    policies: dict[str, Policy]
    reference: str
    differences: dict[str, Difference]
    warnings: Mapping[str, Sequence[str]]
    failures: list[str]

    def summary(self) -> dict[str, Any]:
        """Return the results, ready for JSON."""
        return {
            "prices": self.scenario.days.origin.name,
            "task": self.evaluations[0].task,
            "split": self.scenario.settings.split,
            "days": len(self.scenario.days),
            "policies": [
                each.summary() | {"warnings": self.warnings[each.name]} for each in self.evaluations
            ],
            "failures": self.failures,
            "reference": self.reference,
            "differences": {name: asdict(each) for name, each in self.differences.items()},
        }
