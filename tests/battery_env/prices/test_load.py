import numpy as np
import pandas as pd
import pytest
from helpers import cli_json, run_cli

from baselines.support.files import write_csv
from battery_env import BatteryEnvError, BatteryEnvWarning, Scenario, load_prices


def counting(start, end, minutes=60, zone=None):
    stamps = pd.date_range(start, end, freq=f"{minutes}min", tz=zone, inclusive="left", name="time")
    return pd.Series(np.arange(len(stamps), dtype=float), stamps, name="price")


def test_a_day_is_the_24_elapsed_hours_that_end_at_midnight():
    spring = load_prices(counting("2024-03-09", "2024-03-12", zone="America/New_York"))
    assert spring.prices[:, [0, -1]].tolist() == [[0, 23], [23, 46], [47, 70]]
    autumn = load_prices(counting("2024-11-03", "2024-11-05", zone="America/New_York"))
    assert autumn.prices[:, [0, -1]].tolist() == [[1, 24], [25, 48]]


def test_local_stamps_need_their_zone_at_a_clock_change_and_may_run_backwards():
    series = counting("2024-11-03", "2024-11-05", 15, "America/New_York")
    naive = series.tz_localize(None)
    with pytest.raises(BatteryEnvError, match="two prices.*`timezone`"):
        load_prices(naive)
    for rows in (naive, naive[::-1], naive.sort_index(kind="stable")):
        days = load_prices(rows, timezone="America/New_York")
        np.testing.assert_array_equal(days.prices, load_prices(series).prices)
    with pytest.warns(BatteryEnvWarning, match="left out"):
        shuffled = load_prices(naive.sample(frac=1, random_state=0), timezone="America/New_York")
    assert [day.date for day in shuffled.left_out] == ["2024-11-03"]
    with pytest.raises(BatteryEnvError, match="a time that America/New_York skips"):
        load_prices(counting("2024-03-10", "2024-03-12"), timezone="America/New_York")


def test_a_step_that_changes_is_averaged_and_never_made_finer():
    series = pd.concat(
        [counting("2025-09-30", "2025-10-01"), counting("2025-10-01", "2025-10-02", 15)]
    )
    assert load_prices(series).prices[:, 1].tolist() == [1, 5.5]
    with pytest.warns(BatteryEnvWarning, match="2025-09-30 .its prices are coarser"):
        assert load_prices(series, step_minutes=15).prices.shape == (1, 96)
    with pytest.raises(BatteryEnvError, match="would invent prices"):
        load_prices(series, step_minutes=5)


def test_missing_quarters_are_a_gap_and_not_a_longer_step():
    series = counting("2025-10-01", "2025-10-03", 15)
    with pytest.warns(BatteryEnvWarning, match="2 of 24 steps"):
        assert len(load_prices(series.drop(series.index[[5, 6, 7, 9, 10, 11]]))) == 1


def test_pandas_objects_and_arrays():
    series = counting("2024-01-01", "2024-01-03", 30)
    expected = series.to_numpy().reshape(2, 24, 2).mean(axis=2)
    by_day = pd.DataFrame(expected, pd.date_range("2024-01-01", periods=2))
    sources = [series, series.rename(None), series.to_frame(), series.reset_index(), by_day]
    for source in [
        *sources,
        series.to_period(),
        series.to_numpy().reshape(2, 48),
        pd.DataFrame(expected),
    ]:
        np.testing.assert_array_equal(load_prices(source).prices, expected)
    with pytest.raises(BatteryEnvError, match="NaN"):
        load_prices(series.where(series != 7))
    with pytest.raises(BatteryEnvError, match="not a price table"):
        load_prices(series.reset_index(drop=True))


@pytest.mark.parametrize("seed", [None, 0])
def test_the_splits_share_out_all_days(seed):
    days = load_prices(np.arange(11.0)[:, None])
    parts = [days.split(name, seed).prices.ravel() for name in ("train", "calibration", "test")]
    assert [len(part) for part in parts] == [6, 2, 3]
    assert sorted(np.concatenate(parts)) == list(range(11))
    assert (np.concatenate(parts).tolist() == list(range(11))) == (seed is None)


def test_the_trailing_forecast_crosses_split_borders():
    scenario = Scenario(prices=np.arange(20.0).reshape(10, 2), split="all")
    assert scenario.forecast[[0, 1, 2, 9]].tolist() == [[0, 0], [0, 1], [1, 2], [10, 11]]
    assert scenario.replace(split="test").forecast[-1].tolist() == [10, 11]


def test_a_second_source_is_matched_by_date():
    real_time = counting("2024-01-01", "2024-01-04", 15)
    day_ahead = counting("2024-01-02", "2024-01-09")
    with pytest.warns(BatteryEnvWarning, match="2024-01-01 .it has no forecast"):
        scenario = Scenario(prices=real_time, forecast=day_ahead, step_minutes=15, split="all")
    assert (scenario.days.prices[:, 0].tolist(), scenario.forecast[:, 0].tolist()) == (
        [96, 192],
        [0, 24],
    )
    with pytest.raises(BatteryEnvError, match="no date in common"):
        Scenario(prices=real_time, forecast=day_ahead[72:])
    with pytest.raises(BatteryEnvError, match="`timezone`"):
        Scenario(prices=real_time.tz_localize("EET"), forecast=day_ahead.tz_localize("CET"))
    with pytest.raises(BatteryEnvError, match="no file 'trailling'"):
        Scenario(prices=real_time, forecast="trailling")


def test_a_folder_is_joined_in_time_order_and_never_mixes_nodes(tmp_path):
    counting("2024-01-02", "2024-01-03").to_frame().assign(node="A").to_csv(tmp_path / "1.csv")
    counting("2024-01-01", "2024-01-02").to_frame().assign(node="A").to_csv(tmp_path / "2.csv")
    (tmp_path / "notes.pdf").write_text("not prices")
    assert load_prices(tmp_path).dates.astype(str).tolist() == ["2024-01-01", "2024-01-02"]
    counting("2024-01-03", "2024-01-04").to_frame().assign(node="B").to_csv(tmp_path / "3.csv")
    with pytest.raises(BatteryEnvError, match="mixes nodes: A, B"):
        load_prices(tmp_path)
    with pytest.warns(BatteryEnvWarning, match="2 file.* passed over"):
        assert len(load_prices(tmp_path, node="b")) == 1


def test_the_prices_command_says_what_it_understood_in_plain_text(in_tmp):
    name = "[bold]$x^$ :fire:\x1b[31m"
    series = counting("2024-01-01", "2024-01-03 05:00", 15, "Europe/Berlin")
    series.to_frame().assign(node=name, currency="EUR").to_csv("$a^$.csv")
    result = cli_json("prices", "$a^$.csv")
    assert (result["days"], result["first"], result["last"]) == (2, "2024-01-01", "2024-01-02")
    assert (result["left_out"], result["currency"]) == (["2024-01-03"], "EUR")
    shown = run_cli("prices", "$a^$.csv").stdout
    assert "[bold]$x^$ :fire: [31m" in shown
    assert "15 minutes, averaged to 60" in shown
    assert "2024-01-03: 19 of 24 steps lack a price" in shown
    assert (in_tmp / "prices.png").exists()


def test_a_name_is_never_a_formula_in_a_csv_that_we_write(tmp_path):
    write_csv(tmp_path / "out.csv", ["prices", "profit"], [["=1+1", -2.5]])
    assert (tmp_path / "out.csv").read_text().splitlines()[1] == "'=1+1,-2.5"
