import hashlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pandas as pd
import pytest

from battery_env import BatteryEnvError, load_prices
from battery_env.errors import PricesUnavailableError
from battery_env.prices import pjm as source

HOURS = pd.date_range("2020-01-01", periods=72, freq="h")
CONTENT = "datetime,da_price,load_forecast,temp_dca\n" + "".join(
    f"{hour},{number},1000,50\n" for number, hour in enumerate(HOURS)
)


def test_dates_and_splits_are_the_reference_ones(pjm):
    days = pjm.all_days
    assert (len(days), str(days.dates[0]), str(days.dates[-1])) == (
        2189,
        "2011-01-03",
        "2016-12-30",
    )
    ends = [(len(part), str(part.dates[-1])) for part in map(days.split, ("train", "calibration"))]
    assert ends == [(1313, "2014-08-07"), (438, "2015-10-19")]
    test = pjm.replace(split="test")
    assert (len(test.days), str(test.days.dates[0])) == (438, "2015-10-20")
    july_4 = test.days.prices[test.day_index("2016-07-04")]
    assert july_4[[0, 1, 17, 23]].tolist() == [15.46, 13.66, 24.46, 19.03]
    assert len(load_prices("pjm", timezone="UTC")) == 2190


@pytest.fixture
def server(no_pjm, monkeypatch, pauses):
    """A loopback server that stands in for the download, behaving as `server.mode` says."""
    release = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            httpd.requests += 1
            if httpd.mode == "silent":
                release.wait(5)
                return
            body = CONTENT.encode()
            status = httpd.statuses.pop(0) if httpd.statuses else 200
            self.send_response(404 if httpd.mode == "missing" else status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write({"half": body[:900], "corrupt": body[::-1]}.get(httpd.mode, body))

        def log_message(self, *arguments):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as httpd:
        httpd.mode, httpd.requests, httpd.statuses = "good", 0, []
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        monkeypatch.setenv("BATTERY_ENV_PJM_URL", f"http://127.0.0.1:{httpd.server_port}/file.csv")
        monkeypatch.setenv("BATTERY_ENV_OFFLINE", "0")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.setattr(source, "SHA256", hashlib.sha256(CONTENT.encode()).hexdigest())
        yield httpd
        release.set()
        httpd.shutdown()


def test_the_file_is_downloaded_once_and_cut_on_the_eastern_clock(server):
    assert load_prices("pjm").prices[:, 0].tolist() == [5, 29]
    load_prices("pjm")
    assert server.requests == 1


# pooch leaves a failed response's socket to the garbage collector.
@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("mode", ["half", "corrupt", "missing", "silent"])
def test_a_failed_download_leaves_nothing_in_the_cache(server, no_pjm, monkeypatch, mode):
    server.mode = mode
    monkeypatch.setattr("battery_env.prices.downloads.TIMEOUT_SECONDS", 0.3)
    with pytest.raises(PricesUnavailableError, match="download failed.*BATTERY_ENV_DATA"):
        load_prices("pjm")
    assert list(no_pjm.glob("*")) == []


@pytest.fixture
def pauses(monkeypatch):
    taken = []
    monkeypatch.setattr("pooch.core.time", SimpleNamespace(sleep=taken.append))
    return taken


def test_a_busy_server_is_asked_again_after_a_pause(server, pauses):
    server.statuses = [503, 429]
    assert len(load_prices("pjm")) == 2
    assert (server.requests, pauses) == (3, [1, 2])


@pytest.mark.parametrize("status", [403, 404, 429, 502])
def test_a_refusal_is_told_with_its_status(server, status):
    server.statuses = [status] * 5
    with pytest.raises(PricesUnavailableError, match=f"file.csv answered HTTP {status}"):
        load_prices("pjm")
    assert server.requests == 3


def test_a_cache_that_cannot_be_written_is_named(server, no_pjm):
    no_pjm.write_text("a file is in the way")
    with pytest.raises(PricesUnavailableError, match="cache.*cannot be written"):
        load_prices("pjm")


def test_offline_asks_no_server(server, monkeypatch):
    monkeypatch.setenv("BATTERY_ENV_OFFLINE", "1")
    with pytest.raises(PricesUnavailableError, match="BATTERY_ENV_OFFLINE"):
        load_prices("pjm")
    assert server.requests == 0


def test_a_corrupt_local_file_is_named_and_left_alone(monkeypatch, tmp_path):
    (tmp_path / "storage_data.csv").write_text(CONTENT)
    monkeypatch.setenv("BATTERY_ENV_DATA", str(tmp_path))
    with pytest.raises(BatteryEnvError, match="storage_data.csv is corrupt"):
        load_prices("pjm")
    assert (tmp_path / "storage_data.csv").read_text() == CONTENT


def test_a_file_that_changes_after_its_first_load_is_refused(server, no_pjm):
    load_prices("pjm")
    (no_pjm / "storage_data.csv").write_text(CONTENT.replace(",5,", ",6,"))
    with pytest.raises(BatteryEnvError, match="storage_data.csv is corrupt"):
        load_prices("pjm")
