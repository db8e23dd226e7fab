"""The critical hours, against the trades that a backtest writes out."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import cli_json, on_prices, run_cli, task_or_skip, wavy_prices

from baselines import critical_hours, evaluate, make_policy
from baselines.reports.backtest import save_trades
from baselines.reports.critical import critical_sentences, save_critical_plot
from battery_env import DISCHARGE, BatteryEnvError, BatteryEnvWarning, Bid, Scenario
from policies import KSearch, decoded

ZONE = "Europe/Berlin"
PLANT = {"battery": "10MW/2h", "round_trip": 0.81, "band": ("60%", "100%"), "band_at": "18:00"}


def series(start, minutes=60, seed=0, days=8):
    times = pd.date_range(
        start, periods=days * 1440 // minutes + 60 // minutes, freq=f"{minutes}min", tz=ZONE
    )
    return pd.Series(np.random.default_rng(seed).lognormal(3.5, 0.5, len(times)), times)


def plant(start="2024-03-28", minutes=60, **more):
    return Scenario(
        prices=series(start, minutes), step_minutes=minutes, split="all", **PLANT | more
    )


@decoded
def trades(seen):
    return 0 if seen.price > 40 else 2 if seen.price < 25 else 1


@pytest.fixture(autouse=True)
def unfinished_days(in_tmp, recwarn):
    """Each series runs an hour into a last day, which is left out with a warning."""


def by_hand(result, choose):
    """Work the figures out from the CSV of trades, whose times are real instants."""
    save_trades({"a": result}, Path("trades.csv"))
    rows, own = pd.read_csv("trades.csv"), result.episodes.scenario.settings
    hours, eta = own.step_minutes / 60, 0.9
    rows["before"] = rows.soc_mwh + rows.sold_mwh / eta - rows.bought_mwh * eta
    rows["day"] = rows.time.str[:10]
    rows.index = pd.to_datetime(rows.time, utc=True).dt.tz_convert(ZONE)
    rows = rows[~rows.index.duplicated(keep="first")]
    chosen = choose(rows)
    return {
        "steps": len(chosen),
        "delivered": (chosen.sold_mwh - chosen.bought_mwh).mean() / (10 * hours),
        "available": (chosen.before * eta / (10 * hours)).clip(upper=1).mean(),
    }, chosen


@pytest.mark.parametrize("start", ["2024-03-28", "2024-10-24"])
@pytest.mark.parametrize(
    "more", [{}, {"minutes": 15}, {"bids": True}, {"carry_over": True}, {"start_step": 3}]
)
def test_the_dearest_steps_across_a_clock_change(start, more):
    scenario = plant(start, **more)
    result = evaluate(decoded(lambda seen: Bid(25, 40)) if "bids" in more else trades, scenario)
    for share in (0.1, 0.5, 1):
        expected, _ = by_hand(result, lambda r, s=share: r.nlargest(math.ceil(s * len(r)), "price"))
        found = critical_hours(result, share)
        assert {name: getattr(found, name) for name in expected} == pytest.approx(
            expected, abs=1e-7
        )
    assert 0 < critical_hours(result, 0.5).delivered < critical_hours(result, 0.5).available - 0.01


def test_tight_days_misses_and_shortfalls():
    prices = np.full((4, 6), 20.0)
    prices[0, 1], prices[0, 2], prices[2, 4], prices[3, 0] = 90, 80, 70, 45
    result = evaluate(lambda seen: 1, on_prices(prices, target_steps=[2, 3]))
    assert (result.shortfall_mwh, result.worst_shortfall_mwh) == (None, None)
    sells = decoded(lambda seen: DISCHARGE if seen.price > 40 else 1)
    result = evaluate(sells, on_prices(prices, target_steps=[2, 3]))
    found = critical_hours(result, 0.125)
    assert (found.days, found.missed_days) == (("1970-01-01", "1970-01-03"), ("1970-01-01",))
    assert (found.before_band, result.shortfall_mwh, result.worst_shortfall_mwh) == (2 / 3, 3, 4)
    assert (found.empty_hours, found.empty_from) == (0, None)
    assert critical_hours(result, periods="1970-01-01").empty_hours == 3


@pytest.mark.parametrize(
    ("carry_over", "hours", "since"), [(True, 190, "28 01:00"), (False, 23, "29 01:00")]
)
def test_a_spell_of_standing_empty_runs_over_midnight_only_if_the_soc_does(
    carry_over, hours, since
):
    result = evaluate(lambda seen: DISCHARGE, plant(carry_over=carry_over))
    found = critical_hours(result, periods="2024-03-29 12:00")
    assert (found.steps, found.empty_hours, found.empty_from) == (1, hours, f"2024-03-{since}")


@pytest.mark.parametrize(
    ("periods", "begins", "ends"),
    [
        ("2024-03-30 17:00/2024-03-31 05:00", "2024-03-30 17:00", "2024-03-31 04:59"),
        ("2024-03-31T03:00Z/2024-03-31T05:00Z", "2024-03-31 05:00", "2024-03-31 06:59"),
        ("2024-03-31", "2024-03-31", "2024-03-31"),
        (["2024-03-31", np.datetime64("2024-04-01")], "2024-03-31", "2024-04-01"),
        ("30/03/2024/31/03/2024", "2024-03-30", "2024-03-31"),
        (
            "name;start;end\nstorm;30.03.2024 17:00;31.03.2024 05:00",
            "2024-03-30 17:00",
            "2024-03-31 04:59",
        ),
        (
            "Events\ndate,from,to\n3/30/2024,4:00 PM,9:00 PM\n",
            "2024-03-30 16:00",
            "2024-03-30 20:59",
        ),
        ("March 30, 2024\n31 Mar 2024\n", "2024-03-30", "2024-03-31"),
        ("2024-03-30,45000\n2024-03-31,45100\n", "2024-03-30", "2024-03-31"),
    ],
)
def test_named_events_follow_the_wall_clock(periods, begins, ends):
    if "\n" in periods:
        Path("events.csv").write_text(periods)
        periods = "events.csv"
    result = evaluate(trades, plant(minutes=15, carry_over=True))
    expected, _ = by_hand(result, lambda rows: rows.sort_index()[begins:ends])
    found = critical_hours(result, periods=periods)
    assert {name: getattr(found, name) for name in expected} == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("periods", "more", "date"),
    [
        ("2024-04-01 17:00/2024-04-02 02:00", {}, "04-02"),
        ("2024-04-01 17:00/2024-04-02 05:00", {"start_step": 3}, "04-02"),
        (["2024-04-01", "2024-04-02"], {}, "04-02"),
        ("2024-04-01/2024-04-03", {"days": 3}, "04-03"),
        ("2024-04-01/2024-04-02", {"days": 3}, None),
        ("2024-04-01 17:00/2024-04-02 00:00", {}, None),
        (["2024-04-01", "2024-04-02 17:00"], {}, None),
    ],
)
def test_an_event_is_refused_if_the_battery_was_refilled_in_it(periods, more, date):
    result = evaluate(trades, plant(**more))
    if date is None:
        assert critical_hours(result, periods=periods).steps
        return
    with pytest.raises(BatteryEnvError, match=f"past midnight into 2024-{date}.*`carry_over`"):
        critical_hours(result, periods=periods)
    assert critical_hours(evaluate(trades, plant(**more), carry_over=True), periods=periods).steps


@pytest.mark.parametrize("command", [("evaluate",), ("benchmark", "--policies")])
def test_commands_carry_over_for_an_event_that_runs_past_midnight(command):
    series("2024-05-01").rename("price").to_csv("prices.csv")
    Path("mine.py").write_text("sells = lambda seen: 0")
    flags = (*command, "mine.py:sells", "--prices", "prices.csv", "--split", "all", "--critical")

    def scored(*more):
        found = cli_json(*flags, *more)
        return next(row for row in found.get("policies", [found]) if row["name"] == "mine.py:sells")

    night = "2024-05-02 22:00/2024-05-03 04:00"
    assert scored(night) == scored(night, "--carry-over")
    assert scored(night)["critical"]["delivered"] == 0
    assert not scored("2024-05-02")["carry_over"]
    assert "--carry-over" in run_cli(*flags, night, "--no-carry-over", code=2).stderr


def test_a_day_that_was_not_called_neither_keeps_nor_misses_the_band():
    days = plant(called=["2024-04-01"])
    result = evaluate(lambda seen: DISCHARGE, days)
    found = critical_hours(result, periods=["2024-04-01 12:00", "2024-04-02 12:00"])
    assert found.days == found.missed_days == ("2024-04-01",)
    assert (found.uncalled_days, found.before_band) == (("2024-04-02",), 0.5)
    both = replace(result, critical=found)
    said = " ".join(critical_sentences(both, result.episodes))
    assert "on 1 of the 1 called day with" in said
    assert "On 1 day with such hours there was no call" in said
    free = replace(result, critical=critical_hours(result, periods="2024-04-02"))
    assert "missed" not in " ".join(critical_sentences(free, result.episodes))


LOAD = (50_000 + 100 * series("2024-03-27", seed=1, days=10)).round(1)
LOCAL, UTC = LOAD.tz_localize(None), LOAD.tz_convert("UTC")
SAVED = {
    "a series": lambda: LOAD,
    "local times": lambda: LOCAL.rename("MW").to_csv("load.csv"),
    "UTC": lambda: UTC.rename("Load [kWh]").to_csv("load.csv"),
    "German": lambda: LOCAL.rename("Last").to_csv(
        "load.csv", sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"
    ),
    "finer": lambda: UTC.resample("5min").ffill().rename("load").to_csv("load.csv"),
    "a temperature": lambda: (LOAD / 1e5).rename("temp").to_csv("load.csv"),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_load_is_read_on_the_prices_clock_and_not_as_prices(form, recwarn):
    result = evaluate(trades, plant(minutes=15))
    by = SAVED[form]()
    recwarn.clear()
    found = critical_hours(result, 48 / 764, by="load.csv" if by is None else by)
    assert not recwarn.list
    load = LOAD.resample("15min").ffill().rename("load")
    expected, chosen = by_hand(result, lambda rows: rows.join(load).nlargest(48, "load"))
    assert (found.steps, found.days) == (48, tuple(sorted(set(chosen.day))))
    assert found.delivered == pytest.approx(expected["delivered"], abs=1e-7)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (
            {"periods": "2023-12-24"},
            "none of the all days.*2024-03-28 to 2024-04-04.*`split_dates`",
        ),
        ({"periods": "2024-03-30/2024-03-28"}, "ends before it begins"),
        ({"periods": "Elliott"}, "no date.*and no file"),
        ({"periods": []}, "is empty"),
        ({"periods": "2024-03-30", "by": LOAD}, "Leave `by` out"),
        ({"by": LOAD[:"2024-04-01"]}, "does not cover 3 of the 8 days, the first being 2024-04-02"),
        ({"by": "load"}, "no load of its own"),
        ({"by": "absent.csv"}, "In `by`.*absent.csv"),
        ({"by": np.ones(3)}, r"shape \(8, 24\)"),
        ({"share": 5}, "at most 1"),
    ],
)
def test_what_cannot_be_ranked_is_refused(given, message):
    with pytest.raises(BatteryEnvError, match=message):
        critical_hours(evaluate(trades, plant()), **given)


def test_what_is_only_partly_there_is_warned_of():
    result = evaluate(trades, plant())
    with pytest.warns(BatteryEnvWarning, match="partly on days that are not played"):
        assert critical_hours(result, periods="2024-03-20/2024-03-28").steps == 24
    with pytest.warns(BatteryEnvWarning, match="no value for 1 step"):
        critical_hours(result, by=LOAD.drop(LOAD.index[40]))


def test_the_reference_values_of_k_search(pjm):
    test = pjm.replace(split="test")
    result = evaluate(KSearch(test, 3, 3, bounds=(22, 70)), test)
    found = result.critical
    assert (found.steps, len(found.days), len(found.missed_days)) == (106, 39, 7)
    assert (found.delivered, found.available) == pytest.approx((0.1038, 0.9906), abs=5e-5)
    assert result.shortfall_mwh == 2


@pytest.mark.slow
def test_the_reference_values_of_mpc():
    test = task_or_skip("pjm-evening")
    result, shielded = (evaluate(make_policy(name, test), test) for name in ("mpc", "mpc+shield"))
    found = [(each.critical.delivered, each.critical.available) for each in (result, shielded)]
    assert np.ravel(found) == pytest.approx([0.825, 0.913, 0.361, 0.994], abs=6e-4)
    assert (len(result.critical.missed_days), round(result.shortfall_mwh, 1)) == (23, 28.6)
    assert result.critical.before_band == pytest.approx(0.868, abs=5e-4)
    by_load = critical_hours(result, by="load")
    assert (len(by_load.missed_days), len(by_load.days)) == (18, 21)


def test_the_command_says_it_in_sentences_and_draws_it():
    series("2024-03-28").rename("price").to_csv("prices.csv")
    Path("mine.py").write_text("sells = lambda seen: 0")
    flags = (
        "evaluate",
        "mine.py:sells",
        "--prices",
        "prices.csv",
        "--split",
        "all",
        "--carry-over",
    )
    flags += ("--band-at", "18:00", "--critical", "2024-03-29 12:00/2024-03-29 20:00")
    shown = run_cli(*flags, "--critical-plot", "storm.svg").stdout
    assert "(8 hours), mine.py:sells delivered 0% of full power, and the oracle" in shown
    assert "empty for as long as 189 hours, from 2024-03-28 02:00" in shown
    assert "on 1 of the 1 day with such hours, by 4 MWh" in shown
    assert "75% of these hours come before the band is due at 18:00" in shown
    assert "empty for 189 hours" in Path("storm.svg").read_text()
    assert cli_json(*flags[:-1], "5%")["critical"]["steps"] == 10
    assert "--critical-by" in run_cli(*flags, "--critical-by", "load", code=2).stderr


@pytest.mark.parametrize(
    ("policy", "words"),
    [
        ("schedule", "guaranteed"),
        ("idle+shield", "guaranteed"),
        ("idle", "kept by the shield"),
        ("mpc", "kept"),
    ],
)
def test_only_what_cannot_miss_is_called_guaranteed(policy, words):
    pd.DataFrame(wavy_prices(60), pd.date_range("2024-05-01", periods=60)).to_csv("prices.csv")
    flags = ("evaluate", policy, "--prices", "prices.csv", "--budget", "--band", 9, 10)
    (row,) = (line for line in run_cli(*flags).stdout.splitlines() if line.startswith(policy))
    assert row.rstrip().endswith(f"  {words}")
    result = cli_json(*flags)
    assert (result["verdict"], result["guaranteed"]) == (words, words == "guaranteed")


def test_a_huge_gain_leaves_the_ticks_of_the_budgets_plot_apart(monkeypatch):
    from baselines.reports import backtest

    prices = wavy_prices(40)
    prices[1, 0] = 1e8
    days, figures = on_prices(prices, budget=True, epsilon=0.5), []
    monkeypatch.setattr(backtest, "save", lambda figure, path: figures.append(figure))
    backtest.save_budget_plot({"a": evaluate(lambda seen: 0, days.replace(band_at="02:00"))}, None)
    figures[0].draw_without_rendering()
    boxes = [each.get_window_extent() for each in figures[0].axes[1].get_yticklabels()]
    assert len(boxes) > 3
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


def test_the_plot_shows_the_three_tightest_runs_of_days_in_their_order(in_tmp):
    prices = np.full((25, 24), 30.0)
    prices[[20, 21, 3, 12, 7], 18] = 900, 400, 800, 700, 600
    days = on_prices(prices)
    result = evaluate(lambda observation: 1, days)
    result = replace(result, critical=critical_hours(result, share=5 / prices.size))
    save_critical_plot({"idle": result}, Path("tight.svg"))
    dates = re.findall(r"<!-- 1970-01-(\d\d) -->", Path("tight.svg").read_text())
    assert dates == ["04", "13", "21", "22"]
