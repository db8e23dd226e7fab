"""Four NYISO zones, 2010 to 2019: 5-minute real-time prices, and day-ahead ones.

They were published with Zheng, Jaworski and Xu's code, with no licence; a sister repository allows
academic, non-commercial use. They are fetched, never shipped.
"""

import os

import numpy as np

from battery_env.errors import warn
from battery_env.prices.days import LeftOut, Origin, PriceDays
from battery_env.prices.downloads import fetch

URL = (
    "https://raw.githubusercontent.com/niklauskun/MarkovESValuation/"
    "ea178a428c204d159361d46955b3888b8fa29334"
)
SHA256 = {
    "RTP_NYC": "1a8f07633ce20ea01b053afc057e851af9adffc2a7c01e111a481ab0316b3a87",
    "DAP_NYC": "0475a6c132db1b7fa749941a1863d1e3810ceae19870e1c846b165cfa9f862d7",
    "RTP_LONGIL": "7ac2f65127505483d190444ae60c60de3e01c0d1299590e97f6aefa858cceb62",
    "DAP_LONGIL": "9c1795142f1d94b8581bf19c04c1b4277d30ceef422e005245d2509cb67b36bb",
    "RTP_NORTH": "6593df90bfa1eb36966b22e9b839799b3e19e77a4e47a6b464080695359e56e6",
    "DAP_NORTH": "e093cd289d0163dca52d20a6586d50060d73604c77d422ada8cac7e294e3a6be",
    "RTP_WEST": "2c4e4bd13520cbc175ea2dcd804c9b5f4d88a57a817e7ced09a500cbc2e18b81",
    "DAP_WEST": "4944852fc012014d7f02881f4c7e0156cd04bf4cff05431c093b4ccba73a57f7",
}
SOURCES = {
    f"nyiso-{zone.lower()}{ending}": (kind, zone)
    for zone in ("NYC", "LONGIL", "NORTH", "WEST")
    for kind, ending in (("RTP", ""), ("DAP", "-day-ahead"))
}
_DATES = np.arange("2010-01-01", "2020-01-01", dtype="datetime64[D]")
# The files have no dates, and the real-time ones are two days short. Their spring clock changes put
# the gap between March 2010 and March 2011. Here the price jumps, and so does the best match with
# the day-ahead files.
NOT_IN_REAL_TIME = np.array(["2011-03-03", "2011-03-04"], dtype="datetime64[D]")
REAL_TIME = "NYISO 2010-2019 real-time"


def read_nyiso(name: str) -> PriceDays:
    """Return one of `SOURCES`, at 5-minute steps on the wall clock."""
    from scipy.io import loadmat

    kind, zone = SOURCES[name]
    path = f"/{kind}_data/{kind}_{zone}_2010_2019.mat"
    mirror = os.environ.get("BATTERY_ENV_NYISO_URL")
    override = mirror.rstrip("/") + path if mirror else None
    file = fetch("NYISO", [URL + path], SHA256[f"{kind}_{zone}"], override)
    prices = np.ascontiguousarray(loadmat(file)[kind].T, dtype=np.float64)
    lacking = NOT_IN_REAL_TIME if kind == "RTP" else NOT_IN_REAL_TIME[:0]
    dates = np.setdiff1d(_DATES, lacking)[-len(prices) :]

    # A real price can be zero too, but hardly for more than the hour that a clock change skips.
    gaps = dates[(prices == 0).sum(axis=1) > 12]
    if len(gaps):
        warn(
            f"{name}: gaps are stored as prices of zero, for over an hour on {len(gaps):,} day(s), "
            f"the last on {gaps[-1]}. They are kept, as in the published results."
        )
    layout = REAL_TIME if kind == "RTP" else "NYISO 2010-2019 day-ahead"
    left_out = tuple(LeftOut(str(date), "the file lacks it") for date in lacking if date > dates[0])
    origin = Origin(name, layout, zone, kind, None, "USD", (5,))
    return PriceDays(dates, prices, 5, origin, left_out)
