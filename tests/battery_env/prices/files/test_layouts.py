"""Each market's layout, on files written here that run across its clock changes."""

import numpy as np
import pandas as pd
import pytest

from battery_env import BatteryEnvError, load_prices
from battery_env.prices.files.layouts.markets import LAYOUTS

EAST, CET = "America/New_York", "Europe/Berlin"
CHANGES = {
    "America": ("2031-03-08", "2031-11-01"),
    "Europe": ("2031-03-29", "2031-10-25"),
    "Etc": ("2031-03-08", "2031-11-01"),
}


def us(stamp):
    return f"{stamp.month}/{stamp.day}/{stamp:%Y %I:%M:%S %p}"


def pjm(start, end, price):
    times = f"{us(start.tz_convert('UTC'))},{us(start)}"
    return [
        f"{times},1,HERE,1,{price + 9},False",
        f"{times},1,HERE,1,{price},True",
        f"{times},2,THERE,1,0,True",
    ]


def ercot(start, end, price):
    when = f"{start:%m/%d/%Y},{start.hour + 1},{start.minute // 15 + 1},{'NY'[start.fold]}"
    return [f"{when},HERE,LZ,{price}", f"{when},HERE,LZEW,0"]


def caiso(start, end, price):
    times = ",".join(f"{each.tz_convert('UTC'):%Y-%m-%dT%H:%M:%S}-00:00" for each in (start, end))
    return [f"{times},HERE,MCC,1", f"{times},HERE,LMP,{price}"]


def period(start, minutes):
    """Count the periods of a day as they pass."""
    return (start - start.normalize()) // pd.Timedelta(minutes=minutes) + 1


def aeso(start, end, price):
    """Hour 2 is skipped in spring, and comes twice in autumn."""
    hour = end.hour if end.hour - start.hour == 2 else start.hour + 1
    return [f'"{start:%m/%d/%Y} {hour:02d}{"*" * start.fold}","{price}","1","9000"']


def zonal(start, end, price):
    """Spring has an hour 2 that is only an average."""
    day = f"{start:%Y-%m-%d}"
    if end.hour - start.hour == 2:
        return [f"{day},02,7777", f"{day},03,{price}"]
    return [f"{day},{start.hour + 1:02d}{'X' * start.fold},{price}"]


def utc(stamp):
    return stamp.tz_convert("UTC")


def comma(price):
    return f"{price:,.2f}".translate(str.maketrans(",.", ".,"))


