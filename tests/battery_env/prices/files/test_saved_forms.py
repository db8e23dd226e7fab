"""One plain table in the forms that people save it in, and broken in the ways that files break."""

import gzip
import io
import json
import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from battery_env import BatteryEnvError, BatteryEnvWarning, load_prices

HOURS = pd.date_range("2031-01-13", periods=48, freq="h")
PRICES = np.arange(48) * 50.25 - 100
FRAME = pd.DataFrame({"time": HOURS, "price": PRICES})
BY_HOUR = pd.DataFrame({"Date": HOURS.date, "Hour": HOURS.hour + 1, "Price": PRICES})
BY_DAY = BY_HOUR.pivot(index="Date", columns="Hour", values="Price").reset_index()


def csv(frame=FRAME, encoding="utf-8", **options):
    return frame.to_csv(**{"index": False} | options).encode(encoding)


def binary(method, frame=FRAME, **options):
    getattr(frame, method)(buffer := io.BytesIO(), **options)
    return buffer.getvalue()


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def spelled(spell):
    return csv(FRAME.assign(price=[spell(price) for price in PRICES]))


def json_of(orient, frame=FRAME, **options):
    return frame.to_json(orient=orient, date_format="iso", **options).encode()


CLEAN = csv()
FORMS = {
    "clean": CLEAN,
    "byte-order mark": csv(encoding="utf-8-sig"),
    "Excel's Unicode text": csv(encoding="utf-16", sep="\t", lineterminator="\r\n"),
    "UTF-16 unmarked": csv(encoding="utf-16-be"),
    "Windows code page": csv(FRAME.rename(columns={"price": "Preis €/MWh"}), "cp1252"),
    "padded with zero bytes": csv(FRAME.rename(columns={"price": "€/MWh"}), "cp1252") + bytes(3),
    "German": csv(sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"),
    "quoted decimal commas": csv(decimal=","),
    "old Mac line ends": csv(lineterminator="\r"),
    "separator line": b"sep=|\n" + csv(sep="|"),
    "title and footer": b"Prices\nExported,2031-02-01\n\n" + CLEAN + b"\nTotal,51.5\nSource: us\n",
    "unit row": CLEAN.replace(b"price\n", b"price\n,EUR/MWh\n"),
    "blank lines": CLEAN.replace(b"\n", b"\n\n"),
    "trailing commas": CLEAN.replace(b"25\n", b"25,,\n"),
    "padding": CLEAN.replace(b",", b" , "),
    "joined exports": csv(FRAME[:30]) + csv(FRAME[24:]),
    "no header": csv(header=False),
    "row numbers": csv(index=True),
    "other columns": csv(FRAME.assign(load=45000.0, note="ok")[["load", "price", "note", "time"]]),
    "shuffled": csv(FRAME.sample(frac=1, random_state=0)),
    "US dates": csv(date_format="%m/%d/%y %I:%M %p"),
    "day first": csv(date_format="%d/%m/%Y %H:%M"),
    "month names": csv(date_format="%A, %d %B %Y %H:%M"),
    "midnight unwritten": CLEAN.replace(b" 00:00:00", b""),
    "ISO in UTC": csv(date_format="%Y-%m-%dT%H:%M:%S.000Z"),
    "one quoted field": b"".join(b'"%s";\n' % line for line in CLEAN.splitlines()),
    "year, month and day": csv(
        BY_HOUR.drop(columns="Date").assign(Year=HOURS.year, Month=HOURS.month, Day=HOURS.day)
    ),
    "JSON records": json_of("records"),
    "JSON lines": json_of("records", lines=True),
    "JSON columns": json_of("columns"),
    "JSON rows": json_of("values"),
    "JSON names and rows": json_of("split"),
    "JSON with a schema": json_of("table"),
    "JSON by time": FRAME.set_index("time").price.to_json(date_format="iso").encode(),
    "JSON in UTF-16": json_of("records").decode().encode("utf-16"),
    "JSON lists, in UTC": json.dumps(
        {
            "unix_seconds": HOURS.as_unit("s").asi8.tolist(),
            "price": [*PRICES / 10],
            "unit": "ct/kWh",
        }
    ).encode(),
    "JSON beside a summary": b'{"hours": %s, "peak": [{"from": "2031-01-13 08:00", "mean": 5}]}'
    % json_of("records"),
    "JSON today and tomorrow": b'{"a": {"today": %s, "tomorrow": %s}}'
    % (json_of("records", FRAME[:24]), json_of("records", FRAME[24:])),
    "compact": csv(date_format="%Y%m%d%H"),
    "Unix time, in UTC": csv(FRAME.assign(time=HOURS.as_unit("s").asi8)),
    "day numbers": csv(
        FRAME.assign(time=(HOURS - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1))
    ),
    "ending": csv(pd.DataFrame({"Interval End": HOURS + pd.Timedelta(hours=1), "LMP": PRICES})),
    "currency": spelled(lambda price: f"${price:,.2f}" if price > 0 else f"(${-price:,.2f})"),
    "typeset": spelled(lambda price: f"{price:,.2f} €".replace(",", " ").replace("-", "\u2212")),
    "cents per kWh": csv(pd.DataFrame({"time": HOURS, "ct/kWh": PRICES / 10})),
    "hours from 1": csv(BY_HOUR),
    "hours with totals": csv(BY_HOUR) + b"Total,600,51.5\n",
    "any header, with totals": csv(BY_HOUR.rename(columns={"Hour": "Slot"})) + b"Total,600,51.5\n",
    "hours from 0": csv(BY_HOUR.assign(Hour=HOURS.hour)),
    "clock times": csv(BY_HOUR.assign(Hour=HOURS.strftime("%I:%M %p"))),
    "24:00 as 00:00": csv(BY_HOUR.assign(Hour=HOURS.shift(1).strftime("%H:%M"))),
    "row per day": csv(BY_DAY),
    "row per day, no header": csv(BY_DAY, header=False),
    "xlsx": binary("to_excel", index=False, startrow=2, startcol=1),
    "xlsx by hour": binary("to_excel", BY_HOUR.assign(Hour=HOURS.time), index=False),
    "xlsx by day": binary("to_excel", BY_DAY, index=False),
    "Parquet": binary("to_parquet", FRAME.assign(node="A").set_index("time")),
    "gzip": gzip.compress(CLEAN, mtime=0),
    "zip": zipped({"b.csv": csv(FRAME[:24]), "a.csv": csv(FRAME[24:]), "__MACOSX/._a.csv": b"\0"}),
}


@pytest.fixture
def load(tmp_path):
    def from_bytes(content, **options):
        (tmp_path / "file").write_bytes(content)
        return load_prices(tmp_path / "file", **options)

    return from_bytes


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_prices(load, form):
    days = load(FORMS[form], timezone="UTC" if "UTC" in form else None)
    assert days.dates.astype(str).tolist() == ["2031-01-13", "2031-01-14"]
    np.testing.assert_allclose(days.prices.ravel(), PRICES, rtol=1e-12)


@pytest.mark.parametrize("periods", [24, 48, 96])
def test_a_year_of_numbered_periods(load, periods):
    dates = pd.date_range("2031-01-01", periods=365).strftime("%d/%m/%Y").repeat(periods)
    numbers = np.tile(np.arange(1, periods + 1), 365)
    content = csv(pd.DataFrame({"Date": dates, "Period": numbers, "Price": numbers}))
    days = load(content, step_minutes=1440 // periods)
    np.testing.assert_array_equal(days.prices, numbers.reshape(365, periods))


EARLY = FRAME.assign(time=HOURS - pd.Timedelta(days=11))


@pytest.mark.parametrize(
    ("content", "option", "value"),
    [
        (csv(EARLY, date_format="%d/%m/%Y %H:%M"), "date_order", "day-first"),
        (csv(FRAME.assign(time=HOURS + pd.Timedelta(hours=1))), "stamps", "ending"),
        (csv(FRAME.assign(rt_price=1.5)), "price_column", "PRICE"),
        (csv(FRAME.rename(columns={"price": "North"}).assign(South=1.5)), "node", "north"),
        (csv(pd.concat([FRAME.assign(zone="A"), FRAME.assign(zone="B", price=1)])), "node", "a"),
        (csv(FRAME.assign(published=HOURS - pd.Timedelta(days=1))), "time_column", "time"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_ambiguous_names_the_option_that_settles_it(load, content, option, value):
    with pytest.raises(BatteryEnvError, match=f"`{option}`"):
        load(content)
    assert load(content, **{option: value}).prices[0, :20].tolist() == PRICES[:20].tolist()


@pytest.mark.parametrize(("decimal", "price"), [("comma", 1.234), ("point", 1234)])
def test_one_mark_before_three_digits_could_be_either(load, decimal, price):
    content = spelled(lambda _: "1,234")
    with pytest.raises(BatteryEnvError, match="`decimal`"):
        load(content)
    assert load(content, decimal=decimal).prices[0, 0] == price


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "it is empty"),
        (b"<html><body>Log in</body></html>", "web page"),
        (b"time,price\n", "not a price table"),
        (CLEAN + csv(FRAME.assign(price=7)), "two prices for the interval at 2031-01-13 00:00"),
        (CLEAN.replace(b".75", b"abc"), "line 3: '-49abc' in price is not a number"),
        (CLEAN.replace(b".", b","), "line 2 has more cells"),
        (CLEAN.replace(b".75", b"e30"), "line 3.*no usable price"),
        (CLEAN.replace(b"01-14 1", b"01-32 1"), "line 36.*no date or time"),
        (FORMS["JSON records"][:-20], "cut-off.*JSON"),
        (b"// prices\n" + FORMS["JSON records"], "text before its JSON"),
        (b"[" * 100_000, "JSON"),
        (b'{"error": "Log in"}', "no records with a time"),
        (csv(FRAME[::2]), "lasts 120 minutes"),
        (csv(FRAME[2:20]), "no whole day"),
        (csv(FRAME.rename(columns={"price": "load"})), "`price_column`"),
        (csv(date_format="%y-%m-%d %H:%M"), "two-digit year"),
        (FORMS["gzip"][:-20], "cut-off"),
        (FORMS["xlsx"][:-200], "cut-off"),
        (FORMS["Parquet"][:-20], "cut-off"),
        (zipped({"report.xml": b"<a/>"}), "holds no table"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_broken_file_names_its_cause(load, content, message):
    with pytest.raises(BatteryEnvError, match=message):
        load(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + b"2031-01-13 23:00,7\n", "two prices for the interval at 2031-01-13 23:00"),
        (CLEAN.replace(b"-49.75", b"abc"), "line 3: 'abc' in price is not a number"),
        (CLEAN.replace(b"-49.75", b"-49,75"), "line 3 has more cells"),
        (CLEAN.replace(b"-49.75", b"1e30"), "line 3.*no usable price"),
        (CLEAN.replace(b"01-13 05", b"01-32 05"), "line 7.*no date or time"),
        (CLEAN.replace(b"13 05:00", b"13 05:07"), "05:07:00 lasts 53 minutes"),
        (
            csv(date_format="%Y-%m-%dT%H:%M+01:00").replace(b"13T05:00+01", b"13T05:00+00"),
            "has an offset that",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_row_costs_its_day_and_not_the_file(load, content, message):
    with pytest.warns(BatteryEnvWarning) as warned:
        days = load(content)
    assert re.search(message, str(warned[0].message))
    assert [day.date for day in days.left_out] == ["2031-01-13"]
    np.testing.assert_array_equal(days.prices, [PRICES[24:]])


def test_a_name_in_two_unicode_forms_is_one_node(load):
    forms = ["Malm\u00f6", "Malmo\u0308"]
    content = csv(pd.concat([FRAME.assign(zone=forms * 24), FRAME.assign(zone="Lund", price=1)]))
    for node in forms:
        np.testing.assert_array_equal(load(content, node=node).prices.ravel(), PRICES)


def workbook(**sheets):
    with pd.ExcelWriter(buffer := io.BytesIO()) as book:
        for title, frame in sheets.items():
            frame.to_excel(book, sheet_name=title, index=False)
    return buffer.getvalue()


def test_sheets_are_nodes_unless_they_follow_each_other(load):
    content = workbook(North=FRAME.assign(price=1.5), South=FRAME)
    for node in (None, "East"):
        with pytest.raises(BatteryEnvError, match="`node`: North, South"):
            load(content, node=node)
    days = load(content, node="south")
    assert (days.origin.node, days.prices.ravel().tolist()) == ("South", PRICES.tolist())
    assert len(load(workbook(first=FRAME[:24], second=FRAME[24:]))) == 2


@pytest.mark.parametrize("form", [form for form in FORMS if "UTC" in form])
def test_days_in_utc_are_warned_of(load, form):
    with pytest.warns(BatteryEnvWarning, match="midnight UTC.*`timezone`"):
        load(FORMS[form])


@pytest.mark.parametrize("named", [None, "UTC", "Local"])
def test_whole_utc_days_beside_a_local_column_are_not_taken_for_ends(load, named):
    frame = FRAME.rename(columns={"time": "UTC"}).assign(Local=HOURS + pd.Timedelta(hours=1))
    with pytest.warns(BatteryEnvWarning, match="left out"):
        np.testing.assert_array_equal(load(csv(frame), time_column=named).prices, [PRICES[23:47]])


@pytest.mark.parametrize(
    "content", [CLEAN.replace(b"2261.75", b"n/a"), csv(FRAME.assign(x="y"))[:-6]]
)
def test_a_placeholder_or_a_broken_off_line_leaves_its_day_out(load, content):
    with pytest.warns(BatteryEnvWarning, match=r"2031-01-14 \(1 of 24 steps lack a price"):
        assert len(load(content)) == 1


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, lambda content: zipped({"a.csv.gz": gzip.compress(content)})]
)
def test_the_size_limit_applies_after_decompression(load, monkeypatch, pack):
    monkeypatch.setattr("battery_env.prices.files.sources.MAX_BYTES", 20_000)
    with pytest.raises(BatteryEnvError, match="larger than the limit"):
        load(pack(CLEAN * 20))


def test_a_small_workbook_with_a_far_off_cell_is_refused(load):
    with pytest.raises(BatteryEnvError, match="larger than the limit"):
        load(binary("to_excel", startrow=1_000_000, startcol=16_000))


PJM = "datetime_beginning_utc,pnode_id,pnode_name,total_lmp_rt,row_is_current\n" + "".join(
    f"{hour:%m/%d/%Y %I:%M:%S %p},1,HUB,{price},True\n"
    for hour, price in zip(HOURS, PRICES, strict=True)
)
SCRAPS = [
    b"",
    b'"',
    b",",
    b";",
    b"\n",
    b"\0",
    b"\xff",
    b"-",
    b":",
    b"9999",
    b"e9",
    b" - ",
    b"Z",
    b"+14",
]


@pytest.mark.slow
@settings(max_examples=600)
@given(
    st.sampled_from([*FORMS, "PJM"]),
    st.lists(
        st.tuples(
            st.floats(0, 1),
            st.sampled_from([0, 1, 3, 40, 9999]),
            st.sampled_from(SCRAPS) | st.binary(max_size=4),
        ),
        min_size=1,
        max_size=4,
    ),
)
def test_a_mangled_file_gives_prices_or_our_own_error(load, form, cuts):
    content = FORMS.get(form, PJM.encode())
    for where, length, scrap in cuts:
        start = int(where**2 * len(content))
        content = content[:start] + scrap + content[start + length :]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BatteryEnvWarning)
        try:
            outcome = load(content).prices
        except BatteryEnvError as error:
            outcome = str(error)
    assert "file" in outcome if isinstance(outcome, str) else np.isfinite(outcome).all()
