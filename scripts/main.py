"""The `battery-env` command."""

from importlib import metadata
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from .command import subcommand
from .commands.backtests import benchmark, evaluate, frontier
from .commands.course import grade, ksearch, play
from .commands.facts import paper, prices, tasks
from .commands.outlook import certify, decide, reach, stop
from .commands.runs import suite, sweep, train
from .flags import (
    BacktestFlags,
    BudgetFlags,
    EnvFlags,
    GameFlags,
    LeftFlags,
    MomentFlags,
    OutlookFlags,
    PolicyFlags,
)


class _PlainSwitches:
    """Shows a switch without a type, which would suggest that it takes a value."""

    def get_params(self, ctx: Any) -> Any:
        params = super().get_params(ctx)  # type: ignore[misc]
        for param in params:
            if getattr(param, "is_flag", False):
                param.metavar = ""
        return params


class _Command(_PlainSwitches, TyperCommand):
    pass


class _Group(_PlainSwitches, TyperGroup):
    pass


app = typer.Typer(
    cls=_Group,
    help="Battery arbitrage under a reliability promise. Start with: battery-env benchmark",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


@app.callback(invoke_without_command=True)
def _show_version(
    asked: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if asked:
        print(f"battery-env {metadata.version('battery-env')}")
        raise typer.Exit


for function, groups in (
    (benchmark, [BacktestFlags, GameFlags, EnvFlags]),
    (tasks, []),
    (suite, []),
    (evaluate, [BacktestFlags, GameFlags, PolicyFlags, EnvFlags]),
    (train, [GameFlags, EnvFlags]),
    (decide, [MomentFlags, GameFlags, LeftFlags, PolicyFlags, EnvFlags]),
    (reach, [OutlookFlags, MomentFlags, BudgetFlags, LeftFlags, PolicyFlags, EnvFlags]),
    (stop, [OutlookFlags, MomentFlags, BudgetFlags, LeftFlags, PolicyFlags, EnvFlags]),
    (certify, [BudgetFlags, LeftFlags, PolicyFlags, EnvFlags]),
    (paper, [EnvFlags]),
    (prices, [EnvFlags]),
    (frontier, [GameFlags, EnvFlags]),
    (sweep, [GameFlags, EnvFlags]),
    (ksearch, [EnvFlags]),
    (grade, []),
    (play, [EnvFlags]),
):
    app.command(function.__name__, cls=_Command)(
        subcommand(function, *groups, interactive=function is play)
    )


def main() -> None:
    """Run the command line."""
    app(prog_name="battery-env")
