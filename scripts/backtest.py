"""The files that --trades, --carry-over and --budget ask for, which two subcommands share."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from .terminal import notice

if TYPE_CHECKING:
    from baselines import Evaluation
    from baselines.support.outputs import Outputs
    from battery_env import Scenario


class BacktestFiles:
    """Claims the paths before the work, and writes to them after it."""

    def __init__(
        self,
        outputs: "Outputs",
        scenario: "Scenario",
        trades: Path | None,
        plot: Path | None,
        budget_plot: Path | None,
    ) -> None:
        from baselines.reports.backtest import TRADE_COLUMNS
        from baselines.support.outputs import csv_of

        own, self.trades = scenario.settings, trades
        self.plot = plot or (Path("cumulative.png") if own.carry_over else None)
        self.budget_plot = budget_plot or (Path("budget.png") if own.budget else None)
        if self.trades is not None:
            outputs.claim(self.trades, csv_of(TRADE_COLUMNS))
        for path in filter(None, (self.plot, self.budget_plot)):
            outputs.claim_plot(path)

    def save(self, evaluations: "Mapping[str, Evaluation]") -> None:
        """Write those that were asked for."""
        from baselines.reports.backtest import save_budget_plot, save_cumulative_plot, save_trades

        for path, write in (
            (self.trades, save_trades),
            (self.plot, save_cumulative_plot),
            (self.budget_plot, save_budget_plot),
        ):
            if path is not None:
                write(evaluations, path)
                notice(f"Saved {path}")
