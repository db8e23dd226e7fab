"""The picture of a budget: when each policy spent its misses, and what they gained."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from baselines.reports.tables import caption, promise
from baselines.scoring.episodes import gains_of_misses
from baselines.scoring.evaluation import Evaluation
from baselines.support.figures import legend_below, new_figure, save, style
from battery_env.envs.drawing import GREY


def save_budget_plot(evaluations: Mapping[str, Evaluation], path: Path) -> None:
    """Plot the misses used against the days gone, and below that the gain of each miss."""
    first = next(iter(evaluations.values()))
    scenario, days = first.episodes.scenario, np.arange(1, first.days + 1)
    title = f"{caption(scenario)}. It is to be {promise(scenario)}."
    figure, (used, gained) = new_figure(title, 2, size=(9, 7), sharex=True)
    used.plot([0, first.days], [0, first.misses_allowed], ":", color=GREY, label="an even pace")
    used.axhline(first.misses_allowed, color=GREY, lw=1, label="the budget")
    missing = {name: each for name, each in evaluations.items() if each.misses}
    sizes: list[float] = []
    for series, (name, each) in enumerate(missing.items()):
        missed, look = ~each.settled_episodes.in_band, style(series)
        used.step(np.r_[0, days], np.r_[0, missed.cumsum()], where="post", color=look["color"])
        used.plot(days[missed], missed.cumsum()[missed], ls="", label=name, **look)
        gains = gains_of_misses(each.settled_episodes)[missed]
        gained.plot(days[missed], gains, ls="", alpha=0.75, **look)
        sizes += np.abs(gains).tolist()
    typical = np.median(sizes) if sizes else 0
    if typical and max(sizes) > 20 * typical:  # a few spikes would flatten all other days
        gained.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(typical)))
    gained.axhline(0, color=GREY, lw=1)
    gained.yaxis.set_major_formatter("{x:,.10g}")
    currency = scenario.days.origin.currency
    used.set_ylabel("misses used")
    used.yaxis.get_major_locator().set_params(integer=True)
    gained.set(
        xlabel="days gone",
        ylabel="gain over the same trades\nbehind a shield"
        + (f" ({currency})" if currency else ""),
    )
    legend_below(figure, used, columns=4)
    save(figure, path)
