"""Draws docs/thresholds.png: learned thresholds over a day, beside k-search's."""

from pathlib import Path

import numpy as np

from baselines import evaluate, make_policy
from baselines.reports.backtest import typical_day
from baselines.support.figures import COLOURS, legend_below, new_figure, save
from battery_env import Scenario

NAMES = {"thresholds": "thresholds, learned", "ksearch-paper+shield": "the paper's k-search"}


def main() -> None:
    """Play both with bids and the price seen, so that each step's thresholds are on record."""
    days = Scenario(task="pjm-evening", split="test", bids=True, price_lag=0)
    day, hours = typical_day(days), np.arange(25)
    prices = days.days.prices[day]
    title = f"Thresholds on {days.days.dates[day]} of pjm-evening. The band is due at 18:00."
    figure, panels = new_figure(title, 2, 2, (9, 5.5), sharex=True, sharey="row")
    for (above, below), (name, label) in zip(panels.T, NAMES.items(), strict=True):
        played = evaluate(make_policy(name, days), days).episodes
        buy, sell = np.where(np.isfinite(played.bids[day]), played.bids[day], np.nan).T
        above.stairs(prices, hours, baseline=None, color="0.2", lw=2, label="price")
        above.stairs(buy, hours, baseline=None, color=COLOURS[0], label="buy at or below")
        above.stairs(sell, hours, baseline=None, color=COLOURS[1], label="sell at or above")
        above.set(title=f"{label}: {played.settled_profits[day]:,.0f} USD")
        above.set_ylim(0, 2 * prices.max())
        below.plot(hours, played.socs[day], color="0.2")
        below.plot([18, 18], days.settings.band, color=COLOURS[2], lw=6, alpha=0.5)
        below.set(xlabel="hour", xticks=hours[::6])
    panels[0, 0].set_ylabel("USD/MWh")
    panels[1, 0].set_ylabel("SoC (MWh), and the band")
    legend_below(figure, panels[0, 0], columns=3)
    save(figure, Path(__file__).parents[1] / "thresholds.png")


if __name__ == "__main__":
    main()
