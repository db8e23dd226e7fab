"""The files of a run's folder. Only those that a run wrote are ever deleted."""

import shutil
from collections.abc import Collection
from pathlib import Path

from baselines.rl.runs import record
from baselines.rl.runs.record import Run
from baselines.support.figures import legend_below, new_figure, save
from baselines.support.files import remove_partial_files, replacing
from battery_env.envs.drawing import BLUE, GREEN, INK, ORANGE, VERMILION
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
            f"{folder} already holds a run. Continue with `resume`, replace it with `overwrite`, "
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


def save_learning_curve(run: Run, path: Path) -> None:
    """Plot settled profit with k-search's and the oracle's, the in-band rate, and the penalty."""
    panels = 3 if run.training.constrained else 2
    title = f"{run.training.label} on the calibration days of {run.prices}"
    figure, axes = new_figure(title, panels, size=(8, 2.4 * panels + 0.6), sharex=True)
    steps, kept = [point.steps for point in run.curve], run.kept

    settled = [None if point.outdated else point.settled_profit for point in run.curve]
    axes[0].plot(steps, settled, ".-", color=BLUE, label="agent")
    axes[0].plot(kept.steps, kept.settled_profit, "*", color=VERMILION, markersize=12, label="kept")
    for (name, profit), colour in zip(run.settled_yardsticks.items(), (ORANGE, INK), strict=True):
        axes[0].axhline(
            profit, color=colour, ls="--", label=name.replace("ksearch", "tuned ksearch")
        )
    axes[0].set_ylabel("settled profit per day")
    legend_below(figure, axes[0], columns=4)

    axes[1].plot(steps, [point.in_band for point in run.curve], ".-", color=BLUE)
    axes[1].axhspan(1 - run.settings["epsilon"], 1, color=GREEN, alpha=0.15, lw=0)
    axes[1].set_ylabel("share of days in band\n(shaded: 1 - epsilon or more)")
    if run.training.constrained:
        axes[2].plot(steps, [point.penalty for point in run.curve], ".-", color=BLUE)
        axes[2].set_ylabel("penalty")
    axes[-1].set_xlabel("steps")
    axes[-1].xaxis.set_major_formatter("{x:,.0f}")
    save(figure, path)
