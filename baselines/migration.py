"""The formats of stored files, and all that is known of the earlier ones.

`Format.read` gives today's content, whichever release wrote the file. The other functions fill in
what an earlier file lacks, where that takes its prices or its models.
"""

import json
import zipfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from itertools import zip_longest
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from baselines.scoring.verdict import Verdict, at_least, clopper_pearson, verdict_of
from baselines.support.files import damaged, write_text
from battery_env.arrays import ONE_DAY, FloatArray
from battery_env.errors import BatteryEnvError
from battery_env.market.days import METHODS, NO_FORECAST, names_a_method, second_source
from battery_env.market.forecaster import is_forecaster
from battery_env.prices import nyiso
from battery_env.prices.days import PriceDays
from battery_env.prices.intervals import clock_changes
from battery_env.prices.load import UNDATED
from battery_env.scenario import Scenario
from battery_env.scenario.settings import Settings
from policies.planners.pacing import digests_of

if TYPE_CHECKING:
    from baselines.rl.runs.record import Checkpoint, Run

Content = dict[str, Any]

_FIRST_ARGUMENTS = """
    prices node step_minutes timezone price_column time_column date_order decimal stamps forecast
    forecast_column split shuffle_seed min_soc max_soc power efficiency cycle_cost initial_soc band
    epsilon target_steps penalty penalty_per_mwh start_step signed_actions reachable_mask
"""
_NOT_ALWAYS_STORED = ("reward", "shaped", "band_at", "budget", "carry_over", "given")
_LATER_DEFAULTS = {
    each.name: each.default
    for each in fields(Settings)
    if each.name not in (*_FIRST_ARGUMENTS.split(), *_NOT_ALWAYS_STORED)
}
"""The env's arguments that came after the first release. A run that lacks one had its default."""


@dataclass(frozen=True)
class Format:
    """A kind of JSON file: today's version, and how to `upgrade` the content of an earlier one."""

    version: int
    upgrade: Callable[[Content, int], Content]

    def write(self, path: Path, content: Content) -> None:
        """Write the content, with its version."""
        write_text(path, json.dumps({"format_version": self.version} | content, indent=1) + "\n")

    def read(self, path: Path | zipfile.Path) -> Content:
        """Return the content as it would be written today. The file is left as it is."""
        try:
            content: Content = json.loads(path.read_text(encoding="utf-8"))
            version = int(content.pop("format_version"))
            if version < self.version:
                content = self.upgrade(content, version)
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise damaged(Path(str(path)), error) from error
        if version > self.version:
            raise BatteryEnvError(
                f"{path} has format version {version}, and this battery-env reads up to "
                f"{self.version}. Upgrade battery-env."
            )
        return content


def _upgrade_run(run: Content, version: int) -> Content:
    settings = run["settings"] = _LATER_DEFAULTS | run["settings"]
    for part in run.get("mixture", ()):
        part["settings"] = _LATER_DEFAULTS | part["settings"]
    efficiency = settings["round_trip"] or settings["efficiency"]
    has_losses = efficiency < 1 or settings["cycle_cost"] or settings["import_fee"]
    if version == 1 and run["curve"]:  # it has no settled profit, so its own choice stands
        kept = _chosen_by_cash(run)
        run["curve"] = [each | {"outdated": each is not kept} for each in run["curve"]]
    if version == 2 and has_losses:  # it settled stored energy at the bare price
        run["curve"] = [each | {"outdated": True} for each in run["curve"]]
    return {"settled_yardsticks": {}, "seen_days": "", "usual_scale": None} | run


def _chosen_by_cash(run: Content) -> Content:
    """Return the checkpoint that `model.zip` holds in a run of format 1."""
    curve: list[Content] = run["curve"]
    days, epsilon = run["calibration_days"], run["settings"]["epsilon"]
    meeting = [each for each in curve if at_least(each["in_band"], epsilon)]
    if not meeting:
        return max(curve, key=lambda each: (each["in_band"], each["reward"]))
    if not run["training"]["constrained"]:
        return max(meeting, key=lambda each: each["reward"])
    sure = [e for e in meeting if at_least(clopper_pearson(e["in_band"], days).lower, epsilon)]
    return max(sure or meeting, key=lambda each: each["profit"])


def _upgrade_result(result: Content, version: int) -> Content:
    if version < 3:  # its figures were settled by other rules, so they are set apart
        result = {f"format_{version}": result}
    return _upgrade_verdicts(result, version)


def _upgrade_verdicts(content: Content, version: int) -> Content:
    """Give today's `verdict` and `guaranteed` to each evaluation, however deep it lies."""
    reworded: Content = json.loads(json.dumps(content), object_hook=_with_todays_verdict)
    return reworded


def _with_todays_verdict(figures: Content) -> Content:
    """A budget used to count as `guaranteed`, and all that was guaranteed had the verdict "met"."""
    if "verdict" not in figures:
        return figures
    budget = figures.get("budget", False)
    cannot_miss = figures.get("cannot_miss", figures.get("guaranteed", False) and not budget)
    figures |= {"guaranteed": cannot_miss, "cannot_miss": cannot_miss}
    if budget or cannot_miss:
        # Where shielded days were not counted, assume some once the budget had run out.
        was_on = budget and figures["misses"] >= figures["misses_allowed"]
        figures["verdict"] = verdict_of({"shielded_days": was_on} | figures)
    elif figures["verdict"] == "too few days to tell":
        figures["verdict"] = Verdict.INCONCLUSIVE
    return figures


