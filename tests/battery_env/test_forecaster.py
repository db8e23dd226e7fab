"""A user's forecaster: what it is given, how it may fail, and when it is run again."""

import importlib
import pickle
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from helpers import cli_json, run_cli
from known_ahead import arguments, everything, market

from battery_env import BatteryEnvError, BatteryEnvWarning, Scenario
from battery_env.progress import listening

TABLE = market()
MINE = """
import numpy as np
from forecast_helper import SHIFT

GAIN = float(open("gain").read())

def predict(prices, signals):
    print(".", end="", file=open("calls.log", "a"))
    return GAIN * prices.to_numpy()[-24:] + SHIFT
"""
pytestmark = pytest.mark.filterwarnings("ignore::ResourceWarning")


def calls_of(table=TABLE, **more):
    calls = []

    def noting(prices, signals):
        calls.append((prices, signals))
        return everything(prices, signals)

    return Scenario(**arguments(table, forecast=noting, **more)), calls


def test_it_is_called_once_a_day_in_order_with_the_past_and_todays_signals():
    told = []
    with listening(lambda *report: told.append(report[:3])):
        scenario, calls = calls_of()
    assert (len(calls), told[-1]) == (11, ("Forecasting", 11, 11))
    for day, (prices, signals) in enumerate(calls, 1):
        assert list(prices.items()) == list(TABLE["price"][: 24 * day].items())
        np.testing.assert_allclose(signals, TABLE[["wind", "load"]][: 24 * day + 24])
        assert str(signals.index[-1]) == f"{scenario.days.dates[day]} 23:00:00"
        np.testing.assert_array_equal(scenario.forecast[day], everything(prices, signals))


def test_what_it_is_given_is_no_view_of_more():
    for prices, signals in calls_of()[1]:
        for each in (prices, signals, prices.index, signals.index):
            whole = array = each.to_numpy()
            while whole.base is not None:
                whole = whole.base
            assert whole.size == array.size


@pytest.mark.parametrize(
    ("start", "minutes", "lag", "first_hidden"),
    [
        ("2024-05-01", 60, 0, "2024-05-04 00:00"),
        ("2024-05-01", 5, 12, "2024-05-03 23:05"),
        ("2024-05-01", 60, 24, "2024-05-03 01:00"),
        ("2024-03-28", 60, 0, "2024-03-30 23:00"),  # the next day has 23 hours, and starts here
        ("2024-03-28", 60, 24, "2024-03-30 00:00"),
    ],
)
def test_it_gets_no_price_that_is_not_out(start, minutes, lag, first_hidden):
    table = market(5, start, "Europe/Berlin", minutes)
    place = table.index.get_loc(first_hidden)

    def given(changed_from):
        other = table.copy()
        other.iloc[changed_from:, 0] += 100
        return calls_of(other, step_minutes=minutes, price_lag=lag)[1][2][0]

    assert given(place).equals(given(len(table)))
    assert not given(place - 1).equals(given(len(table)))


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (lambda: np.ones(23), r"has shape \(23,\). Return 24"),
        (lambda: None, r"has shape \(\)"),
        (lambda: [1] * 5 + [np.nan] * 19, "is nan at hour 5"),
        (lambda: ["a"] * 24, "failed: ValueError"),
        (lambda: 1 / 0, "failed: ZeroDivisionError"),
    ],
)
def test_a_failure_names_the_day(answer, message):
    with pytest.raises(BatteryEnvError, match=f"The `forecast` of 2024-05-04 {message}"):
        Scenario(**arguments(TABLE, forecast=lambda p, s: answer() if len(p) == 72 else p[-24:]))


def test_one_that_knows_the_prices_gets_a_warning():
    with pytest.warns(BatteryEnvWarning, match="equals the prices"):
        Scenario(**arguments(TABLE, forecast=lambda p, s: TABLE["price"][s.index[-24:]]))


def test_it_is_not_run_again_for_another_split_battery_env_or_process():
    scenario, calls = calls_of()
    scenario.replace(split="test", efficiency=0.9, history=True, season=True).part(np.array([0]))
    gymnasium.make_vec("BatteryArbitrage-v1", 2, scenario=scenario)
    assert len(calls) == 11
    copy = pickle.loads(pickle.dumps(Scenario(**arguments(TABLE, forecast=everything))))
    np.testing.assert_array_equal(copy.forecast, scenario.forecast)


