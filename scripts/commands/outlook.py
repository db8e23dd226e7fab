"""`decide`, `reach`, `stop` and `certify`: what a policy will do, and how the promise stands."""

import warnings
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from ..flags import Overwrite, PolicyName
from ..request import Request, moment_of, outlooks_of, scenario_of
from ..terminal import Result, notice

if TYPE_CHECKING:
    from baselines.support.outputs import Outputs
    from battery_env import Scenario


def decide(
    request: Request,
    policy: PolicyName,
    cycles_left: Annotated[
        float | None,
        Option(help="With --max-cycles: those left for --days-left.", show_default="on pace"),
    ] = None,
) -> Result:
    """Say what a policy does in the coming step, and how today's promise stands."""
    import baselines
    from baselines.reports.decision import decision_lines, other_moment_note

    with warnings.catch_warnings():
        # Today is always unfinished. A gap that bears on the answer is an error of its own.
        warnings.filterwarnings("ignore", r".*day\(s\) left out")
        warnings.filterwarnings("ignore", "sdp will take")  # to play all days, and this plays one
        warnings.filterwarnings("ignore", ".*dates in `called`")
        scenario, moment = request.scenario_for(policy, "all"), moment_of(request)
        days_follow = scenario.settings.shuffle_seed is None
        if days_follow and not scenario.task and "carry_over" not in request.env:
            scenario = scenario.replace(carry_over=True)
        if request.moment.get("day") == "next" and moment.at is None:  # and not the default, now
            moment = replace(moment, day=str(scenario.all_days.next_date))
        agent, name = request.agent(policy, scenario, cached=True)
    decision = baselines.decide(agent, scenario, moment, cycles_left=cycles_left, **request.left)
    if "at" not in request.moment and (note := other_moment_note(decision)):
        notice(note)
    data = {"name": name, "currency": scenario.days.origin.currency} | decision.summary()
    return Result(data, decision_lines(name, decision, scenario), scenario)


def reach(
    request: Request,
    policy: PolicyName,
    plot: Annotated[
        Path | None, Option(help="Also draw the reliability diagram, or the worst day.")
    ] = None,
    within: Annotated[
        float | None,
        Option(help="The central share of prices for --model worst.", show_default="0.9"),
    ] = None,
    overwrite: Overwrite = False,
) -> Result:
    """Estimate how likely a policy is to end in the band, and check that against what happened."""
    from baselines.reachability.checking import check, what_happened
    from baselines.reports.reachability import (
        check_table,
        happened_sentence,
        reach_table,
        save_reliability_diagram,
    )
    from baselines.support.outputs import Outputs
    from battery_env import BatteryEnvError

    scenario = scenario_of(request, policy)
    model, outputs = request.outlook["model"], Outputs(scenario, overwrite=overwrite)
    if plot is not None:
        outputs.claim_plot(plot)
    if model == "worst":
        return _worst(request, policy, scenario, within, plot, outputs)
    if within is not None:
        notice("`within` is not used, since the `model` is not worst.")
    if plot is not None and request.moment:
        raise BatteryEnvError("A reliability diagram needs many days. Leave `plot` out.")
    name, outlooks = outlooks_of(request, policy, scenario)
    replayed = outlooks[-1].in_band if outlooks[0].moment is None else None
    data = {"name": name} | outlooks[0].summary() | {"replay_in_band": replayed, "brier": None}
    tables: list[Any] = [reach_table(name, outlooks)]
    if (real := what_happened(outlooks[0])) is not None:
        data |= {"happened": float(real.in_band[0]), "shortfall_mwh": float(real.shortfalls[0])}
        tables.append(happened_sentence(real))
    if (checked := check(outlooks[0], request.seed)) is not None:
        data |= checked.summary()
        tables.append(check_table(model, checked))
        if plot is not None:
            save_reliability_diagram(f"{name}, {model},", checked, plot)
            notice(f"Saved {plot}")
    return Result(data, tables, scenario)


