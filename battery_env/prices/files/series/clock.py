"""From stamps to intervals in UTC: their time zone, their lengths, and both clock changes."""

import datetime
import zoneinfo
from collections.abc import Iterator

import numpy as np

from battery_env.arrays import BoolArray, FloatArray, IntArray
from battery_env.errors import BatteryEnvError
from battery_env.prices.days import STEP_MINUTES
from battery_env.prices.files.cells.stamps import Stamps
from battery_env.prices.intervals import (
    DAY,
    HOUR,
    MARKET_ZONES,
    MINUTE,
    are_few,
    as_seconds,
    as_stamps,
    clock_changes,
    pass_over,
    wall_clock,
)

_PROBES = 40
_STEPS = np.array(STEP_MINUTES) * MINUTE
_SETTLED = 6 * HOUR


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


def interval_lengths(stamps: Stamps, ending: bool, name: str) -> IntArray:
    """Return each interval's seconds, as stated or as the spacing of the stamps shows; 0 if odd."""
    lengths = stamps.length
    if np.isnan(lengths).any():
        moments = stamps.wall - (0 if np.isnan(stamps.offset).any() else stamps.offset)
        spaced = _from_spacing(-moments if ending else moments)
        lengths = np.where(np.isnan(lengths), spaced, lengths)
    odd = ~np.isin(lengths, _STEPS)
    if odd.any():
        row = int(odd.argmax())
        error = BatteryEnvError(
            f"{name}: the interval at {_spelled(stamps.wall[row])} lasts {lengths[row] / MINUTE:g} "
            "minutes. Prices must come every 5, 15, 30 or 60 minutes, each with its time of day."
        )
        pass_over(odd, error)
    return np.where(odd, 0, lengths).astype(np.int64)


