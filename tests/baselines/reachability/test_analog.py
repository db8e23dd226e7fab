import itertools

import numpy as np
import pytest
from helpers import cli_json, on_prices, run_cli, wavy_prices

from baselines import evaluate
from baselines.reachability import Moment, analogs, check, reach, stopping_time
from baselines.reachability.estimate import beside_replay
from battery_env import CHARGE, IDLE, BatteryEnvError, Scenario
from policies import KSearch, StopAt, decoded

FIXED = (
    "ksearch",
    "--k-charge",
    3,
    "--k-discharge",
    3,
    "--bounds",
    22,
    70,
    "--prices",
    "synthetic",
)


@pytest.fixture
def analogs_drawn_once(monkeypatch):
    """For a test that asks about the same days again and again."""
    drawn, draw = [], analogs.likely_days

    def first_draw(*days):
        if not drawn:
            drawn.append(draw(*days))
        return drawn[0]

    monkeypatch.setattr(analogs, "likely_days", first_draw)


@pytest.mark.slow
@pytest.mark.usefixtures("analogs_drawn_once")
def test_it_is_right_about_the_test_days_where_the_training_rate_is_not(pjm):
    errors, briers = [], []
    settings = [{"bounds": (22, 70)}, {}, {"bounds": "training"}, {"variant": "feasible"}]
    settings += [{"variant": "timed", "k_charge": 2, "bounds": "training"}]
    settings += [{"variant": "timed", "k_charge": 2, "k_discharge": 2}]
    for soc, options in itertools.product((1, 5, 9), settings):
        train = pjm.replace(initial_soc=soc)
        policy = KSearch(train, **options)
        checks = (
            check(reach(policy, train.replace(split="test"), "analog")),
            check(reach(policy, train)),
        )
        errors.append([abs(each.predicted.mean() - each.happened.mean()) for each in checks])
        briers.append([each.brier for each in checks])
    (analog, training), (own, plain) = np.mean(errors, axis=0), np.mean(briers, axis=0)
    assert analog < 0.03 < 0.1 < training
    assert own < 0.65 * plain


class Remembers:
    """Acts on everything that it has ever been shown, so any leak would change its answers."""

    total = 0.0

    def predict(self, observation, **others):
        self.total += observation[:, 4].sum()
        return (np.arange(len(observation)) + int(self.total * 1000)) % 3, None


def last_levels(outlook):
    """Return (days, analogs) the levels that they ended on."""
    return outlook.episodes.levels[:, -1].reshape(len(outlook.by_day.dates), -1)


@pytest.mark.parametrize("lag", [0, 1])
@pytest.mark.parametrize("rules", [{}, {"carry_over": True}, {"budget": True}])
@pytest.mark.parametrize("make", [KSearch, lambda scenario: Remembers()])
def test_no_later_price_changes_a_days_probability(make, rules, lag):
    prices = wavy_prices(60, steps=6)
    changed = prices.copy()
    changed.ravel()[55 * 6 + 1 - lag :] *= 3
    cases = (on_prices(each, split="test", price_lag=lag, **rules) for each in (prices, changed))
    before, after = (last_levels(reach(make(case), case, "analog")) for case in cases)
    np.testing.assert_array_equal(after[:8], before[:8])
    assert (after[8:] != before[8:]).any()


def test_nor_that_of_a_named_day_which_a_backtest_starts():
    prices, found = wavy_prices(60, steps=6), []
    for factor in (1, 3):
        prices[55:] *= factor
        days = on_prices(prices, carry_over=True)
        outlook = reach(Remembers(), days, "analog", moment=Moment(str(days.days.dates[50])))
        found.append(outlook.episodes.levels)
    np.testing.assert_array_equal(*found)


def test_nor_does_the_replay_that_the_commands_show_beside_it():
    days = on_prices(wavy_prices(60, steps=6), split="test")
    beside = beside_replay(Remembers(), days, "analog", seed=0)[0]
    alone = reach(Remembers(), days, "analog")
    np.testing.assert_array_equal(last_levels(beside), last_levels(alone))


def test_the_first_price_tells_one_kind_of_day_from_another():
    dear = np.random.default_rng(0).random(300) < 0.5
    prices = np.where(dear[:, None], [50, 40, 40, 80], [30, 40, 40, 20])
    scenario = on_prices(prices, forecast=np.full((300, 4), 40), split="test", band=(5, 5))
    rule = decoded(lambda seen: CHARGE if seen.step == 3 and seen.price < 40 else IDLE)
    assert check(reach(rule, scenario, "analog")).brier == 0
    assert check(reach(rule, scenario.replace(split="train"))).brier == pytest.approx(
        0.25, abs=0.02
    )


