"""Reading files and pandas objects into one series of intervals."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from battery_env.errors import BatteryEnvError, warn
from battery_env.prices.files.cells.table import NoTableError, Table, key, listed
from battery_env.prices.files.formats.header import FindHeader, find_header
from battery_env.prices.files.formats.records import JSON_START, read_json
from battery_env.prices.files.formats.text import as_utf8, read_text
from battery_env.prices.files.formats.typed import from_pandas, read_parquet, read_workbook
from battery_env.prices.files.selection import OtherNodeError
from battery_env.prices.files.series.reading import Series, read_series
from battery_env.prices.files.series.units import warn_of_prices_per_kwh
from battery_env.prices.files.sources import plain, read_sources, too_large
from battery_env.prices.intervals import (
    HOUR,
    MARKET_ZONES,
    Intervals,
    are_few,
    concatenated,
    wall_clock,
)
from battery_env.prices.options import ReadOptions

_UTC = ("UTC", "Etc/UTC", "GMT", "Etc/GMT", "Etc/GMT+0", "+00:00")


def read_tables(
    name: str, content: bytes, options: ReadOptions, find: FindHeader = find_header
) -> Iterator[Table | NoTableError]:
    """Yield the file's table, or one for each sheet. What holds none yields the reason.

    If `node` names some of the sheets, the others are not read.
    """
    try:
        if content.startswith(b"PAR1"):
            yield read_parquet(name, content)
        elif content.startswith((b"PK", b"\xd0\xcf\x11\xe0")):
            yield from read_workbook(name, content, options.node, find)
        elif JSON_START.match(text := as_utf8(name, content, options.encoding)):
            yield from read_json(name, text, options.node)
        else:
            yield read_text(name, text, find)
    except NoTableError as error:
        yield error


def read_files(paths: Sequence[Path], options: ReadOptions) -> Intervals:
    """Join the tables of all files. One that has no prices, or not this node's, is passed over."""
    first = plain(paths[0].resolve().name)
    name = first if len(paths) == 1 else f"{first} and {len(paths) - 1} more"
    try:
        return _join(_read_each(paths, options), name, options)
    except MemoryError:
        raise too_large(name, "the free memory") from None


def read_pandas(data: pd.Series | pd.DataFrame, options: ReadOptions) -> Intervals:
    """Read a Series with times as its index, or a DataFrame laid out as any file may be."""
    table = from_pandas(f"pandas {type(data).__name__}", data)
    return _join([read_series(table, options, blanks_are_gaps=False)], table.name, options)


def _read_each(paths: Sequence[Path], options: ReadOptions) -> list[Series]:
    found: list[Series] = []
    passed_over: list[BatteryEnvError] = []
    for file, content in read_sources(paths):
        sheets: dict[str, Intervals] = {}
        for table in read_tables(file, content, options):
            try:
                if isinstance(table, NoTableError):
                    raise table
                found.append(read_series(table, options, blanks_are_gaps=True))
                if table.sheet is not None:
                    sheets[table.sheet] = found[-1].intervals
            except (NoTableError, OtherNodeError) as error:
                # A traceback would keep the whole file in memory.
                error.__cause__ = error.__context__ = None
                passed_over.append(error.with_traceback(None))
        _require_one_sheet_at_a_time(file, sheets, options.node)
    if not found:
        passed_over.sort(key=lambda error: isinstance(error, NoTableError))
        raise passed_over[0] if passed_over else NoTableError(str(paths[0]), "it is empty")
    if passed_over:
        warn(f"{len(passed_over)} file(s) or sheet(s) were passed over. {passed_over[0]}")
    return found


def _require_one_sheet_at_a_time(file: str, sheets: dict[str, Intervals], node: str | None) -> None:
    """Sheets that follow each other are joined. Those that price the same times are nodes."""
    for one, other in itertools.pairwise(sheets.values()):
        _, here, there = np.intersect1d(one.starts, other.starts, return_indices=True)
        differing = (one.prices[here] != other.prices[there]).sum()
        if differing > min(len(one.starts), len(other.starts)) / 4:
            problem = "several series" if node is None else f"no one series {node!r}"
            raise BatteryEnvError(
                f"{file} holds {problem}. Pick one with `node`: {listed(list(sheets))}."
            )