def _worst(
    request: Request,
    policy: str,
    scenario: "Scenario",
    within: float | None,
    plot: Path | None,
    outputs: "Outputs",
) -> Result:
    from baselines.deciding.moments import situation_of
    from baselines.reachability.worst import WITHIN, worst_day
    from baselines.reports import reachability as report

    outputs.claim(file := Path("worst-day.csv"), "worst day")
    moment = moment_of(request) if request.moment else None
    within = WITHIN if within is None else within
    date = situation_of(scenario, moment).date if moment else scenario.all_days.next_date
    agent, name = request.agent(policy, scenario, cached=True)
    worst = worst_day(
        agent, scenario, within=within, moment=moment, seed=request.seed, **request.left
    )
    report.save_worst_prices(worst, date, file)
    if plot is not None:
        report.save_worst_plot(name, worst, plot)
    notice(f"Saved {file}" + (f" and {plot}" if plot else ""))
    source = f"the likely prices of {date}" if moment else "the training days' prices"
    data = {"name": name, "model": "worst", "within": within} | worst.summary()
    return Result(data, report.worst_sentences(name, worst, within, source, moment), scenario)


def stop(
    request: Request,
    policy: PolicyName,
    rule: Annotated[str, Option(help="After the stop: steer to the band, or hold.")] = "steer",
) -> Result:
    """Find when a policy must stop trading to keep the promise, and what that costs."""
    from baselines.reachability import stopping_time
    from baselines.reports.reachability import stop_sentence, stop_table

    scenario = scenario_of(request, policy)
    name, outlooks = outlooks_of(request, policy, scenario)
    stops = [stopping_time(outlook, rule, request.seed) for outlook in outlooks]
    resuming = [each.cost_with_resuming(request.seed) for each in stops]
    data = {"name": name} | stops[0].summary() | {"cost_with_resuming": resuming[0]}
    data["replay_q"] = None if outlooks[0].moment else stops[-1].q.tolist()
    return Result(data, [stop_table(name, stops), *map(stop_sentence, stops, resuming)], scenario)


def certify(
    request: Request,
    policy: PolicyName,
    features: Annotated[
        str | None,
        Option(help="start-of-day, day-before or whole-day.", show_default="start-of-day"),
    ] = None,
    adaptive: Annotated[
        bool | None,
        Option(
            "--adaptive/--no-adaptive",
            help="Let the margin learn from each day as it passes.",
            show_default="on, unless shuffled",
        ),
    ] = None,
    confidence: Annotated[
        float | None, Option(help="Bound P(missed | certified) by epsilon, this surely: 0.95.")
    ] = None,
    day: Annotated[
        str | None,
        Option(help="Also show this date's certificate, or next for the day after the data ends."),
    ] = None,
    first_price: Annotated[
        float | None, Option(help="The price that the next day opens at, if it is known.")
    ] = None,
) -> Result:
    """Certify days by conformalized quantile regression."""
    from baselines.deciding.moments import NEXT
    from baselines.reachability import Certifier
    from baselines.reports.reachability import certificate_sentence, certify_table
    from battery_env import BatteryEnvError

    scenario = request.scenario_for(policy, "test")
    agent, name = request.agent(policy, scenario, cached=True)
    tomorrow = str(scenario.all_days.next_date)
    before_it_opens = day in (NEXT, tomorrow) and first_price is None
    features = features or ("day-before" if before_it_opens else "start-of-day")
    if features == "day-before" and (before_it_opens or first_price is not None):
        first_price = float(scenario.all_days.prices[-1, -1])
    elif before_it_opens:
        raise BatteryEnvError(
            f"{features} `features` need prices of the next day. Leave `features` out."
        )
    forecast = None if first_price is None else scenario.next_forecast()
    certifier = Certifier(
        agent, scenario, features, request.seed, confidence=confidence, **request.left
    )
    certificates = certifier.certify(scenario.settings.split, adaptive=adaptive)
    single = {} if day is None or day in (NEXT, tomorrow) else {day: certificates.day(day)}
    if first_price is not None:
        single[tomorrow] = certifier.certify_day(first_price, forecast, margin=certificates.margin)
    data = {"name": name, "features": features} | certificates.summary()
    data["certificates"] = {date: asdict(each) for date, each in single.items()}
    sentences = [certificate_sentence(date, each, scenario) for date, each in single.items()]
    return Result(data, [certify_table(name, certificates), *sentences], scenario)
