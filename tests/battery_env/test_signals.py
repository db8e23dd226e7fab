"""What is known ahead: how it is read and shown, and that nothing later shows."""

import pickle

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import task_or_skip, wavy_prices
from known_ahead import arguments, everything, market

from battery_env import BatteryArbitrageEnv, BatteryEnvError, BatteryEnvWarning, Scenario
from battery_env.scenario.observation import layout_of_size

TABLE = market()
V1 = "BatteryArbitrage-v1"


def by_day(column, table=TABLE):
    return table[column].to_numpy().reshape(-1, 24)


def changed_from(table, time, columns=("price", "wind", "load")):
    other = table.copy()
    other.loc[time:, list(columns)] = 3 * other.loc[time:, list(columns)] + 7
    return other


@pytest.mark.parametrize("minutes", [60, 5])
def test_each_signal_is_shown_from_this_hour_on_and_decodes_to_its_own_unit(minutes):
    table = market(minutes=minutes)
    scenario = Scenario(**arguments(table, step_minutes=minutes, context=True, history=True))
    hourly = table.resample("h").mean()
    seen = scenario.decode(scenario.rows[4, 7 * 60 // minutes + (minutes < 60)])
    assert list(seen.signals) == list(scenario.signals) == ["wind", "load"]
    for name, values in scenario.signals.items():
        np.testing.assert_allclose(values, by_day(name, hourly), atol=1e-4)
        np.testing.assert_allclose(seen.signals[name], np.roll(values[4], -7), atol=1e-3, rtol=1e-5)
    assert seen.hours == 5


def test_changing_what_was_decoded_changes_no_later_answer():
    scenario = Scenario(**arguments(TABLE, forecast="published"))
    batch = scenario.decode(scenario.rows[4]).row(15)
    for _ in range(2):
        seen = scenario.decode(scenario.rows[4, 15])
        np.testing.assert_array_equal(seen.signals["wind"], batch.signals["wind"])
        np.testing.assert_array_equal(seen.tomorrow, batch.tomorrow)
        assert seen.published
        seen.signals["wind"][:] = seen.tomorrow[:] = 0


def test_the_other_values_and_the_rewards_are_as_without_signals():
    shown, plain = (
        gymnasium.make(V1, **arguments(TABLE, context=True, penalty_spread=2) | more)
        for more in ({}, {"signals": None})
    )
    block = shown.unwrapped.scenario.observer.layout.columns["signals"]
    np.testing.assert_array_equal(np.delete(shown.reset(seed=1)[0], block), plain.reset(seed=1)[0])
    for action in [0, 2, 2, 1] * 6:
        one, other = shown.step(action), plain.step(action)
        np.testing.assert_array_equal(np.delete(one[0], block), other[0])
        assert one[1] == other[1]


def test_a_source_with_no_signals_gives_none_and_changes_nothing():
    shown, plain = (
        Scenario(prices=TABLE["price"], signals=each, forecast="regression")
        for each in (True, None)
    )
    assert shown.signals == {}
    assert shown.fingerprint == plain.fingerprint
    np.testing.assert_array_equal(shown.rows, plain.rows)


def test_every_way_to_name_them_gives_the_same_signals(in_tmp):
    TABLE.to_csv("all.csv")
    TABLE[:100].to_csv("early.csv")
    TABLE[100:].to_csv("late.csv")
    TABLE["wind"].to_csv("one.csv")
    TABLE.rename(columns=str.upper).to_csv("upper.csv")
    hours = [f"{hour:02}:00" for hour in range(24)]
    pd.DataFrame(by_day("wind"), TABLE.index[::24], hours).to_csv("days.csv")
    (in_tmp / "wind").mkdir()
    for prices, signals in [
        ("all.csv", ["wind", "load"]),
        ("upper.csv", ["wind", "upper.csv: load"]),
        ("all.csv", ["one.csv", "load"]),
        ("all.csv", ["days.csv:wind", "load"]),
        (["early.csv", "late.csv"], ("wind", "load")),
        (TABLE, ["wind", "load"]),
        (TABLE.reset_index(), ["wind", "load"]),
        (TABLE["price"], ["all.csv:wind", in_tmp / "all.csv:load"]),
        (TABLE["price"], [TABLE["wind"], "all.csv:load"]),
        (TABLE["price"], TABLE[["wind", "load"]].reset_index()),
    ]:
        found = Scenario(prices=prices, signals=signals, split="all").signals
        assert list(found) == ["wind", "load"]
        np.testing.assert_allclose(list(found.values()), [by_day("wind"), by_day("load")])


def test_a_columns_name_may_hold_a_colon(in_tmp):
    TABLE.rename(columns={"wind": "DE: wind"}).to_csv("all.csv")
    scenario = Scenario(prices=TABLE["price"], signals="all.csv:DE: wind", split="all")
    np.testing.assert_allclose(scenario.signals["DE: wind"], by_day("wind"))
    assert scenario.files["signals"] == [(in_tmp / "all.csv").resolve()]


def test_a_files_own_signal_is_its_load_forecast_and_never_hides_its_column_named_load(in_tmp):
    TABLE.rename(columns={"wind": "load_forecast"}).to_csv("all.csv")
    for signals, column in [(True, "wind"), (["own"], "wind"), ("load", "load")]:
        found = Scenario(prices="all.csv", signals=signals, split="all").signals
        np.testing.assert_allclose(found["load"], by_day(column))


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        (["wind"], "own signals of pandas Series are: none"),
        (["absent.csv:wind"], "no FILE:COLUMN of a file that exists"),
        ([TABLE["wind"], TABLE["wind"]], "Two of the `signals` are named wind"),
        (TABLE[["wind"]].shift(400, freq="D"), "has no wind on the prices' days"),
        (TABLE[["wind"]].reset_index(drop=True), "needs times as its index"),
        ({"wind": by_day("wind")}, "cannot hold a dict"),
    ],
)
def test_bad_signals_are_refused(signals, message):
    with pytest.raises(BatteryEnvError, match=message):
        Scenario(prices=TABLE["price"], signals=signals)


