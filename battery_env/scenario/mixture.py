"""Several scenarios, from which each episode is drawn. An ordinary env has a mixture of one."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from battery_env.arrays import AnyArray
from battery_env.errors import BatteryEnvError
from battery_env.market.days import MARKET_SETTINGS
from battery_env.scenario.scenario import Scenario, resolve
from battery_env.scenario.settings import GAME_RULES, PENALTIES
from battery_env.tasks import FREE_ARGUMENTS, MIXED

SPACES = ("history", "context", "penalty_spread", "season", "signed_actions", "continuous", "bids")
"""The arguments that an observation's layout and the action space depend on."""
_SHARED = [*SPACES, *PENALTIES, *GAME_RULES, "reward", "shaped", "reachable_mask"]
_SHARED += ["step_minutes", "start_step", "price_lag", "days"]


class Mixture(tuple[Scenario, ...]):
    """Scenarios that differ only in their prices, their battery and their promise."""

    @classmethod
    def of(cls, scenarios: "Scenario | Iterable[Scenario]") -> "Mixture":
        """Return one scenario or several as a mixture, or say why they cannot be one."""
        mixture = cls([scenarios] if isinstance(scenarios, Scenario) else scenarios)
        if not mixture:
            raise BatteryEnvError("A mixture needs `scenarios`: a list of Scenario, or of dicts.")
        first = _shared_by(mixture[0])
        for place, scenario in enumerate(mixture[1:], 1):
            for name, value in _shared_by(scenario).items():
                if value != first[name]:
                    raise BatteryEnvError(
                        f"`scenarios` 0 and {place} differ in their `{name}`: {first[name]} and "
                        f"{value}. Only their prices, battery and promise may differ."
                    )
            if scenario.actions != mixture[0].actions:
                raise BatteryEnvError(
                    "With `continuous` actions, `scenarios` must share their battery."
                )
        return mixture

    def replace(self, **changes: Any) -> "Mixture":
        """Return the mixture with these arguments changed in every scenario."""
        return Mixture(each.replace(**changes) for each in self)

    def dates(self) -> AnyArray:
        """Return the ISO dates of all its scenarios' days, one scenario after the other."""
        return np.concatenate([each.days.dates for each in self]).astype(str)

    def require_no_options(self, options: Mapping[str, Any] | None) -> None:
        """Refuse a day or an initial SoC, which means something else in each scenario."""
        if options and len(self) > 1:
            raise BatteryEnvError(
                "A mixture draws its days, and `reset` takes no options. To choose a day, make an "
                "env of one of its `scenarios`."
            )


def _shared_by(scenario: Scenario) -> dict[str, Any]:
    return {name: getattr(scenario.settings, name) for name in _SHARED} | {"steps": scenario.steps}


def on_shared_markets(rows: Iterable[Mapping[str, Any]], **free: Any) -> list[Scenario]:
    """Return a scenario for each row of arguments, and read the prices of each task only once."""
    scenarios: list[Scenario] = []
    for row in rows:
        own = {name: row[name] for name in row.keys() - {"task", "price_lag", *MARKET_SETTINGS}}
        known = next((each for each in scenarios if each.settings.task == row["task"]), None)
        scenarios.append(known.replace(**own | free) if known else Scenario(**{**row, **free}))
    return scenarios


def resolve_all(scenario: Any, kwargs: dict[str, Any]) -> Mixture:
    """Return what an env plays, given a scenario, `scenarios` or a dict, and maybe more."""
    if isinstance(scenario, Mapping):
        arguments = {**scenario, **kwargs}
        return resolve_all(arguments.pop("scenario", None), arguments)
    is_a_list = isinstance(scenario, list | tuple) and Scenario in map(type, scenario[:1])
    several = scenario if is_a_list else kwargs.pop("scenarios", None)
    if isinstance(several, str) and several == "mixed":
        for name in sorted(kwargs.keys() - {*FREE_ARGUMENTS, "shaped"}):
            raise BatteryEnvError(
                f"battery/mixed-v0 is frozen, and takes only {', '.join(FREE_ARGUMENTS)}; not "
                f"`{name}`. For a mixture of your own, give BatteryMixture-v0 its `scenarios`."
            )
        several = on_shared_markets(MIXED, **kwargs)
        kwargs = {name: kwargs[name] for name in kwargs.keys() & {"shaped"}}  # for its check
    if several is None:
        several = [scenario]
    if not isinstance(several, list | tuple):
        raise BatteryEnvError(f"`scenarios` is a list, not a {type(several).__name__}.")
    return Mixture.of([resolve(each, kwargs) for each in several])