def _upgrade_suite(suite: Content, version: int) -> Content:
    """All of its methods came from one command, and the earliest had fewer statistics."""
    suite = {"split": "test"} | _upgrade_verdicts(suite, version)
    about = {"source": "run", "version": suite["version"], "arguments": suite["arguments"]}
    unknown = {"unshielded": None, "critical": {"delivered": None}, "budget_ran_out": None}
    for method in suite["policies"]:
        method |= {"warnings": [], "fitted_on_each_case": False} | about | method
        method["evaluations"] = [unknown | each for each in method["evaluations"]]
    return suite | {"track": "transfer" if suite["arguments"].get("transfer") else "fixed"}


RUN_FORMAT = Format(6, _upgrade_run)
RESULT_FORMAT = Format(4, _upgrade_result)
SCORE_FORMAT = Format(3, _upgrade_verdicts)
SUITE_FORMAT = Format(3, _upgrade_suite)


def days_from_scores(folder: Path | zipfile.Path, methods: list[Content]) -> Iterator[list[Any]]:
    """Yield the lines of days.csv from the kept scores. The first suites had only those."""
    kept = [SCORE_FORMAT.read(file) for file in Path(str(folder)).glob("scores/*.json")]
    for trial in (each for method in methods for each in method["evaluations"]):
        same = [each for each in kept if each["summary"].items() <= trial.items()]
        for own in same[:1]:
            columns = (own.get(name, ()) for name in ("dates", "daily", "missed", "best"))
            for day in zip_longest(*columns, fillvalue=""):
                yield [trial["name"], trial.get("case", trial["task"]), trial["seed"], *day]


def as_named(settings: Content, training: Content) -> tuple[Content, Content]:
    """Return what goes into a run folder's name. Newer options are left out at their defaults."""
    unused = [name for name, default in _LATER_DEFAULTS.items() if settings.get(name) == default]
    return (
        {name: value for name, value in settings.items() if name not in unused},
        {name: value for name, value in training.items() if (name, value) != ("teacher", None)},
    )


def earlier_readings(days: PriceDays) -> list[PriceDays]:
    """Return the days as earlier releases read them. Runs hold their checksums."""
    if days.origin.layout == nyiso.REAL_TIME:
        # Until format 3, the days before the gap in these files were dated two days late.
        was_late = days.dates < nyiso.NOT_IN_REAL_TIME[0]
        return [replace(days, dates=days.dates + was_late * 2 * ONE_DAY)]
    return [_cut_from_midnight(days)]


def _cut_from_midnight(days: PriceDays) -> PriceDays:
    """A day used to be the 24 hours from its midnight."""
    steps = days.steps
    unpaired = {each.date for each in days.left_out if each.reason == NO_FORECAST}
    changes = np.array([each.date for each in days.clock_changes], "datetime64[D]")
    usual = days.take(np.flatnonzero(~np.isin(days.dates, changes)))
    changed = [
        each
        for each in days.clock_changes
        if np.isfinite(each.prices[:steps]).all() and str(each.date) not in unpaired
    ]
    dates = np.array([*usual.dates, *(each.date for each in changed)], "datetime64[D]")
    prices = np.vstack([usual.prices, *(each.prices[:steps] for each in changed)])
    loads = [each.load_forecast[:steps] for each in changed if each.load_forecast is not None]
    load = None if usual.load_forecast is None else np.vstack([usual.load_forecast, *loads])
    is_short = clock_changes(dates.astype(np.int64), days.origin.timezone) < 0
    shared = 60 * (is_short & np.isin(dates, changes))
    former = PriceDays(dates, prices, days.step_minutes, days.origin, (), load, shared=shared)
    return former.take(dates.argsort())


def earlier_forecast(scenario: Scenario, days: PriceDays) -> FloatArray:
    """Return the forecast that one of the scenario's `earlier_readings` had."""
    settings, hour = scenario.settings, 60 // days.step_minutes
    if is_forecaster(settings.forecast):  # no earlier release had one
        return scenario.forecast
    if not names_a_method(settings.forecast):
        second = _cut_from_midnight(second_source(settings))
        if UNDATED in (days.origin.layout, second.origin.layout):
            return second.prices
        return second.prices[np.isin(second.dates, days.dates)]
    if not settings.price_lag:  # the first price of a shared hour stood for all of that hour
        prices, short = days.prices.copy(), days.shared_steps > 0
        prices[short, -hour:] = prices[short, -hour, None]
        days = replace(days, prices=prices, shared=None)
    return METHODS[str(settings.forecast)](days, settings.price_lag)


def days_seen(run: "Run", scenario: Scenario) -> frozenset[str]:
    """Return today's digests of the days that a run learned from. Until format 3, it had none."""
    if not run.seen_days and run.has_prices_of(scenario):
        cut = {name: run.settings[name] for name in ("shuffle_seed", "split_dates")}
        return digests_of(scenario.replace(split="all", days=1, **cut))
    seen, days = frozenset(run.seen_days.split()), scenario.all_days
    former = _cut_from_midnight(days)
    dates = former.dates[[digest in seen for digest in former.day_digests()]]
    return seen.union(days.take(np.flatnonzero(np.isin(days.dates, dates))).day_digests())


def with_settled_profits(
    run: "Run",
    score_again: Callable[["Checkpoint"], "Checkpoint | None"],
    yardsticks: Callable[[], dict[str, float]],
) -> "Run":
    """Return a run with today's settled profits, so that its training can go on.

    `score_again` gives None for a checkpoint whose model is gone.
    """
    if run.settled_yardsticks and not (run.curve and run.kept.outdated):
        return run
    curve = list(run.curve)
    for place, then in enumerate(curve):
        if now := score_again(then):
            lower = then.in_band_lower or now.in_band_lower
            curve[place] = replace(
                then, settled_profit=now.settled_profit, in_band_lower=lower, outdated=False
            )
    return replace(run, curve=tuple(curve), settled_yardsticks=yardsticks())