# layout, zone, minutes, node, header, and the lines of one interval
CASES = [
    ("PJM Data Miner", EAST, 5, "here",
     "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,system_energy_price_rt,"
     "total_lmp_rt,row_is_current", pjm),
    ("NYISO", EAST, 60, None, "Time Stamp,Name,PTID,LBMP ($/MWHr)",
     lambda s, e, p: [f"{s:%m/%d/%Y %H:%M},HERE,1,{p}"]),
    ("NYISO", EAST, 5, None, "Time Stamp,Name,PTID,LBMP ($/MWHr)",
     lambda s, e, p: [f"{e:%m/%d/%Y %H:%M:%S},HERE,1,{p}"]),
    ("NYISO custom report", EAST, 15, None, "RTC End Time Stamp,Zone Name,Zone PTID,RTC Zonal LBMP",
     lambda s, e, p: [f"{e:%Y/%m/%d %H:%M:%S},HERE,1,{p}"]),
    ("ERCOT", "America/Chicago", 15, "here (lz)",
     "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Name,"
     "Settlement Point Type,Settlement Point Price", ercot),
    ("ERCOT", "America/Chicago", 60, None,
     "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag",
     lambda s, e, p: [f"{s:%m/%d/%Y},{s.hour + 1:02d}:00,HERE, {p},{'NY'[s.fold]}"]),
    ("CAISO OASIS", "America/Los_Angeles", 15, None,
     "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,NODE,LMP_TYPE,PRC", caiso),
    ("ISO-NE", EAST, 60, None,
     "C,A report\nH,Date,Hour Ending,Location Name,Locational Marginal Price\n"
     "H,Date,HE,String,Number",
     lambda s, e, p: [f"D,{s:%m/%d/%Y},{s.hour + 1:02d}{'X' * s.fold},HERE,{p}"]),
    ("ENTSO-E", CET, 60, "BZN|XX", "MTU (CET/CEST),Day-ahead Price [EUR/MWh],Currency,BZN|XX",
     lambda s, e, p: [f"{s:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M},{p},EUR"]),
    ("ENTSO-E", "Europe/Helsinki", 15, "BZN|XX (Sequence 1)",
     "MTU (EET/EEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)",
     lambda s, e, p: [f"{s:%d/%m/%Y %H:%M:%S (%Z)} - {e:%d/%m/%Y %H:%M:%S},"
                      f"BZN|XX,Sequence {n},{p * n}," for n in (1, 2)]),
    ("SMARD", CET, 15, "hier", "Datum von;Datum bis;Hier [€/MWh] Originalauflösungen;Dort [€/MWh]",
     lambda s, e, p: [f"{s:%d.%m.%Y %H:%M};{e:%d.%m.%Y %H:%M};{comma(p)};-"]),
    ("SMARD", CET, 60, None, "Start date;End date;Here [€/MWh] Original resolutions",
     lambda s, e, p: [f"{s:%b %d, %Y %I:%M %p};{e:%b %d, %Y %I:%M %p};{p:,.2f}"]),
    ("Nord Pool", CET, 60, "dk1", "Elspot Prices in EUR/MWh;;;\n;Hours;SYS;DK1",
     lambda s, e, p: [f"{s:%d-%m-%Y};{s:%H}\u00a0-\u00a0{(s.hour + 1) % 24:02d};1;{comma(p)}"]),
    ("time and price", CET, 15, "SE3",
     "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR);SE4 Price (EUR)",
     lambda s, e, p: [f"{s:%d.%m.%Y %H:%M:%S};{e:%d.%m.%Y %H:%M:%S};{p};0"]),
    ("AEMO", "Etc/GMT-10", 30, None, "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP",
     lambda s, e, p: [f"HERE,{e:%Y/%m/%d %H:%M:%S},900,{p}"]),
    ("gridstatus", "America/Chicago", 15, None,
     "Time,Interval Start,Interval End,Location,Market,SPP",
     lambda s, e, p: [f"{s},{s},{e},HERE,REAL_TIME_15_MIN,{p}"]),
    ("date, hour and price", None, 60, None, "Date,Hour Ending,Price",
     lambda s, e, p: [f"{s:%Y-%m-%d},{s.hour + 1},{p}"]),
    ("time and price", EAST, 30, None, "time_utc,time_local,price",
     lambda s, e, p: [f"{s.tz_convert('UTC'):%Y-%m-%d %H:%M},{s:%Y-%m-%d %H:%M},{p}"]),
    ("ISO-NE hourly zonal", EAST, 60, None, "Date,Hr_End,RT_LMP", zonal),
    ("SPP", "America/Chicago", 60, "HUB", "Interval,GMTIntervalEnd,Settlement Location,Pnode,LMP",
     lambda s, e, p: [f"{us(e)},{us(utc(e))},HUB,H,{p}", f"{us(e)},{us(utc(e))},B,HUB,0"]),
    ("AESO", "America/Edmonton", 60, None,
     "Pool Price\n\nDate (HE),Price ($),30Ravg ($),AIL Demand (MW)", aeso),
    ("Elexon", "Europe/London", 30, None, "SettlementDate,SettlementPeriod,SystemSellPrice",
     lambda s, e, p: [f"{s:%Y-%m-%d},{period(s, 30)},{p}"]),
    ("OMIE", "Europe/Madrid", 15, "spain", "MARGINALPDBC;",
     lambda s, e, p: [f"{s:%Y;%m;%d};{period(s, 15)};0;{p};"]),
    ("GME", "Europe/Rome", 60, "PUN", '"Data/Date\n(YYYYMMDD)","Ora\n/Hour",PUN,NORD',
     lambda s, e, p: [f"{s:%Y%m%d},{period(s, 60)},{p},0"]),
    ("SMARD", CET, 60, "France", "Date;Time of day;Germany/Luxembourg[€/MWh];France[€/MWh]",
     lambda s, e, p: [f"{s:%b %d, %Y;%I:%M %p};-;{p}"]),
    ("Nord Pool", CET, 60, "SE3", "datetime;Hours;SYS;SE3",
     lambda s, e, p: [f"{s:%d.%m.%Y};{s:%H} - {(s.hour + 1) % 24:02d};1;{comma(p)}"]),
    *(("gridstatus", EAST, 60, node, "Interval Start,Interval End,Location Id,Location Name,LMP",
       lambda s, e, p: [f"{s},{e},51,HERE,{p}", f"{s},{e},52,THERE,0"]) for node in ("here", "51")),
    ("ENTSO-E", CET, 60, None, '"MTU (CET/CEST),""Day-ahead Price [EUR/MWh]"""',
     lambda s, e, p: [f'"{s:%d.%m.%Y %H:%M} - {e:%d.%m.%Y %H:%M},""{p}"""']),
    ("time and price", CET, 60, None, "Date (GMT+1),Price",
     lambda s, e, p: [f"{s.isoformat()},{p}"]),
    ("time and price", EAST, 60, None, "Interval,GMTIntervalEnd,Price",
     lambda s, e, p: [f"{e:%Y-%m-%d %H:%M},{utc(e):%Y-%m-%d %H:%M},{p}"]),
    ("time and price", "Europe/London", 30, None, "StartTime,Day,SP,Price",
     lambda s, e, p: [f"{utc(s):%Y-%m-%dT%H:%MZ},{s:%Y-%m-%d},{period(s, 30)},{p}"]),
    ("time and price", CET, 60, None, "time,local time,Price",
     lambda s, e, p: [f"{utc(s):%Y-%m-%dT%H:%MZ},{s:%Y-%m-%d %H:%M},{p}"]),
    ("time and price", "Europe/London", 30, None, "",
     lambda s, e, p: [f"{utc(s):%Y-%m-%dT%H:%MZ},{s:%H:%M},{p}"]),
    ("time and price", EAST, 60, None, "Time (UTC),Local Date,Local Time,Price",
     lambda s, e, p: [f"{utc(s):%Y-%m-%d %H:%M},{s:%Y-%m-%d,%H:%M},{p}"]),
    ("time and price", EAST, 60, None, "UTC End,Local Start,Local End,Price",
     lambda s, e, p: [f"{utc(e):%Y-%m-%d %H:%M},{s:%Y-%m-%d %H:%M},{e:%Y-%m-%d %H:%M},{p}"]),
    ("time and price", CET, 60, None, "", lambda s, e, p: [f"{s},{e},{p}"]),
    ("SMARD", CET, 60, "Hier", "Datum von;Datum bis;Hier [€/MWh] Originalauflösungen;Dort [€/MWh]",
     lambda s, e, p: [f"{s:%d.%m.%Y %H}:{m:02d};{s + pd.Timedelta(minutes=m + 15):%d.%m.%Y %H:%M};"
                      f"{'-' if m else comma(p)};1" for m in (0, 15, 30, 45)]),
]  # fmt: skip


