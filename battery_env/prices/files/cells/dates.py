"""Dates in any spelling, and the question of whether the day or the month comes first."""

import datetime
import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from battery_env.arrays import FloatArray
from battery_env.errors import BatteryEnvError

_TIME_START = r"\d{1,2}(?::\d\d|[.h]\d\d(?:\.\d\d)?$|\d{3}(?:\d\d)?Z| ?[AaPp]\.?[Mm]\b)"
DATE_THEN_TIME = rf"^(?P<date>.*?)(?:(?:[T ,_]| at )+(?P<time>{_TIME_START}.*))?$"
DATE_THEN_PERIOD = r"^(?P<date>.*\d)[ _T-]+(?P<period>(?:HE|[HPQ]|SP)? ?\d{1,3} ?[X*]?)$"
"""Python and RE2 read these alike."""
ORDERS = ("day-first", "month-first")

_MONTHS = (
    "jan ene gen", "feb fév fev", "mar mär mrz mrt", "apr avr abr",
    "may mai mei mag maj", "jun juin giu", "jul juil lug", "aug aoû aou ago",
    "sep set", "oct okt ott", "nov", "dec dez déc dic",
)  # fmt: skip
_FILLER = re.compile(
    r"(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|of|de|[年月日]"
)
_DATE_IN_A_TITLE = re.compile(
    r"(?<!\d)(?:\d{1,4}[-/.]\w{1,10}[-/.]\d{1,4}|\d\d?\.? (?:de )?[^\W\d]{3,10} (?:de )?\d{4}"
    r"|[^\W\d]{3,10} \d\d?,? \d{4})(?!\d)"
)
_WRITTEN_ON = re.compile(
    r"(?i)g[eé]n[eé]r|creat|cread|creac|print|impre|publi|export|updat|actuali|emis|emit|issu|erstell"
    r"|stand|download|descarg|run"
)
_Parts = tuple[list[str], list[str]]
_FIRST_YEAR, _LAST_YEAR = 1900, 2600
_EPOCH = datetime.date(1970, 1, 1)
_SPREADSHEET_EPOCH = 25_569  # 1970-01-01 as a spreadsheet's day number


def looks_like_date(cell: str) -> bool:
    """Tell whether a cell could be a date, with or without a time or a period's number."""
    if len(cell) > 80 or (parts := re.match(DATE_THEN_TIME, cell)) is None:
        return False
    if re.fullmatch(r"\d+([.,]\d+)?(e\+\d\d)?", cell):
        number = float(cell.replace(",", "."))
        return number > 30_000 and not np.isnan(number_as_seconds(np.array([number]))[0][0])
    return _is_date(parts["date"]) or is_date_and_period(cell)


def is_date_and_period(cell: str) -> bool:
    """Tell whether a cell is like "10/12/2022 24"."""
    parts = re.match(DATE_THEN_PERIOD, cell) if len(cell) <= 80 else None
    return parts is not None and _is_date(parts["date"])


def year_month_day(row: Sequence[str]) -> int | None:
    """Return where three cells in a row spell a date, among the first ten."""
    for place in range(min(len(row) - 2, 8)):
        text = "-".join(row[place : place + 3])
        if re.fullmatch(r"(19|20)\d\d-\d\d?-\d\d?", text) and _is_date(text):
            return place
    return None


def _is_date(text: str) -> bool:
    parts = _parts(text)
    return any(_read(parts, order) is not None for order in ORDERS)


def number_as_seconds(numbers: FloatArray) -> tuple[FloatArray, bool]:
    """Read spreadsheet day numbers, 20240131, 2024013123(59) or Unix times; and say if in UTC."""
    known = numbers[np.isfinite(numbers)]
    usual = float(np.median(known)) if len(known) else 0.0
    if 30_000 < usual < 70_000:
        seconds = np.round((numbers - _SPREADSHEET_EPOCH) * 1440) * 60
        return np.where((numbers > 30_000) & (numbers < 70_000), seconds, np.nan), False
    for digits, pattern in ((8, "%Y%m%d"), (10, "%Y%m%d%H"), (12, "%Y%m%d%H%M")):
        if 1990 < usual / 10 ** (digits - 4) < 2100:
            year = numbers / 10 ** (digits - 4)
            whole = pd.Series(numbers).where((year > 1990) & (year < 2100)).map("{:.0f}".format)
            stamps = pd.to_datetime(whole, format=pattern, errors="coerce")
            return (stamps - pd.Timestamp(0)).dt.total_seconds().to_numpy(), False
    for per_second in (1, 1e3, 1e6, 1e9):
        if 6e8 < usual / per_second < 1.99e9:
            seconds = numbers / per_second
            return np.where((seconds > 0) & (seconds < 4e9), seconds, np.nan), True
    return np.full(len(numbers), np.nan), False


