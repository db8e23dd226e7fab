"""Choosing k-search's k and bounds on the calibration days."""

from functools import cache
from itertools import product
from typing import Any

from baselines.scoring.rollout import rollout
from baselines.scoring.verdict import at_least
from battery_env.scenario import Scenario
from policies.adapters.fitted_on import digests_of
from policies.ksearch.policy import KSearch
from policies.ksearch.thresholds import MAX_K
from policies.shield import Shield

_HOURS_OF_TRADING = (1, 2, 3, 4, 6, 8, 12, 16)
_SPREADS = (0.0, 0.05, 0.1, 0.2, 0.4)
_TRUSTS = (0.0, 0.3, 1.0)
_Choice = tuple[int, int, tuple[float, float | None]]  # both k, and the spread with the trust


def k_choices(scenario: Scenario) -> list[int]:
    """Return the values of k worth trying. At finer steps, the same energy takes more trades."""
    return [round(hours / scenario.step_hours) for hours in _HOURS_OF_TRADING]


def tune_ksearch(
    scenario: Scenario,
    *,
    shielded: bool = False,
    k_charge: int | None = None,
    k_discharge: int | None = None,
    spread: float | None = None,
    **options: Any,
) -> KSearch:
    """Return the k-search that does best on calibration days, choosing what is not given.

    Best is the most settled profit among those that keep the constraint. If none does, it is
    the most of v1's reward, whose penalty suits any battery.
    `shielded` tunes it for use inside a shield.
    """
    charges = k_choices(scenario) if k_charge is None else [k_charge]
    discharges = k_choices(scenario) if k_discharge is None else [k_discharge]
    spreads = _SPREADS if spread is None else (spread,)
    if str(options.get("bounds", "forecast")) != "forecast":
        spreads = spreads[:1]

    trusts = [options.pop("trust", None)]
    if trusts == [None] and options.get("variant") == "predicted":
        trusts = list(_TRUSTS)
    widths = list(product(spreads, trusts))

    def build(choice: _Choice) -> KSearch:
        (spread, trust), pair = choice[2], choice[:2]
        return KSearch(scenario, *pair, spread=spread, trust=trust, **options)

    if len(charges) == len(discharges) == len(widths) == 1:
        return build((charges[0], discharges[0], widths[0]))
    calibration = scenario.replace(split="calibration", reward="settled")

    @cache
    def merit(choice: _Choice) -> tuple[bool, float]:
        policy = build(choice)
        episodes = rollout(Shield(policy, scenario) if shielded else policy, calibration)
        kept = at_least(float(episodes.in_band.mean()), scenario.settings.epsilon)
        return kept, float((episodes.settled_profits if kept else episodes.returns).mean())

    # Three small searches stand in for the full grid: the spread, then the pair, then the spread.
    pairs = list(product(charges, discharges))
    even = [pair for pair in pairs if pair[0] == pair[1]] or pairs
    best = max(((*pair, each) for pair in even[::2] for each in widths), key=merit)
    if scenario.step_hours == 1:
        best = max(((*pair, best[2]) for pair in pairs), key=merit)
    else:  # a day at finer steps is dear to play, so the sides take turns
        for side in (1, 0, 1):
            best = max(
                ((*pair, best[2]) for pair in pairs if pair[1 - side] == best[1 - side]), key=merit
            )
    best = max(((*best[:2], each) for each in widths), key=merit)
    # Where losses and fees eat every gain, the best is not to trade.
    policy = build(max(best, (k_charge or 0, k_discharge or 0, best[2]), key=merit))
    policy.tuned, policy.seen_days = True, frozenset(digests_of(scenario))
    return policy


def papers_ksearch(scenario: Scenario, **options: Any) -> KSearch:
    """Return k-search as the paper sets it up, with nothing chosen for profit.

    It has timed thresholds on the training days' quantiles, plans as many trades a side as span
    the battery, and reduces k when they no longer fit in the day.
    """
    charges, discharges = scenario.lattice.trades_to_limits().max(axis=0).clip(max=MAX_K).tolist()
    usual = {"k_charge": charges, "k_discharge": discharges, "bounds": "training", "reduce_k": True}
    return KSearch(scenario, **usual | options, variant="timed")