def test_an_empty_column_is_refused(in_tmp):
    TABLE.assign(wind=np.nan).to_csv("all.csv")
    with pytest.raises(BatteryEnvError, match="wind holds no value"):
        Scenario(prices="all.csv", signals="wind")


def test_the_prices_as_a_signal_get_a_warning():
    with pytest.warns(BatteryEnvWarning, match="The signal price equals the prices"):
        Scenario(prices=TABLE, signals=["price"])


def test_a_gap_takes_an_earlier_days_value_and_never_a_later_ones():
    wind = by_day("wind").copy()
    wind[0, 3] = wind[4:6, 9] = np.nan
    with pytest.warns(BatteryEnvWarning, match=r"lacks wind for hours of 3 day\(s\)"):
        scenario = Scenario(**arguments(TABLE.assign(wind=wind.ravel())))
    wind[0, 3], wind[4:6, 9] = 0, wind[3, 9]
    np.testing.assert_allclose(scenario.signals["wind"], wind)


@pytest.mark.parametrize("start", ["2024-03-28", "2024-10-24"])
def test_where_the_clock_changes_a_signal_stays_beside_its_price(start):
    table = market(7, start, "Europe/Berlin")
    scenario = Scenario(prices=table["price"], signals=(2 * table["price"]).tz_convert("UTC"))
    assert (scenario.days.short | scenario.days.long).any()
    np.testing.assert_allclose(scenario.signals["price"], 2 * scenario.days.prices)


def test_a_part_and_drawn_days_show_the_signals_of_their_real_dates():
    scenario, some = Scenario(**arguments(TABLE)), np.array([7, 3, 3])
    part = scenario.part(some).replace(price_lag=1)
    np.testing.assert_array_equal(part.rows, scenario.replace(price_lag=1).rows[some])
    drawn = wavy_prices(3), wavy_prices(3)
    like, usual = scenario.with_days(*drawn, like=part.days.dates), scenario.with_days(*drawn)
    np.testing.assert_allclose(like.signals["wind"], by_day("wind")[some])
    np.testing.assert_allclose(usual.signals["wind"], [by_day("wind").mean(axis=0)] * 3)


