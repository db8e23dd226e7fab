"""A model against what happened: the reliability diagram, in words and as a plot."""

from pathlib import Path

import numpy as np

from baselines.reachability.checking import Check
from baselines.reports.tables import Table, caption, share
from baselines.support.figures import legend_below, new_figure, save
from battery_env.envs.drawing import BLUE, GREY


def check_table(model: str, check: Check) -> Table:
    """Return a reliability diagram in words: days with a like probability, and what happened."""
    rows = [
        [
            share(each.predicted),
            f"{each.days:,}",
            share(each.happened),
            f"{each.low:.3f} to {each.high:.3f}",
        ]
        for each in check.reliability
    ]
    notes = [
        f"The Brier score is {check.brier:.3f}: 0 is perfect, and knowing only these days' own "
        f"rate would give {check.happened.var():.3f}.",
        "The interval covers chance among a row's days, with their streaks.",
    ]
    title = f"{model} against what happened on the {check.scenario.settings.split} days"
    return Table(title, ["predicted", "days", "in band", "95% interval"], rows, notes, 0)


def save_reliability_diagram(name: str, check: Check, path: Path) -> None:
    """Plot what happened against what was predicted."""
    title = f"{name} on {caption(check.scenario)}. Brier score {check.brier:.3f}"
    figure, axes = new_figure(title, size=(6, 6))
    days, predicted, happened, low, high = np.transpose(check.reliability)
    axes.plot([0, 1], [0, 1], color=GREY, ls="--", label="a perfect model")
    axes.vlines(predicted, low, high, color=BLUE, alpha=0.4, label="95% interval of the days' rate")
    axes.plot(predicted, happened, "o-", color=BLUE)
    for count, place in zip(days, zip(predicted, happened, strict=True), strict=True):
        axes.annotate(f"{count:,.0f} days", place, (6, -12), textcoords="offset points", fontsize=8)
    axes.set(xlabel="predicted probability of the band", ylabel="share of days in band")
    legend_below(figure, axes, columns=2)
    save(figure, path)
