"""Tables with more in them than the price: analysts' columns, a hub's components, and titles."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import EXPORTS

from battery_env import BatteryEnvError, BatteryEnvWarning, load_prices

TIMES = pd.date_range("2032-02-09", periods=48, freq="h")
PRICES = 60.0 + np.arange(48) % 24
ADDED = ["price_change", "PriceChange", "price diff", "price_lag_24", "price_rank", "price_ma7"]
ADDED += ["rolling_mean_price", "log_price", "price_zscore", "prev_day_price", "price_pct_change"]
ADDED += ["price_forecast", "Predicted price (EUR/MWh)", "price change (EUR/MWh)", "gas_price"]
ADDED += ["Congestion ($/MWh)", "Grid fee (EUR/MWh)", "is_price_spike"]


def read(in_tmp, price, *others, title="", **options):
    table = pd.DataFrame({name: PRICES / 7 + n for n, name in enumerate(others)}, TIMES)
    table[price] = PRICES
    (in_tmp / "prices.csv").write_text(title + table.rename_axis("time").to_csv())
    return load_prices("prices.csv", **options)


@pytest.mark.parametrize("added", ADDED)
@pytest.mark.parametrize("price", ["price", "mcp_(rs/mwh)_*", "Hub LMP", "cleared [$/MWh]"])
def test_a_column_that_an_analyst_added_is_not_the_price(in_tmp, price, added):
    assert read(in_tmp, price, added, "load").prices.ravel().tolist() == PRICES.tolist()


def test_a_unit_outranks_a_name_that_merely_holds_the_word(in_tmp):
    assert read(in_tmp, "cleared (Rs/MWh)", "price_momentum").origin.column == "cleared (Rs/MWh)"


@pytest.mark.parametrize(
    "columns",
    [
        ("price", "cleared (EUR/MWh)"),
        ("Hub LMP", "Energy ($/MWh)"),
        ("first (EUR/MWh)", "second (EUR/MWh)"),
        ("actual", "price_forecast"),
        ("cleared", "imbalance", "price_change"),
        ("MA price", "CT price"),
        ("price_change",),
    ],
)
def test_a_close_call_is_asked_about(in_tmp, columns):
    with pytest.raises(BatteryEnvError, match="`price_column`") as error:
        read(in_tmp, *columns)
    assert columns[0] in str(error.value)
    assert read(in_tmp, *columns, price_column=columns[0]).prices.mean() == PRICES.mean()


@pytest.mark.parametrize("name", ["price_forecast", "exchange price", "gas price"])
def test_the_only_price_of_a_table_is_read_whatever_its_kind(in_tmp, name):
    assert read(in_tmp, name, "load").prices.mean() == PRICES.mean()


@pytest.mark.parametrize("price", ["River Hub LMP", "River Hub (LMP)", "River Hub Price"])
@pytest.mark.parametrize("more", [(), ("Lake Hub LMP", "Lake Hub (Loss)")])
def test_a_hubs_name_means_its_price_and_not_its_components(in_tmp, price, more):
    parts = ["River Hub (Congestion)", "River Hub (Energy)", "River Hub (Loss)", *more]
    assert read(in_tmp, price, *parts, node="river hub").origin.column == price
    assert read(in_tmp, price, *parts, node=parts[2]).origin.column == parts[2]


@pytest.mark.parametrize(
    ("name", "title", "currency"),
    [
        ("LMP", "MISO prices ($/megawatt)\n", "USD"),
        ("LMP", "Prices in $ per megawatt-hour\nSource: EIA\n", "USD"),
        ("price", "Prices in $/MWh\n", None),
        ("price (A$/MWh)", "", "AUD"),
        ("price (US$/MWh)", "", "USD"),
        ("MCP (Rs/MWh)", "", "INR"),
        ("MCP", "Prices in Rs. per MWh\n", "INR"),
        ("RS price", "", None),
    ],
)
def test_the_currency_of_a_symbol_is_given_only_where_it_is_clear(in_tmp, name, title, currency):
    days = read(in_tmp, name, title=title)
    assert (days.origin.currency, days.prices.mean()) == (currency, PRICES.mean())


def write_day(folder, date, around, hours=24, zone="Europe/Berlin"):
    starts = pd.date_range(pd.Timestamp(date, tz=zone).tz_convert("UTC"), periods=hours, freq="h")
    entries = [
        {"deliveryStart": f"{start:%FT%TZ}", "entryPerArea": {"AT": 50.0 + n, "BE": 9.0}}
        for n, start in enumerate(starts)
    ]
    (folder / f"{date}.json").write_text(json.dumps(around | {"entries": entries}))


@pytest.mark.parametrize(
    ("around", "zone"),
    [
        ({"deliveryDateCET": "2032-07-01"}, "Europe/Berlin"),
        ({"trading_day_eet": "2032-07-01"}, "Europe/Helsinki"),
        ({"timezone": "America/Chicago"}, "America/Chicago"),
    ],
)
def test_stamps_in_utc_are_cut_into_the_days_that_the_file_states(tmp_path, around, zone):
    write_day(tmp_path, "2032-07-01", around, zone=zone)
    days = load_prices(tmp_path, node="AT")
    assert (str(days.dates[0]), days.origin.timezone) == ("2032-07-01", zone)
    assert days.prices[0].tolist() == list(range(50, 74))


def test_so_is_a_folder_of_such_days_across_a_clock_change(tmp_path):
    for date, hours in (("2032-03-27", 24), ("2032-03-28", 23), ("2032-03-29", 24)):
        write_day(tmp_path, date, {"deliveryDateCET": date}, hours)
    assert load_prices(tmp_path, node="AT").short.tolist() == [False, True, False]


def test_the_time_at_which_a_file_was_made_says_nothing_of_its_days(tmp_path):
    write_day(tmp_path, "2032-07-01", {"createdAtCET": "2032-06-30"}, zone="UTC")
    with pytest.warns(BatteryEnvWarning, match="UTC alone"):
        load_prices(tmp_path, node="AT")


@pytest.mark.parametrize(
    ("file", "options", "expected"),
    [
        ("iex_with_price_change.csv", {"step_minutes": 15}, ("2031-03-17", 3, 4150, "INR")),
        ("eia_miso_hubs.csv", {"node": "Illinois Hub"}, ("2031-01-14", 2, 40.5, "USD")),
        ("eia_isone_hub.csv", {"node": "Internal Hub"}, ("2031-01-14", 2, 40.5, "USD")),
        ("nordpool_day.json", {"step_minutes": 15}, ("2031-06-17", 1, 80, "EUR")),
    ],
)
def test_exports_in_those_shapes(file, options, expected):
    if not (path := EXPORTS.with_name("failing-files") / file).is_file():
        pytest.skip("no failing-files folder lies beside BATTERY_ENV_DATA")
    days = load_prices(path, **options)
    found = str(days.dates[0]), len(days), round(days.prices.mean(), 6), days.origin.currency
    assert found == expected
