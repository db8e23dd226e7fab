"""A run's folder and its `run.json`. Reading these needs no torch."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from baselines.migration import RUN_FORMAT, earlier_readings
from baselines.rl.runs.storable import storable
from baselines.scoring.verdict import at_least
from baselines.support.files import damaged
from battery_env.arguments import ROWS, changing
from battery_env.battery.datasheet import read_battery
from battery_env.errors import BatteryEnvError, require_choice, whole_number
from battery_env.market.days import names_a_method
from battery_env.market.forecaster import is_forecaster
from battery_env.market.signals import IN_MEMORY
from battery_env.prices.days import read_split_dates
from battery_env.scenario import Scenario
from policies import MPC, SDP, Policy, Schedule, Value

RECORD, MODEL, CURVE = "run.json", "model.zip", "curve.png"
CHECKPOINTS, LOGS = "checkpoints", "tensorboard"
DEFAULT_STEPS = {"ppo": 1_000_000, "maskable-ppo": 2_000_000, "dqn": 1_000_000, "a2c": 2_000_000}
THRESHOLDS = "thresholds"
DEFAULT_STEPS |= {"sac": 200_000, "td3": 200_000, THRESHOLDS: 8_000_000}
MIXTURE_STEPS = 12_000_000
ANY_POWER, THREE_ACTIONS = ("sac", "td3"), ("maskable-ppo", "dqn")
"""The learners that take only one kind of action."""
PUPILS = ("ppo", "maskable-ppo", "a2c")
TEACHERS: dict[str, Callable[[Scenario, int], Policy]] = {
    "value": Value,
    "mpc": lambda scenario, seed: MPC(scenario),
    "sdp": lambda scenario, seed: SDP(scenario),
    "schedule": lambda scenario, seed: Schedule(scenario),
}


@dataclass(frozen=True)
class Training:
    """What to train.

    Attributes:
        algo: "ppo", "maskable-ppo", "dqn", "a2c", "sac", "td3" or "thresholds".
        steps: env steps in all; None for the algorithm's default.
        constrained: adapt the penalty, as a Lagrange multiplier, until the miss rate is epsilon.
            The agent also trains on penalties around it, so that it can spend a violation budget.
        checkpoint_every: steps between checkpoints; by default 25,000, or for thresholds 2 million.
            In a mixture, it is multiplied by the number of scenarios.
        hyperparameters: overrides of the tuned ones: SB3 arguments, `num_envs`, and
            `penalty_share`, which scales the env's penalty in training. With a `teacher`, also
            `lessons`, the number of demonstration steps. For thresholds, the fields of `Tuning`.
            A class, such as an `activation_fn`, is stored by its name.
        teacher: the planner to imitate first: "value", "mpc", "sdp" or "schedule".
    """

    algo: str = "ppo"
    steps: int | None = None
    seed: int = 0
    constrained: bool = False
    checkpoint_every: int | None = None
    hyperparameters: Mapping[str, Any] = field(default_factory=dict)
    teacher: str | None = None

    def __post_init__(self) -> None:
        require_choice("algo", self.algo, DEFAULT_STEPS)
        whole_number("steps", self.total_steps, 1)
        whole_number("seed", self.seed, 0, 2**31)
        if self.checkpoint_every is None:
            usual = 2_000_000 if self.algo == THRESHOLDS else 25_000
            object.__setattr__(self, "checkpoint_every", usual)
        whole_number("checkpoint_every", self.checkpoint_every, 1)
        for name, value in list(vars(self).items()):
            object.__setattr__(self, name, storable(name, value))
        if self.algo == THRESHOLDS and (self.constrained or self.teacher):
            raise BatteryEnvError(
                "thresholds keeps epsilon by itself, and imitates no planner. Leave `constrained` "
                "and `teacher` out."
            )
        if self.constrained and self.algo == "maskable-ppo":
            raise BatteryEnvError(
                "maskable-ppo never misses, so `constrained` has no penalty to adapt. "
                "Use it with another `algo`."
            )
        if self.teacher is not None:
            require_choice("teacher", self.teacher, TEACHERS)
            if self.algo not in PUPILS:
                raise BatteryEnvError(
                    f"{self.algo} learns action values, so it cannot imitate a `teacher`. "
                    f"Use one of {', '.join(PUPILS)}."
                )

    @property
    def label(self) -> str:
        """The learner's name, with its teacher's."""
        return self.algo if self.teacher is None else f"{self.algo} taught by {self.teacher}"

    def suited(self, scenario: Scenario) -> Scenario:
        """Return the scenario with the kind of action that the learner takes."""
        for name in ("constrained", "teacher") if scenario.settings.season else ():
            if getattr(self, name):
                raise BatteryEnvError(f"`{name}` is for single days. Leave it or `season` out.")
        if scenario.settings.bids:
            if self.algo in THREE_ACTIONS:
                verb = "masks" if self.algo == "maskable-ppo" else "chooses among"
                raise BatteryEnvError(
                    f"{self.algo} {verb} three actions, and `bids` are two prices. "
                    "Use ppo, sac or td3, or leave `bids` out."
                )
            return scenario
        if scenario.settings.continuous and self.algo in THREE_ACTIONS:
            raise BatteryEnvError(
                f"{self.algo} chooses among three actions. Leave `continuous` out, or use sac."
            )
        return scenario.replace(continuous=True) if self.algo in ANY_POWER else scenario

    @property
    def keeps_a_buffer(self) -> bool:
        """Whether the learner is off-policy, so that a checkpoint has a replay buffer too."""
        return self.algo in ("dqn", *ANY_POWER)

    @property
    def total_steps(self) -> int:
        """`steps`, with the default filled in."""
        return DEFAULT_STEPS[self.algo] if self.steps is None else self.steps


@dataclass(frozen=True)
class Checkpoint:
    """The training penalty at `steps`, and the mean results on the calibration days.

    Attributes:
        profit, reward: cash, and cash less penalties. A figure that was not recorded is None.
        outdated: whether an older release scored it by other rules. If so, others are preferred.
        score: under a violation budget, for an agent that is trained to spend one.
        miss_rate: in constrained training, that of the penalty's last update.
        miss_prices: the Lagrange multipliers among which a constrained agent is paced.
        training_misses, seconds: totals since the start of the training.
    """

    steps: int
    penalty: float
    profit: float
    reward: float
    in_band: float
    settled_profit: float | None = None
    in_band_lower: float | None = None
    outdated: bool = False
    score: float | None = None
    miss_rate: float | None = None
    miss_prices: Sequence[float] = ()
    training_misses: int | None = None
    seconds: float | None = None


@dataclass(frozen=True)
class Run:
    """What `run.json` holds.

    Attributes:
        settings: the env's arguments.
        prices, checksum: the name of the price source, and `PriceDays.checksum` of all its days.
        yardsticks, settled_yardsticks: the cash and the settled profit of two baselines on the
            calibration days: shielded k-search and the oracle.
        curve: every checkpoint so far.
        seen_days: the digests of its training and calibration days, joined by spaces.
        usual_scale: the median price scale of its training days, which scales `miss_prices`.
        mixture: the "settings" and the "checksum" of each scenario, if it was trained on several.
            The fields above are then the first one's.
    """

    training: Training
    settings: dict[str, Any]
    prices: str
    checksum: str
    calibration_days: int
    yardsticks: dict[str, float]
    versions: dict[str, str]
    env_id: str
    settled_yardsticks: dict[str, float]
    seen_days: str
    usual_scale: float | None
    curve: tuple[Checkpoint, ...] = ()
    mixture: Sequence[dict[str, Any]] = ()

    @property
    def parts(self) -> list["Run"]:
        """For each of its scenarios, the record that a run on that one alone would have."""
        return [replace(self, **each, mixture=()) for each in self.mixture] or [self]

    @property
    def steps(self) -> int:
        """The steps trained up to the last checkpoint."""
        return self.curve[-1].steps if self.curve else 0

    @property
    def paces_itself(self) -> bool:
        """Whether the agent observes the price of a miss, which is the Lagrange multiplier."""
        return self.settings["penalty_spread"] is not None

    @property
    def plays_a_budget(self) -> bool:
        """Whether the agent is trained to spend a violation budget."""
        return self.paces_itself or bool(self.settings["season"])

    @property
    def kept(self) -> Checkpoint:
        """The checkpoint that `model.zip` holds.

        It has the best settled profit on calibration days among those whose verdict is "met", or
        else among those in band on 1 - epsilon of the days. Failing both, it is the most reliable.
        An agent that `plays_a_budget` is chosen by its `score` alone.
        For the learner thresholds, it is the latest.
        """
        if self.training.algo == THRESHOLDS:  # it may have learned from the calibration days
            return self.curve[-1]
        if self.plays_a_budget:
            return max(self.curve, key=lambda each: (each.score or 0, each.settled_profit or 0))
        # Profit alone picks whichever is luckiest at the very edge, so the verdict comes first.
        epsilon = self.settings["epsilon"]
        scored = [each for each in self.curve if each.settled_profit is not None] or self.curve

        def merit(each: Checkpoint) -> tuple[bool, bool, float, float]:
            is_met = at_least(each.in_band_lower or 0, epsilon)
            reliability = 1.0 if self.meets_constraint(each) else each.in_band
            return not each.outdated, is_met, reliability, each.settled_profit or 0

        return max(scored, key=merit)

    def meets_constraint(self, checkpoint: Checkpoint) -> bool:
        """Tell whether it was in band on at least 1 - epsilon of the calibration days."""
        return at_least(checkpoint.in_band, self.settings["epsilon"])

    def env_kwargs(self) -> dict[str, Any]:
        """Return the settings that build the env again, less those of training alone."""
        dropped = {name for name, row in ROWS.items() if row.training_only}
        dropped.update(self._in_memory())
        return {name: value for name, value in self.settings.items() if name not in dropped}

    def _in_memory(self) -> list[str]:
        """Return the arguments that were given as Python objects, and could not be stored."""
        return [name for name, value in self.settings.items() if IN_MEMORY in str(value)]

    def scenario(self) -> Scenario:
        """Build the scenario that the run was trained on."""
        if names := " and ".join(f"`{name}`" for name in self._in_memory()):
            raise BatteryEnvError(f"This run's {names} were in memory. Pass its Scenario too.")
        return Scenario(**self.env_kwargs())

    def has_prices_of(self, scenario: Scenario) -> bool:
        """Tell whether it was trained on these prices."""
        readings = [scenario.all_days, *earlier_readings(scenario.all_days)]
        return any(days.checksum() == self.checksum for days in readings)

    def differences(self, scenario: Scenario) -> dict[str, str]:
        """Return, for each setting that differs in `scenario`, a phrase with both values."""
        now = storable_settings(scenario)
        found = {
            name: f"`{name}` was {then} and is now {now[name]}"
            for name, then in self.env_kwargs().items()
            if name not in ("prices", "signals") and name in now and then != now[name]
        }
        if self.settings["forecast"] == IN_MEMORY and names_a_method(now["forecast"]):
            found["forecast"] = f"`forecast` was given in Python and is now {now['forecast']}"
        sources = self.settings["signals"], now["signals"]  # which may have moved, like the prices
        was, has = (", ".join(s.rpartition(":")[2] for s in each or ["none"]) for each in sources)
        if was != has:
            found["signals"] = f"`signals` were {was} and are now {has}"
        if "called" in found:  # the dates would fill a page
            found["called"] = "other days were `called`"
        names = now["battery"], self.settings["battery"]  # one datasheet has many spellings
        if all(names) and read_battery(names[0]) == read_battery(names[1]):
            found.pop("battery", None)
        # The files may have moved, so the checksum speaks for the prices, and not their path.
        if not self.has_prices_of(scenario):
            found["prices"] = f"its prices ({self.prices}) were not these"
        return found


def trains_constrained(algo: str, scenario: Scenario) -> bool:
    """Return the default of `constrained`: on under a budget that the learner cannot observe."""
    can_miss = algo not in ("maskable-ppo", THRESHOLDS) and scenario.lattice.misses.any()
    return bool(scenario.settings.budget and can_miss and not scenario.settings.season)


def learns_by_the_rules(algo: str, scenario: Scenario) -> bool:
    """Tell whether `budget` and `carry_over` bear on a training. Otherwise it has single days."""
    return algo == THRESHOLDS or bool(scenario.settings.season)


def storable_settings(scenario: Scenario, rules: bool = True) -> dict[str, Any]:
    """Return the env's arguments as JSON values, in one spelling each. `rules` are the game's."""
    settings, target = scenario.settings, scenario.lattice.target
    dates = settings.split_dates
    plain = {
        name: value.item() if isinstance(value, np.generic) else value
        for name, value in settings.arguments().items()
        # Training learns from the settled reward. `band_at` is in `target_steps`.
        if name not in (*changing("reward"), "band_at", *(() if rules else changing("scoring")))
    }
    # What `battery` and `round_trip` stand for may not be given beside them.
    plain |= {} if settings.battery is None else {"power": None}
    plain |= {} if settings.round_trip is None else {"efficiency": None}
    return plain | {
        "prices": _storable_source(scenario, "prices"),
        "forecast": _storable_source(scenario, "forecast"),
        "signals": list(scenario.market.ahead.sources.values()) or None,
        "published_at": str(settings.published_at),
        "initial_soc": list(settings.initial_socs()),
        "split_dates": None if dates is None else read_split_dates(dates).astype(str).tolist(),
        "called": list(settings.called) if isinstance(settings.called, tuple) else settings.called,
        "band": [float(target.low), float(target.high)],
        "target_steps": None if target.steps == (scenario.steps,) else list(target.steps),
    }


def _storable_source(scenario: Scenario, name: str) -> str | list[str]:
    source = getattr(scenario.settings, name)
    if isinstance(source, str) and is_forecaster(source):
        return f"{scenario.files[name][0]}:{source.rpartition(':')[2]}"
    if name in scenario.files:
        return [str(path) for path in scenario.files[name]]
    return source if isinstance(source, str) else IN_MEMORY


def is_run(folder: Path) -> bool:
    """Tell whether `folder` holds a run of ours. Other tools write a run.json too."""
    path = folder / RECORD
    return path.is_file() and b'"calibration_days"' in path.read_bytes()


def run_of(path: Path) -> Path | None:
    """Return the folder of the run that `path` is, or that it is a model or checkpoint of."""
    if path.suffix == ".zip" and path.is_file():
        path = path.resolve().parent
        path = path.parent if path.name == CHECKPOINTS else path
    return path if is_run(path) else None


def write_run(folder: Path, run: Run) -> None:
    """Write `run.json`."""
    RUN_FORMAT.write(folder / RECORD, asdict(run))


def read_run(folder: Path) -> Run:
    """Read `run.json`."""
    if not (folder / RECORD).is_file():
        raise BatteryEnvError(f"{folder} is not a run: it has no {RECORD}. Check the path.")
    stored = RUN_FORMAT.read(folder / RECORD)
    try:
        stored["training"] = Training(**stored["training"])
        stored["curve"] = tuple(Checkpoint(**each) for each in stored["curve"])
        return Run(**stored)
    except (KeyError, TypeError) as error:
        raise damaged(folder / RECORD, error) from error
