"""Finding a published price file: in the user's folder, in the cache, or by one download."""

import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

from battery_env.errors import BatteryEnvError, PricesUnavailableError
from battery_env.progress import announce, is_heard

TIMEOUT_SECONDS = 5.0
RETRIES = 2
HOST = "https://raw.githubusercontent.com"


def fetch(market: str, urls: Sequence[str], sha256: str, override: str | None = None) -> Path:
    """Return the path of the file that the first URL names. Its checksum is always checked.

    An `override` is tried in place of the `urls`. The variable BATTERY_ENV_MIRROR takes the place
    of `HOST` in each of them.
    """
    name, folder = urls[0].rpartition("/")[2], os.environ.get("BATTERY_ENV_DATA", "")
    path = Path(folder, name).expanduser()
    if not (folder and path.is_file()):
        import pooch

        path = Path(pooch.os_cache("battery-env"), name)
    mirror = os.environ.get("BATTERY_ENV_MIRROR", "").rstrip("/") or HOST
    addresses = [override] if override else [url.replace(HOST, mirror) for url in urls]
    if not path.is_file() and (failure := _download(addresses, path, sha256)):
        raise PricesUnavailableError(
            f"The {market} price file is not on this machine, and {failure}.",
            f"To get it, save {urls[0]} in a folder, and set BATTERY_ENV_DATA to that folder.",
        )

    try:
        content = path.read_bytes()
    except OSError as error:
        raise BatteryEnvError(f"{path} cannot be read: {error.strerror}.") from error
    if hashlib.sha256(content).hexdigest() != sha256:
        raise BatteryEnvError(
            f"{path} is corrupt or cut short: its SHA-256 checksum is not the {market} "
            f"file's. Delete it to have it downloaded again, or replace it with {urls[0]}"
        )
    return path


def _download(urls: Sequence[str], path: Path, sha256: str) -> str | None:
    """Try each URL, and return why the last one failed. Only a file with this checksum is kept."""
    import pooch

    if os.environ.get("BATTERY_ENV_OFFLINE", "0") not in ("", "0"):
        return "BATTERY_ENV_OFFLINE forbids a download"
    name, logger = path.name, pooch.get_logger()
    for url in urls:
        store = pooch.Pooch(path.parent, "", {name: sha256}, {name: url}, retry_if_failed=RETRIES)
        # Where no one shows our progress, pooch's own message tells of the download.
        was_disabled, logger.disabled = logger.disabled, logger.disabled or is_heard()
        announce(f"Downloading {name}", 0, 1)
        try:
            store.fetch(name, downloader=pooch.HTTPDownloader(timeout=TIMEOUT_SECONDS))
            return None
        except (OSError, ValueError) as error:
            cause = _cause(error, path.parent)
        finally:
            logger.disabled = was_disabled
            announce(f"Downloading {name}", 1, 1)
    return f"the download failed ({cause})"


def _cause(error: OSError | ValueError, cache: Path) -> str:
    if (response := getattr(error, "response", None)) is not None:
        return f"{response.url} answered HTTP {response.status_code} {response.reason}".strip()
    if isinstance(error, ValueError):
        return "what arrived has the wrong checksum" if "SHA256" in str(error) else str(error)
    if error.errno:  # the errors of a connection come wrapped, and have none
        return f"{cache} cannot be written: {error.strerror}"
    return type(error).__name__
