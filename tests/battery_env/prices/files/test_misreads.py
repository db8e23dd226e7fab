"""Tables that look like others, and would give a wrong price without a word."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import run_cli

from battery_env import BatteryEnvError, BatteryEnvWarning, Scenario, load_prices

TIMES = pd.date_range("2031-01-13", periods=48, freq="h")
PRICES = 20.0 + np.arange(48)
FRAME = pd.DataFrame({"time": TIMES, "price": PRICES})
pytestmark = pytest.mark.usefixtures("in_tmp")


def saved(text):
    Path("file.csv").write_text(
        text if isinstance(text, str) else text.to_csv(index=False), "utf-8"
    )
    return "file.csv"


def test_prices_per_kwh_with_no_unit_load_with_a_warning():
    file = saved(FRAME.assign(price=PRICES / 1000))
    for source in (file, pd.Series(PRICES / 1000, TIMES)):
        with pytest.warns(BatteryEnvWarning, match="names no unit.*`unit`"):
            assert load_prices(source).prices.max() == 0.067
    assert "--unit" in run_cli("evaluate", "idle", "--prices", file, "--split", "all").stderr
    assert load_prices(file, unit="EUR/kWh").prices.max() == pytest.approx(67)
    assert load_prices(file, unit="EUR/MWh").prices.max() == 0.067


@pytest.mark.parametrize("last_actual", ["15:30", "15:35", "15:45"])
def test_aemos_dashboard_has_ends_and_says_which_rows_are_forecasts(last_actual):
    actual = pd.date_range("2031-02-01 23:05", f"2031-02-02 {last_actual}", freq="5min")
    ends = actual.append(pd.date_range("2031-02-02 16:00", "2031-02-03 04:00", freq="30min"))
    table = {
        "Settlement Date": ends.strftime("%d/%m/%Y %H:%M"),
        "Spot Price ($/MWh)": 100.0 + (ends - pd.Timedelta(seconds=1)).hour,
        "Type": np.where(ends <= actual[-1], "ACTUAL", "FORECAST"),
    }
    with pytest.warns(BatteryEnvWarning) as warned:
        days = load_prices(saved(pd.DataFrame(table)))
    assert "25 row(s)" in next(str(w.message) for w in warned if "as forecasts" in str(w.message))
    assert (str(days.dates[0]), days.origin.currency) == ("2031-02-02", "AUD")
    np.testing.assert_allclose(days.prices, [100 + np.arange(24)])


def test_a_british_settlement_date_is_not_aemos():
    table = {"Settlement Date": "13/01/2031", "Settlement Period": range(1, 49)}
    days = load_prices(saved(pd.DataFrame(table | {"Spot Price (£/MWh)": PRICES})), step_minutes=30)
    assert (days.origin.currency, days.prices.ravel().tolist()) == ("GBP", PRICES.tolist())


@pytest.mark.parametrize("options", [{}, {"time_column": "startTime"}])
def test_a_column_of_times_is_no_node_and_a_start_and_an_end_give_the_interval(options):
    starts = pd.date_range("2031-01-13", periods=48, freq="30min", tz="Etc/GMT-10")
    records = [
        {
            "startTime": (start + pd.Timedelta(seconds=1)).isoformat(),
            "endTime": (start + pd.Timedelta(minutes=30)).isoformat(),
            "marketTime": (start + pd.Timedelta(minutes=30)).isoformat(),
            "mood": ["low", "usual", "high"][number % 3],
            "channel": channel,
            "price": price * sign,
        }
        for number, (start, price) in enumerate(zip(starts, PRICES, strict=True))
        for channel, sign in (("general", 1), ("feedIn", -1))
    ]
    file = saved(json.dumps(records))
    with pytest.raises(BatteryEnvError, match="2 nodes.*feedIn, general"):
        load_prices(file, **options)
    days = load_prices(file, node="general", step_minutes=30, **options)
    assert days.prices.ravel().tolist() == PRICES.tolist()


@pytest.mark.parametrize("name", ["{}-DA_price", "price_{}", "Day-ahead price {} (EUR/MWh)"])
def test_a_node_is_found_among_the_words_of_a_price_column(name):
    zones = {name.format(zone): PRICES + n for n, zone in enumerate(["DE_AT_LU", "DE_LU", "FR"])}
    file = saved(pd.DataFrame({"time": TIMES} | zones))
    for node in ("DE_LU", "de-lu"):
        assert load_prices(file, node=node).prices[0, 0] == 21
    with pytest.raises(BatteryEnvError, match="no node 'LU'"):
        load_prices(file, node="LU")


LATER = FRAME.assign(time=TIMES + pd.Timedelta(days=2), price=9000.0)


@pytest.mark.parametrize(
    "below",
    [
        "\n" + LATER.rename(columns={"price": "volume"}).to_csv(index=False),
        FRAME.set_axis(["time", "MWh"], axis=1).assign(MWh=9000.0).to_csv(index=False),
        "\nVolumes\n" + LATER.to_csv(index=False),
        "Traded volume 2031\n" + LATER.to_csv(index=False, header=False),
    ],
    ids=["later volumes", "the same hours", "a title alone differs", "no header"],
)
def test_a_second_table_below_the_first_is_never_joined(below):
    file = saved(FRAME.to_csv(index=False) + below)
    pd.read_csv(file, header=None).to_excel("file.xlsx", header=False, index=False)
    for source in (file, "file.xlsx"):
        with pytest.warns(BatteryEnvWarning, match="a second table starts on line"):
            assert load_prices(source).prices.ravel().tolist() == PRICES.tolist()


def test_joined_exports_with_their_titles_are_one_table():
    parts = (
        f"Prices from {n}\n" + each.to_csv(index=False) for n, each in enumerate((FRAME, LATER))
    )
    assert len(load_prices(saved("".join(parts)))) == 4


def test_a_filled_spring_hour_is_not_blamed_on_utc():
    times = pd.date_range("2031-03-29", periods=72, freq="h")
    file = saved(pd.DataFrame({"time": times, "price": 30.0 + times.hour}))
    with pytest.raises(
        BatteryEnvError, match="24 hours on every day, leave `timezone` out"
    ) as caught:
        Scenario(prices=file, timezone="Europe/Berlin")
    assert "UTC" not in str(caught.value)
    assert load_prices(file).prices[:, 2].tolist() == [32] * 3


def test_a_unit_with_a_space_in_it_is_not_taken_for_no_unit():
    with pytest.raises(BatteryEnvError, match="`unit`"):
        load_prices(FRAME.rename(columns={"price": "Price (JPY/K Wh)"}))


def test_a_word_under_one_name_is_no_header():
    rows = [f"{hour},{price},{1000 + hour},7" for hour, price in enumerate(PRICES[:24], 1)]
    above = ["Results - 17.05.2023,,,", 'Hour,Price (EUR/MWh),"Volume\n(MWh)",Export', ",,Sale,"]
    below = [",,,", "Indexes,EUR/MWh,,", "BASE LOAD,31.5,,"]
    days = load_prices(saved("\n".join([*above, *rows, *below])))
    assert (str(days.dates[0]), days.prices[0].tolist()) == ("2023-05-17", PRICES[:24].tolist())


def test_hours_from_1h_to_24h_beside_a_days_statistics():
    header = ",".join(["day", *(f"{hour}h" for hour in range(1, 25)), "min", "max"])
    rows = [
        ",".join(map(str, [20220601 + n, *day, day.min(), day.max()]))
        for n, day in enumerate(PRICES.reshape(2, 24))
    ]
    days = load_prices(saved("\n".join(["Marginal price (KRW/kWh)", header, *rows])))
    assert (str(days.dates[0]), days.origin.unit) == ("2022-06-01", "KRW/kWh")
    assert days.prices.ravel().tolist() == (1000 * PRICES).tolist()


def test_cells_that_few_rows_have_stay_under_their_own_names():
    times = enumerate(pd.date_range("2031-01-13", periods=72, freq="h"))
    rows = [f"{time},9" + f",{n},5" * (time.day == 15) for n, time in times]
    days = load_prices(saved("\n".join(["time,load,price,volume", *rows])))
    assert days.prices.tolist() == [list(range(48, 72))]
