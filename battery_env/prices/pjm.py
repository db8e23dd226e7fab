"""The paper's prices: PJM's hourly day-ahead system energy price, 2011 to 2016.

The file was published with Donti, Amos and Kolter, "Task-based End-to-end Model Learning in
Stochastic Optimization" (2017), in an Apache-2.0 repository. It is fetched, never shipped.
"""

import hashlib
import io
import os
from pathlib import Path

import numpy as np
import pandas as pd

from battery_env.errors import BatteryEnvError, PricesUnavailableError
from battery_env.prices.days import Origin
from battery_env.prices.intervals import HOUR, Intervals, as_seconds

FILE_NAME = "storage_data.csv"
SHA256 = "fa36a0c858ca049c3b1f0accec296810687695151807f45098c9ebee6b5d8dcf"
URLS = (
    "https://raw.githubusercontent.com/locuslab/e2e-model-learning/"
    "2bf43848ac26e25321fea7bfeddf2a24135aa192/battery_storage/storage_data.csv",
    "https://raw.githubusercontent.com/chrisyeh96/e2e-conformal/"
    "769444768bacb0ad8a4f2a67605583c757d3a006/storage/data/data.csv",
)
TIMEOUT_SECONDS = 5.0


def read_pjm(timezone: str | None = None) -> Intervals:
    """Return the file's hours. Its stamps are UTC, though it does not say so."""
    path = _locate()
    try:
        content = path.read_bytes()
    except OSError as error:
        raise BatteryEnvError(f"{path} cannot be read: {error.strerror}.") from error
    if hashlib.sha256(content).hexdigest() != SHA256:
        raise BatteryEnvError(
            f"{path} is corrupt or cut short: its SHA-256 checksum is not the PJM file's. "
            f"Delete it to have it downloaded again, or replace it with {URLS[0]}"
        )
    table = pd.read_csv(io.BytesIO(content))
    starts = as_seconds(pd.DatetimeIndex(table["datetime"]))
    zone = timezone or "America/New_York"
    return Intervals(
        starts,
        np.full(len(starts), HOUR),
        table["da_price"].to_numpy(),
        Origin("pjm", "PJM 2011-2016 day-ahead", None, "da_price", zone, "USD"),
        table["load_forecast"].to_numpy(),
    )


def _locate() -> Path:
    folder = os.environ.get("BATTERY_ENV_DATA")
    if folder and (Path(folder).expanduser() / FILE_NAME).is_file():
        return Path(folder).expanduser() / FILE_NAME
    import pooch

    cached = Path(pooch.os_cache("battery-env")) / FILE_NAME
    if cached.is_file():
        return cached
    if os.environ.get("BATTERY_ENV_OFFLINE", "0") not in ("", "0"):
        raise _unavailable("BATTERY_ENV_OFFLINE forbids a download")
    failure = ""
    override = os.environ.get("BATTERY_ENV_PJM_URL")
    for url in [override] if override else URLS:
        try:
            _download(url, cached)
        except OSError as error:
            failure = type(error).__name__
        except ValueError as error:
            failure = (
                "what arrived has the wrong checksum" if "SHA256" in str(error) else str(error)
            )
        else:
            return cached
    raise _unavailable(f"the download failed ({failure})")


def _download(url: str, destination: Path) -> None:
    """Fetch through pooch, which moves the file into place only once its checksum is right."""
    import pooch

    logger = pooch.get_logger()
    was_disabled, logger.disabled = logger.disabled, True
    try:
        with _DownloadBar() as bar:
            downloader = pooch.HTTPDownloader(progressbar=bar, timeout=TIMEOUT_SECONDS)
            pooch.retrieve(url, SHA256, destination.name, destination.parent, downloader=downloader)
    finally:
        logger.disabled = was_disabled


def _unavailable(cause: str) -> PricesUnavailableError:
    return PricesUnavailableError(
        f"The PJM price file is not on this machine, and {cause}.",
        f"To get it, save {URLS[0]} in a folder, and set BATTERY_ENV_DATA to that folder.",
    )


class _DownloadBar:
    """A rich progress bar on standard error, with the tqdm methods that pooch calls."""

    total: int | None = None

    def __enter__(self) -> "_DownloadBar":
        from rich.console import Console
        from rich.progress import Progress

        console = Console(stderr=True)
        self._bar = Progress(console=console, transient=True, disable=not console.is_terminal)
        self._task = self._bar.add_task("Downloading PJM prices", total=None)
        self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def update(self, size: int) -> None:
        self._bar.update(self._task, total=self.total or None, advance=size)

    def reset(self) -> None:
        self._bar.reset(self._task)

    def close(self) -> None:
        self._bar.stop()
