"""Reads the customer columns that describe a home's climate and equipment."""

from collections.abc import Mapping, Sequence

import polars as pl

from negawatt.errors import InputError
from negawatt.intake.tables.rows import Rows

INSTALLED_ON = {"solar": "solar_installed_on", "battery": "battery_installed_on", "vehicle": "vehicle_acquired_on"}
_YES, _NO = ["yes", "y", "true", "t", "1"], ["no", "n", "false", "f", "0", "unknown"]


def installed_on(file: str, customers: pl.DataFrame, timezone: str, kinds: Sequence[str]) -> pl.DataFrame:
    """The date that each kind of equipment arrived, in a column named for the kind; null where not given."""
    rows = Rows(file, customers)
    return pl.DataFrame({kind: rows.clock_times(INSTALLED_ON[kind], timezone).dt.date() for kind in kinds})


def home_traits(file: str, customers: pl.DataFrame, climate_groups: Mapping[str, Sequence[int | str]]) -> pl.DataFrame:
    """Each customer's `climate` (its station, if it has no zone), `electric_heat` and `solar_kw`."""
    # A column that is also a reporting segment has had its blanks filled.
    rows = Rows(file, customers.with_columns(pl.col(pl.String).replace("Unknown", None)))
    heat = rows.text("electric_heat").str.to_lowercase().str.strip_suffix(".0")
    for value in heat.filter(~heat.is_in(_YES + _NO)).head(1):
        raise InputError(file, f"{value!r} in the column electric_heat is not yes or no", "Correct it.")
    group_of = {_zone(pl.Series([str(zone)]))[0]: name for name, zones in climate_groups.items() for zone in zones}
    zone = _zone(rows.text("climate_zone"))
    climate = zone.replace_strict(group_of, default="zone " + zone, return_dtype=pl.String)
    return pl.DataFrame(
        {
            "climate": climate.fill_null(customers["station_id"]),
            "electric_heat": heat.is_in(_YES).fill_null(False),
            "solar_kw": rows.number("solar_kw").fill_null(0.0),
        }
    )


def _zone(zones: pl.Series) -> pl.Series:
    """`CZ03`, `03` and `3.0` are all zone 3."""
    return zones.str.replace(r"^(?i:CZ)?[ _-]?0*(\d+)(\.0)?$", "${1}")
