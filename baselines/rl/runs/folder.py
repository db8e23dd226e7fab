"""The files of a run's folder. Only those that a run wrote are ever deleted."""

import shutil
from collections.abc import Collection
from pathlib import Path

from baselines.rl.runs import record
from baselines.rl.runs.record import Run
from baselines.support.files import remove_partial_files, replacing
from battery_env.errors import BatteryEnvError


def checkpoint_file(folder: Path, steps: int, suffix: str = ".zip") -> Path:
    """Return where a checkpoint's model lies, or with ".pkl" its replay buffer."""
    return folder / record.CHECKPOINTS / f"{steps}{suffix}"


def require_free(folder: Path, overwrite: bool) -> None:
    """Refuse a folder that holds anything but, with `overwrite`, an earlier run."""
    if not record.is_run(folder):
        if any(folder.glob("[!.]*")):
            raise BatteryEnvError(f"{folder} holds other files. Choose a new or empty `out`.")
    elif not overwrite:
        raise BatteryEnvError(
            f"{folder} already holds a run. Go on with `resume`, replace it with `overwrite`, "
            "or choose another `out`."
        )


def clear(folder: Path) -> None:
    """Delete the files of the run that `folder` holds, if any. Its record is left to replace."""
    if record.is_run(folder):
        _delete_checkpoints(folder, record.read_run(folder), but=())
        logs = (folder / record.LOGS).glob("events.out.tfevents.*")
        for file in [folder / record.MODEL, folder / record.CURVE, *logs]:
            if file.is_file():
                file.unlink()


def publish(folder: Path, run: Run) -> None:
    """Make `model.zip` the kept checkpoint, and delete those that are no longer needed."""
    kept = checkpoint_file(folder, run.kept.steps)
    with replacing(folder / record.MODEL) as scratch:
        shutil.copyfile(kept, scratch)
    last = [checkpoint_file(folder, run.steps, suffix) for suffix in (".zip", ".pkl")]
    _delete_checkpoints(folder, run, but=[kept, *last])


def _delete_checkpoints(folder: Path, run: Run, but: Collection[Path]) -> None:
    for point in run.curve:
        for suffix in (".zip", ".pkl") if run.training.keeps_a_buffer else (".zip",):
            file = checkpoint_file(folder, point.steps, suffix)
            if file not in but and file.is_file():
                file.unlink()
    remove_partial_files(folder)
    remove_partial_files(folder / record.CHECKPOINTS)
