"""The answer of `decide` as a few sentences, in the battery's units and the market's currency."""

from baselines.deciding.decision import Decision
from baselines.deciding.today import duration
from baselines.reports.tables import budget_notes, energy_words
from baselines.scoring.metered import capacity
from baselines.support.formats import money
from battery_env.prices.days import MAX_PRICE
from battery_env.scenario import Scenario
from battery_env.scenario.clock import clock, times_in_words

_FEWEST_HOURS, _MOST_HOURS = 3, 6  # how long before midnight the note on it may begin


def decision_lines(name: str, decision: Decision, scenario: Scenario) -> list[str]:
    """Return where things stand, what to do, and what becomes of the promise."""
    battery, until = scenario.lattice.battery, decision.prices_until
    full = decision.soc / capacity(scenario)
    at = "at" if decision.minutes == scenario.days.step_minutes else "in the step from"
    lines = [
        f"{name} on {decision.date} {at} {decision.time}, with {battery.energy(decision.soc)} "
        f"stored ({full:.0%}).",
        *_trade_lines(decision, scenario),
    ]
    if scenario.lattice.misses.any():
        lines += _promise_lines(decision, scenario)
        if decision.missed_is_guess:
            lines.append(
                f"It is a guess that the band was {'missed' if decision.missed else 'kept'} "
                "earlier today. If you know, give --missed or --no-missed."
            )
        lines += budget_notes(decision.misses_left, decision.days_left)
    saw = f"It saw the prices up to {until}." if until else "It saw no later price."
    return [*lines, saw, *_midnight_lines(decision, scenario)]


def other_moment_note(decision: Decision) -> str | None:
    """Say by how much the step that was answered for is not the present one."""
    if not (minutes := decision.minutes_from_now):
        return None
    far, way = duration(abs(minutes)), "after" if minutes > 0 else "before"
    fix = "give `at` now" if minutes > 0 else "add the latest prices, and give `at` now"
    return (
        f"This answer is for {decision.date} at {decision.time}, which is {far} {way} the present "
        f"step. For that one, {fix}."
    )


def _midnight_lines(decision: Decision, scenario: Scenario) -> list[str]:
    """Warn that the day ends at midnight, once that is less than a full cycle away."""
    battery = scenario.lattice.battery
    cycle = sum((battery.max_soc - battery.min_soc) / each for each in battery.moves(1))
    hours_left = (scenario.steps - decision.step) * scenario.step_hours
    if scenario.settings.carry_over or hours_left > min(max(cycle, _FEWEST_HOURS), _MOST_HOURS):
        return []
    return [
        "Without carry-over, the day is taken to end at midnight, and what is stored then to be "
        "worth its last price."
    ]


def _trade_lines(decision: Decision, scenario: Scenario) -> list[str]:
    span = f"for {duration(decision.minutes)}"
    up_to = "up to " * scenario.settings.continuous
    sides = [
        (threshold, f"{verb} at {up_to}{_power(mw, scenario)}", bound)
        for threshold, verb, mw, bound in (
            (decision.buy_below, "charge", decision.charge_mw, "or less"),
            (decision.sell_above, "discharge", decision.discharge_mw, "or more"),
        )
    ]
    bid = ", and ".join(
        f"{trade} whatever the price"
        if abs(threshold) == MAX_PRICE
        else f"{trade} if the price is {_price(threshold, scenario)} {bound}"
        for threshold, trade, bound in sides
        if threshold is not None
    )
    forced = any(threshold and abs(threshold) == MAX_PRICE for threshold, _, _ in sides)
    if decision.power_mw is None:
        return [f"{span.capitalize()}, {bid}." + " Otherwise stay idle." * (not forced)]
    verb = "Charge" if decision.power_mw > 0 else "Discharge"
    order = f"{verb} at {_power(decision.power_mw, scenario)}" if decision.power_mw else "Stay idle"
    if decision.price is None or forced or not bid:
        return [f"{order} {span}."]
    return [
        f"{order} {span}, at the price of {_price(decision.price, scenario)}.",
        f"It would {bid}.",
    ]


def _promise_lines(decision: Decision, scenario: Scenario) -> list[str]:
    lattice, minutes, hours = scenario.lattice, decision.minutes_to_band, scenario.step_hours
    band, times = f"The band of {lattice.band_words}", times_in_words(lattice.target.steps, hours)
    if not decision.called:
        return [f"Today is not called, so the band of {lattice.band_words} is not due."]
    was = "is taken to have been" if decision.missed_is_guess else "was"
    if decision.missed:
        return [f"{band} {was} missed today. It is due {times}."]
    if decision.step >= lattice.target.steps[-1]:
        return [f"{band} was due {times}, and {was} kept."]
    when = f"in {duration(minutes)}" if minutes else "now"
    lines = [
        f"{band} is due {when}, {times}.",
        f"If this policy goes on, it keeps the band today with a chance of {decision.in_band:.0%}.",
    ]
    if decision.latest_safe is None:
        return [*lines, "The band is out of reach, even at full power."]
    step, sure = scenario.start_step + decision.latest_safe, 1 - scenario.settings.epsilon
    if step >= lattice.target.steps[-1]:
        return [*lines, "There is no need to take over."]
    by = "now" if step == decision.step else f"by {clock(step, hours)}"
    return [*lines, f"To be {100 * sure:.4g}% sure, take over {by}, and steer into the band."]


def _power(mw: float, scenario: Scenario) -> str:
    return energy_words(scenario, abs(mw)).removesuffix("h")


def _price(price: float, scenario: Scenario) -> str:
    currency = scenario.days.origin.currency
    return f"{money(price)} " + (f"{currency}/MWh" if currency else "per MWh")
