"""What makes the score of a user's `fit` fair: the task is unchanged, and each case starts anew."""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

import cloudpickle
import numpy as np

from baselines.rl.runs.record import Run
from baselines.trials.open_track import OPEN
from battery_env.arguments import FREE, ROWS, changing
from battery_env.errors import BatteryEnvError, warn
from battery_env.scenario import Scenario
from battery_env.scenario.mixture import Mixture
from policies.adapters.wrapping import abilities_of, scenarios_of

_MAY_CHANGE = {*FREE, "budget", "shaped"}  # these two keep a task's name too


def checked_choices(policy: Any, given: Mixture, open_forecast: bool) -> dict[str, Any]:
    """Return the forecast and signals that a policy chose, if it may. Refuse any other change."""
    choices, changed = dict[str, Any](), set[str]()
    for own in scenarios_of(policy):
        changed |= (changes := min((_changes(own, each) for each in given), key=len))
        choices |= {name: getattr(own.settings, name) for name in changes & set(OPEN)}
    run = abilities_of(policy).training.get("run")
    if isinstance(run, Run) and not run.mixture and run.has_prices_of(given[0]):
        changed |= run.differences(given[0]).keys() - changing("scoring")
    if changed := changed - _MAY_CHANGE - (choices.keys() if open_forecast else set()):
        raise BatteryEnvError(
            f"The policy was made with another {_listed(changed)} than the task's, on which it "
            f"would be scored. A `fit` may choose only {_listed(set(FREE))}, and with "
            "`open_forecast` its forecast and signals."
        )
    return choices


def _changes(own: Scenario, given: Scenario) -> set[str]:
    """Return the arguments that differ in effect, however they were spelled."""
    if own.task is not None and own.task == given.settings.task:  # it loaded the task anew
        return set()
    ours, theirs = (each.settings.in_effect(each.steps) for each in (own, given))
    names = ROWS.keys() - _MAY_CHANGE
    if own.market.made_up:  # such days have no dates to split or to call
        names -= {*changing("split"), "called"}
    return {n for n in names if ours[n] is not theirs[n] and not np.array_equal(ours[n], theirs[n])}


def _listed(names: set[str]) -> str:
    return ", ".join(f"`{name}`" for name in ROWS if name in names)


def unplayed(policy: Any, fit_again: Callable[[], Any]) -> Iterator[Any]:
    """Yield the policy again and again, each time as it was before it played.

    Unlike `copy.deepcopy`, cloudpickle also copies what it keeps in a closure, in its class or in
    the user's modules.
    """
    try:
        stored = cloudpickle.dumps(policy)
        first = cloudpickle.loads(stored)
    except Exception as error:  # such as for an open file, and whatever the user's code raises
        remembers = not abilities_of(policy).in_batches
        if remembers:
            warn(
                f"The policy cannot be copied ({error}), so `fit` is called again for each case. "
                "To fit only once, return a policy that holds no open file, writer or lock."
            )
        yield policy
        yield from (fit_again() if remembers else policy for _ in count())
    else:
        yield first
        yield from (cloudpickle.loads(stored) for _ in count())
