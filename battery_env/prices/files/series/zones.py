"""The time zone that a table's offsets from UTC, or its local dates, belong to."""

import datetime
import zoneinfo
from collections.abc import Iterator

import numpy as np

from battery_env.arrays import BoolArray, FloatArray, IntArray
from battery_env.errors import BatteryEnvError
from battery_env.prices.faults import are_few
from battery_env.prices.intervals import HOUR, MARKET_ZONES, wall_clock

_PROBES = 40


def zone_with(
    starts: IntArray, stamped: IntArray, offsets: FloatArray, name: str
) -> tuple[str, BoolArray]:
    """Return a zone that has these offsets, and the few rows whose offset it does not have.

    A stamp at an interval's end may carry the offset of that instant, or of the interval's start.
    An offset of NaN fits every zone.
    """
    known = np.flatnonzero(~np.isnan(offsets))
    changes = np.flatnonzero(np.diff(offsets[known]))[: _PROBES // 2]
    at_changes = known[[0, *changes, *(changes + 1)]]
    all_over = known[np.linspace(0, len(known) - 1, _PROBES).astype(np.int64)]

    def fits(zone: str, row: int) -> bool:
        clock, offset = zoneinfo.ZoneInfo(zone), datetime.timedelta(seconds=float(offsets[row]))
        epoch = datetime.datetime.fromtimestamp(0, datetime.UTC)
        moments = (epoch + datetime.timedelta(seconds=int(at[row])) for at in (starts, stamped))
        return any(moment.astimezone(clock).utcoffset() == offset for moment in moments)

    def misfits(zone: str) -> BoolArray:
        wrong: BoolArray = (wall_clock(starts, zone) - starts != offsets) & ~np.isnan(offsets)
        wrong[wrong] = wall_clock(stamped[wrong], zone) - stamped[wrong] != offsets[wrong]
        return wrong

    usual = float(np.median(offsets[all_over]))
    for zone in _zones(usual):
        if all(fits(zone, row) for row in at_changes) and not (wrong := misfits(zone)).any():
            return zone, wrong
    for zone in _zones(usual):
        mostly = sum(fits(zone, row) for row in all_over) >= 0.9 * _PROBES
        if mostly and are_few((wrong := misfits(zone))[known]):
            return zone, wrong
    raise BatteryEnvError(
        f"{name}: no time zone has the offsets of these stamps. Name the local one with `timezone`."
    )


def _zones(usual_offset: float) -> Iterator[str]:
    """Yield every zone, the plainest first."""
    hours, rest = divmod(int(usual_offset), HOUR)
    if not rest and -12 <= hours <= 14:
        yield f"Etc/GMT{-hours:+d}" if hours else "UTC"
    yield from MARKET_ZONES
    yield from sorted(zoneinfo.available_timezones())


def offsets_at_midnight(starts: FloatArray, dates: FloatArray, periods: FloatArray) -> FloatArray:
    """Return the local clock's offset on the row that opens each local date, and NaN on others."""
    offsets = np.full(len(starts), np.nan)
    rows = np.flatnonzero(periods == np.nanmin(periods, initial=np.inf))
    rows = rows[np.argsort(starts[rows], kind="stable")]
    rows = rows[np.unique(dates[rows], return_index=True)[1]]
    found = dates[rows] - starts[rows]
    offsets[rows] = np.where(
        (np.abs(found) <= 14 * HOUR) & (found % (HOUR / 2) == 0), found, np.nan
    )
    return offsets
