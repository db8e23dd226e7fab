"""The roles of columns in a calendar. It has one of a few shapes, and any other is refused."""

import re

from battery_env.errors import BatteryEnvError
from battery_env.prices.files.cells.dates import looks_like_date
from battery_env.prices.files.cells.numbers import FLAGS, read_flags
from battery_env.prices.files.cells.table import Table
from battery_env.prices.files.layouts.plain import dated_columns
from battery_env.prices.files.layouts.roles import Sample, is_counter, says_ending

TIME_OF_DAY = re.compile(r"(?i)\d\d?([:h]\d\d| ?[ap]\.?m\b)")
# A dash before a time starts an offset from UTC only after a T or after seconds.
_UNTIL = re.compile(r"(?P<offset>(T\d\d:|:\d\d:)[\d:.]+-(0\d|1[01])(?![\d:]{4}))|/| to |[-\u2013]")
_TIMES = re.compile(TIME_OF_DAY.pattern + r"|\d\d?(\.\d\d)? ?[-\u2013] ?\d")
_AN_END = "(date|time|fecha|hora|heure)?(end|until|to|bis|stop|finish|fi[nm]e?)(date|day|time)?"
_SAYS_WHEN = f".*(hour|duration|minutes|start).* he {_AN_END}"
_MARKS_EVENTS = ".*(call|event|flag|active|critical|emergency|alert|peak|dispatch).* ()"


def read_event(text: str) -> tuple[str, str] | None:
    """Return the start and any end in a cell such as "2022-12-23 17:00-20:00"; None if no date."""
    for part in (each for each in _UNTIL.finditer(text[:100]) if not each["offset"]):
        start, end = text[: part.start()].strip(), text[part.end() :].strip()
        if looks_like_date(start) and (looks_like_date(end) or TIME_OF_DAY.match(end)):
            return start, end
    return (text, "") if looks_like_date(text) else None


def event_columns(table: Table, wanted: str | None) -> tuple[list[int], list[int], int | None]:
    """Return the columns that spell each start and each end, and any that marks the events.

    A start is a date, and perhaps a time of day. An end may have either, both or neither.
    `wanted` names the column of dates, or that of the marks.
    """
    sample, named = Sample(table), table.choose(wanted, "FILE:COLUMN") if wanted else None
    dates = dated_columns(table, sample, read_event) or [0]
    filled = sample.mostly(bool, sample.columns)
    rest = [n for n in filled if n not in dates]
    times = sample.mostly(_TIMES.match, rest)
    rest = [n for n in rest if n not in times and not is_counter(table, n)]
    flags = sample.mostly(lambda cell: cell.lower() in FLAGS, rest)
    flags = [n for n in flags if not read_flags(table, n).all()]
    unclear = table.named(_SAYS_WHEN, rest)
    unclear += table.named(".*(call|flag|active).*", set(sample.columns) - set(filled))
    unclear += [n for n in rest if table.matching(n, "(?i)^cancel").any()]
    unclear += [n for n in flags if not table.named(_MARKS_EVENTS, [n])]

    ends = table.named(_AN_END, dates + times)
    if any(says_ending(table.header[n]) is False for n in dates + times):
        ends = [n for n in dates + times if n in ends or says_ending(table.header[n])]
    elif not any(table.header) and (times or sample.has_times_of_day(dates[0])):
        ends = dates[1:] + times[1:]
    if named in dates:
        dates, flags, unclear = [named, *(n for n in dates if n in ends and n != named)], [], []
    elif named is not None:
        flags, unclear = [named], []
    parts = [[n for n in kind if (n in ends) == end] for end in (0, 1) for kind in (dates, times)]
    if unclear or not parts[0] or any(len(each) > 1 for each in (*parts, flags)):
        raise BatteryEnvError(
            f"{table.name} has the columns {table.listed()}, and it is not clear which give the "
            "events. Name the dates, or a column of yes and no, as FILE:COLUMN. Events with an "
            "end need columns named start and end, and times such as 17:00."
        )
    return parts[0] + parts[1], parts[2] + parts[3], next(iter(flags), None)
