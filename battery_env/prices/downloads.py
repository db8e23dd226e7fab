"""Finding a published price file: in the user's folder, in the cache, or by one download."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from battery_env.errors import BatteryEnvError, PricesUnavailableError
from battery_env.progress import announce, is_heard

TIMEOUT_SECONDS = 5.0
RETRIES = 2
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

    def path(self) -> Path:
        """Return where it lies, after a download if need be. Its checksum is always checked."""
        folder = os.environ.get("BATTERY_ENV_DATA")
        if folder and (own := Path(folder).expanduser() / self.file_name).is_file():
            return self._checked(own)
        import pooch

        cache = Path(pooch.os_cache("battery-env"))
        if (cache / self.file_name).is_file():
            return self._checked(cache / self.file_name)
        if os.environ.get("BATTERY_ENV_OFFLINE", "0") not in ("", "0"):
            raise self._unavailable("BATTERY_ENV_OFFLINE forbids a download")
        mirror = os.environ.get("BATTERY_ENV_MIRROR", "").rstrip("/") or HOST
        urls = [url.replace(HOST, mirror) for url in self.urls]
        for url in [self.override] if self.override else urls:
            try:
                return self._fetch(url, cache)
            except (OSError, ValueError) as error:
                failure = _cause(error, cache)
        raise self._unavailable(f"the download failed ({failure})")

    def read(self) -> bytes:
        """Return its bytes."""
        return self.path().read_bytes()

    def _checked(self, path: Path) -> Path:
        try:
            content = path.read_bytes()
        except OSError as error:
            raise BatteryEnvError(f"{path} cannot be read: {error.strerror}.") from error
        if hashlib.sha256(content).hexdigest() != self.sha256:
            raise BatteryEnvError(
                f"{path} is corrupt or cut short: its SHA-256 checksum is not the {self.title} "
                f"file's. Delete it to have it downloaded again, or replace it with {self.urls[0]}"
            )
        return path

    def _fetch(self, url: str, cache: Path) -> Path:
        """Fetch through pooch, which moves the file into place only once its checksum is right."""
        import pooch

        name, logger = self.file_name, pooch.get_logger()
        store = pooch.Pooch(
            cache, "", registry={name: self.sha256}, urls={name: url}, retry_if_failed=RETRIES
        )
        # Where no one shows our progress, pooch's own message tells of the download.
        was_disabled, logger.disabled = logger.disabled, logger.disabled or is_heard()
        announce(f"Downloading {name}", 0, 1)
        try:
            return Path(store.fetch(name, downloader=pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS)))
        finally:
            logger.disabled = was_disabled
            announce(f"Downloading {name}", 1, 1)

    def _unavailable(self, cause: str) -> PricesUnavailableError:
        return PricesUnavailableError(
            f"The {self.title} price file is not on this machine, and {cause}.",
            f"To get it, save {self.urls[0]} in a folder, and set BATTERY_ENV_DATA to that folder.",
        )


def _cause(error: OSError | ValueError, cache: Path) -> str:
    if (response := getattr(error, "response", None)) is not None:
        return f"{response.url} answered HTTP {response.status_code} {response.reason}".strip()
    if isinstance(error, ValueError):
        return "what arrived has the wrong checksum" if "SHA256" in str(error) else str(error)
    if error.errno:  # the errors of a connection come wrapped, and have none
        return f"{cache} cannot be written: {error.strerror}"
    return type(error).__name__


def fetch_all(downloads: Sequence[Download]) -> list[Path]:
    """Return the checked paths of one source's files.

    Each file is kept as soon as it has arrived, so after a failure only the rest are fetched.
    """
    paths = []
    for number, download in enumerate(downloads, 1):
        try:
            paths.append(download.path())
        except PricesUnavailableError as error:
            if len(downloads) == 1:
                raise
            raise PricesUnavailableError(
                error.cause,
                f"{error.remedy} It is file {number} of {len(downloads)}, which run from "
                f"{downloads[0].urls[0]} to {downloads[-1].urls[0]}; those that you have are kept.",
            ) from None
    return paths
