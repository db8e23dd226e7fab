"""The `battery-env` command, and the layout of its --help."""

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
    PANELS,
    BacktestFlags,
    EnvFlags,
    LeftFlags,
    MomentFlags,
    OutlookFlags,
    PolicyFlags,
    ScoringFlags,
    SeasonFlags,
)

_GAME = [ScoringFlags, SeasonFlags, EnvFlags]
_ANSWER = [ScoringFlags, LeftFlags, PolicyFlags, EnvFlags]
_COMMANDS: dict[str, dict[Any, list[Any]]] = {
    "For everyone": {
        benchmark: [BacktestFlags, *_GAME],
        evaluate: [BacktestFlags, PolicyFlags, *_GAME],
        prices: [EnvFlags],
    },
    "For RL researchers": {tasks: [], train: _GAME, sweep: _GAME, suite: []},
    "For battery operators": {
        frontier: _GAME,
        decide: [MomentFlags, SeasonFlags, *_ANSWER],
        reach: [OutlookFlags, MomentFlags, *_ANSWER],
        stop: [OutlookFlags, MomentFlags, *_ANSWER],
        certify: _ANSWER,
    },
    "For teachers and students": {
        play: [EnvFlags],
        ksearch: [EnvFlags],
        grade: [],
        paper: [EnvFlags],
    },
}
"""By who uses them, the subcommands, each with the shared flags that it takes."""


class _Command(TyperCommand):
    """Lists its flags under headings, the most used first."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        flags: list[Any] = self.get_params(ctx)
        for panel in (None, *PANELS.values()):
            own = [each for each in flags if getattr(each, "rich_help_panel", None) == panel]
            if own:
                with formatter.section(panel or "Options"):
                    formatter.write_dl([each.get_help_record(ctx) for each in own], col_max=26)


class _Group(TyperGroup):
    """Lists its subcommands by who uses them."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        for users, functions in _COMMANDS.items():
            with formatter.section(users):
                formatter.write_dl([(f"{each.__name__:9}", each.__doc__) for each in functions])


app = typer.Typer(
    cls=_Group,
    help="Battery arbitrage under a chance constraint, the promise to be inside a band of charge "
    "at a set time. Start with: battery-env benchmark",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


@app.callback(invoke_without_command=True)
def _show_version(
    asked: Annotated[bool, typer.Option("--version", help="Show the version.")] = False,
) -> None:
    if asked:
        print(f"battery-env {metadata.version('battery-env')}")
        raise typer.Exit


for commands in _COMMANDS.values():
    for function, groups in commands.items():
        app.command(function.__name__, cls=_Command)(
            subcommand(function, *groups, interactive=function is play)
        )


def main() -> None:
    """Run the command line."""
    app(prog_name="battery-env")