def test_replacing_the_signals_reads_them_anew():
    scenario = Scenario(**arguments(TABLE))
    assert list(scenario.replace(signals=TABLE[["wind", "load"]].add_prefix("a")).signals) == [
        "awind",
        "aload",
    ]
    assert scenario.replace(signals=None).rows.shape[-1] == 30


def test_a_mixture_must_share_what_is_known_ahead():
    for other in ({"signals": TABLE[["load", "wind"]]}, {"forecast": "published"}):
        with pytest.raises(BatteryEnvError, match=f"differ in their `{next(iter(other))}`"):
            gymnasium.make(
                "BatteryMixture-v0", scenarios=[arguments(TABLE), arguments(TABLE) | other]
            )


@pytest.mark.parametrize("forecast", ["trailing", "published"])
@pytest.mark.parametrize("options", [{}, {"history": True, "context": True, "season": True}])
def test_the_layout_is_found_from_the_size_and_any_scenario_decodes_it(forecast, options):
    scenario = Scenario(**arguments(TABLE, forecast=forecast, **options))
    assert layout_of_size(scenario.observer.size).options == set(options)
    seen = Scenario(prices=TABLE["price"]).decode(scenario.rows[3, 5])
    assert seen.price == pytest.approx(by_day("price")[3, 5], rel=1e-5)


def test_the_env_passes_the_checker_and_is_pickled():
    env = BatteryArbitrageEnv(**arguments(TABLE, forecast="published"))
    check_env(env, skip_render_check=True)
    np.testing.assert_array_equal(
        pickle.loads(pickle.dumps(env)).reset(seed=3)[0], env.reset(seed=3)[0]
    )


def shown_by(kind, own):
    """Return each observation of some episodes, and the date and the step that it is of."""
    if kind == "sb3":
        pytest.importorskip("stable_baselines3")
        from baselines.rl import BatteryVecEnv

        env = BatteryVecEnv(60, reward="settled", **own)
        env.seed(0)
        shown = [env.reset(), *(env.step(np.ones(60, int))[0] for _ in range(23))]
        dates = [info["day"] for info in env.reset_infos]
    elif kind == "vector":
        env = gymnasium.make_vec(V1, 60, **own)
        first, info = env.reset(seed=0)
        shown, dates = [first, *(env.step(np.ones(60, int))[0] for _ in range(24))], info["day"]
    else:
        name, more = {
            "single": (V1, own),
            "season": (V1, own | {"season": 1, "budget": True}),
            "bids": ("BatteryArbitrageBids-v1", own),
            "mixture": ("BatteryMixture-v0", {"scenarios": [own, own | {"band": (3, 7)}]}),
        }[kind]
        env, episodes, dates = gymnasium.make(name, **more), [], []
        for seed in range(60):
            first, info = env.reset(seed=seed)
            env.action_space.seed(0)
            episodes.append([first, *(env.step(env.action_space.sample())[0] for _ in range(23))])
            dates.append(info["day"])
        shown = np.swapaxes(episodes, 0, 1)
    return np.swapaxes(shown, 0, 1), np.array(dates, dtype=str)


KINDS = ["single", "vector", "season", "bids", "mixture", "sb3"]


@pytest.mark.parametrize("kind", KINDS)
def test_no_env_shows_a_later_days_prices_or_signals(kind):
    (one, dates), (other, _) = (
        shown_by(kind, arguments(table, forecast=everything, history=True))
        for table in (TABLE, changed_from(TABLE, "2024-05-07"))
    )
    assert "2024-05-06" in dates
    np.testing.assert_array_equal((one == other).all(axis=(1, 2)), dates < "2024-05-07")