def test_a_named_day_and_the_day_after_the_data_get_what_they_would_among_others(synthetic):
    test = synthetic.replace(split="test")
    policy = KSearch(test)
    among = reach(policy, test, "analog")
    named = reach(policy, synthetic, "analog", moment=Moment(str(test.days.dates[-1])))
    shorter = Scenario(prices=test.all_days.take(np.arange(len(test.all_days) - 1)))
    following = reach(policy, shorter, "analog", moment=Moment(prices=[test.days.prices[-1, 0]]))
    for outlook in (named, following):
        assert outlook.by_day.dates == among.by_day.dates[-1]
        np.testing.assert_array_equal(last_levels(outlook)[0], last_levels(among)[-1])
    assert 0 < named.in_band < 1


def test_from_the_middle_of_a_day_the_policy_knows_what_it_has_traded(synthetic):
    policy = KSearch(synthetic, 1, 0, bounds=(100, 1e4))  # it buys once, at the first price
    outlook = reach(policy, synthetic, "analog", moment=Moment(prices=[30] * 12, soc=7))
    assert outlook.in_band == 1
    late = reach(policy, synthetic, "analog", moment=Moment(prices=[30] * 22, soc=1))
    assert (late.in_band, stopping_time(late).times, stopping_time(late).latest_safe) == (
        0,
        (22,),
        22,
    )


@pytest.mark.parametrize(
    ("model", "moment", "message"),
    [
        ("markov", Moment(), "Only the analog"),
        ("analog", Moment(prices=[1, 2]), "need the `soc`"),
        ("analog", Moment(prices=[1] * 24, soc=5), "It has 24"),
        ("analog", Moment(prices=[1], soc=42), "outside the battery"),
        ("analog", Moment(prices=[np.nan]), "finite"),
        ("analog", Moment("1990-01-01"), "not in the"),
        ("analog", Moment(forecast=[1]), "24 prices"),
    ],
)
def test_a_moment_that_cannot_be_is_refused(synthetic, model, moment, message):
    with pytest.raises(BatteryEnvError, match=message):
        reach(KSearch(synthetic), synthetic, model, moment=moment)


@pytest.mark.parametrize("model", ["replay", "independent"])
def test_the_latest_safe_stop_goes_by_the_lower_bound_of_real_days(model):
    prices = np.full((100, 4), 50.0)
    prices[::12, 2] = 10  # 91 days of 100 stay in band once the third step has run
    scenario = on_prices(prices, band=(5, 5))
    stop = stopping_time(reach(KSearch(scenario, 1, 0, bounds=(9, 60)), scenario, model), "hold")
    assert (stop.latest, stop.latest_safe) == (4, 2)


def test_a_stop_that_cannot_fail_is_safe_on_few_days():
    scenario = on_prices(wavy_prices(3, steps=8))
    stop = stopping_time(reach(KSearch(scenario), scenario))
    assert stop.latest_safe == 6
    assert evaluate(StopAt(KSearch(scenario), scenario, 6), scenario).guaranteed


def test_the_commands(in_tmp):
    outlook = cli_json("reach", *FIXED, "--model", "analog", "--plot", "a.png")
    assert (len(outlook["by_day"]), outlook["by_day"][-1]["date"]) == (439, "2006-12-31")
    assert outlook["brier"] < cli_json("reach", *FIXED, "--model", "markov")["brier"]
    assert sum(row["days"] for row in outlook["reliability"]) == 439
    assert (in_tmp / "a.png").exists()
    now = ("--model", "analog", "--day", "next", "--so-far", "30,28,27", "--soc", 9)
    assert [day["date"] for day in cli_json("reach", *FIXED, *now)["by_day"]] == ["2007-01-01"]
    safe = cli_json("stop", *FIXED, *now)["latest_safe"]
    advice = f"stop after {safe} steps, at {safe}:00, the latest that is safe"
    assert advice in run_cli("stop", *FIXED, *now).stdout


def test_each_targets_rate_stands_beside_the_joint_one():
    scenario = on_prices([[10, 90], [90, 10], [50, 50], [50, 50]], band=(5, 5), target_steps=[1, 2])
    rule = decoded(lambda seen: CHARGE if seen.price < 20 else 0 if seen.soc > 5 else IDLE)
    result = evaluate(rule, scenario)
    assert (result.in_band, result.in_band_by_target) == (0.5, {1: 0.75, 2: 0.75})
    shown = run_cli("evaluate", *FIXED, "--target-steps", 12, "--target-steps", 24).stdout
    assert "at 12" in shown
