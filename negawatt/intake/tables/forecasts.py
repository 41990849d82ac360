"""Reads the optional inputs: system load, scenario weather, the enrollment forecast, profiles and nominations."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from negawatt.errors import InputError
from negawatt.intake.quality.issues import Issue
from negawatt.intake.tables.categories import respell, unify
from negawatt.intake.tables.files import read_rows
from negawatt.intake.tables.forecast_names import (
    CASE_COLUMNS,
    day_types_and_months,
    report_unknown_scenarios,
    with_enrollment_cases,
)
from negawatt.intake.tables.rows import TIME_COLUMNS, Rows
from negawatt.intake.weather.observations import TEMPERATURE_COLUMNS, temperature_f
from negawatt.settings.inputs import InputSettings

Read = tuple[pl.DataFrame, list[Issue]]


def _hours(rows: Rows, timezone: str) -> list[pl.Series]:
    moments = rows.timestamps(timezone)
    return [moments.dt.date().alias("date"), (moments.dt.hour() + 1).alias("hour_ending")]


def _hourly_means(rows: Rows, key: list[pl.Series], values: list[pl.Series]) -> pl.DataFrame:
    rows.report(values[0].is_null(), "missing_value", "set aside", key[-2])
    names, table = [column.name for column in key], pl.DataFrame([*key, *values])
    return table.drop_nulls(values[0].name).sort(table.columns).group_by(names).mean().sort(names)


def system_load(root: Path, file: str, timezone: str, settings: InputSettings | None = None) -> Read:
    """Mean `mw` for each `date` and `hour_ending`."""
    rows = read_rows(root, file, ("mw",), TIME_COLUMNS, settings)
    with rows.all_errors():
        key, mw = _hours(rows, timezone), rows.number("mw")
    return _hourly_means(rows, key, [mw]), rows.issues


def read_system_load(root: Path, file: str, timezone: str, settings: InputSettings | None = None) -> pl.DataFrame:
    """The same, without its issues, for a file outside a study."""
    return system_load(root, file, timezone, settings)[0]


def read_scenario_weather(root: Path, file: str, customers: pl.DataFrame, settings: InputSettings) -> Read:
    """Scenario temperatures. Both `station_id` and `lca` are present; one may be null."""
    places = ("station_id", "lca")
    rows = read_rows(
        root, file, ("scenario", "day_type", "month", "hour_ending"), (*places, *TEMPERATURE_COLUMNS), settings
    )
    if not any(map(rows.has, places)):
        raise InputError(file, "it does not say where the weather is", "The header needs station_id or lca.")
    with rows.all_errors():
        day_type, month = day_types_and_months(rows)
        columns = [
            unify(rows.text("scenario", required=True)),
            day_type,
            *(rows.category(name, customers[name]) for name in places),
            month,
            rows.whole_number("hour_ending", 1, 24),
            temperature_f(rows),
        ]
    weather = pl.DataFrame(columns)
    report_unknown_scenarios(rows, weather["scenario"])
    return weather.sort(weather.columns), rows.issues


def read_enrollment_forecast(
    root: Path, file: str, segments: Sequence[str], customers: pl.DataFrame, settings: InputSettings
) -> Read:
    """Customers by `year`, `month` and `lca`, and by those of the optional columns that the file has."""
    rows = read_rows(
        root,
        file,
        ("year", "month", "lca", "customers"),
        ("program_year", "size_group", *CASE_COLUMNS),
        settings,
        segments,
    )
    with rows.all_errors():
        columns = [
            rows.whole_number("year", 1980, 2200),
            rows.whole_number("month", 1, 12, required=False),
            respell(rows.text("lca", required=True), customers["lca"]),
            *(rows.category(name, customers[name]) for name in segments if rows.has(name)),
            rows.number("customers"),
        ]
        if rows.has("program_year"):
            columns.append(rows.whole_number("program_year", 1980, 2100, required=False))
        if rows.has("size_group") and "size_group" not in segments:
            columns.append(unify(rows.text("size_group")))
    forecast = with_enrollment_cases(rows, pl.DataFrame(columns))
    return forecast.sort(forecast.columns), rows.issues


def read_profiles(root: Path, file: str, timezone: str, customers: pl.DataFrame, settings: InputSettings) -> Read:
    """Mean `kw` of each published profile in each clock hour. `lca` and `customers` may be null."""
    rows = read_rows(root, file, ("profile", "kw"), (*TIME_COLUMNS, "lca", "customers"), settings)
    with rows.all_errors():
        key = [rows.category("lca", customers["lca"]), rows.text("profile", required=True), *_hours(rows, timezone)]
        values = [rows.number("kw"), rows.number("customers")]
    return _hourly_means(rows, key, values), rows.issues


def read_nominations(root: Path, file: str, timezone: str, customers: pl.DataFrame, settings: InputSettings) -> Read:
    """Nominated `kw` by `month` (its first date) and `lca`, which may be null."""
    rows = read_rows(root, file, ("month", "kw"), ("lca",), settings)
    months = rows.cells("month")
    if months.dtype == pl.String or months.dtype.is_integer():
        months = rows.text("month").str.replace(r"^(\d{4})[-/.]?(\d\d?)$", "${1}-${2}-01")
        months = months.str.replace(r"^(\d\d?)[-/.](\d{4})$", "${2}-${1}-01")
        # Excel rewrites 2019-07 as Jul-19.
        rows.frame = rows.frame.with_columns(months.str.replace(r"^([A-Za-z]+)[- ](\d\d|\d{4})$", "1 ${1} ${2}"))
    with rows.all_errors():
        month = rows.dates("month", timezone, required=True).dt.month_start()
        columns = [month, rows.category("lca", customers["lca"]), rows.number("kw", required=True)]
    return pl.DataFrame(columns).sort("month", "lca", "kw"), rows.issues
