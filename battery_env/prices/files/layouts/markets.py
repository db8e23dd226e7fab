"""What each market's export looks like. To add a market, add a `Layout` and a test."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from battery_env.prices.files.cells.table import key


@dataclass(frozen=True)
class Layout:
    """Which column plays which role.

    A column is named by regular expressions over its `key`, its lower-case letters and digits.
    Spaces separate them, and the first that fits wins. A role with no such column stays empty.

    Attributes:
        marks: columns that must all be there for the layout to apply.
        unless: a column that rules it out.
        price: the price. With `areas`, every column that fits is one area's price.
        time: a stamp, a range, or a date that `hour` completes. A zone in its name is its clock.
        end: the interval's end, where `time` is its start.
        hour: the time of day, or an hour's number.
        quarter: the number of a 15-minute interval within the hour.
        repeated: a flag on the second pass of an hour.
        offset: the zone's abbreviation on each row.
        node: the name of the place. `node` may also name it as a later alternative does.
        qualifier: what tells series apart where several share a node's name.
        only: a column, and an expression that its text must fit for the row to count.
        timezone: the market's clock.
        date_order: the portal's own, for dates that could be either.
        ending: whether stamps are ends of intervals. None leaves it to the cells.
        dispatch: whether steps shorter than an hour are ends, and may lie off the grid.
        padded: whether a 23-hour day is filled up with a made-up hour 2.
        title: the first line of a file that has no header, and the names of its columns.
    """

    name: str
    marks: tuple[str, ...]
    price: str
    time: str | None = None
    end: str | None = None
    hour: str | None = None
    quarter: str | None = None
    repeated: str | None = None
    offset: str | None = None
    node: str | None = None
    qualifier: str | None = None
    only: tuple[str, str] | None = None
    areas: bool = False
    timezone: str | None = None
    currency: str | None = None
    date_order: str | None = None
    ending: bool | None = None
    dispatch: bool = False
    padded: bool = False
    title: tuple[str, tuple[str, ...]] | None = None
    unless: str | None = None


_in_the_us = partial(Layout, currency="USD", date_order="month-first")
_in_the_eastern_us = partial(_in_the_us, timezone="America/New_York")
_in_europe = partial(Layout, currency="EUR", date_order="day-first", areas=True)
LAYOUTS = (
    _in_the_eastern_us(
        "PJM Data Miner",
        marks=("datetimebeginning(utc|ept)", "pnode(name|id) totallmp.*"),
        price="totallmp(rt|da)?",
        time="datetimebeginningutc datetimebeginningept",
        node="pnodename pnodeid",
        qualifier="pnodeid",
        only=("rowiscurrent", "true|t|1|yes|y|wahr|vrai|verdadero"),
        ending=False,
    ),
    _in_the_eastern_us(
        "NYISO custom report",
        marks=("(zone|generator|gen)ptid", ".*lbmp"),
        price=".*lbmp",
        time=".*endtimestamp easterndatehour .*timestamp",
        offset="timezone",
        node="(zone|generator|gen)name",
        dispatch=True,
    ),
    _in_the_eastern_us(
        "NYISO",
        marks=("timestamp", "ptid", "lbmp.*"),
        price="lbmp.*",
        time="timestamp",
        offset="timezone",
        node="name",
        dispatch=True,
    ),
    _in_the_us(
        "ERCOT",
        marks=("deliverydate", "settlementpointprice lmp", "hourending deliveryhour"),
        price="settlementpointprice lmp",
        time="deliverydate",
        hour="hourending deliveryhour",
        quarter="deliveryinterval",
        repeated="dstflag repeatedhourflag",
        node="settlementpoint(name)? busname",
        qualifier="settlementpointtype",
        timezone="America/Chicago",
        ending=True,
    ),
    _in_the_us(
        "CAISO OASIS",
        marks=("intervalstarttimegmt", "lmptype"),
        price="mw value prc",
        time="intervalstarttimegmt",
        end="intervalendtimegmt",
        node="node nodeid",
        qualifier="marketrunid",
        only=("lmptype", "lmp"),
        timezone="America/Los_Angeles",
    ),
    _in_the_eastern_us(
        "ISO-NE",
        marks=("hourending", "locationname locationid", "locationalmarginalprice"),
        price="locationalmarginalprice",
        time="date",
        hour="hourending",
        node="locationname locationid",
        only=("h", "d"),
    ),
    _in_the_eastern_us(
        "ISO-NE hourly zonal",
        marks=("date", "hrend", "(da|rt)lmp"),
        price="(da|rt)lmp",
        time="date",
        hour="hrend",
        padded=True,
    ),
    _in_the_us(
        "SPP",
        marks=("gmtintervalend", "settlementlocation(name)?", "lmp"),
        price="lmp",
        time="gmtintervalend",
        node="settlementlocation(name)? pnode(name)?",
        timezone="America/Chicago",
        ending=True,
    ),
    Layout(
        "AESO",
        marks=("datehe", "price", "30ravg aildemand.*"),
        price="price",
        time="datehe",
        hour="dateheperiod",
        timezone="America/Edmonton",
        currency="CAD",
        date_order="month-first",
    ),
    Layout(
        "Elexon",
        marks=("settlementdate", "settlementperiod", "system(sell|buy)price.*"),
        price="system(sell|buy)price.*",
        time="settlementdate",
        hour="settlementperiod",
        timezone="Europe/London",
        currency="GBP",
        date_order="day-first",
    ),
    _in_europe(
        "OMIE",
        marks=("period", "portugal", "spain", "year date"),
        title=("marginalpdbc(pt)?", ("Year", "Month", "Day", "Period", "Portugal", "Spain")),
        price="portugal spain",
        time="date",
        hour="period",
        timezone="Europe/Madrid",
    ),
    _in_europe(
        "GME",
        marks=("data(date)?(yyyymmdd)?", "ora(hour)?", "pun"),
        price="(?!dat|ora|period|mercato).+",
        time="data.*",
        hour="period.* ora.*",
        timezone="Europe/Rome",
    ),
    _in_the_us(
        "MISO",
        marks=("node", "value", "he0?1", "he24"),
        price=r"he\d+",
        time="marketday",
        node="node",
        only=("value", "lmp"),
        timezone="Etc/GMT+5",
    ),
    Layout(
        "ENTSO-E",
        marks=("mtu.*", "dayaheadprice.*"),
        price="dayaheadprice.*",
        time="mtu.*",
        node="area",
        qualifier="sequence",
        date_order="day-first",
    ),
    _in_europe(
        "SMARD",
        marks=(
            "datumvon startdate datum date",
            ".*eurmwh(original|berechnete|calculated).* "
            "(germany|deutschland)(austria|österreich)?luxemb.*eurmwh",
        ),
        price=".*eurmwh.*",
        time="datumvon startdate datum date",
        end="datumbis enddate",
        hour="anfang start uhrzeit timeofday",
        timezone="Europe/Berlin",
        ending=False,
    ),
    Layout(
        "Nord Pool",
        marks=("hours", r"sys (se|no|dk)\d fi oslo"),
        price="(?!(date|hours)$).+",
        areas=True,
        time="date ()",
        hour="hours",
        timezone="Europe/Berlin",
        date_order="day-first",
    ),
    Layout(
        "AEMO",
        marks=("settlementdate intervaldatetime", "rrp spotprice(aud)?(mwh)?"),
        unless="(settlement)?period hour",
        price="rrp spotprice(aud)?(mwh)?",
        time="settlementdate intervaldatetime",
        node="region(id)?",
        only=("intervention", "0"),
        timezone="Etc/GMT-10",
        currency="AUD",
        date_order="day-first",
        ending=True,
    ),
    Layout(
        "gridstatus",
        marks=("intervalstart(local|utc)?", "intervalend(local|utc)?", "lmp spp"),
        price="lmp spp",
        time="intervalstartlocal intervalstart intervalstartutc",
        end="intervalendlocal intervalend intervalendutc",
        node="location locationname locationid locationshortname",
        qualifier="market",
        currency="USD",
    ),
)


def names_under(title: str) -> tuple[str, ...]:
    """Return the columns of the market whose files have this first line in place of a header."""
    titled = (layout.title for layout in LAYOUTS if layout.title)
    return next((names for mark, names in titled if re.fullmatch(mark, title, re.I)), ())


def recognise(header: Sequence[str]) -> Layout | None:
    """Return the first layout whose marks the header has."""
    # Any row may be asked about, so also one of countless blanks or of very long texts.
    keys = {key(name) for name in set(header) if len(name) < 1_000}

    def has(pattern: str | None) -> bool:
        return bool(pattern and any(map(re.compile(pattern.replace(" ", "|")).fullmatch, keys)))

    fitting = (each for each in LAYOUTS if all(map(has, each.marks)) and not has(each.unless))
    return next(fitting, None)
