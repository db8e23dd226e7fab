"""The `battery-env` command."""

from importlib import metadata
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from .benchmark import benchmark
from .certify import certify
from .command import subcommand
from .evaluate import evaluate
from .flags import EnvFlags, PolicyFlags
from .frontier import frontier
from .ksearch import ksearch
from .leaderboard import leaderboard
from .paper import paper
from .play import play
from .prices import prices
from .reach import reach
from .speed import speed
from .stop import stop
from .suite import suite
from .sweep import sweep
from .tasks import tasks
from .train import train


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


def _show_version(asked: bool) -> None:
    if asked:
        print(f"battery-env {metadata.version('battery-env')}")
        raise typer.Exit


@app.callback()
def _before_any_subcommand(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_show_version, is_eager=True),
    ] = False,
) -> None:
    pass


for function, groups in (
    (benchmark, [EnvFlags]),
    (tasks, []),
    (suite, []),
    (evaluate, [PolicyFlags, EnvFlags]),
    (train, [EnvFlags]),
    (reach, [PolicyFlags, EnvFlags]),
    (stop, [PolicyFlags, EnvFlags]),
    (certify, [PolicyFlags, EnvFlags]),
    (paper, [EnvFlags]),
    (prices, [EnvFlags]),
    (frontier, [EnvFlags]),
    (sweep, [EnvFlags]),
    (leaderboard, [EnvFlags]),
    (speed, [EnvFlags]),
    (ksearch, [EnvFlags]),
    (play, [EnvFlags]),
):
    app.command(function.__name__, cls=_Command)(
        subcommand(function, *groups, interactive=function is play)
    )


def main() -> None:
    """Run the command line."""
    app(prog_name="battery-env")
