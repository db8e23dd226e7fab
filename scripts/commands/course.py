"""`ksearch`, `grade` and `play`: the commands of the course."""

from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from ..flags import Bounds, GameSteps, Jobs, Side, Units
from ..request import Request, numbers
from ..terminal import Result, notice


def ksearch(
    request: Request,
    bounds: Bounds = (1, 10),
    k: Units = 3,
    side: Side = "sell",
    steps: GameSteps = None,
    sequence: Annotated[str | None, Option(help="Prices to trace, joined by commas.")] = None,
    day: Annotated[str | None, Option(help="Or a date whose prices to trace.")] = None,
    algorithm: Annotated[
        str | None,
        Option(metavar="FILE.py:NAME", help="Your function, for the adversary to attack."),
    ] = None,
    trust: Annotated[
        float | None, Option(help="Sell with a prediction of the best price, trusted from 0 to 1.")
    ] = None,
    prediction: Annotated[
        float | None, Option(help="That prediction.", show_default="the adversary's choice")
    ] = None,
    plot: Annotated[Path, Option(help="Where the plot goes.")] = Path("ratios.png"),
) -> Result:
    """Show k-search's thresholds and ratios, trace it, and let an adversary attack it."""
    from baselines.course import Game, explain, ksearch_algorithm, trade_off, trusting
    from baselines.course.adversary import attack, with_coin
    from baselines.course.guards import impatiently, takes_a_coin
    from baselines.support.figures import save
    from baselines.support.outputs import Outputs
    from baselines.support.seeding import seed_globals
    from battery_env.user_code.loading import blaming, load_user_object, split_reference
    from policies.ksearch import consistency, robustness, search

    game = Game(*bounds, k, side, steps or 0, prediction)
    trust = 0.5 if trust is None and prediction is not None else trust
    Outputs().claim_plot(plot)
    prices: Any
    unused = list(request.env) if day is None else []
    if sequence is not None and day is not None:
        unused = ["day", *request.env]
    for name in unused:
        notice(f"`{name}` is not used, since no day of prices is traced.")
    if sequence is not None:
        prices, source = numbers("sequence", sequence), "the given prices"
    elif day is not None:
        days = request.scenario("all")
        prices, source = days.days.prices[days.day_index(day)], f"{days.days.origin.name}, {day}"
    else:
        prices, source = explain.random_prices(game, request.seed), "random prices"
    # Unless one is given, the trace is of a prediction that turns out right.
    guess = None if trust is None else max(prices) if prediction is None else prediction
    trace = search(prices, *bounds, k, side, prediction=guess, trust=trust or 0.0)
    function: Any = ksearch_algorithm if trust is None else trusting(trust)
    has_coin = False
    data: dict[str, Any] = {**explain.ladders(game), "steps": game.steps}
    with ExitStack() as guards:
        if algorithm is not None:
            seed_globals(request.seed)
            timed = guards.enter_context(impatiently())
            guards.enter_context(blaming(split_reference(algorithm)[0]))
            own = timed(load_user_object)(algorithm)[0]
            function, has_coin = timed(own), takes_a_coin(own)
        plain = with_coin(function, 0.5) if has_coin else function
        if trust is None:
            case, figure = (
                attack(function, game, request.seed, has_coin),
                explain.ratio_figure(game),
            )
            verdict = explain.worst_case_table(case, game, algorithm)
        else:
            found = trade_off(function, game, seed=request.seed)
            name = algorithm or f"trust {trust:g}"
            case, figure = found.robustness, explain.trade_off_figure(found, game, name)
            verdict = explain.trade_off_table(found, game, trust, algorithm)
            stated = {each.__name__: each(*bounds, k, trust) for each in (robustness, consistency)}
            data |= stated | {"trust": trust, "trade_off": asdict(found)}
        if algorithm is not None:
            trace = explain.traced_by(plain, replace(game, prediction=guess), trace)
    data["trace"] = asdict(trace) | {"prices": source, "total": trace.total, "ratio": trace.ratio}
    traced = explain.trace_table(trace, source, trust is not None, algorithm)
    tables: list[Any] = [explain.ladder_table(game), traced, verdict, *[explain.COIN] * has_coin]
    save(figure, plot)
    notice(f"Saved {plot}")
    return Result(data | {"worst_case": asdict(case)}, tables)


def grade(
    request: Request,
    folder: Annotated[
        Path, Argument(metavar="FOLDER", help="A file or a folder for each student.")
    ],
    function: Annotated[
        str | None, Option(help="The function to grade in each.", show_default="sells, or buys")
    ] = None,
    bounds: Bounds = (1, 10),
    k: Units = 3,
    side: Side = "sell",
    steps: GameSteps = None,
    seconds: Annotated[float, Option(help="The time limit for each file.")] = 60,
    out: Annotated[Path, Option(metavar="FILE.csv", help="Where the grades go.")] = Path(
        "grades.csv"
    ),
    jobs: Jobs = None,
) -> Result:
    """Let the adversary grade a folder of students' algorithms. This runs their code."""
    from baselines.course import Game, grading
    from baselines.course.adversary import ksearch_ratio
    from baselines.course.grading import submissions_in
    from baselines.support.outputs import Outputs, csv_of

    game = Game(*bounds, k, side, steps or 0)
    Outputs().claim(out, csv_of(grading.COLUMNS))
    feedback = out.with_name(f"{out.stem}-feedback")
    handed_in = submissions_in(folder, but=[out, feedback])
    grading.claim_feedback(feedback, handed_in)
    own, name = ksearch_ratio(game), function or f"{side}s"
    graded = grading.grade_all(handed_in, name, game, own, seconds, request.seed, jobs)
    grading.save_grades(graded, out, feedback)
    notice(f"Saved {out}, and each submission's Gradescope JSON, with its output, in {feedback}")
    grades = [grade for grade, _ in graded]
    data = {"steps": game.steps, "ksearch_ratio": own, "grades": [asdict(each) for each in grades]}
    return Result(data, [grading.grade_table(grades, game, own)])


def play(
    request: Request,
    day: Annotated[str | None, Option(help="The date to trade.", show_default="random")] = None,
) -> Result:
    """Trade one day yourself, and see how k-search and the oracle did."""
    from baselines.course.play import play as trade

    match = trade(request.scenario("all", budget=False, carry_over=False), day, request.given_seed)
    if match is None:
        return Result({"finished": False}, ["You left before the end of the day."])
    return Result(match.summary(), ["", match.table()], match.players["you"].scenario)
