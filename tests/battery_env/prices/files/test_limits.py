"""Small files that are vast once read. Each is refused in our words, before memory runs out."""

import gzip
import io
import subprocess
import sys
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from battery_env import BatteryEnvError, BatteryEnvWarning, load_prices
from battery_env.prices.files.sources import limits

LIMITS = "battery_env.prices.files.sources.limits"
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
    """A workbook with this XML for its rows, and one shared string of 32 kB."""
    with zipfile.ZipFile(io.BytesIO(saved(openpyxl.Workbook()))) as empty:
        parts = {name: empty.read(name) for name in empty.namelist()}
    parts["xl/sharedStrings.xml"] = f"<sst {XMLNS}><si><t>{'x' * 32_000}</t></si></sst>"
    parts["xl/worksheets/sheet1.xml"] = (
        f"<worksheet {XMLNS}><sheetData>{rows}</sheetData></worksheet>"
    )
    return zipped(parts)


def shared_string(times):
    return workbook('<row><c t="s"><v>0</v></c></row>' * times)


def gzipped(start, piece, megabytes):
    """Gzip files may be joined, so only one megabyte need be compressed."""
    return gzip.compress(start) + gzip.compress(piece * (10**6 // len(piece))) * megabytes


def parquet(days, note=None):
    columns = {"time": np.tile(HOURS, days), "price": np.ones(24 * days)}
    if note is not None:
        columns["note"] = pa.DictionaryArray.from_arrays(np.zeros(24 * days, np.int32), [note])
    pq.write_table(pa.table(columns), buffer := io.BytesIO(), store_schema=False)
    return buffer.getvalue()


@pytest.fixture
def load(tmp_path):
    def from_bytes(content):
        (tmp_path / "file").write_bytes(content)
        return load_prices(tmp_path / "file")

    return from_bytes


@pytest.fixture
def little_memory(monkeypatch):
    """A machine with 40 MB free."""
    memory = psutil.virtual_memory()._replace(available=40 * 10**6)
    monkeypatch.setattr("psutil.virtual_memory", lambda: memory)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on addresses")
@pytest.mark.parametrize(
    "make",
    [lambda: shared_string(200_000), lambda: gzipped(HEADER, DAY, 500)],
    ids=["shared string", "gzip of 500 MB"],
)
def test_under_a_4_gb_cap_the_command_gives_one_message(make, in_tmp):
    (in_tmp / "file").write_bytes(make())
    command = [sys.executable, "-m", "battery_env_cli", "prices", "file"]
    capped = ["sh", "-c", 'ulimit -v 3906250 && exec "$@"', "sh", *command]
    result = subprocess.run(capped, capture_output=True, text=True)
    assert result.returncode == 2, result.stderr
    (message,) = (line for line in result.stderr.splitlines() if line != "Working...")
    assert message.startswith("Error: file is larger than the limit that memory sets")


BY_DAY = b"date," + ",".join(map(str, range(1, 25))).encode() + b"\n"
VAST = {
    "gzip": lambda: gzipped(HEADER, DAY, 30),
    "zip": lambda: zipped({"a.csv": HEADER + DAY * 40_000}),
    "many rows": lambda: HEADER + DAY * 10_000,
    "blank lines": lambda: HEADER + DAY + b"\n" * 2_000_000,
    "uneven rows": lambda: HEADER + DAY * 5 + DAY.replace(b"\n", b",x\n") * 3_000,
    "a row per day": lambda: BY_DAY + (b"2031-01-13" + b",1" * 24 + b"\n") * 20_000,
    "wide": lambda: (
        b"time,price" + b",a" * 1_500 + b"\n" + DAY.replace(b"\n", b",1" * 1_500 + b"\n") * 25
    ),
    "shared string": lambda: shared_string(10_000),
    "many cells": lambda: workbook(f"<row>{'<c><v>1</v></c>' * 100}</row>" * 4_000),
    "far-off cell": lambda: workbook(
        '<row><c r="A1"><v>1</v></c></row><row><c s="0" r="J999999"><v>1</v></c></row>'
    ),
    "JSON objects": lambda: b"[" + b"{}," * 500_000 + b"{}]",
    "JSON keys that differ": lambda: b"[%s]" % b",".join(b'{"k%d":1}' % n for n in range(5_000)),
    "one quoted field": lambda: b'"2031-01-13 00:00,1"\n' * 800_000,
    "Parquet runs": lambda: parquet(40_000),
    "Parquet text": lambda: parquet(100, "x" * 20_000),
    "Parquet bytes": lambda: parquet(100, b"x" * 20_000),
}


@pytest.mark.parametrize("kind", VAST)
def test_what_would_not_fit_in_the_free_memory_is_refused(load, little_memory, kind):
    with pytest.raises(BatteryEnvError, match="limit that memory sets"):
        load(VAST[kind]())


def test_what_fits_loads(load, little_memory):
    assert len(load(gzipped(HEADER, DAY, 2))) == 1


def test_files_that_each_fit_are_refused_early_if_together_they_do_not(
    load, little_memory, monkeypatch
):
    monkeypatch.setattr("battery_env.prices.files.join._MANY_INTERVALS", 0, raising=False)
    files = {f"{n}.csv": HEADER + DAY * 1_000 for n in range(20)}
    files["1.csv"] += b"2031-01-13 00:00,never read\n"
    with pytest.raises(BatteryEnvError, match="limit that memory sets"):
        load(zipped(files))


@pytest.mark.parametrize(
    ("member", "root", "limit", "usage", "prefix"),
    [
        ("0::/job/step", "", "memory.max", "memory.current", ""),
        (
            "4:cpu,memory:/job/step",
            "memory",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            "total_",
        ),
    ],
)
def test_a_parent_groups_limit_counts_and_its_page_cache_is_free(
    tmp_path, monkeypatch, member, root, limit, usage, prefix
):
    job = tmp_path / root / "job"
    (job / "step").mkdir(parents=True)
    (job / "step" / limit).write_text("max\n")
    (job / limit).write_text("9000\n")
    (job / usage).write_text("8000\n")
    (job / "memory.stat").write_text(
        f"anon 3000\n{prefix}active_file 1000\n{prefix}inactive_file 4000\n"
    )
    (tmp_path / "cgroup").write_text(f"{member}\n")
    monkeypatch.setattr(limits, "_MEMBERSHIP", tmp_path / "cgroup")
    monkeypatch.setattr(limits, "_ROOT", tmp_path)
    assert limits.free_bytes() == 6000


@pytest.mark.parametrize(
    ("content", "reader"),
    [(HEADER + DAY, "pyarrow.csv.read_csv"), (parquet(1), "pyarrow.parquet.ParquetFile")],
    ids=["text", "Parquet"],
)
def test_running_out_of_memory_is_not_blamed_on_the_file(load, monkeypatch, content, reader):
    def fail(*arguments, **options):
        raise pa.ArrowMemoryError("malloc failed")

    monkeypatch.setattr(reader, fail)
    with pytest.raises(BatteryEnvError, match="limit that memory sets"):
        load(content)


def test_a_height_on_an_empty_last_row_does_not_make_a_workbook_large(load):
    book = openpyxl.Workbook()
    book.active.append(["time", "price", *(f"note {n}" for n in range(70))])
    for hour in HOURS:
        book.active.append([hour.to_pydatetime(), hour.hour + 0.5])
    book.active.row_dimensions[1_048_576].height = 30
    assert load(saved(book)).prices.tolist() == [[hour + 0.5 for hour in range(24)]]


def test_too_many_columns_are_refused(load):
    with pytest.raises(BatteryEnvError, match="limit of 50,000 columns"):
        load(b"a," * 50_000)


@pytest.mark.parametrize("byte", [b"7", b"\xff"])
def test_a_giant_line_is_named(load, byte):
    with pytest.raises(BatteryEnvError, match="an overlong line"):
        load(HEADER + DAY + byte * 5_000_000)


def test_too_many_files_are_refused(load, tmp_path, monkeypatch):
    monkeypatch.setattr(f"{LIMITS}.MAX_FILES", 5)
    files = {f"{n}.csv": HEADER + DAY for n in range(6)}
    three = zipped(dict(list(files.items())[:3]))
    for archive in (zipped(files), zipped({"a.zip": three, "b.zip": three})):
        with pytest.raises(BatteryEnvError, match="limit of 5 files"):
            load(archive)
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    with pytest.raises(BatteryEnvError, match="limit of 5 files"):
        load_prices(tmp_path)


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


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_no_character_is_cut_where_text_is_decoded_in_blocks(tmp_path, monkeypatch, encoding):
    monkeypatch.setattr("battery_env.prices.files.formats.text._BLOCK_BYTES", 13)
    text = "time,node,price\n" + DAY.decode().replace(",", ",€ä€ö,")
    (tmp_path / "file").write_bytes(text.encode(encoding))
    assert load_prices(tmp_path / "file").origin.node == "€ä€ö"
