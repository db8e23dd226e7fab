"""From stamps to intervals in UTC: their lengths, and both clock changes."""

import datetime
import zoneinfo

import numpy as np

from battery_env.arrays import BoolArray, FloatArray, IntArray
from battery_env.errors import BatteryEnvError
from battery_env.prices.days import STEP_MINUTES
from battery_env.prices.files.stamps import Stamps
from battery_env.prices.intervals import DAY, HOUR, MINUTE, as_seconds, as_stamps, wall_clock

_STEPS = np.array(STEP_MINUTES) * MINUTE
_SETTLED = 6 * HOUR
_MARKET_ZONES = (
    "America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles",
    "Europe/Berlin", "Europe/London", "Europe/Helsinki", "Australia/Sydney",
)  # fmt: skip


def interval_lengths(stamps: Stamps, ending: bool, uneven: bool, name: str) -> IntArray:
    """Return each interval's seconds, as stated or as the spacing of the stamps shows."""
    lengths = stamps.length
    if np.isnan(lengths).any():
        moments = stamps.wall - (0 if np.isnan(stamps.offset).any() else stamps.offset)
        spaced = _from_spacing(-moments if ending else moments)
        lengths = np.where(np.isnan(lengths), spaced, lengths)
    odd = ~np.isin(lengths, _STEPS) & ~(uneven & (lengths > 0) & (lengths < _STEPS[0]))
    if odd.any():
        row = int(odd.argmax())
        raise BatteryEnvError(
            f"{name}: the interval at {_spelled(stamps.wall[row])} lasts {lengths[row] / MINUTE:g} "
            "minutes. Prices must come every 5, 15, 30 or 60 minutes, each with its time of day."
        )
    return lengths.astype(np.int64)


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
        if not unstated.all():
            raise BatteryEnvError(
                f"{name}: some stamps state their offset from UTC, and others do not. "
                "Name their clock with `timezone`."
            )
        return stamps.wall - shift
    # Some portals stamp an interval's start plus its length, others the clock time at its end.
    # The two differ only at a clock change, where the wrong one skips or repeats an interval.
    readings = []
    for before in [shift, 0 * shift] if ending else [shift]:
        after = shift - before
        utc, exists = _localise((stamps.wall - before).astype(np.int64), stamps.repeated, zone)
        if (exists | ~unstated).all():
            readings.append(np.where(unstated, utc - after, stamps.wall - stamps.offset - shift))
    if not readings:
        raise BatteryEnvError(
            f"{name} has a price at {_spelled(stamps.wall[(unstated & ~exists).argmax()])}, a time "
            f"that {zone} skips. Its stamps are on another clock: name that one with `timezone`, "
            "such as UTC or Etc/GMT+5."
        )
    return max(readings, key=lambda utc: len(np.unique(utc))) if ending else readings[0]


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
        seen: dict[int, int] = {}
        for row in rows if (steps > 0).sum() >= (steps < 0).sum() else rows[::-1]:
            seen[wall[row]] = seen.get(wall[row], 0) + 1
            if seen[wall[row]] % 2 == 0:
                first[row] = second[row]
    return first, exists


def zone_with(utc: IntArray, offsets: IntArray, name: str) -> str:
    """Return a time zone that has these offsets at these instants."""
    if (offsets == offsets[0]).all():
        hours, rest = divmod(int(offsets[0]), HOUR)
        if not rest and -12 <= hours <= 14:
            return f"Etc/GMT{-hours:+d}" if hours else "UTC"
    changes = np.flatnonzero(np.diff(offsets))[:20]
    probes = [
        (datetime.datetime.fromtimestamp(int(utc[row]), datetime.UTC), offsets[row])
        for row in (0, *changes, *(changes + 1))
    ]
    for zones in (_MARKET_ZONES, None):
        for zone in zones or sorted(zoneinfo.available_timezones()):
            clock = zoneinfo.ZoneInfo(zone)
            shown = [moment.astimezone(clock).utcoffset() for moment, _ in probes]
            if (
                shown == [datetime.timedelta(seconds=int(offset)) for _, offset in probes]
                and (wall_clock(utc, zone) - utc == offsets).all()
            ):
                return zone
    raise BatteryEnvError(
        f"{name}: no time zone has the offsets of these stamps. Name the local one with `timezone`."
    )


def _spelled(wall: float) -> str:
    return str(np.datetime64(int(wall), "s")).replace("T", " ")