@pytest.mark.parametrize("forecast", [everything, "regression"])
def test_the_next_days_forecast_is_the_one_that_it_will_have(forecast):
    table = market(60)
    later = Scenario(**arguments(table, forecast=forecast))
    today = later.replace(prices=table["price"][:-24])
    np.testing.assert_allclose(today.next_forecast(), later.forecast[-1])
    with pytest.warns(BatteryEnvWarning, match="lacks wind, load for hours of 2024-06-30"):
        later.next_forecast()


@pytest.fixture
def files(in_tmp, monkeypatch):
    monkeypatch.delitem(sys.modules, "forecast_helper", raising=False)
    TABLE.to_csv("all.csv")
    texts = {"mine.py": MINE, "forecast_helper.py": "SHIFT = 1", "gain": "1", "calls.log": ""}
    for name, text in texts.items():
        Path(name).write_text(text)


def from_the_file(**more):
    """Return the forecast of the last day's first hour, and how many calls it took."""
    Path("calls.log").write_text("")
    own = {"prices": "all.csv", "forecast": "mine.py:predict", "split": "all"} | more
    return Scenario(**own).forecast[-1, 0], len(Path("calls.log").read_text())


@pytest.mark.slow
def test_a_files_forecasts_are_kept_until_anything_that_they_rest_on_changes(files):
    price = TABLE["price"].iloc[-48]
    assert [from_the_file() for _ in range(2)] == [(price + 1, 11), (price + 1, 0)]
    assert from_the_file(split="test", efficiency=0.9) == (price + 1, 0)
    for name, text, expected in [
        ("gain", "2", 2 * price + 1),
        ("forecast_helper.py", "SHIFT = 10", 2 * price + 10),
        ("mine.py", MINE.replace("+ SHIFT", "+ 3 * SHIFT"), 2 * price + 30),
        ("all.csv", (2 * TABLE).to_csv(), 4 * price + 30),
    ]:
        Path(name).write_text(text)
        assert [from_the_file() for _ in range(2)] == [(expected, 11), (expected, 0)]
    for signals in ("wind", "load", TABLE["load"]):
        assert from_the_file(signals=signals)[1] == 11


def test_a_library_that_was_imported_before_counts_too(files, in_tmp, monkeypatch):
    Path("library").mkdir()
    Path("forecast_helper.py").rename(helper := Path("library/forecast_helper.py"))
    monkeypatch.syspath_prepend(in_tmp / "library")
    importlib.import_module("forecast_helper")  # as by the forecast of an earlier task
    before = from_the_file()[0]
    assert from_the_file() == (before, 0)
    helper.write_text("SHIFT = 10")
    del sys.modules["forecast_helper"]  # as in the next command
    assert from_the_file() == (pytest.approx(before + 9), 11)


def test_a_neighbour_is_run_as_it_is_on_disk_and_the_caller_keeps_its_own(
    files, in_tmp, monkeypatch
):
    monkeypatch.syspath_prepend(in_tmp)
    callers = importlib.import_module("forecast_helper")
    Path("forecast_helper.py").write_text("SHIFT = 10")
    assert from_the_file() == (TABLE["price"].iloc[-48] + 10, 11)
    assert sys.modules["forecast_helper"] is callers


def test_the_commands_take_a_file_and_name_its_line(files):
    call = ("evaluate", "schedule", "--prices", "all.csv", "--signals", "wind", "--forecast")
    assert cli_json(*call, "mine.py:predict") != cli_json(*call, "trailing")
    Path("bad.py").write_text("def predict(prices, signals):\n    return signals['sun']\n")
    for reference, message in {
        "bad.py:predict": "of 2024-05-02 failed: bad.py, line 2 raised KeyError",
        "bad.py:other": "defines no 'other'",
        "absent.py:predict": "no Python file absent.py",
    }.items():
        assert message in " ".join(run_cli(*call, reference, code=2).stderr.split())


def test_forecasting_again_adds_no_audit_hook(in_tmp, monkeypatch):
    """Python cannot remove one, and each slows down every later `open` and `id`."""
    added = []
    for number in range(3):
        Path(f"f{number}.py").write_text("forecast = lambda prices, signals: prices[-24:]")
        Scenario(prices=np.ones((5, 24)) + np.arange(24), forecast=f"f{number}.py:forecast")
        monkeypatch.setattr("sys.addaudithook", added.append)
    assert added == []
