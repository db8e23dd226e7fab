import hashlib
import threading
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import run_cli, wavy_prices
from scipy.io import savemat

from baselines.scoring.oracle import oracle
from battery_env import BatteryEnvError, BatteryEnvWarning, PriceDays, Scenario, load_prices
from battery_env.errors import PricesUnavailableError
from battery_env.prices import nyiso
from battery_env.prices.days import Origin


@pytest.fixture
def mirror(no_pjm, monkeypatch, tmp_path):
    """A loopback server with small files of WEST: three real-time days, and four day-ahead ones."""
    real_time = np.arange(1.0, 3 * 288 + 1).reshape(3, 288)
    real_time[1, :100] = 0
    for kind, prices in (
        ("RTP", real_time),
        ("DAP", np.arange(1.0, 97).reshape(4, 24).repeat(12, 1)),
    ):
        file = tmp_path / f"{kind}_data/{kind}_WEST_2010_2019.mat"
        file.parent.mkdir()
        savemat(file, {kind: prices.T})
        monkeypatch.setitem(
            nyiso.SHA256, f"{kind}_WEST", hashlib.sha256(file.read_bytes()).hexdigest()
        )
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("BATTERY_ENV_NYISO_URL", f"http://127.0.0.1:{httpd.server_port}")
        monkeypatch.setenv("BATTERY_ENV_OFFLINE", "0")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield
        httpd.shutdown()


def test_files_of_two_lengths_are_downloaded_and_matched_from_their_last_day(mirror, no_pjm):
    with pytest.warns(BatteryEnvWarning, match="prices of zero.*2019-12-30"):
        scenario = Scenario(
            prices="nyiso-west", forecast="nyiso-west-day-ahead", step_minutes=5, split="all"
        )
    assert scenario.days.dates.astype(str).tolist() == ["2019-12-29", "2019-12-30", "2019-12-31"]
    assert scenario.days.prices[:, 0].tolist() == [1, 0, 577]
    assert scenario.forecast[:, 0].tolist() == [25, 49, 73]
    assert len(list(no_pjm.iterdir())) == 2


def test_other_bytes_are_refused(mirror, no_pjm, monkeypatch):
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=lambda seconds: None))
    monkeypatch.setitem(nyiso.SHA256, "RTP_WEST", "0" * 64)
    with pytest.raises(PricesUnavailableError, match="NYISO.*wrong checksum.*RTP_WEST"):
        load_prices("nyiso-west")
    assert list(no_pjm.iterdir()) == []


def test_a_missing_or_misspelt_source_is_never_replaced(no_pjm):
    told = run_cli("evaluate", "idle", "--prices", "nyiso-longil", code=2).stderr
    assert "RTP_LONGIL_2010_2019.mat" in told
    with pytest.raises(BatteryEnvError, match="nyiso-nyc-day-ahead"):
        load_prices("nyiso-ny")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*gaps are stored")
def test_reference_values():
    try:
        test = Scenario(
            prices="nyiso-nyc",
            forecast="nyiso-nyc-day-ahead",
            step_minutes=5,
            battery="0.5MW/1MWh",
            round_trip=0.81,
            cycle_cost=10,
            band=("0%", "100%"),
            split_dates=("2018-01-01", "2019-01-01"),
            split="test",
        )
    except PricesUnavailableError:
        pytest.skip("the NYISO files are absent: set BATTERY_ENV_DATA to their folder")
    day = test.day_index("2019-07-20")
    assert (test.days.prices[day, 17 * 12], test.forecast[day, 17]) == pytest.approx((26.40, 75.00))
    assert oracle(test.replace(carry_over=True)).settled_profits.sum() == pytest.approx(
        12_879, rel=0.005
    )


@pytest.mark.filterwarnings("ignore:.*gaps are stored")
@pytest.mark.parametrize("zone", ["nyc", "north"])
def test_real_time_days_have_the_dates_of_their_clock_changes(zone):
    try:
        days = load_prices(f"nyiso-{zone}", step_minutes=5)
    except PricesUnavailableError:
        pytest.skip("the NYISO files are absent: set BATTERY_ENV_DATA to their folder")
    for date in ("2010-03-14", "2011-03-13", "2012-03-11"):  # the skipped hour is stored as zeros
        assert not days.prices[days.dates == np.datetime64(date), 24:35].any()
    assert [each.date for each in days.left_out] == ["2011-03-03", "2011-03-04"]


@pytest.mark.filterwarnings("ignore:No checkpoint of")
def test_a_sweep_and_its_run_on_the_former_dates_are_still_these_prices(tmp_path):
    from baselines.rl import load_run
    from baselines.studies.sweep import sweep_trials
    from baselines.trials.runner import run_trials
    from baselines.trials.store import Store

    dates = np.setdiff1d(
        np.arange("2011-02-20", "2011-03-15", dtype="M8[D]"), nyiso.NOT_IN_REAL_TIME
    )
    origin = Origin("nyiso-west", "NYISO 2010-2019 real-time")
    days = PriceDays(dates, wavy_prices(len(dates), 4), 60, origin)
    former = replace(days, dates=np.arange("2011-02-22", "2011-03-15", dtype="M8[D]"))
    for prices, reused in ((former, False), (days, True)):
        if not reused:  # a release that knew no other dates
            prices = replace(prices, origin=Origin("nyiso-west"))
        scenario = Scenario(prices=prices, split="test")
        trials = sweep_trials(scenario, ["a2c"], [0], {}, 1000)
        (outcome,) = run_trials(trials, Store(tmp_path, tmp_path))
        assert (bool(outcome.reused), outcome.error) == (reused, None)
    load_run(outcome.folder, scenario)  # any warning about its prices would be an error
