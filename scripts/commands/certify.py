"""`battery-env certify`."""

from dataclasses import asdict
from typing import Annotated

from typer import Option

from ..flags import PolicyName
from ..request import Request
from ..terminal import Result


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
    from baselines.reachability import Certifier
    from baselines.reachability.moments import NEXT
    from baselines.reports.reachability import certificate_sentence, certify_table
    from battery_env import BatteryEnvError

    scenario = request.single_days_for(policy, "test")
    agent, name = request.agent(policy, scenario, cached=True)
    tomorrow = str(scenario.all_days.dates[-1] + 1)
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
