"""The roles of columns in a table from no known market, by their names and what they hold."""

import re
from collections.abc import Callable

import numpy as np

from battery_env.prices.files.cells.dates import looks_like_date
from battery_env.prices.files.cells.numbers import looks_like_number
from battery_env.prices.files.cells.stamps import read_times_of_day
from battery_env.prices.files.cells.table import NoTableError, Table
from battery_env.prices.files.layouts.markets import Layout
from battery_env.prices.files.layouts.roles import (
    PRICE_NAME,
    Roles,
    Sample,
    price_columns,
    says_ending,
)
from battery_env.prices.options import ReadOptions

_TIME_NAME = r".*(time|date|stamp|datum|zeit|utc|epoch|unix|start|begin|period).* ts t day end"
_HOUR_NAME = r"(delivery|trading|settlement|opr)?(hours?|hr|period)(ending|beginning|ofday)? h[eb]?"
_HOUR_NAME += " stunde heure hora interval"
_PERIOD_NAME = ".*(period|quarter|block|slot).*"
_UTC_NAME = ".*(utc|gmt).*"
_COUNTED_ROWS = 200_000
_NODE_NAME = (
    r"(p?node|(settlement)?location|(bidding|price)?(zone|area)|region|hub|country|market)"
    r"(name|id)? name"
)
_HOUR_LABEL = re.compile(r"(?i)(hour ?ending|hour|h[ebr]?|p)?[ _]?\d{1,3}([-:\d h\u2013]|[ap]m)*")
_IN_UTC = re.compile(r"(.*\d(Z|\+00:?00| ?UTC)|1\d{9}(\d{3})?)$")
_CLOCK_TIME = re.compile(r"\d\d?(:\d\d| ?- ?\d\d?$)")


def _period_column(table: Table, sample: Sample, columns: list[int]) -> int | None:
    """Return the column that counts through each day, whatever its name; the finest of several."""
    counts = {}
    for column in set(columns) - set(table.named(PRICE_NAME, columns)):
        if sample.may_be_periods(column):
            periods = read_times_of_day(table.columns[column][:_COUNTED_ROWS], None)
            numbers = periods.wall / periods.length
            numbers = numbers[numbers <= 300]  # not the sum in a row of totals
            steps = np.abs(np.diff(numbers))
            count = len(np.unique(numbers))
            in_turn = (steps == 1).sum() > 0.8 * (steps > 0).sum()
            whole_day = any(abs(count - day) <= day / 24 + 1 for day in (24, 48, 96, 288))
            if in_turn and whole_day and numbers.min() <= 1:
                # One that only numbers the rows does not start again.
                counts[column] = (count < len(numbers), count, -column)
    return max(counts, key=lambda column: counts[column], default=None)


def plain_roles(table: Table, options: ReadOptions) -> Roles:
    """Read a table as time and price, as date, hour and price, or as a row per day."""
    sample = Sample(table)
    numeric = sample.mostly(looks_like_number, sample.columns)
    if options.time_column is not None:
        dated = _with_its_twins(table, sample, table.choose(options.time_column, "`time_column`"))
    elif not (dated := dated_columns(table, sample, looks_like_date)):
        raise NoTableError(table.name)
    time, utc, end = _time_columns(table, dated, sample)
    rest = [column for column in sample.columns if column not in dated]
    node = next(iter(table.named(_NODE_NAME, rest)), None)
    headless = not any(table.header)

    steps = [column for column in rest if _HOUR_LABEL.fullmatch(table.header[column])]
    if len(steps) >= 24 or (headless and len(rest) in (24, 48, 96, 288)):
        layout = Layout("a row per day", (), "")
        return Roles(layout, steps or rest, wide=True, time=time, node=node)

    hours = sample.mostly(_CLOCK_TIME.match, rest) + table.named(_HOUR_NAME, rest)
    hour = local = None
    timed = sample.has_times_of_day(time)
    if timed and utc is None and _is_in_utc(table, sample, time):
        local = _local_columns(table, sample, [n for n in dated if n != time], rest)
        hours += [local[1]] if local else []
    if not timed:
        hour = _hour_column(table, sample, rest, hours)
    if node is None and sample.variety(time, hour) < 0.7:
        # Stamps that repeat belong to several series, which a column of text may name.
        times = [hour, *hours, *sample.mostly(looks_like_date, rest)]
        texts = [column for column in rest if column not in (*numeric, *times)]
        # It tells the most rows apart, with the fewest values.
        ranks = {n: (sample.variety(n, time, hour), -sample.variety(n)) for n in texts}
        node = max(ranks, key=lambda column: ranks[column], default=None)

    others = [column for column in rest if column not in (node, hour, *hours)]
    shape = "time and price" if hour is None else "date, hour and price"
    layout = Layout(shape, (), "", areas=node is None)
    prices = price_columns(table, others, numeric)
    return Roles(layout, prices, time=time, utc=utc, end=end, hour=hour, node=node, local=local)


