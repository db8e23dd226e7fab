"""Finding a published price file: in the user's folder, in the cache, or by one download."""

import hashlib
import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from battery_env.errors import BatteryEnvError, PricesUnavailableError
from battery_env.progress import announce, is_heard

TIMEOUT_SECONDS = 5.0
PAUSES, LONGEST_PAUSE = (1.0, 4.0), 30.0
"""The seconds before each new try on a busy server, unless it asks for others."""
HOST = "https://raw.githubusercontent.com"


@dataclass(frozen=True)
class Download:
    """A file of the market `title`. An `override` is tried in place of the `urls`.

    The variable BATTERY_ENV_MIRROR takes the place of `HOST` in every address.
    """

    title: str
    file_name: str
    sha256: str
    urls: Sequence[str]
    override: str | None = None

    def read(self) -> bytes:
        """Return its bytes, whose checksum is always checked."""
        return self.checked(self.locate())

    def checked(self, path: Path) -> bytes:
        """Return the bytes at `path`, if they are this file's."""
        try:
            content = path.read_bytes()
        except OSError as error:
            raise BatteryEnvError(f"{path} cannot be read: {error.strerror}.") from error
        if hashlib.sha256(content).hexdigest() != self.sha256:
            raise BatteryEnvError(
                f"{path} is corrupt or cut short: its SHA-256 checksum is not the {self.title} "
                f"file's. Delete it to have it downloaded again, or replace it with {self.urls[0]}"
            )
        return content

    def locate(self, label: str | None = None) -> Path:
        """Return where it lies, after a download if need be. `label` names the progress bar."""
        folder = os.environ.get("BATTERY_ENV_DATA")
        if folder and (Path(folder).expanduser() / self.file_name).is_file():
            return Path(folder).expanduser() / self.file_name
        import pooch

        cached = Path(pooch.os_cache("battery-env")) / self.file_name
        if cached.is_file():
            return cached
        if os.environ.get("BATTERY_ENV_OFFLINE", "0") not in ("", "0"):
            raise self._unavailable("BATTERY_ENV_OFFLINE forbids a download")
        failure = ""
        mirror = os.environ.get("BATTERY_ENV_MIRROR", "").rstrip("/") or HOST
        urls = [url.replace(HOST, mirror) for url in self.urls]
        for url in [self.override] if self.override else urls:
            try:
                self._fetch_patiently(url, cached, label or f"{self.title} prices")
            except OSError as error:
                failure = _cause(error, cached)
            except ValueError as error:
                wrong = "SHA256" in str(error)
                failure = "what arrived has the wrong checksum" if wrong else str(error)
            else:
                return cached
        raise self._unavailable(f"the download failed ({failure})")

    def _fetch_patiently(self, url: str, to: Path, label: str) -> None:
        """Try again while the server says that it is busy or at fault."""
        for pause in (*PAUSES, None):
            try:
                return self._fetch(url, to, label)
            except OSError as error:
                if (response := getattr(error, "response", None)) is None:
                    raise
                response.close()
                if pause is None or not (response.status_code == 429 or response.status_code > 499):
                    raise
                asked = response.headers.get("Retry-After", "")
                time.sleep(min(float(asked), LONGEST_PAUSE) if asked.isdecimal() else pause)
        return None

    def _fetch(self, url: str, to: Path, label: str) -> None:
        """Fetch through pooch, which moves the file into place only once its checksum is right."""
        import pooch

        logger = pooch.get_logger()
        was_disabled, logger.disabled = logger.disabled, True
        try:
            with _DownloadBar(label) as bar:
                downloader = pooch.HTTPDownloader(progressbar=bar, timeout=TIMEOUT_SECONDS)
                pooch.retrieve(url, self.sha256, to.name, to.parent, downloader=downloader)
        finally:
            logger.disabled = was_disabled

    def _unavailable(self, cause: str) -> PricesUnavailableError:
        return PricesUnavailableError(
            f"The {self.title} price file is not on this machine, and {cause}.",
            f"To get it, save {self.urls[0]} in a folder, and set BATTERY_ENV_DATA to that folder.",
        )


def _cause(error: OSError, to: Path) -> str:
    if (response := getattr(error, "response", None)) is not None:
        return f"{response.url} answered HTTP {response.status_code} {response.reason}".strip()
    if error.errno:  # the errors of a connection come wrapped, and have none
        return f"{to} cannot be written: {error.strerror}"
    return type(error).__name__


def fetch_all(downloads: Sequence[Download]) -> list[Path]:
    """Return the checked paths of one source's files.

    Each file is kept as soon as it has arrived, so after a failure only the rest are fetched.
    """
    paths = []
    for number, download in enumerate(downloads, 1):
        try:
            paths.append(download.locate(f"{download.title}, file {number} of {len(downloads)}"))
        except PricesUnavailableError as error:
            if len(downloads) == 1:
                raise
            raise PricesUnavailableError(
                error.cause,
                f"{error.remedy} It is file {number} of {len(downloads)}, which run from "
                f"{downloads[0].urls[0]} to {downloads[-1].urls[0]}; those that you have are kept.",
            ) from None
        download.checked(paths[-1])
    return paths


class _DownloadBar:
    """The tqdm methods that pooch calls. With no one listening, it draws a bar of its own."""

    total: int | None = None

    def __init__(self, title: str) -> None:
        self._title, self._done = f"Downloading {title}", 0

    def __enter__(self) -> "_DownloadBar":
        from rich.console import Console
        from rich.progress import Progress

        console = Console(stderr=True)
        hidden = is_heard() or not console.is_terminal
        self._bar = Progress(console=console, transient=True, disable=hidden)
        self._task = self._bar.add_task(self._title, total=None)
        self._bar.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def update(self, size: int) -> None:
        self._bar.update(self._task, total=self.total or None, advance=size)
        self._done += size
        announce(self._title, self._done, self.total or self._done + 1)

    def reset(self) -> None:
        self._bar.reset(self._task)

    def close(self) -> None:
        self._bar.stop()
