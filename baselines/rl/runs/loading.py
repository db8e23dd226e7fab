"""Trained runs and SB3 files as policies."""

from os import PathLike
from pathlib import Path

import numpy as np

from baselines.migration import days_seen
from baselines.rl.runs import record
from baselines.rl.runs.models import find_scaler, load_arrays, load_model
from battery_env.arguments import SPACES, changing
from battery_env.arrays import Observation
from battery_env.errors import BatteryEnvError, warn
from battery_env.scenario import Scenario
from battery_env.scenario.observation import FORECAST
from battery_env.scenario.rewards import swings
from policies.adapters.conversion import as_trained, warn_of_another_lag
from policies.adapters.outside_models import require_same_spaces
from policies.adapters.wrapping import Relay, abilities_of, labelled
from policies.base import Policy, budget_in
from policies.planners.pacing import ODDS, MissPrices, Paced, distinct_rows
from policies.planners.thresholds.policy import Thresholds

_SAID_ELSEWHERE = ("price_lag", "bids", "task")
_HARMLESS = {*changing("risk", "penalty", "pacing", "scoring"), *_SAID_ELSEWHERE}
_MISREAD = {*changing("size"), *SPACES, "step_minutes"} - _HARMLESS


class PacedAgent(Paced, Relay):
    """Appends the Lagrange multiplier to each observation, as `penalty_spread` did in training.

    It is shown as a multiple of the training penalty, whose unit is the day's price swing.
    """

    miss_prices: MissPrices

    def __init__(
        self, policy: Policy, scenario: Scenario, miss_prices: MissPrices, spread: float
    ) -> None:
        self.policy, self.scenario, self._spread = policy, scenario, spread
        self._width = scenario.replace(penalty_spread=None).observer.size
        self.start_pacing(miss_prices, float(miss_prices.rates[1 + ODDS.index(1)]))

    def _shown(self, observation: Observation) -> Observation:
        rows, observer = np.atleast_2d(observation), self.scenario.observer
        first, back = distinct_rows(rows[:, FORECAST.start :])
        seen = observer.decode(rows[first])
        forecast = seen.forecast[:, : self.scenario.forecast.shape[1]]
        budget, table = budget_in(seen), self.miss_prices
        price = table.prices[self.price_indices(None if budget is None else budget[back])]
        multiple = price * (table.unit(forecast) / swings(forecast))[back]
        draw = np.log(multiple.clip(1 / self._spread, self._spread)) / np.log(self._spread)
        told = np.column_stack([rows[:, : self._width], draw]).astype(np.float32)
        return told[0] if np.ndim(observation) == 1 else told


def load_run(path: str | PathLike[str], scenario: Scenario | None = None) -> Policy:
    """Return the kept model of a run, or an SB3 zip. SB3's can run code: load only what you trust.

    `scenario` defaults to the run's own, also for a zip inside a run. Different limits, power or
    steps are an error, since the model would misread the observation. Most other differences warn.
    A run trained on a mixture accepts any scenario with the same spaces.
    A zip from elsewhere gets the scenario's masks, and any normalisation statistics beside it.
    """
    path = Path(path)
    folder = path if path.is_dir() else record.run_of(path)
    if folder is None:
        if scenario is None:
            raise BatteryEnvError(f"{path} is no run folder. For an SB3 zip, pass a Scenario too.")
        return _sb3_policy(path, scenario, None)
    run = record.read_run(folder)
    scenario = scenario or run.scenario()
    _compare(path, run, scenario)
    if path.is_dir():
        if not (path / record.MODEL).is_file():
            raise BatteryEnvError(f"{path} has no model yet. Continue with `resume`.")
        path /= record.MODEL
    scenario = scenario.replace(**{name: run.settings[name] for name in changing("pacing")})
    if run.training.algo == "maskable-ppo":
        scenario = scenario.replace(reachable_mask=True)
    policy: Policy
    if run.training.algo == record.THRESHOLDS:
        policy = Thresholds(scenario, load_arrays(path))
    else:
        policy = _sb3_policy(path, scenario, run)
    seen_days, lag = days_seen(run, scenario), run.settings["price_lag"]
    policy = labelled(policy, run=run, seen_days=seen_days, trained_lag=lag)
    warn_of_another_lag(abilities_of(policy), scenario)
    return policy


def _sb3_policy(path: Path, scenario: Scenario, run: record.Run | None) -> Policy:
    model = load_model(path)
    if run is None:
        scenario = scenario.replace(season=abilities_of(model).arguments.get("season", False))
    require_same_spaces(model, scenario, path)
    policy = as_trained(model, scenario, find_scaler(path, model, scenario))
    if run is None or not run.paces_itself:
        return policy
    point = next((each for each in run.curve if each.steps == model.num_timesteps), run.kept)
    miss_prices = MissPrices.of(point.miss_prices, run.settings["epsilon"], run.usual_scale or 1.0)
    return PacedAgent(policy, scenario, miss_prices, run.settings["penalty_spread"])


def _compare(path: Path, run: record.Run, scenario: Scenario) -> None:
    differences = run.differences(scenario)
    if run.mixture:  # it is made for other batteries and prices
        differences = {name: differences[name] for name in SPACES if name in differences}
    phrases = "; ".join(text for name, text in differences.items() if name not in _HARMLESS)
    if differences.keys() & _MISREAD:
        raise BatteryEnvError(
            f"{path} was trained on another battery or observation: {phrases}. "
            "Use the run's own settings, or train a new run."
        )
    if phrases:
        warn(f"{path} was trained with other settings: {phrases}.")
