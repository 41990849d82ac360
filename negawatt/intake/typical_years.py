"""Reads typical-year weather: EPW, the TMY3 layout (which CZ2010 and CZ2022 share), or a plain table."""

import csv
from pathlib import Path

import polars as pl

from negawatt.intake.tables import Rows, read_rows
from negawatt.intake.weather import temperature_f

TYPICAL_COLUMNS = ("station_id", "month", "day", "hour_ending", "temp_f", "humidity", "irradiance")


def is_typical_year(root: Path, file: str) -> bool:
    with (root / file).open("rb") as handle:
        first, second = handle.readline(4096), handle.readline(4096)
    return first.startswith(b"LOCATION,") or second.startswith(b"Date (MM/DD/YYYY),")


def read_typical_year(root: Path, file: str) -> pl.DataFrame:
    """Hours in the station's standard time."""
    if is_typical_year(root, file):
        lines = list(csv.reader((root / file).read_text(encoding="latin-1").splitlines()))
        if lines[0][0] == "LOCATION":
            station = lines[0][5] if lines[0][5].isdigit() else Path(file).stem
            cells = [[station, *(line[at] for at in (1, 2, 3, 6, 8, 13))] for line in lines[8:]]
        else:
            wanted = [lines[1].index(name) for name in ("Dry-bulb (C)", "RHum (%)", "GHI (W/m^2)")]
            cells = [[lines[0][0], *x[0].split("/")[:2], x[1][:2], *(x[at] for at in wanted)] for x in lines[2:]]
        names = [name.replace("temp_f", "temp_c") for name in TYPICAL_COLUMNS]
        rows = Rows(file, pl.DataFrame(cells, names, orient="row"))
    else:
        rows = read_rows(root, file, TYPICAL_COLUMNS[:4])
    return pl.DataFrame(
        [
            rows.text("station_id", required=True),
            *(rows.number(name).cast(pl.Int32) for name in ("month", "day", "hour_ending")),
            temperature_f(rows),
            *(rows.number(name) for name in ("humidity", "irradiance")),
        ]
    )
