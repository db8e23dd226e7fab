"""A run's learning curve."""

from pathlib import Path

from baselines.rl.runs.record import Run
from baselines.support.figures import legend_below, new_figure, save
from battery_env.envs.drawing import BLUE, GREEN, INK, ORANGE, VERMILION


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
    axes[1].set_ylabel("share of days in band\n(shaded: the promise)")
    if run.training.constrained:
        axes[2].plot(steps, [point.penalty for point in run.curve], ".-", color=BLUE)
        axes[2].set_ylabel("penalty")
    axes[-1].set_xlabel("steps")
    axes[-1].xaxis.set_major_formatter("{x:,.0f}")
    save(figure, path)