def with_hourly_days(stamps: Stamps, lengths: IntArray, priced: BoolArray) -> IntArray:
    """Stretch prices to an hour on days when only the full hours' rows have one.

    That is how an hourly area stands in a table of quarter-hourly ones.
    """
    if priced.all() or stamps.date is not None:
        return lengths
    day = np.unique(stamps.wall // DAY, return_inverse=True)[1]
    between = stamps.wall % HOUR > 0
    hourly = (np.bincount(day, between & priced) == 0) & (np.bincount(day, between) > 0)
    return np.where(hourly[day] & (lengths > 0) & (lengths < HOUR), HOUR, lengths)


def with_forecast_steps(stamps: Stamps, lengths: IntArray, forecast: BoolArray) -> IntArray:
    """Let the first of coarser forecasts reach back to the last real price. Stamps are ends."""
    if forecast.all() or not forecast.any():
        return lengths
    since = stamps.wall - stamps.wall[~forecast].max()
    return np.where(
        (since == since[since > 0].min(initial=DAY)) & (since <= lengths[forecast].max()),
        since,
        lengths,
    ).astype(np.int64)


def _from_spacing(moments: FloatArray) -> FloatArray:
    """Tell a change of step from missing rows: a coarser step counts once it lasts six hours."""
    different, index = np.unique(moments, return_inverse=True)
    gaps = np.diff(different)
    if not len(gaps):
        return np.full(len(moments), float(HOUR))
    if not np.isin(gaps, _STEPS).any():
        return np.full(len(moments), gaps.min())
    run = np.cumsum(np.append(0, np.diff(gaps) != 0))
    lasting = np.bincount(run, gaps)[run] >= _SETTLED
    is_step = np.isin(gaps, _STEPS)
    settled = np.flatnonzero(is_step & (lasting | (gaps == gaps[is_step].min())))
    after = np.searchsorted(settled, np.arange(len(different)))
    following = gaps[settled[np.minimum(after, len(settled) - 1)]]
    preceding = gaps[settled[np.maximum(after - 1, 0)]]
    lengths = np.minimum(np.minimum(preceding, following), np.append(gaps, np.inf))
    lengths[settled] = gaps[settled]
    return np.asarray(lengths[index])


def starts_in_utc(
    stamps: Stamps, lengths: IntArray, ending: bool, zone: str | None, name: str
) -> FloatArray:
    """Return when each interval starts; NaN where a repeated hour's two passes cannot be told."""
    shift = lengths * ending
    unstated = np.isnan(stamps.offset)
    if not unstated.any():
        return stamps.wall - stamps.offset - shift
    if zone is None:
        if unstated.all():
            return stamps.wall - shift
        error = BatteryEnvError(
            f"{name}: some stamps state their offset from UTC, and others do not, as at "
            f"{_spelled(stamps.wall[unstated.argmax()])}. Name their clock with `timezone`."
        )
        pass_over(unstated, error)
        return stamps.wall - stamps.offset - shift

    def read(rows: IntArray | slice, before: IntArray) -> tuple[FloatArray, BoolArray]:
        wall = (stamps.wall - before)[rows].astype(np.int64)
        utc, exists = _localise(
            wall, None if stamps.repeated is None else stamps.repeated[rows], zone
        )
        stated = (stamps.wall - stamps.offset - shift)[rows]
        return np.where(unstated[rows], utc - (shift - before)[rows], stated), exists | ~unstated[
            rows
        ]

    starts, exists = read(slice(None), shift)
    if ending:
        # Some portals stamp an interval's start plus its length, others the clock time at its end.
        # The two differ only at a clock change, where the wrong one skips or repeats an interval.
        day = ((stamps.wall - shift) // DAY).astype(np.int64)
        days = np.unique(day)
        for change in days[clock_changes(days, zone) != 0]:
            rows = np.flatnonzero(day == change)
            other, all_exist = read(rows, 0 * shift)
            fuller = len(np.unique(other)) > len(np.unique(starts[rows]))
            if all_exist.all() and (fuller or not exists[rows].all()):
                starts[rows], exists[rows] = other, True
    if not exists.all():
        raise BatteryEnvError(
            f"{name} has a price at {_spelled(stamps.wall[exists.argmin()])}, a time "
            f"that {zone} skips. If the file is in local time with 24 hours on every day, leave "
            "`timezone` out, and its stamps are taken as they stand. If it is on a clock with no "
            "summer time, name that clock with `timezone`."
        )
    return starts


def _localise(
    wall: IntArray, repeated: BoolArray | None, zone: str
) -> tuple[FloatArray, BoolArray]:
    """Return the instants, and which of these clock times exist at all."""
    early, late = (
        as_stamps(wall).tz_localize(zone, ambiguous=np.full(len(wall), dst), nonexistent="NaT")
        for dst in (True, False)
    )
    exists = ~early.isna()
    first, second = np.sort([as_seconds(early), as_seconds(late)], axis=0).astype(np.float64)
    twice = first != second
    if repeated is not None:
        return np.where(repeated, second, first), exists
    for day in np.unique(wall[twice] // DAY):
        rows = np.flatnonzero(wall // DAY == day)
        steps = np.diff(wall[rows[~twice[rows]]])
        rows = rows[twice[rows]]
        # Only the order of the rows tells the passes apart. Joined exports may step back once.
        if min((steps < 0).sum(), (steps > 0).sum()) > 1:
            first[rows] = np.nan
            continue
        rows = rows if (steps > 0).sum() >= (steps < 0).sum() else rows[::-1]
        if len(back := np.flatnonzero(np.diff(wall[rows]) < 0)) == 1:
            later = rows[back[0] + 1 :]
            first[later] = second[later]
            continue
        seen: dict[int, int] = {}
        for row in rows:
            seen[wall[row]] = seen.get(wall[row], 0) + 1
            if seen[wall[row]] % 2 == 0:
                first[row] = second[row]
    return first, exists


def _spelled(wall: float) -> str:
    return str(np.datetime64(int(wall), "s")).replace("T", " ")
