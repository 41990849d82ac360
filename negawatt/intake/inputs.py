"""Reads every input but the meter files."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from negawatt.errors import InputError
from negawatt.intake import forecasts
from negawatt.intake.customers import read_customers
from negawatt.intake.events import EVENT_SCHEMA, EXCLUDED_SCHEMA, read_events, read_excluded_days
from negawatt.intake.files import in_folder, single_file
from negawatt.intake.issues import Issue
from negawatt.intake.typical_years import is_typical_year, read_typical_year
from negawatt.intake.weather import read_weather
from negawatt.settings import Settings


@dataclass
class Inputs:
    """Clean tables by the name of their input, and the file that each came from."""

    tables: dict[str, pl.DataFrame]
    files: dict[str, str]
    issues: list[Issue]


def read_inputs(root: Path, names: Sequence[str], settings: Settings) -> Inputs:
    """`customers`, `weather`, `events` and `excluded_days` are always present; the other tables if their file is."""
    program = settings.program
    stems = ("customers", "events", "excluded_days", "system_load", "scenario_weather", "enrollment_forecast")
    stems += ("profiles", "nominations")  # type: ignore[assignment]
    files = {stem: file for stem in stems if (file := single_file(names, stem))}
    measures_only_savings = settings.nmec is not None
    for stem in ("customers",) if measures_only_savings else ("customers", "events"):
        if stem not in files:
            raise InputError(f"data/{stem}.csv", "the file is missing", "Add it; `negawatt init` shows its columns.")
    for folder in ("meters", "weather"):
        if not in_folder(names, folder):
            raise InputError(f"data/{folder}", "the folder is missing or empty", f"Put the {folder} files there.")

    customers, issues = read_customers(root, files["customers"], program.timezone, program.segments)
    if customers.is_empty():
        raise InputError(files["customers"], "it lists no customers", "Add a row for each meter.")
    tables = {
        "customers": customers,
        "events": EVENT_SCHEMA.to_frame(),
        "excluded_days": EXCLUDED_SCHEMA.to_frame(),
    }
    typical = [name for name in in_folder(names, "weather") if is_typical_year(root, name)]
    actual = [name for name in in_folder(names, "weather") if name not in typical]
    typical += [name for name in names if name.startswith(("data/typical_weather/", "data/typical_weather."))]
    if typical:
        files["typical_weather"] = typical[0]
        years = pl.concat(read_typical_year(root, name) for name in typical)
        tables["typical_weather"] = years.sort(years.columns)
    if file := files.get("profiles"):
        files["published_profiles"] = file
        tables["published_profiles"] = forecasts.read_profiles(root, file, program.timezone)
    if file := files.get("nominations"):
        tables["nominations"] = forecasts.read_nominations(root, file)
    tables["weather"], found = read_weather(root, actual, program.timezone)
    issues += found
    _refuse_unknown_stations(files["customers"], customers, tables["weather"])
    if file := files.get("events"):
        tables["events"], found = read_events(root, file, program.timezone, program.name, customers)
        issues += found
    if file := files.get("excluded_days"):
        tables["excluded_days"], found = read_excluded_days(root, file, program.timezone, customers)
        issues += found
    if file := files.get("system_load"):
        tables["system_load"] = forecasts.read_system_load(root, file, program.timezone)
    if file := files.get("scenario_weather"):
        tables["scenario_weather"] = forecasts.read_scenario_weather(root, file)
    if file := files.get("enrollment_forecast"):
        tables["enrollment_forecast"] = forecasts.read_enrollment_forecast(root, file, program.segments)
    return Inputs(tables, files, issues)


def _refuse_unknown_stations(file: str, customers: pl.DataFrame, weather: pl.DataFrame) -> None:
    stations = weather["station_id"].unique().sort()
    lost = customers.filter(~pl.col("station_id").is_in(stations.implode()))
    if not lost.is_empty():
        raise InputError(
            file,
            f"the station {lost['station_id'][0]!r} of meter {lost['meter_id'][0]} has no weather "
            f"(data/weather has: {', '.join(stations.head(12)) or 'none'})",
            "Correct station_id, or add that station's weather.",
        )
