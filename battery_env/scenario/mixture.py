"""Several scenarios, from which each episode is drawn. An ordinary env has a mixture of one."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from battery_env.arguments import FREE, ROWS, changing
from battery_env.arrays import AnyArray
from battery_env.errors import BatteryEnvError
from battery_env.market.days import is_published
from battery_env.scenario.scenario import Scenario
from battery_env.tasks import MIXED

_MAY_DIFFER = changing("prices", "split", "size", "battery", "band", "risk")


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

    def read_options(self, options: Mapping[str, Any]) -> tuple[int | None, float | None]:
        """Return the day's index and the initial SoC that `reset` was given; None to draw one."""
        if options and len(self) > 1:
            raise BatteryEnvError(
                "A mixture draws its days, and `reset` takes no options. To choose a day, make an "
                "env of one of its `scenarios`."
            )
        for name in sorted(options.keys() - {"day", "initial_soc"}):
            raise BatteryEnvError(f'reset takes the options "day" and "initial_soc", not {name!r}.')
        scenario, day, given = self[0], options.get("day"), options.get("initial_soc")
        soc = None if given is None else scenario.settings.read_soc("initial_soc", given)
        if day is None:
            return None, soc
        if (index := scenario.day_index(day)) >= scenario.first_days:
            raise BatteryEnvError(
                f"{_episode_words(scenario)} from {scenario.days.dates[index]} run past the end of "
                "the split. Pick an earlier `day`."
            )
        return index, soc


def _episode_words(scenario: Scenario) -> str:
    days = "days of a `season`" if scenario.settings.season else "`days`"
    return f"{scenario.episode_days:,} {days}"


def _shared_by(scenario: Scenario) -> dict[str, Any]:
    shared = {name: getattr(scenario.settings, name) for name in ROWS if name not in _MAY_DIFFER}
    forecast = "published" if is_published(scenario.settings.forecast) else "not published"
    return shared | {"steps": scenario.steps, "signals": [*scenario.signals], "forecast": forecast}


def on_shared_markets(rows: Iterable[Mapping[str, Any]], **free: Any) -> list[Scenario]:
    """Return a scenario for each row of arguments, and read the prices of each task only once."""
    scenarios: list[Scenario] = []
    for row in rows:
        known = next((each for each in scenarios if each.settings.task == row["task"]), None)
        scenarios.append((known.replace if known else Scenario)(**{**row, **free}))
    return scenarios


def resolve_all(scenario: Any, kwargs: dict[str, Any]) -> Mixture:
    """Return the mixture that an env plays, from its `scenario` and its other arguments."""
    if isinstance(scenario, Mapping):
        arguments = {**scenario, **kwargs}
        return resolve_all(arguments.pop("scenario", None), arguments)
    is_a_list = isinstance(scenario, list | tuple) and Scenario in map(type, scenario[:1])
    several = scenario if is_a_list else kwargs.pop("scenarios", None)
    if isinstance(several, str) and several == "mixed":
        for name in sorted(kwargs.keys() - {*FREE, "shaped"}):
            raise BatteryEnvError(
                f"battery/mixed-v0 is frozen, and takes only {', '.join(FREE)}; not "
                f"`{name}`. For a mixture of your own, give BatteryMixture-v0 its `scenarios`."
            )
        several = on_shared_markets(MIXED, **kwargs)
        kwargs = {name: kwargs[name] for name in kwargs.keys() & {"shaped"}}  # for its check
    if several is None:
        return Mixture([_resolve(scenario, kwargs)])
    if not isinstance(several, list | tuple):
        raise BatteryEnvError(f"`scenarios` is a list, not a {type(several).__name__}.")
    return Mixture.of(one for each in several for one in resolve_all(each, dict(kwargs)))


def _resolve(scenario: Scenario | None, kwargs: dict[str, Any]) -> Scenario:
    """Return the one scenario that an env plays: this one or a new one, with these arguments."""
    if scenario is None:
        scenario = Scenario(**kwargs)
    elif not isinstance(scenario, Scenario):
        raise BatteryEnvError(
            f"Expected a Scenario, and got a {type(scenario).__name__}. "
            "Pass prices by name, as prices=..."
        )
    else:
        # An env id passes its own arguments. If those change nothing, the tables are shared.
        own = {name: getattr(scenario.settings, name) for name in ("reward", "bids", "task")}
        if not kwargs.items() <= own.items():
            scenario = scenario.replace(**kwargs)
    for name in (*changing("scoring"), "shaped"):
        if kwargs.get(name) and not scenario.settings.season:
            raise BatteryEnvError(
                f"`{name}` is a rule of a whole season, and this env plays single days. Add "
                "`season`: True for all days of the split, or a number of days."
            )
    scenario.require_calls()
    if scenario.first_days < 1:
        raise BatteryEnvError(
            f"An episode of {_episode_words(scenario)} does not fit in the "
            f"{len(scenario.days):,} of the {scenario.settings.split} split. Give fewer."
        )
    return scenario
