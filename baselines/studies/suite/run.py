"""The suite from start to end, for Python and for the command line."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from importlib import metadata
from pathlib import Path
from typing import Any

from baselines.catalogue.names import PLANNERS
from baselines.support.outputs import Outputs
from battery_env.errors import BatteryEnvError, require_choice, warn, whole_number
from battery_env.tasks import TASKS, suite_tasks


def suite(
    policies: str | Sequence[str] | None = None,
    *,
    fit: str | Sequence[str] | None = None,
    tasks: str | Sequence[str] | None = None,
    transfer: bool = False,
    open_forecast: bool = False,
    forecast: str | Callable[..., Any] | None = None,
    signals: bool | str | Sequence[str] | None = None,
    seeds: int = 3,
    seed: int = 0,
    steps: int | None = None,
    history: bool = False,
    reachable_mask: bool = False,
    season: bool = False,
    stochastic: bool = False,
    split: str = "test",
    reference: str | None = None,
    out: str | Path = "runs/suite",
    overwrite: bool = False,
    jobs: int | None = None,
    scheduler: str | None = None,
) -> dict[str, Any]:
    """Do what `battery-env suite` does, and return what it writes to `out`/suite.json.

    The arguments are the command's flags. `policies`, `fit` and `tasks` are lists of names.
    Your own code is named as "file.py:name", and `forecast` may also be the function itself.
    """
    # These bring in Matplotlib, for which `import baselines` should not wait.
    from baselines.studies.suite import plan, report, stored
    from baselines.studies.suite.standings import Attempt
    from baselines.trials.runner import run_trials
    from baselines.trials.store import Store

    fits, out = _names("fit", fit), Path(out)
    chosen = _names("policies", policies) or ([] if fits else list(PLANNERS))
    own_seeds = range(whole_number("seed", seed, 0), seed + whole_number("seeds", seeds, 1))
    free = _given(history=history, reachable_mask=reachable_mask, season=season)
    arguments = free | _given(stochastic=stochastic, transfer=transfer, open_forecast=open_forecast)
    own_signals = ["own"] if signals is True else _names("signals", signals)
    choices = {"forecast": forecast} if forecast is not None else {}
    choices |= _given(signals=own_signals)
    if choices and not open_forecast:
        raise BatteryEnvError("A task fixes its `forecast` and `signals`. Add `open_forecast`.")
    if transfer and (tasks or open_forecast):
        raise BatteryEnvError(
            "`transfer` has its own cases. Leave out `tasks` and `open_forecast`."
        )
    files = stored.RESULT, stored.DAYS, report.REPORT, report.PICTURE
    Outputs(overwrite=overwrite).claim_stored(out, *files)

    named = _names("tasks", tasks) or suite_tasks()
    for task in named:
        require_choice("tasks", task, TASKS)
    wanted = plan.transfer_cases(split) if transfer else {task: {"task": task} for task in named}
    scenarios, unavailable = plan.load_tasks(wanted, split, free)
    identities = {name: plan.identity(name, scenarios.get(name)) for name in wanted}
    about = {"source": "run", "version": metadata.version("battery-env"), "arguments": arguments}
    methods: dict[str, Any] = {plan.label_of(name, choices): about for name in [*chosen, *fits]}
    track = "transfer" if transfer else "open" if open_forecast else "fixed"
    attempt = Attempt([], identities, unavailable, split, track, methods)
    # Refuse a damaged folder or a wrong `reference` before any work.
    stored.with_stored_rows(attempt, stored.read_earlier(out, overwrite), reference)

    trials = plan.suite_trials(
        chosen, fits, scenarios, own_seeds, steps, stochastic, choices if open_forecast else None
    )
    trials = plan.from_the_mixture(trials, steps, free) if transfer else trials
    rows = run_trials(trials, Store(out, out / "runs", overwrite), jobs, scheduler)
    for trial in filter(plan.is_refitted, trials if transfer else []):
        methods[trial.label] = about | {"fitted_on_each_case": True}
    earlier = stored.read_earlier(out, overwrite)
    attempt = stored.with_stored_rows(replace(attempt, rows=rows), earlier, reference)
    result = report.summary(attempt, reference, arguments)
    stored.set_aside(out, earlier, attempt)
    report.save_suite(result, attempt.rows, out)
    for task, why in unavailable.items():
        warn(f"{task} is left out, so there is no mean. {why}")
    return result


def _names(option: str, given: Any) -> list[str]:
    """Read a list of names, or one text of names that are joined by commas."""
    names = [] if given is None or given is False else given
    names = names.split(",") if isinstance(names, str) else names
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise BatteryEnvError(f'`{option}` takes only names. Code is named as "file.py:name".')
    return [name.strip() for name in names if name.strip()]


def _given(**switches: Any) -> dict[str, Any]:
    return {name: value for name, value in switches.items() if value}