@pytest.mark.parametrize("season", [0, 1], ids=["spring", "autumn"])
@pytest.mark.parametrize(("layout", "zone", "minutes", "node", "header", "lines"), CASES)
def test_a_layout_across_a_clock_change(
    tmp_path, season, layout, zone, minutes, node, header, lines
):
    clock = zone or EAST
    midnights = pd.date_range(CHANGES[clock.split("/")[0]][season], periods=4, tz=clock)
    stamps = pd.date_range(midnights[0], midnights[-1], freq=f"{minutes}min")
    prices = np.arange(len(stamps) - 1) * 20.25 - 100
    rows = [row for each in zip(stamps, stamps[1:], prices, strict=False) for row in lines(*each)]
    (tmp_path / "file.csv").write_text("\n".join([header, *rows]), encoding="utf-8")

    days = load_prices(
        tmp_path / "file.csv", node=node, step_minutes=minutes, timezone=None if zone else clock
    )
    assert (days.origin.layout, days.origin.timezone) == (layout, clock)
    first_steps = stamps.get_indexer(midnights[1:]) - days.steps
    np.testing.assert_array_equal(days.prices, prices[first_steps[:, None] + np.arange(days.steps)])


def test_miso_takes_its_date_from_the_title(tmp_path):
    header = ",".join(f"HE {hour}" for hour in range(1, 25))
    rows = [
        f"HERE,Hub,{kind}," + ",".join(map(str, range(n, n + 24)))
        for n, kind in enumerate(["MCC", "LMP"])
    ]
    (tmp_path / "file.csv").write_text(
        "\n".join(["LMPs", "07/01/2031", "", f"Node,Type,Value,{header}", *rows])
    )
    days = load_prices(tmp_path / "file.csv")
    assert (str(days.dates[0]), days.prices[0].tolist()) == ("2031-07-01", list(range(1, 25)))


def test_every_layout_has_a_test():
    assert {layout.name for layout in LAYOUTS} <= {"MISO", *(case[0] for case in CASES)}


def test_nyisos_extra_dispatch_runs_are_weighted_by_time(tmp_path):
    ends = dict.fromkeys(pd.date_range("2031-07-01 00:05", periods=288, freq="5min"), 10)
    ends[pd.Timestamp("2031-07-01 00:06:30")] = 410
    rows = [f"{end:%m/%d/%Y %H:%M:%S},HERE,1,{price}" for end, price in sorted(ends.items())]
    (tmp_path / "file.csv").write_text("\n".join(["Time Stamp,Name,PTID,LBMP ($/MWHr)", *rows]))
    assert load_prices(tmp_path / "file.csv").prices[0, :2] == pytest.approx([20, 10])


def test_a_portals_dates_that_a_spreadsheet_turned_round_are_not_trusted(tmp_path):
    hours = pd.date_range("2031-07-01", periods=48, freq="h")
    rows = [f"{hour:%d/%m/%Y %H:%M},HERE,1,5" for hour in hours]
    (tmp_path / "file.csv").write_text("\n".join(["Time Stamp,Name,PTID,LBMP ($/MWHr)", *rows]))
    with pytest.raises(BatteryEnvError, match="`date_order`"):
        load_prices(tmp_path / "file.csv")
    assert str(load_prices(tmp_path / "file.csv", date_order="day-first").dates[1]) == "2031-07-02"