def read_dates(texts: Sequence[str], name: str, given: str | None, usual: str | None) -> FloatArray:
    """Return days since 1970 for different texts, with NaN for what is no date.

    `given` is the order of day and month that the user named, and `usual` that of the portal.
    """
    parts = [_parts(text) for text in texts]

    def read(order: str) -> FloatArray:
        return np.array([_read(each, order) for each in parts], dtype=np.float64)

    readings = {order: read(order) for order in ([given] if given else ORDERS)}
    most = max(np.isfinite(days).sum() for days in readings.values())
    readings = {order: days for order, days in readings.items() if np.isfinite(days).sum() == most}
    first, *others = readings.values()
    if others and not np.array_equal(first, others[0], equal_nan=True):
        example = texts[int(np.argmax((first != others[0]) & np.isfinite(first + others[0])))]
        usual = "day-first" if re.match(r"\D*\d+\.\d+\.", example) else usual
        # A spreadsheet may have turned the portal's dates round, so they must also lie closest.
        if usual is None or _span(readings[usual]) > min(map(_span, readings.values())):
            raise BatteryEnvError(
                f"{name}: the date {example!r} may have the day first or the month first. "
                "Set `date_order` to day-first or month-first."
            )
        first = readings[usual]
    year_first = first if given else read("year-first")
    if np.isfinite(year_first).sum() == most and _span(year_first) < _span(first) / 20:
        raise BatteryEnvError(
            f"{name}: dates such as {texts[0]!r} seem to start with a two-digit year. "
            "Write the year in full, or if it comes last, set `date_order`."
        )
    return first


def _span(days: FloatArray) -> float:
    known = days[np.isfinite(days)]
    return float(np.ptp(known)) + 1 if len(known) else np.inf


def _parts(text: str) -> _Parts | None:
    """Return the words and the numbers of what could be a date."""
    if not 5 <= len(text) <= 40 or ":" in text:
        return None
    words = [word for word in re.findall(r"[^\W\d_]+", text.lower()) if not _FILLER.fullmatch(word)]
    numbers = re.findall(r"[0-9]+", text)
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(words) + len(numbers) != 3 or len(words) > 1:
        return None
    return words, numbers


def _read(parts: _Parts | None, order: str) -> int | None:
    if parts is None:
        return None
    words, numbers = parts
    if words:
        starts = [words[0].startswith(tuple(names.split())) for names in _MONTHS]
        month = str(starts.index(True) + 1) if any(starts) else "0"
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
    elif len(numbers[0]) == 4 or order == "year-first":
        year, month, day = numbers
    elif order == "day-first":
        day, month, year = numbers
    else:
        month, day, year = numbers
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return None
    full_year = int(year) if len(year) == 4 else 1970 + (int(year) - 70) % 100
    try:
        date = datetime.date(full_year, int(month), int(day))
    except ValueError:
        return None
    return (date - _EPOCH).days if _FIRST_YEAR <= full_year <= _LAST_YEAR else None


def dates_in_title(cells: Sequence[str]) -> list[str]:
    """Return the different dates in the text above a table, except that of its export."""
    found = []
    for before, cell in pairwise(["", *(each for each in cells if len(each) < 200)]):
        spelled = _DATE_IN_A_TITLE.search(cell)
        if spelled and _is_date(spelled[0]):
            label = cell[: spelled.start()] or before
            found += [] if _WRITTEN_ON.search(label) else _DATE_IN_A_TITLE.findall(cell)
    return list(dict.fromkeys(found))
