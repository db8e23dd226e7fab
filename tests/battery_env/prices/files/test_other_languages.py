"""Files whose columns have names that we do not know, or whose date stands in the title."""

import json
from pathlib import Path

import pandas as pd
import pytest

from battery_env import BatteryEnvError, load_prices

pytestmark = pytest.mark.usefixtures("in_tmp")
HOURS = range(1, 25)


def loaded(header, rows, **options):
    Path("prices.csv").write_text("\n".join([header, *rows]), "utf-8")
    return load_prices("prices.csv", **options)


@pytest.mark.parametrize(
    ("header", "nodes"),
    [
        ("Fecha,Hora,Clave del nodo,Precio del nodo ($/MWh)", ["07SUR-400", "03MAR-069"]),
        ("Data,Ora,Punto di consegna,Prezzo (EUR/MWh)", ["Lago", "Monte"]),
        ("Datum,Stunde,Kennung,Preis (EUR/MWh)", ["4711", "4712"]),
    ],
)
def test_a_node_is_found_in_whichever_column_holds_it(header, nodes):
    rows = [f"17/02/2031,{h},{node},{100 * n + h}" for n, node in enumerate(nodes) for h in HOURS]
    means = [loaded(header, rows, node=node).prices.mean() for node in nodes]
    assert means == [12.5, 112.5]
    with pytest.raises(BatteryEnvError, match="node"):
        loaded(header, rows)


def test_the_time_column_that_is_named_overrules_its_twin(in_tmp):
    times = pd.date_range("2031-10-25", "2031-10-27 23:00", freq="h", tz="Europe/Madrid")
    twins = times.tz_convert("UTC").to_series().map(pd.Timestamp.isoformat).tolist()
    twins[27] = twins[26]  # as some feeds get the repeated hour wrong
    rows = [
        {"value": float(time.hour), "datetime": time.isoformat(), "datetime_utc": twin}
        for time, twin in zip(times, twins, strict=True)
    ]
    (in_tmp / "feed.json").write_text(json.dumps({"values": rows}))
    days = load_prices("feed.json", time_column="datetime", timezone="Europe/Madrid")
    assert days.prices[:, :5].tolist() == [[0, 1, 2, 3, 4], [1, 2, 2, 3, 4], [0, 1, 2, 3, 4]]


@pytest.mark.parametrize(("first", "hours"), [("25/10", (24, 25, 24)), ("29/03", (24, 23, 24))])
def test_ranges_that_count_the_hours_keep_the_day_of_a_clock_change(first, hours):
    dates = pd.date_range(pd.to_datetime(f"{first}/2031", dayfirst=True), periods=3)
    rows = [
        f"{date:%d/%m/%Y};{h:02}-{h + 1:02};{h},5"
        for date, count in zip(dates, hours, strict=True)
        for h in range(count)
    ]
    days = loaded("Dia;Hora;Precio (EUR/MWh)", rows, timezone="Europe/Madrid")
    last_23 = [[h + 0.5 for h in range(count - 23, count)] for count in hours]
    assert days.prices[:, 1:].tolist() == last_23


@pytest.mark.parametrize(
    "title",
    [
        "Fecha: 17/Febrero/2031",
        "Precios del 17 de febrero de 2031",
        "Report for 17 February 2031\nGenerated on 2031-02-16",
    ],
)
def test_a_date_in_the_title_is_that_of_the_rows(title):
    days = loaded(f"{title}\nHora,Zona,Precio ($/MWh)", [f"{h},SUR,{h}" for h in HOURS])
    assert (days.dates.astype(str).tolist(), days.prices[0].tolist()) == (["2031-02-17"], [*HOURS])


def test_a_title_with_two_dates_is_refused():
    with pytest.raises(BatteryEnvError, match="its title names several"):
        loaded("Del 17/02/2031 al 18/02/2031\nHora,Precio", [f"{h},{h}" for h in HOURS])


@pytest.mark.parametrize("unit", ["TL/MWh", "TRY/MWh", "₺/MWh"])
def test_lira_are_named(unit):
    rows = [f"17.02.2031;{h:02}:00;1.8{h:02},25" for h in range(24)]
    days = loaded(f"Tarih;Saat;Fiyat ({unit})", rows)
    assert (days.origin.currency, days.prices[0, 3]) == ("TRY", 1803.25)
