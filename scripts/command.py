"""Turning a function into a subcommand: the shared flags, --json, notices and exit codes."""

import inspect
import io
import json
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import Any

import typer

from . import flags
from .request import Request
from .terminal import Result, notice, show

_BY_NAME = inspect.Parameter.KEYWORD_ONLY


def subcommand(
    function: Callable[..., Result], *groups: type, interactive: bool = False
) -> Callable[..., None]:
    """Wrap `function(request, ...)` so that typer sees its own flags and those of `groups`."""
    own = list(inspect.signature(function).parameters.values())[1:]
    shared = [
        inspect.Parameter(name, _BY_NAME, default=getattr(group, name), annotation=kind)
        for group in (flags.RunFlags, *groups)
        for name, kind in group.__annotations__.items()
    ]

    def run(**arguments: Any) -> None:
        def given(group: type) -> dict[str, Any]:
            values = {
                name: arguments.pop(name) for name in group.__annotations__ if group in groups
            }
            return {name: value for name, value in values.items() if value not in (None, [])}

        from .progress import showing_progress  # it loads the library, which --help does without

        _escape_what_cannot_be_encoded()
        as_json, seed = arguments.pop("json"), arguments.pop("seed")
        env = given(flags.EnvFlags) | given(flags.ScoringFlags) | given(flags.SeasonFlags)
        if "misses_left" in (left := given(flags.LeftFlags)):
            env["budget"] = True
        if "season_days" in env:
            env["season"] = env.pop("season_days")
        outlook, moment = {"model": "replay"} | given(flags.OutlookFlags), given(flags.MomentFlags)
        policy, backtest = given(flags.PolicyFlags), given(flags.BacktestFlags)
        request = Request(env, policy, seed, outlook, moment, left, backtest)
        # Whatever a user's policy prints must not end up inside the JSON.
        with (
            _in_plain_words(),
            redirect_stdout(sys.stderr) if as_json else nullcontext(),
            nullcontext() if interactive else showing_progress(),
        ):
            result = function(request, **arguments)
        if as_json:
            print(json.dumps(_with_battery(result), allow_nan=False))
        else:
            show(result.blocks)
        if result.failed:
            raise typer.Exit(1)

    run.__doc__ = function.__doc__
    run.__signature__ = inspect.Signature([*own, *shared])  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in own + shared}
    return run


def _with_battery(result: Result) -> dict[str, Any]:
    from baselines.scoring.subject import battery_summary

    if result.scenario is None:
        return result.data
    return (
        {"task": result.scenario.task} | result.data | {"battery": battery_summary(result.scenario)}
    )


def _escape_what_cannot_be_encoded() -> None:
    """Redirected output on Windows is cp1252, which lacks most letters that a name may hold."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


@contextmanager
def _in_plain_words() -> Iterator[None]:
    """Show a warning as one line, and a user's mistake as one message with exit code 2."""
    from battery_env import BatteryEnvError, BatteryEnvWarning

    told: set[str] = set()

    def tell(message: Warning | str, *where: Any, **more: Any) -> None:
        if str(message) not in told:
            told.add(str(message))
            notice(str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", BatteryEnvWarning)
        warnings.showwarning = tell
        try:
            yield
        except (BatteryEnvError, OSError) as error:
            notice(f"Error: {error}")
            raise typer.Exit(2) from None
        except MemoryError:
            notice("Error: this needs more memory than there is. Use fewer days or longer steps.")
            raise typer.Exit(2) from None
        except KeyboardInterrupt:
            notice("Stopped.")
            raise typer.Exit(130) from None