@pytest.mark.parametrize("kind", KINDS)
def test_every_env_shows_tomorrows_prices_from_when_they_are_published(kind):
    (one, dates), (other, _) = (
        shown_by(kind, arguments(table, forecast="published"))
        for table in (TABLE, changed_from(TABLE, "2024-05-07"))
    )
    same, eve = (one == other).all(axis=2), dates == "2024-05-06"
    assert same[dates < "2024-05-06"].all()
    assert eve.any()
    assert (same[eve] == (np.arange(same.shape[1]) < 13)).all()


@pytest.mark.parametrize("name", ["wind", "day_ahead"])
def test_the_regression_gains_from_a_signal_and_reads_no_later_one(name):
    table = market(100)
    if name == "day_ahead":
        table["wind"] = table["price"] + np.random.default_rng(1).normal(2, 3, len(table))
    plain, one, other = (
        Scenario(prices=each["price"], signals=signals, forecast="regression", split="all").forecast
        for each, signals in [(table, None)]
        + [(t, t["wind"].rename(name)) for t in (table, changed_from(table, "2024-07-10"))]
    )
    errors = [np.abs(each - by_day("price", table))[56:].mean() for each in (plain, one)]
    assert errors[1] < 0.75 * errors[0]
    assert (one == other).all(axis=1).tolist() == [True] * 70 + [False] * 30


@pytest.mark.parametrize(
    ("minutes", "at", "step"), [(60, "13:00", 13), (60, "12:45", 13), (15, "12:45", 51)]
)
@pytest.mark.filterwarnings("error")
def test_published_prices_decode_and_get_no_warning(minutes, at, step):
    table = market(minutes=minutes).drop(market(1, "2024-05-06", minutes=minutes).index)
    own = {"forecast": "published", "published_at": at, "step_minutes": minutes, "split": "all"}
    with pytest.warns(BatteryEnvWarning, match="left out"):
        scenario = Scenario(prices=table["price"], **own)
    hourly, seen = by_day("price", table.resample("h").mean()), scenario.decode(scenario.rows)
    np.testing.assert_allclose(scenario.forecast[:5], hourly[:5])
    np.testing.assert_allclose(seen.tomorrow[2, step], hourly[3], rtol=1e-5)
    np.testing.assert_allclose(seen.scale[2], np.abs(hourly[2]).mean(), rtol=1e-5)
    assert seen.published[2].argmax() == step
    assert np.isnan(seen.tomorrow[~seen.published]).all()
    assert np.flatnonzero(~seen.published.any(axis=1)).tolist() == [4, 10]  # no next date


def test_a_short_day_publishes_by_the_wall_clock():
    prices = market(3, "2024-03-30", "Europe/Berlin")["price"]
    for at, steps in {"01:00": [1, 2], "13:00": [13, 13]}.items():
        scenario = Scenario(prices=prices, forecast="published", published_at=at, split="all")
        assert scenario.decode(scenario.rows).published.argmax(axis=1)[:2].tolist() == steps


def test_published_at_is_checked_and_no_day_is_made_up():
    with pytest.raises(BatteryEnvError, match="`published_at` is a time"):
        Scenario(prices=TABLE["price"], forecast="published", published_at="1pm")
    with pytest.warns(BatteryEnvWarning, match="`published_at` changes nothing"):
        Scenario(prices=TABLE["price"], published_at="12:00")
    with pytest.raises(BatteryEnvError, match="no whole day for 2024-05-13"):
        Scenario(prices=TABLE["price"], forecast="published").next_forecast()


@pytest.mark.parametrize(
    ("task", "names"),
    [
        ("pjm-evening", ["load"]),
        ("germany-crisis", ["load", "solar", "wind"]),
        ("texas", ["day_ahead"]),
    ],
)
def test_the_tasks_own_signals(task, names):
    plain = task_or_skip(task).replace(split="train")
    signals = plain.replace(signals=True).signals
    assert list(signals) == names
    if task == "texas":
        np.testing.assert_array_equal(signals["day_ahead"], plain.forecast)
    else:
        assert signals["load"].min() > 20_000
    if task == "germany-crisis":
        noon = pd.DataFrame(signals["solar"]).mean()
        assert (signals["wind"][0, 0], noon[0] < 1, noon[12] > 10_000) == (11_734, True, True)