def _join(found: list[Series], name: str, options: ReadOptions) -> Intervals:
    parts = [series.intervals for series in found]
    origins = [part.origin for part in parts]
    _require_one(name, "nodes", "Pick one with `node`", (each.node for each in origins))
    _require_one(name, "currencies", "Give one of them", (each.currency for each in origins))
    clocks = [
        each.intervals.origin.timezone or ("no zone" if each.offsets is None else "UTC offsets")
        for each in found
    ]
    _require_one(name, "clocks", "Name the local one with `timezone`", clocks)
    for layout in {each.layout for each in origins}:
        columns = {key(each.column or ""): each.column for each in origins if each.layout == layout}
        _require_one(name, "price columns", "Give files of one kind", columns.values())
    units = " and ".join(dict.fromkeys(each.unit for each in origins if each.unit))
    assumed = any(each.unit_assumed for each in origins)
    origin = replace(origins[0], name=name, unit=units or None, unit_assumed=assumed)
    if options.node is not None and origin.node is None:
        warn(f"{name} names no nodes, so `node` is not used.")

    joined = replace(concatenated(parts), origin=origin)
    warn_of_prices_per_kwh(joined)
    if found[0].offsets is not None:
        joined = _in_zone_of_offsets(joined, found)
    if options.timezone is None and joined.origin.timezone in _UTC:
        warn(
            f"{name} is stamped in UTC alone, so its days are cut at midnight UTC. Name the "
            "market's clock with `timezone`, or UTC if that is meant."
        )
    return joined


def _in_zone_of_offsets(joined: Intervals, found: list[Series]) -> Intervals:
    """Find the simplest zone that has the stamps' offsets. A few rows that do not fit are dropped.

    A stamp at an interval's end may carry the offset of that instant, or of the interval's start.
    An offset of NaN fits every zone.
    """
    offsets = np.concatenate([each.offsets for each in found if each.offsets is not None])
    to_stamp = np.concatenate([each.intervals.lengths * each.ending for each in found])
    known, moments = np.flatnonzero(~np.isnan(offsets)), (joined.starts, joined.starts + to_stamp)
    probes = known[np.linspace(0, len(known) - 1, 20).astype(np.int64)]

    def fits(zone: str, row: int) -> bool:
        clocks = (datetime.fromtimestamp(int(at[row]), ZoneInfo(zone)) for at in moments)
        return any(each.utcoffset() == timedelta(seconds=int(offsets[row])) for each in clocks)

    best, wrong = None, known[:0]
    for zone in _zones(float(np.median(offsets[probes]))):
        # Some rows rule out most zones. One that nearly fits is replaced only by a perfect fit.
        if all(fits(zone, n) for n in wrong) and sum(fits(zone, n) for n in probes) >= 16:
            off = np.all([wall_clock(at, zone) - at != offsets for at in moments], axis=0)[known]
            if are_few(off) and (best is None or not off.any()):
                best, wrong = zone, known[off]
        if best and not len(wrong):
            break
    name, joined = joined.origin.name, replace(joined, origin=replace(joined.origin, timezone=best))
    if best is None:
        raise BatteryEnvError(f"{name}: no time zone has its offsets. Name one with `timezone`.")
    if len(wrong):
        problem = f"the stamp near {joined.local_time(wrong[0])} has an offset that {best} has not"
        warn(f"{len(wrong):,} bad row(s) are left out. {name}: {problem}. Correct it.")
    return joined.take(np.delete(np.arange(len(offsets)), wrong))


def _zones(usual_offset: float) -> Iterator[str]:
    """Yield every zone, the simplest first."""
    hours, rest = divmod(int(usual_offset), HOUR)
    if not rest and -12 <= hours <= 14:
        yield f"Etc/GMT{-hours:+d}" if hours else "UTC"
    yield from MARKET_ZONES
    yield from sorted(available_timezones())


def _require_one(name: str, what: str, fix: str, values: Iterable[str | None]) -> None:
    different = {value.casefold(): value for value in values if value}
    if len(different) > 1:
        raise BatteryEnvError(f"{name} mixes {what}: {listed(sorted(different.values()))}. {fix}.")
