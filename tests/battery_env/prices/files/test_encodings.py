"""Text in Unicode, in the code pages that are detected, and in those that `encoding` names."""

import pandas as pd
import pytest

from battery_env import BatteryEnvError, load_prices

CYRILLIC = "Время;Цена, руб./кВт·ч"  # noqa: RUF001


@pytest.fixture(params=[1, 400], ids=["short", "long"])
def load(request, tmp_path):
    """Read a file with this header, whose first price is always 0.5 and whose others are 7."""

    def with_header(header, saved_in, **options):
        hours = pd.date_range("2031-01-13", periods=24 * request.param, freq="h")
        others = ";7" * (header.count(";") - 1)
        text = "\n".join([header, *(f"{hour};0,5{others}" for hour in hours)])
        (tmp_path / "file").write_bytes(text.encode(saved_in))
        return load_prices(tmp_path / "file", **options)

    return with_header


@pytest.mark.parametrize(
    ("header", "saved_in"),
    [
        *(("Zeit;Preis €/MWh", page) for page in ("utf-8", "utf-16-le", "utf-32", "cp1252")),
        ("Día;Precio €/MWh", "cp1252"),
        ("Período;Preço (€/MWh)", "cp1252"),
        ("Período;Preço", "cp1252"),
        ("Mês;España", "cp1252"),
        ("Fecha;Energía", "cp1252"),
        ("Période;Prix c€/kWh", "cp1252"),
        ("Date;Prix du marché/MWh", "cp1252"),
        ("Tid;Pris øre/kWh", "cp1252"),
        ("Time;£/MWh", "cp1252"),
        ("日時;価格(円/kWh)", "cp932"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*names no unit")
def test_a_detected_header_is_read_as_it_was_written(load, header, saved_in):
    assert load(header, saved_in).origin.column == header.split(";")[1]


@pytest.mark.parametrize(
    ("header", "saved_in", "encoding", "node"),
    [
        ("受渡日;システムプライス(円/MWh);東京(円/MWh)", "cp932", None, "システムプライス"),
        ("Zeit;Österreich;Dänemark", "cp1252", None, "Österreich"),
        ("时间;日前电价(元/MWh);实时电价(元/MWh)", "gbk", "gbk", "日前电价"),
        ("Время;Цена Сибирь;Цена Европа", "cp1251", "cp1251", "Цена Сибирь"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*names no unit")
def test_names_in_an_old_code_page(load, header, saved_in, encoding, node):
    days = load(header, saved_in, node=node, encoding=encoding)
    assert (days.origin.node, days.prices[0, 0]) == (node, 0.5)


@pytest.mark.parametrize(
    ("header", "encoding", "unit", "price"),
    [
        (CYRILLIC, "cp1251", "RUB/kWh", 500),
        (CYRILLIC, "koi8_r", "RUB/kWh", 500),
        ("Цены, руб./кВт·ч\ntime;price", "cp1251", "RUB/kWh", 500),  # noqa: RUF001
        ("时间;电价(元/kWh)", "gbk", "CNY/kWh", 500),
        ("일시;가격(원/kWh)", "cp949", "KRW/kWh", 500),
        ("Data;Cena zł/MWh", "cp1250", "PLN/MWh", 0.5),
        ("Datum;Cena (Kč/MWh)", "cp1250", "CZK/MWh", 0.5),
    ],
)
def test_a_garbled_unit_is_refused_until_the_code_page_is_named(
    load, header, encoding, unit, price
):
    with pytest.raises(BatteryEnvError, match="unit in .* is not clear.*`encoding`"):
        load(header, encoding)
    days = load(header, encoding, encoding=encoding)
    assert (days.origin.unit, days.prices[0, 0]) == (unit, price)


def test_a_list_of_garbled_names_asks_for_the_code_page(load):
    with pytest.raises(BatteryEnvError, match="`encoding`"):
        load("Время;Сибирь;Европа", "cp1251", node="Сибирь")


@pytest.mark.parametrize("saved_in", ["utf-8", "utf-16"])
def test_unicode_stays_unicode_beside_files_that_need_the_option(load, saved_in):
    assert load(CYRILLIC, saved_in, encoding="cp1251").origin.unit == "RUB/kWh"


def test_an_accent_far_down_the_file_counts(tmp_path):
    hours = pd.date_range("2031-01-13", periods=24 * 500, freq="h")
    rows = [f"{hour},Lund,1" for hour in hours] + [f"{hour},Malmö,2" for hour in hours[:24]]
    (tmp_path / "file").write_text("\n".join(["time,zone,price", *rows]), "cp1252")
    assert load_prices(tmp_path / "file", node="Malmö").prices.tolist() == [[2] * 24]


@pytest.mark.parametrize("pages", [("utf-8", "cp1252"), ("cp1252", "utf-8")])
@pytest.mark.parametrize(("header", "zone"), [("Período;Zona;Preço", "A"), ("t;zone;p", "Malmö")])
@pytest.mark.parametrize("days", [1, 400])
def test_a_file_in_two_encodings_is_refused(tmp_path, pages, header, zone, days):
    hours = pd.date_range("2031-01-13", periods=48 * days, freq="h")
    parts = [
        "\n".join([header, *(f"{hour};{zone};7" for hour in hours[half]), ""]).encode(page)
        for half, page in zip([slice(24 * days), slice(24 * days, None)], pages, strict=True)
    ]
    (tmp_path / "file").write_bytes(b"".join(parts))
    with pytest.raises(BatteryEnvError, match="not all in one known encoding.*joined"):
        load_prices(tmp_path / "file", node=zone)


def test_an_unknown_code_page_is_named():
    with pytest.raises(BatteryEnvError, match="`encoding` 'russian' is unknown"):
        load_prices("file.csv", encoding="russian")
