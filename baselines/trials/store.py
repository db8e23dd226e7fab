"""A folder of trained runs and of scores, each of which is used again only while it still holds."""

import hashlib
import json
import re
from contextlib import suppress
from dataclasses import asdict, dataclass, fields, replace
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


@dataclass(frozen=True)
class Store:
    """Scores lie in `out`/scores, the models of users' methods in `out`/models, and runs in `runs`.

    With `overwrite`, no score is used again.
    """

    out: Path
    runs: Path
    overwrite: bool = False

    def recall(self, trial: Trial) -> Row | None:
        """Return the kept row, if all that it rests on is unchanged."""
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
        run = self._run_folder(trial)
        row = replace(row, folder=run, evaluation=None)
        if row.error is not None:
            return row
        if run is not None:
            row = replace(row, reused=None if row.files else "run")
            _write_run(run, trial, row)
        if (folder := run or trial.method.source) and folder.is_dir():
            read = (folder.absolute() / name for name in (RECORD, MODEL))
            row = replace(row, inputs={str(file): digest(file) for file in read})
            model: Path | None = folder / MODEL
        else:
            folder = self.out / "models" / self._score_file(trial).stem
            _write_files(folder, row)
            model = folder if row.files else None
        row = replace(row, effort={**row.effort, "model": model and str(model)}, files={})
        kept = {
            each.name: getattr(row, each.name) for each in fields(row) if "stored" in each.metadata
        }
        SCORE_FORMAT.write(self._score_file(trial), kept)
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
        data = _digests(given.all_days, given.replace(split="all").forecast)
        data += [given.fingerprint] if given.signals else []
        today = self.runs / _run_name(learner, given, trial.seed, data)
        if (today / RESULT).is_file() or not any(self.runs.glob(f"*-seed{trial.seed}-*/{RESULT}")):
            return today
        for days in earlier_readings(given.all_days):
            data = _digests(days, earlier_forecast(given, days))
            folder = self.runs / _run_name(learner, given, trial.seed, data)
            if (folder / RESULT).is_file():
                return folder
        return today


def _digests(days: PriceDays, forecast: FloatArray) -> list[str]:
    return [days.checksum(), hashlib.sha256(forecast.round(3).tobytes()).hexdigest()]


def _run_name(learner: Learner, scenario: Scenario, seed: int, data: list[str]) -> str:
    """Return a name that changes with anything that changes the training."""
    settings = storable_settings(scenario, learns_by_the_rules(learner.training.algo, scenario))
    for name in ("prices", "forecast", "split"):
        del settings[name]
    settings, training = as_named(settings, asdict(replace(learner.training, seed=seed)))
    recipe = json.dumps([settings, data, training], sort_keys=True)
    words = re.sub(r"[^\w.=]+", "-", learner.title)[:80]
    return f"{words}-seed{seed}-{hashlib.sha256(recipe.encode()).hexdigest()[:8]}"


def _write_files(folder: Path, row: Row) -> None:
    for name, content in row.files.items():
        with replacing(folder / name) as scratch:
            scratch.write_bytes(content)


def _write_run(folder: Path, trial: Trial, row: Row) -> None:
    """Write a new run's files, and last its result.json, which marks it as whole."""
    _write_files(folder, row)
    scores = RESULT_FORMAT.read(folder / RESULT) if (folder / RESULT).is_file() else {}
    own = trial.scenario.settings
    shielded = isinstance(trial.method, Learner) and bool(trial.method.suffix)
    rules = {"shielded": shielded, "carried": own.carry_over, "budget": own.budget}
    rules["stochastic"] = trial.stochastic
    kind = "".join(f"{word}_" for word, holds in rules.items() if holds) + "scores"
    scores.setdefault(kind, {})[trial.case or own.split] = row.summary
    RESULT_FORMAT.write(folder / RESULT, scores)
