"""A controller adds each step's price to its file and asks again, across a change of the clock.

The tests cover the hours around the change. With BATTERY_ENV_FORTNIGHT=1 they cover 14 days of mpc.
"""

import os

import pandas as pd
import pytest
from helpers import wavy_prices

from baselines import decide, evaluate, make_policy
from baselines.reachability import Moment
from battery_env import Scenario

pytestmark = pytest.mark.filterwarnings("ignore:.*day.s. left out", "ignore:.*lies between two")
DAY = pd.Timedelta(hours=24)
FORTNIGHT = bool(os.environ.get("BATTERY_ENV_FORTNIGHT"))
HOME = {"battery": "5kW/10kWh", "band": ("80%", "100%"), "band_at": "04:00", "carry_over": True}
HOME |= {"timezone": "Europe/Berlin", "split": "all"}


def times_to_ask(times, change, minutes):
    hours = (times - change) / pd.Timedelta(hours=1)
    if FORTNIGHT:
        return times[(hours >= -7 * 24) & (hours < 7 * 24)]
    return times[(hours >= -4) & (hours < 28) if minutes == 60 else (hours >= -1) & (hours < 4)]


@pytest.mark.slow
@pytest.mark.usefixtures("few_analogs", "no_thresholds")
@pytest.mark.parametrize("minutes", [60, 15])
@pytest.mark.parametrize("date", ["2025-03-30", "2025-10-26"])
def test_each_answer_is_for_the_present_step(monkeypatch, date, minutes):
    change = pd.Timestamp(date, tz=HOME["timezone"])
    first, last = change - pd.DateOffset(days=28), change + pd.DateOffset(days=9)
    times = pd.date_range(first, last, freq=f"{minutes}min", inclusive="left")
    prices = pd.Series(wavy_prices(38, 1440 // minutes).ravel()[: len(times)].round(2), times)
    whole = Scenario(prices=prices, step_minutes=minutes, **HOME)
    policy = make_policy("mpc" if FORTNIGHT else "schedule", whole)
    played, was_ordinary = evaluate(policy, whole).episodes, False
    for time in times_to_ask(times, change, minutes):
        monkeypatch.setattr("baselines.deciding.today._now", time.to_pydatetime)
        day = whole.day_index(str(time.date()))
        begins = time.normalize() + pd.DateOffset(days=1) - DAY
        step = (time - begins) // pd.Timedelta(minutes=minutes)
        is_ordinary = step >= 0  # the backtest leaves out the first hour of a 25-hour day
        if is_ordinary and not was_ordinary:
            soc = played.socs[day, step]
        was_ordinary = is_ordinary
        so_far = Scenario(prices=prices[times < time], step_minutes=minutes, **HOME)
        answer = decide(policy, so_far, Moment(soc=soc, price=prices[time], meter_error=0))
        assert (f"{answer.date} {answer.time}", answer.minutes_from_now) == (f"{time:%F %R}", 0)
        if step in (-1, 1, 2, 3, 23):
            monkeypatch.setattr("baselines.deciding.today._now", last.to_pydatetime)
            then = Moment(soc=soc, at=time.isoformat(), meter_error=0)
            assert decide(policy, whole, then).power_mw == answer.power_mw
        if is_ordinary:
            assert answer.power_mw * minutes / 60 == pytest.approx(-played.sold[day, step])
        if f"{time:%R}" == "04:00":
            assert soc >= 0.008 - 1e-12
        soc += answer.power_mw * minutes / 60
