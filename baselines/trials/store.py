"""A folder of trained runs and of scores. Each is reused only while its inputs are unchanged."""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

from baselines.migration import (
    RESULT_FORMAT,
    SCORE_FORMAT,
    as_named,
    earlier_forecast,
    earlier_readings,
)
from baselines.rl.runs.record import MODEL, RECORD, learns_by_the_rules, storable_settings
from baselines.support.files import replacing
from baselines.trials.methods import Kept, Learner
from baselines.trials.trial import Row, Trial
from battery_env.arrays import FloatArray
from battery_env.errors import BatteryEnvError
from battery_env.prices.days import PriceDays
from battery_env.scenario import Scenario
from battery_env.user_code.cache import installed
from battery_env.user_code.inputs import are_unchanged, digest

RESULT = "result.json"
_STORED = ("summary", "effort", "dates", "daily", "missed", "best", "warnings", "inputs")


@dataclass(frozen=True)
class Store:
    """Scores lie in `out`/scores, the models of users' methods in `out`/models, and runs in `runs`.

    With `overwrite`, no score is used again.
    """

    out: Path
    runs: Path
    overwrite: bool = False

    def recall(self, trial: Trial) -> Row | None:
        """Return the kept row, if the code, the settings and the files it read are unchanged."""
        with suppress(BatteryEnvError, KeyError, TypeError):  # it is absent or damaged
            kept = SCORE_FORMAT.read(self._score_file(trial))
            if are_unchanged(kept["inputs"]) and not self.overwrite:
                kept |= {"reused": "score", "folder": self._run_folder(trial)}
                return Row(trial.label, trial.task, trial.seed, **kept)
        return None

    def remaining(self, trial: Trial) -> Trial:
        """Return what is left to do of a trial: only its scoring, if its run is kept."""
        run = self._run_folder(trial)
        if isinstance(trial.method, Learner) and run and (run / RESULT).is_file():
            return replace(trial, method=Kept(f"{run}{trial.method.suffix}"))
        return trial

    def keep(self, trial: Trial, row: Row) -> Row:
        """Write a new row's run and score, and return the row as it is kept."""
        run, score_file = self._run_folder(trial), self._score_file(trial)
        row = replace(row, folder=run)
        if row.error is not None:
            return row
        folder = run or self.out / "models" / score_file.stem
        for name, content in row.files.items():
            with replacing(folder / name) as scratch:
                scratch.write_bytes(content)
        if run is not None:
            row = replace(row, reused=None if row.files else "run")
            _add_score(run / RESULT, trial, row)  # last, since it marks the run as whole

        model = str(folder) if row.files else None
        if (source := run or trial.method.source) and source.is_dir():
            read = (source.absolute() / name for name in (RECORD, MODEL))
            row = replace(row, inputs={str(file): digest(file) for file in read})
            model = str(source / MODEL)
        row = replace(row, effort={**row.effort, "model": model}, files={})
        SCORE_FORMAT.write(score_file, {name: getattr(row, name) for name in _STORED})
        return row

    def _score_file(self, trial: Trial) -> Path:
        scenario, run = trial.scenario, self._run_folder(trial)
        recipe = [trial.label, trial.method, trial.seed, trial.start_seed, scenario.fingerprint]
        recipe += [storable_settings(scenario), installed()]
        recipe += [trial.past is not None, trial.stochastic, trial.case]
        if run or trial.method.source:  # a relative path means another file in another folder
            recipe += [Path.cwd(), run]
        name = hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]
        return self.out / "scores" / f"{scenario.task or 'days'}-seed{trial.seed}-{name}.json"

    def _run_folder(self, trial: Trial) -> Path | None:
        """Return the folder of a learner's run, or None. An existing run keeps its name."""
        if not isinstance(learner := trial.method, Learner):
            return None
        given = trial.given[0]  # a mixture is frozen, and its name is in the learner's title
        name_for = partial(_run_name, learner, trial.seed, given)
        today = self.runs / name_for(given.all_days, given.replace(split="all").forecast)
        if (today / RESULT).is_file() or not any(self.runs.glob(f"*-seed{trial.seed}-*/{RESULT}")):
            return today
        for days in earlier_readings(given.all_days):
            folder = self.runs / name_for(days, earlier_forecast(given, days))
            if (folder / RESULT).is_file():
                return folder
        return today


def _run_name(
    learner: Learner, seed: int, scenario: Scenario, days: PriceDays, forecast: FloatArray
) -> str:
    """Return a name that changes with anything that changes the training on these days."""
    data = [days.checksum(), hashlib.sha256(forecast.round(3).tobytes()).hexdigest()]
    data += [scenario.fingerprint] if scenario.signals else []
    settings = storable_settings(scenario, learns_by_the_rules(learner.training.algo, scenario))
    for name in ("prices", "forecast", "split"):
        del settings[name]
    settings, training = as_named(settings, asdict(replace(learner.training, seed=seed)))
    recipe = json.dumps([settings, data, training], sort_keys=True)
    words = re.sub(r"[^\w.=]+", "-", learner.title)[:80]
    return f"{words}-seed{seed}-{hashlib.sha256(recipe.encode()).hexdigest()[:8]}"


def _add_score(file: Path, trial: Trial, row: Row) -> None:
    """Add the row's summary to a run's result.json, under the rules that it was scored by."""
    scores = RESULT_FORMAT.read(file) if file.is_file() else {}
    own = trial.scenario.settings
    shielded = isinstance(trial.method, Learner) and bool(trial.method.suffix)
    rules = {"shielded": shielded, "carried": own.carry_over, "budget": own.budget}
    rules["stochastic"] = trial.stochastic
    kind = "".join(f"{word}_" for word, holds in rules.items() if holds) + "scores"
    scores.setdefault(kind, {})[trial.case or own.split] = row.summary
    RESULT_FORMAT.write(file, scores)
