"""Reads system load, scenario weather and the enrollment forecast."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from negawatt.errors import InputError
from negawatt.intake.tables import read_rows
from negawatt.intake.weather import temperature_f


def read_system_load(root: Path, file: str, timezone: str) -> pl.DataFrame:
    """Mean `mw` for each `date` and `hour_ending`."""
    rows = read_rows(root, file, ("timestamp", "mw"))
    moments = rows.clock_times("timestamp", timezone, required=True)
    hours = pl.DataFrame({"date": moments.dt.date(), "hour_ending": moments.dt.hour() + 1, "mw": rows.number("mw")})
    return hours.drop_nulls().group_by("date", "hour_ending").mean().sort("date", "hour_ending")


def read_scenario_weather(root: Path, file: str) -> pl.DataFrame:
    """Scenario temperatures. Both `station_id` and `lca` are present; one may be null."""
    rows = read_rows(root, file, ("scenario", "day_type", "month", "hour_ending"))
    if not rows.has("station_id") and not rows.has("lca"):
        raise InputError(file, "it does not say where the weather is", "The header needs station_id or lca.")
    weather = pl.DataFrame(
        [
            *(rows.text(name, required=True) for name in ("scenario", "day_type")),
            *(rows.text(name) for name in ("station_id", "lca")),
            *(rows.number(name).cast(pl.Int32) for name in ("month", "hour_ending")),
            temperature_f(rows),
        ]
    )
    return weather.sort(weather.columns)


def read_enrollment_forecast(root: Path, file: str, segments: Sequence[str]) -> pl.DataFrame:
    """Customers by `year`, `month` and `lca`, and by those segments that the file has."""
    rows = read_rows(root, file, ("year", "month", "lca", "customers"))
    forecast = pl.DataFrame(
        [
            *(rows.number(name).cast(pl.Int32) for name in ("year", "month")),
            rows.text("lca", required=True),
            *(rows.text(name) for name in segments if rows.has(name)),
            rows.number("customers"),
        ]
    )
    return forecast.sort(forecast.columns)


def read_profiles(root: Path, file: str, timezone: str) -> pl.DataFrame:
    """Mean `kw` of each published profile in each clock hour. `lca` and `customers` may be null."""
    rows = read_rows(root, file, ("profile", "timestamp", "kw"))
    moments = rows.clock_times("timestamp", timezone, required=True)
    key = [
        rows.text("lca"),
        rows.text("profile", required=True),
        moments.dt.date().alias("date"),
        (moments.dt.hour() + 1).alias("hour_ending"),
    ]
    names = [column.name for column in key]
    hours = pl.DataFrame([*key, rows.number("kw"), rows.number("customers")])
    return hours.drop_nulls("kw").group_by(names).mean().sort(names)


def read_nominations(root: Path, file: str) -> pl.DataFrame:
    """Nominated `kw` by `month` (its first date) and `lca`, which may be null."""
    rows = read_rows(root, file, ("month", "kw"))
    month = rows.text("month", required=True).str.head(7).str.to_date("%Y-%m")
    return pl.DataFrame([month, rows.text("lca"), rows.number("kw")]).sort("month", "lca", "kw")
