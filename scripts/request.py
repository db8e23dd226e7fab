"""The shared flags of one call, and the scenario, policy and moment that they ask for."""

import json
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from .flags import AMOUNTS
from .terminal import notice

if TYPE_CHECKING:
    from baselines.reachability import Moment, Reach
    from baselines.scoring.critical import Need
    from battery_env import Scenario
    from policies import Policy


def names(text: str) -> list[str]:
    """Split a,b."""
    return [name.strip() for name in text.split(",") if name.strip()]


def numbers(option: str, text: str) -> list[float]:
    """Split 1,2.5."""
    from battery_env import BatteryEnvError

    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        raise BatteryEnvError(f"`{option}` takes numbers joined by commas, not {text!r}.") from None


def amounts(given: Any) -> Any:
    """Read what is a plain number as one, and leave 10% or 3.3kW for the library."""
    if not isinstance(given, str):
        return type(given)(map(amounts, given))
    try:
        return float(given)
    except ValueError:
        return given


def grid(assignments: list[str]) -> dict[str, list[Any]]:
    """Split each name=1,2. Values are JSON, as in band=[5,7],[3,8], or else plain words."""
    from battery_env import BatteryEnvError

    values: dict[str, list[Any]] = {}
    for assignment in assignments:
        name, _, text = assignment.partition("=")
        if not name or not text:
            raise BatteryEnvError(
                f"`set` takes NAME=A,B, such as penalty=100,200; not {assignment!r}."
            )
        try:
            parsed = json.loads(f"[{text.replace('True', 'true').replace('False', 'false')}]")
        except ValueError:
            parsed = names(text)
        values.setdefault(name.strip().replace("-", "_"), []).extend(parsed)
    return values


@dataclass(frozen=True)
class Request:
    """The dicts hold only the flags that were given, of one group each."""

    env: dict[str, Any] = field(default_factory=dict)
    policy: dict[str, Any] = field(default_factory=dict)
    given_seed: int | None = None
    outlook: dict[str, Any] = field(default_factory=dict)
    moment: dict[str, Any] = field(default_factory=dict)
    left: dict[str, Any] = field(default_factory=dict)
    backtest: dict[str, Any] = field(default_factory=dict)

    @property
    def seed(self) -> int:
        """The seed, 0 unless given."""
        return self.given_seed or 0

    def seeds(self, count: int) -> range:
        """Return that many seeds, from `seed` up."""
        return range(self.seed, self.seed + count)

    def scenario(self, split: str, **defaults: Any) -> "Scenario":
        """Build the scenario. Only when no prices were named may synthetic ones stand in."""
        from battery_env import Scenario
        from battery_env.errors import PricesUnavailableError
        from battery_env.prices.load import BUILT_IN

        kwargs = {"split": split} | defaults | self.env
        kwargs |= {name: amounts(self.env[name]) for name in AMOUNTS if name in self.env}
        for name in ("prices", "forecast"):
            if isinstance(kwargs.get(name), list) and len(kwargs[name]) == 1:
                kwargs[name] = kwargs[name][0]
        try:
            return Scenario(**kwargs)
        except PricesUnavailableError as error:
            if kwargs.get("task") or "prices" in kwargs or kwargs.get("forecast") in BUILT_IN:
                raise
            notice("Using synthetic prices. For the real ones, see: battery-env prices pjm")
            notice(error.cause)
            notice("BATTERY_ENV_DATA may name a folder that holds it.")
            return Scenario(prices="synthetic", **kwargs)

    def note_unused_penalties(self, names: Iterable[str]) -> None:
        """Say so if a penalty was given, and none of these methods is trained or tuned by it."""
        from baselines.catalogue.names import heeds_a_penalty
        from battery_env.arguments import changing

        if self.policy.get("shield") or not any(map(heeds_a_penalty, names)):
            for name in (each for each in changing("penalty") if each in self.env):
                notice(
                    f"`{name}` changes nothing here. It is taken off the reward that an agent "
                    "trains on. To allow fewer misses, lower `epsilon`."
                )

    def need(self, scenario: "Scenario") -> "Need":
        """Return the critical steps that the flags ask for."""
        from baselines.scoring.critical import SHARE, need_of
        from battery_env.battery.datasheet import read_share

        events, share = self.backtest.get("critical"), SHARE
        if events and len(events) == 1 and re.fullmatch(r"[\d.]+ ?%|[01]?\.\d+|\d{1,3}", events[0]):
            share = read_share("critical", amounts(events[0]))
            events = None
        return need_of(scenario, share, self.backtest.get("critical_by"), events)

    def scenario_for(self, name: str, split: str) -> "Scenario":
        """Build the scenario for POLICY. A run brings its own settings as defaults."""
        from baselines.catalogue.names import stored_settings

        return self.scenario(split, **stored_settings(name, self.env))

    def agent(self, name: str, scenario: "Scenario", cached: bool = False) -> tuple["Policy", str]:
        """Return POLICY, fitted and tuned, and its label. A `cached` one is fitted only once."""
        from baselines.catalogue.cache import cached_policy
        from baselines.catalogue.names import SHIELDED, make_policy
        from baselines.support.seeding import seed_globals
        from battery_env import BatteryEnvError

        self.note_unused_penalties([name])
        options = dict(self.policy)
        if options.pop("training_bounds", False):
            if "bounds" in options:
                raise BatteryEnvError("Give `bounds` or `training_bounds`, not both.")
            options["bounds"] = "training"
        label = name.removesuffix(SHIELDED) + SHIELDED if options.get("shield") else name
        make = cached_policy if cached else make_policy
        seed_globals(self.seed)  # for a user's file, as it is run
        policy = make(name, scenario, seed=self.seed, **options)
        seed_globals(self.seed)  # SB3 puts back the seed of its training when it loads a model
        return policy, label


def scenario_of(request: Request, policy: str) -> "Scenario":
    """Build the scenario. `analog` looks ahead, to the test days; the others describe the past."""
    looks_ahead = request.outlook["model"] == "analog"
    return request.scenario_for(policy, "test" if looks_ahead else "train")


def outlooks_of(request: Request, policy: str, scenario: "Scenario") -> tuple[str, "list[Reach]"]:
    """Return the policy's label, and its estimate under the model with replay beside it."""
    from baselines.reachability.estimate import beside_replay

    options = request.outlook | request.left
    if request.moment:
        options["moment"] = moment_of(request)
    agent, name = request.agent(policy, scenario, cached=True)
    return name, beside_replay(agent, scenario, seed=request.seed, **options)


def moment_of(request: Request) -> "Moment":
    """Return the moment that the flags describe."""
    from baselines.reachability import Moment

    given = dict(request.moment)
    so_far = given.pop("so_far", "")
    given |= {name: amounts(given[name]) for name in given.keys() & {"soc", "price", "meter_error"}}
    return Moment(prices=amounts(so_far.split(",")) if so_far.strip() else (), **given)
