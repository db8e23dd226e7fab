"""Under drawn rules, replay is the backtest, and what is promised holds by the wall clock."""

import numpy as np
import pandas as pd
import pytest
from helpers import wavy_prices

from baselines import evaluate
from baselines.reachability import reach, worst_day
from battery_env import Scenario
from policies import KSearch, Schedule, Shield

ZONE, DAYS, BAND, DRAWS = "America/New_York", 10, (20, 40), 24
FIRST_DAYS = {"june": "2021-06-01", "spring": "2021-03-10", "autumn": "2021-11-03"}
HOURS_DUE = {"17:00": [17], "04:00": [4], "17:00-20:00": range(17, 21), "00:00-06:00": range(7)}
CHOICES = {
    "season": list(FIRST_DAYS),
    "band_at": list(HOURS_DUE),
    **{rule: [False, True] for rule in ("carry_over", "budget", "calls", "bids")},
}


def drawn_rules(number):
    """Each choice is dealt equally often, in an order of its own."""
    random = np.random.default_rng(130)
    return {
        name: options[random.permutation(DRAWS)[number] % len(options)]
        for name, options in CHOICES.items()
    }


def name_of(number):
    rules = drawn_rules(number)
    return "-".join(name if value is True else value for name, value in rules.items() if value)


class Market:
    """Ten days, whose fifth may change its clock. No two hours have the same price."""

    def __init__(self, seed):
        self.rules, random = drawn_rules(seed), np.random.default_rng([seed, 1])
        rules = dict(self.rules)
        dates = pd.date_range(FIRST_DAYS[rules.pop("season")], periods=DAYS + 1, tz=ZONE)
        hours = pd.date_range(dates[0], dates[-1], freq="h", inclusive="left")
        prices = wavy_prices(DAYS + 1, seed=seed).ravel()[: len(hours)]
        self.hour_of = dict(zip(prices, hours, strict=True))
        self.dates = dates[:-1].strftime("%Y-%m-%d")
        self.called = (random.random(DAYS) < 0.5) | (np.arange(DAYS) == 4) | (not rules["calls"])
        self.scenario = Scenario(
            prices=pd.Series(prices, hours),
            split="all",
            battery="10MW/40MWh",
            round_trip=1,
            initial_soc=20,
            band=BAND,
            epsilon=0.25,
            called=list(self.dates[self.called]) if rules.pop("calls") else None,
            **rules,
        )

    def shortfalls(self, played):
        """Return each date's MWh outside the band. Only the trades and their prices are read."""
        trades = pd.DataFrame(
            (day, self.hour_of[price], sold)
            for day in range(DAYS)
            for price, sold in zip(self.scenario.days.prices[day], played.sold[day], strict=True)
            if sold
        ).reindex(columns=range(3))
        days, hours, sold = (trades[column].to_numpy() for column in trades)
        assert not self.rules["carry_over"] or len(set(hours)) == len(hours)
        worst, due = np.zeros(DAYS), HOURS_DUE[self.rules["band_at"]]
        for time in self.hour_of.values():
            day = self.dates.get_loc(str(time.date()))
            if time.hour in due and self.called[day]:
                soc = 20 - sold[(hours < time) & ((days == day) | self.rules["carry_over"])].sum()
                worst[day] = max(worst[day], BAND[0] - soc, soc - BAND[1])
        return worst


def searches(scenario):
    """One with fixed thresholds, and two whose thresholds follow the forecast."""
    return [
        KSearch(scenario, 2, 3, bounds=(15, 60)),
        KSearch(scenario, 3, 3, spread=0.2),
        KSearch(scenario, 2, 3, variant="predicted", bounds=(15, 60)),
    ]


@pytest.fixture(params=range(DRAWS), ids=name_of)
def market(request):
    return Market(request.param)


def test_the_draws_hold_every_pair_of_choices():
    draws = pd.DataFrame(map(drawn_rules, range(DRAWS)))
    for one in CHOICES:
        for other in CHOICES.keys() - {one}:
            assert len(draws.groupby([one, other])) == len(CHOICES[one]) * len(CHOICES[other])


def test_replay_is_the_backtest(market):
    scenario = market.scenario
    for policy in (searches(scenario)[1], Schedule(scenario)):
        outlook, result = reach(policy, scenario), evaluate(policy, scenario)
        assert outlook.in_band == pytest.approx(result.in_band)
        assert (outlook.episodes.socs == result.episodes.socs[market.called]).all()
        if market.called.all():
            assert outlook.settled_profit == pytest.approx(result.settled_profit)


def test_what_is_guaranteed_keeps_the_band_by_the_wall_clock(market):
    scenario = market.scenario
    eager = KSearch(scenario, 0, 24, bounds=(1, 2))
    results = [evaluate(each, scenario) for each in (Shield(eager, scenario), Schedule(scenario))]
    assert results[0].guaranteed
    for result in results:
        assert not (result.guaranteed and market.shortfalls(result.episodes).any())


@pytest.mark.slow
def test_no_real_day_in_the_range_is_worse_than_an_exact_answer(market):
    scenario, are_exact = market.scenario, []
    for policy in searches(scenario):
        real = market.shortfalls(evaluate(policy, scenario).episodes)
        prices = scenario.days.prices[real.argmax()]
        worst = worst_day(policy, scenario, prices - 0.1, prices + 0.1)
        assert not worst.exact or worst.shortfall_mwh >= real.max()
        are_exact.append(worst.exact)
    assert are_exact[0]
