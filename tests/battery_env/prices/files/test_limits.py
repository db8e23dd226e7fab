"""Small files that are vast once read. Each is refused in our words, before it is unpacked."""

import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from battery_env import BatteryEnvError, BatteryEnvWarning, load_prices

LIMITS = "battery_env.prices.files.sources"
HOURS = pd.date_range("2031-01-13", periods=24, freq="h")
HEADER = b"time,price\n"
DAY = "".join(f"{hour},{hour.hour}.5\n" for hour in HOURS).encode()
XMLNS = 'xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"'


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def saved(book):
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def workbook(rows):
    """A workbook with this XML for its rows."""
    with zipfile.ZipFile(io.BytesIO(saved(openpyxl.Workbook()))) as empty:
        parts = {name: empty.read(name) for name in empty.namelist()}
    parts["xl/worksheets/sheet1.xml"] = (
        f"<worksheet {XMLNS}><sheetData>{rows}</sheetData></worksheet>"
    )
    return zipped(parts)


def gzipped(start, piece, megabytes):
    """Gzip files may be joined, so only one megabyte need be compressed."""
    return gzip.compress(start) + gzip.compress(piece * (10**6 // len(piece))) * megabytes


def parquet(days):
    columns = {"time": np.tile(HOURS, days), "price": np.ones(24 * days)}
    pq.write_table(pa.table(columns), buffer := io.BytesIO(), store_schema=False)
    return buffer.getvalue()


@pytest.fixture
def load(tmp_path):
    def from_bytes(content):
        (tmp_path / "file").write_bytes(content)
        return load_prices(tmp_path / "file")

    return from_bytes


@pytest.fixture
def small_limit(monkeypatch):
    monkeypatch.setattr(f"{LIMITS}.MAX_BYTES", 10**7)


def cell_at(place):
    return f'<row><c r="{place}"><v>1</v></c></row>'


VAST = {
    "text": lambda: HEADER + DAY * 20_000,
    "gzip": lambda: gzipped(HEADER, DAY, 30),
    "zip": lambda: zipped({"a.csv": HEADER + DAY * 40_000}),
    "archives that each fit": lambda: zipped(
        {f"{n}.gz": gzipped(HEADER, DAY, 4) for n in range(3)}
    ),
    "many cells": lambda: workbook(f"<row>{'<c><v>1</v></c>' * 100}</row>" * 8_000),
    "far-off cell": lambda: workbook(cell_at("A1") + cell_at("J999999")),
    "JSON keys that differ": lambda: b"[%s]" % b",".join(b'{"k%d":1}' % n for n in range(5_000)),
    "Parquet runs": lambda: parquet(40_000),
}


@pytest.mark.parametrize("kind", VAST)
def test_what_unpacks_past_the_limit_is_refused(load, small_limit, kind):
    with pytest.raises(BatteryEnvError, match="^file is larger than the limit of 0.01 GB"):
        load(VAST[kind]())


def test_a_workbook_that_would_abort_the_process_is_refused(load):
    with pytest.raises(BatteryEnvError, match="larger than the limit of 2 GB"):
        load(workbook(cell_at("A1") + cell_at("XFD1048576")))


def test_what_fits_loads(load, small_limit):
    assert len(load(gzipped(HEADER, DAY, 2))) == 1


def test_a_folders_last_file_is_refused_before_its_first_is_read(tmp_path, small_limit):
    (tmp_path / "a.csv").write_bytes(HEADER + DAY.replace(b".5", b"abc", 12))
    (tmp_path / "z.csv").write_bytes(VAST["text"]())
    with pytest.raises(BatteryEnvError, match="z.csv is larger than the limit"):
        load_prices(tmp_path)


@pytest.mark.parametrize(
    ("content", "reader"),
    [(HEADER + DAY, "pyarrow.csv.read_csv"), (parquet(1), "pyarrow.parquet.ParquetFile")],
    ids=["text", "Parquet"],
)
def test_running_out_of_memory_is_not_blamed_on_the_file(load, monkeypatch, content, reader):
    def fail(*arguments, **options):
        raise pa.ArrowMemoryError("malloc failed")

    monkeypatch.setattr(reader, fail)
    with pytest.raises(BatteryEnvError, match="larger than the free memory"):
        load(content)


def test_a_height_on_an_empty_last_row_does_not_make_a_workbook_large(load):
    book = openpyxl.Workbook()
    book.active.append(["time", "price", *(f"note {n}" for n in range(70))])
    for hour in HOURS:
        book.active.append([hour.to_pydatetime(), hour.hour + 0.5])
    book.active.row_dimensions[1_048_576].height = 30
    assert load(saved(book)).prices.tolist() == [[hour + 0.5 for hour in range(24)]]


@pytest.mark.parametrize("byte", [b"7", b"\xff"])
def test_a_giant_line_is_named(load, byte):
    with pytest.raises(BatteryEnvError, match="an overlong line"):
        load(HEADER + DAY + byte * 5_000_000)


def test_files_that_are_passed_over_do_not_stay_in_memory(load):
    page = b"<html>" + b" " * 5_000_000
    archive = zipped({"prices.csv": HEADER + DAY} | {f"{n}.csv": page for n in range(20)})
    tracemalloc.start()
    try:
        with pytest.warns(BatteryEnvWarning, match="20 file"):
            load(archive)
        assert tracemalloc.get_traced_memory()[1] < 12 * len(page)
    finally:
        tracemalloc.stop()