def _local_columns(
    table: Table, sample: Sample, dated: list[int], rest: list[int]
) -> tuple[int | None, int] | None:
    """Return the columns beside stamps in UTC that show the local clock."""
    times = [n for n in sample.mostly(_CLOCK_TIME.match, rest) if not says_ending(table.header[n])]
    date = next((n for n in dated if not sample.has_times_of_day(n)), None)
    if date is None:
        times = table.named(".*local.*", times) if any(table.header) else times
    elif not times and (period := _period_column(table, sample, rest)) is not None:
        return date, period
    return (date, times[0]) if times else None


def _hour_column(table: Table, sample: Sample, rest: list[int], named: list[int]) -> int | None:
    """Return what completes a bare date: by its name, by its content, or by its place."""
    if named and not sample.may_be_periods(named[0]):
        return named[0]
    # Beside the hour, only a column that says so counts finer periods.
    candidates = [*named, *table.named(_PERIOD_NAME, rest)] if named else rest
    counting = None
    if len(set(candidates)) > bool(named):
        counting = _period_column(table, sample, candidates)
    first = next(iter(named or ([] if any(table.header) else rest)), None)
    return first if counting is None else counting


def _is_in_utc(table: Table, sample: Sample, column: int) -> bool:
    return bool(table.named(_UTC_NAME, [column]) or sample.mostly(_IN_UTC.match, [column]))


def _with_its_twins(table: Table, sample: Sample, time: int) -> list[int]:
    """Return a column of stamps, any with the same in UTC or local time, and any with its ends."""
    if not sample.has_times_of_day(time):
        return [time]
    dated, kind = sample.mostly(looks_like_date, sample.columns), says_ending(table.header[time])
    twins = table.named(".*local.*" if table.named(_UTC_NAME, [time]) else _UTC_NAME, dated)
    twins = [n for n in twins if n != time and says_ending(table.header[n]) == kind]
    ends = [n for n in dated if says_ending(table.header[n])]
    return [time, *twins * (len(twins) == 1), *ends * (kind is False and len(ends) == 1)]


def dated_columns(table: Table, sample: Sample, is_date: Callable[[str], object]) -> list[int]:
    """Return the columns of dates. Numbers count only by name or place: 45000 may be a load."""
    dated = sample.mostly(is_date, sample.columns)
    numeric = sample.mostly(looks_like_number, dated)
    named = set(table.named(_TIME_NAME)) - set(table.named(".*(load|demand).*"))
    return [column for column in dated if column not in numeric or column in named] or dated[:1]


def _time_columns(
    table: Table, dated: list[int], sample: Sample
) -> tuple[int, int | None, int | None]:
    """Return the column of stamps, its twin in UTC, and the column of ends."""
    most = max(sample.variety(column) for column in dated)
    varied = [n for n in dated if sample.variety(n) >= 0.8 * most]
    kind = {n: says_ending(table.header[n]) for n in varied}
    in_utc = table.named(_UTC_NAME, varied)
    if not in_utc and table.named(".*local.*", varied):
        in_utc = [n for n in varied if _is_in_utc(table, sample, n)]
    if len(varied) == 2 and not any(table.header) and sample.runs_ahead(varied[1], varied[0]):
        kind[varied[1]] = True
    ends = [n for n in varied if kind[n]]
    starts = [n for n in varied if n not in ends]
    if ends and False in kind.values():  # a start and an end suffice, whatever else is there
        starts = [n for n in starts if kind[n] is False]
    local = [n for n in starts or ends if n not in in_utc]
    time = table.choose(None, "`time_column`", local or starts or ends)
    twins = starts + ends * (kind[time] is None) if starts else ends
    utc = next((n for n in twins if n in in_utc and time not in in_utc), None)
    local_ends = [n for n in ends if n not in in_utc]
    if utc is None and time not in in_utc and len(ends) == 2 and len(local_ends) == 1:
        return local_ends[0], next(n for n in ends if n in in_utc), None  # only ends have a twin
    end = next((n for n in ends if starts and (n in in_utc) == (time in in_utc)), None)
    return time, utc, end
