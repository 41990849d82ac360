"""Reads every input but the meter files, going on past a bad one so that all problems can be listed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from negawatt.errors import InputError
from negawatt.intake.files import SETTINGS_FILE, in_folder, is_document, single_file
from negawatt.intake.quality.descriptions import Description
from negawatt.intake.quality.issues import Issue, gather, raise_all
from negawatt.intake.tables import forecasts
from negawatt.intake.tables.customers import read_customers
from negawatt.intake.tables.events import EVENT_SCHEMA, EXCLUDED_SCHEMA, NOTICE, read_events, read_excluded_days
from negawatt.intake.tables.files import tables_opened
from negawatt.intake.weather.files import WeatherFile, combine_weather, parse_weather_file
from negawatt.settings.base import names_file

if TYPE_CHECKING:
    from negawatt.settings import Settings

_STEMS = (
    "customers",
    "events",
    "excluded_days",
    "system_load",
    "scenario_weather",
    "enrollment_forecast",
    "profiles",
    "nominations",
)
_FOLDERS = ("meters", "weather", "typical_weather")


@dataclass
class Inputs:
    """Clean tables by the name of their input, and the file that each came from."""

    tables: dict[str, pl.DataFrame] = field(default_factory=dict)
    files: dict[str, str] = field(default_factory=dict)
    issues: list[Issue] = field(default_factory=list)
    errors: list[InputError] = field(default_factory=list)
    descriptions: list[Description] = field(default_factory=list)


def read_inputs(root: Path, names: Sequence[str], settings: "Settings") -> Inputs:
    """`customers`, `weather`, `events` and `excluded_days` are always present; the other tables if their file is."""
    timezone, options = settings.program.timezone, settings.inputs.model_copy()
    inputs = try_inputs(root, names, settings, lambda file: parse_weather_file(root, file, timezone, options))
    raise_all(inputs.errors)
    return inputs


def try_inputs(
    root: Path,
    names: Sequence[str],
    settings: "Settings",
    parse_weather: Callable[[str], WeatherFile],
    needs_events: bool = True,
) -> Inputs:
    """The tables that can be read, and the errors of those that cannot."""
    program, options = settings.program, settings.inputs.model_copy()
    timezone, segments = program.timezone, program.segments
    everyday = settings.nmec is not None or settings.rate is not None
    inputs = _find_files(names, needs_events=needs_events and not everyday)
    inputs.issues += [
        Issue(SETTINGS_FILE, "unused_file_setting", 1, "applies to no file", pattern)
        for pattern in (*settings.meters.files, *options.files)
        if not any(names_file(pattern, name) for name in names)
    ]
    tables = inputs.tables
    no_events = EVENT_SCHEMA.to_frame().with_columns(pl.col("starts_at").alias(NOTICE))
    tables |= {"events": no_events, "excluded_days": EXCLUDED_SCHEMA.to_frame()}

    def read(name: str, reader: Callable[[str], tuple[pl.DataFrame, list[Issue]]]) -> None:
        if file := inputs.files.get(name):
            with gather(inputs.errors), tables_opened() as opened:
                tables[name], found = reader(file)
                inputs.issues += found
                inputs.descriptions += [rows.describe() for rows in opened]

    read("customers", lambda file: read_customers(root, file, timezone, segments, options))
    if "customers" in tables and tables["customers"].is_empty():
        inputs.errors.append(
            InputError(inputs.files["customers"], "it lists no customers", "Add a row for each meter.")
        )
        del tables["customers"]
    nobody = pl.DataFrame(schema=dict.fromkeys(("meter_id", "lca", "station_id", "programs", *segments), pl.String))
    customers = tables.get("customers", nobody)
    _read_weather(inputs, names, timezone, customers, parse_weather)
    read("events", lambda file: read_events(root, file, timezone, program.name, customers, options))
    read("excluded_days", lambda file: read_excluded_days(root, file, timezone, customers, options))
    read("system_load", lambda file: forecasts.system_load(root, file, timezone, options))
    read("scenario_weather", lambda file: forecasts.read_scenario_weather(root, file, customers, options, everyday))
    read(
        "enrollment_forecast", lambda file: forecasts.read_enrollment_forecast(root, file, segments, customers, options)
    )
    read("published_profiles", lambda file: forecasts.read_profiles(root, file, timezone, customers, options))
    read("nominations", lambda file: forecasts.read_nominations(root, file, timezone, customers, options))
    if customers is nobody:
        inputs.issues = [issue for issue in inputs.issues if issue.kind not in ("no_such_customers", "unknown_column")]
    return inputs


def _find_files(names: Sequence[str], needs_events: bool) -> Inputs:
    inputs = Inputs()
    for stem in _STEMS:
        with gather(inputs.errors):
            if file := single_file(names, stem):
                inputs.files[stem] = file
            elif stem == "customers" or (stem == "events" and needs_events):
                raise InputError(
                    f"data/{stem}.csv", "the file is missing", "Add it; `negawatt init` shows its columns."
                )
    if "profiles" in inputs.files:
        inputs.files["published_profiles"] = inputs.files["profiles"]
    for folder in ("meters", "weather"):
        if not in_folder(names, folder):
            inputs.errors.append(
                InputError(f"data/{folder}", "the folder is missing or empty", f"Put the {folder} files there.")
            )
    known = tuple(f"data/{stem}." for stem in _STEMS) + tuple(f"data/{name}{end}" for name in _FOLDERS for end in "/.")
    inputs.issues += [
        Issue(name, "not_data" if is_document(name) else "unknown_file", 1, "not read", name.rpartition("/")[2])
        for name in names
        if is_document(name) or not name.lower().startswith(known)
    ]
    return inputs


def _read_weather(
    inputs: Inputs, names: Sequence[str], timezone: str, customers: pl.DataFrame, parse: Callable[[str], WeatherFile]
) -> None:
    parsed, files, only_typical = [], in_folder(names, "weather"), in_folder(names, "typical_weather")
    for file in (*files, *only_typical):
        with gather(inputs.errors):
            found = parse(file)
            if file in only_typical and not found.hours.is_empty():
                fix = "Give an EPW or TMY3 file, or the columns station_id, month, day, hour_ending and temp_f."
                raise InputError(file, "it has dated observations, not a typical year", fix)
            parsed.append(found)
            inputs.descriptions += found.descriptions
    inputs.tables["weather"], typical, issues = combine_weather(parsed, timezone, customers["station_id"])
    inputs.issues += issues
    if not typical.is_empty():
        inputs.tables["typical_weather"] = typical
        inputs.files["typical_weather"] = next(each.file for each in parsed if not each.typical.is_empty())
    if files and len(parsed) == len(files) + len(only_typical):
        stations = inputs.tables["weather"]["station_id"].unique().sort()
        lost = customers.filter(~pl.col("station_id").is_in(stations.implode()))
        for station, meter_id in (
            lost.group_by("station_id").agg(pl.col("meter_id").min()).sort("station_id").head(20).rows()
        ):
            has = "only a typical year, and no observed" if station in typical["station_id"] else "no"
            known = ", ".join(stations.head(12)) or "none"
            cause = f"the station {station!r} of meter {meter_id} has {has} weather (data/weather has: {known})"
            inputs.errors.append(
                InputError(inputs.files["customers"], cause, "Correct station_id, or add that station's weather.")
            )
