"""The leaderboard: every baseline once, and every learner over several seeds."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from baselines.rl.runs.record import ANY_POWER, DEFAULT_STEPS, THREE_ACTIONS
from baselines.scoring.statistics import interquartile_interval, interquartile_mean
from baselines.scoring.verdict import Rate
from baselines.studies.benchmark import with_oracles
from baselines.studies.sweep import sweep_trials
from baselines.trials.methods import Named
from baselines.trials.trial import Row, Trial
from battery_env.arrays import FloatArray
from battery_env.scenario import Scenario
from battery_env.scenario.game import span_of

BASELINES = (
    "ksearch-paper+shield",
    "ksearch",
    "ksearch+shield",
    "ksearch-timed+shield",
    "ksearch-feasible+shield",
    "ksearch-predicted+shield",
    "schedule",
    "mpc",
    "sdp+shield",
    "sdp",
    "value",
    "oracle-epsilon",
)
_OTHER_PPOS: dict[str, dict[str, list[Any]]] = {
    "ppo constrained": {"constrained": [True]},
    "ppo taught by value": {"teacher": ["value"]},
}
_AVERAGED = ["settled_profit", "settled_share", "profit", "oracle_share", "cash", "cycles", "score"]
_AVERAGED += ["in_band", "in_band_lower", "in_band_upper", "shielded_days"]


def leaderboard_trials(scenario: Scenario, seeds: Sequence[int], steps: int | None) -> list[Trial]:
    """Return one for each baseline, and one for each learner and seed."""
    span_of(scenario)  # refuses shuffled days before any training
    trials = [Trial(name, Named(name), scenario) for name in with_oracles(BASELINES, scenario)]
    if seeds:
        own = scenario.settings
        unsuited = THREE_ACTIONS if own.continuous or own.bids else ANY_POWER
        algos = [algo for algo in DEFAULT_STEPS if algo not in unsuited]
        plain = {} if own.task is None else {"constrained": [False]}
        trials += sweep_trials(scenario, algos, seeds, plain, steps)
        for label, grid in () if own.season else _OTHER_PPOS.items():
            trials += sweep_trials(scenario, ["ppo"], seeds, grid, steps, label)
    return trials


def entries(rows: Sequence[Row], lagged: Sequence[Row] = ()) -> list[dict[str, Any]]:
    """Return an entry for each label, in rank order and ready for JSON. Failures are left out.

    `lagged` are rows of the same methods, fitted or trained with a `price_lag`.
    """
    shares = {each["label"]: each["settled_share"] for each in entries(lagged)} if lagged else {}
    by_label: dict[str, list[Row]] = {}
    for row in rows:
        if row.error is None:
            by_label.setdefault(row.label, []).append(row)
    found = [_entry(own) | {"lagged_share": shares.get(label)} for label, own in by_label.items()]
    return sorted(
        found, key=lambda each: (rate_in(each).standing(each["epsilon"]), -each["settled_profit"])
    )


def rate_in(entry: dict[str, Any]) -> Rate:
    """Return the in-band rate of a middling seed, with its bounds."""
    return Rate(entry["in_band"], entry["in_band_lower"], entry["in_band_upper"])


def _entry(rows: Sequence[Row]) -> dict[str, Any]:
    """Return interquartile means over the seeds, and for both profits a 95% interval over them."""

    def of(name: str) -> FloatArray:
        return np.array([row.summary.get(name) for row in rows], dtype=np.float64)

    alone: list[Any] = [row.summary.get("unshielded") for row in rows]
    return {
        "label": rows[0].label,
        "seeds": len(rows) if rows[0].folder else None,  # only a training is repeated
        **{name: rows[0].summary[name] for name in ("epsilon", "days", "task")},
        **{name: _middle(of(name)) for name in _AVERAGED},
        "unshielded": alone[0]
        and {key: _middle([each[key] for each in alone]) for key in alone[0]},
        "settled_interval": interquartile_interval(of("settled_profit")),
        "profit_interval": interquartile_interval(of("profit")),
        "worst_in_band": float(of("in_band").min()),
        "guaranteed": bool(of("guaranteed").all()),
        "warnings": list(dict.fromkeys(each for row in rows for each in row.warnings)),
    }


def _middle(figures: ArrayLike) -> float | None:
    values = np.asarray(figures, dtype=np.float64)
    return None if np.isnan(values).any() else interquartile_mean(values)
