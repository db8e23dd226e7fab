"""The files that --trades, --carry-over and --budget ask for, which three subcommands share."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from .terminal import notice

if TYPE_CHECKING:
    from baselines import Evaluation
    from baselines.support.outputs import Outputs


class BacktestFiles:
    """Claims the paths before the work, and writes to them after it."""

    def __init__(
        self,
        outputs: "Outputs",
        trades: Path | None,
        plot: Path | None,
        carry_over: bool,
        budget_plot: Path | None = None,
        budget: bool = False,
    ) -> None:
        from baselines.reports.backtest import TRADE_COLUMNS
        from baselines.support.outputs import csv_of

        self.trades, self.plot = trades, plot or (Path("cumulative.png") if carry_over else None)
        self.budget_plot = budget_plot or (Path("budget.png") if budget else None)
        if self.trades is not None:
            outputs.claim(self.trades, csv_of(TRADE_COLUMNS))
        for path in filter(None, (self.plot, self.budget_plot)):
            outputs.claim_plot(path)

    def save(self, evaluations: "Mapping[str, Evaluation]") -> None:
        """Write those that were asked for."""
        from baselines.reports.backtest import save_cumulative_plot, save_trades
        from baselines.reports.budget import save_budget_plot

        for path, write in (
            (self.trades, save_trades),
            (self.plot, save_cumulative_plot),
            (self.budget_plot, save_budget_plot),
        ):
            if path is not None:
                write(evaluations, path)
                notice(f"Saved {path}")
