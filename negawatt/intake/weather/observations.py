"""Reads weather observations: plain tables, and NOAA's Integrated Surface Database and Local Climatological Data."""

from dataclasses import dataclass, field

import polars as pl

from negawatt.errors import InputError
from negawatt.intake.quality.issues import Issue
from negawatt.intake.tables.headers import Vocabulary
from negawatt.intake.tables.rows import TIME_COLUMNS, Rows
from negawatt.settings.inputs import InputSettings

MEASURES = ("temp_f", "humidity", "irradiance")
TEMPERATURE_COLUMNS = ("temp_f", "temp_c", "temperature")
_LCD_TEMPERATURE, _LCD_HUMIDITY = "hourly_dry_bulb_temperature", "hourly_relative_humidity"
_COLUMNS = ("station_id", *TIME_COLUMNS, *TEMPERATURE_COLUMNS, *MEASURES[1:], _LCD_TEMPERATURE, _LCD_HUMIDITY)
_COLUMNS += ("month", "day")  # type: ignore[assignment]
_ISD_ERRONEOUS = ["3", "7"]
_POSSIBLE_F = (-80, 140)
_HOTTEST_C = 57


@dataclass
class Observations:
    """`station_id`, `timestamp` on the program's clock, and the measures; and other names for the stations."""

    frame: pl.DataFrame
    issues: list[Issue]
    aliases: dict[str, list[str]] = field(default_factory=dict)


def weather_vocabulary(settings: InputSettings) -> Vocabulary:
    return Vocabulary(_COLUMNS, settings.columns)


def temperature_f(rows: Rows) -> pl.Series:
    """The `temp_f` column, or `temp_c` converted, or a column with no unit if its values or a setting give one."""
    if rows.has("temp_f") or rows.has("temp_c"):
        celsius = rows.number("temp_c")
        if 10 * celsius.is_between(_HOTTEST_C, _POSSIBLE_F[1]).sum() > celsius.count():
            cause = f"its Celsius column reaches {celsius.max()!s}, so it must be in Fahrenheit"
            raise InputError(rows.file, cause, "Head the column temp_f.")
        return rows.number("temp_f").fill_null(celsius * 1.8 + 32)
    if not rows.has("temperature"):
        fix = 'The header needs temp_f or temp_c; or name it under [inputs]: columns = { temp_f = "HEADER" }.'
        raise InputError(rows.file, "there is no temperature column", fix)
    values = rows.number("temperature").alias("temp_f")
    unit = rows.settings.temperature_unit or ("F" if values.is_between(_HOTTEST_C, _POSSIBLE_F[1]).any() else None)
    if unit is None and values.count():
        cause = f"the column {rows.headers['temperature'].strip()} could be in Fahrenheit or Celsius"
        raise InputError(rows.file, cause, 'Set temperature_unit = "F" or "C" under [inputs] in study.toml.')
    return values * 1.8 + 32 if unit == "C" else values


def read_observations(rows: Rows, name: str, timezone: str) -> Observations:
    """A table in any layout. One with no station column is of the station that its file is named for."""
    if rows.has("report_type"):
        summary = rows.text("report_type").is_in(["SOD", "SOM"]).fill_null(False)
        rows.report(summary, "daily_summary", "skipped", rows.cells("date"))
        rows.keep(~summary)
    stations = (
        rows.text("station_id", required=True)
        if rows.has("station_id")
        else pl.repeat(name, rows.frame.height, eager=True)
    )
    irradiance, settings = rows.number("irradiance"), rows.settings
    is_isd_table = rows.has("tmp") and rows.text("tmp").str.contains(r"^[+-]\d{4},\w$").any()
    with rows.all_errors():
        if is_isd_table:
            moments, temp_c = rows.timestamps(timezone, "UTC"), _isd_celsius(rows.text("tmp"))
            temp_f, humidity = temp_c * 1.8 + 32, _relative_humidity(temp_c, _isd_celsius(rows.text("dew")))
        elif rows.has(_LCD_TEMPERATURE):
            moments = rows.timestamps(timezone, standard_time=True)
            # A suffix marks a value as suspect (s) or variable (V). The second version, with lettered ids, is metric.
            rows.report(
                rows.text(_LCD_TEMPERATURE).str.ends_with("s"),
                "suspect_temperature",
                "kept",
                rows.cells(_LCD_TEMPERATURE),
            )
            values, humidity = (
                rows.text(each).str.extract(r"^(-?[\d.]+)").cast(pl.Float64, strict=False)
                for each in (_LCD_TEMPERATURE, _LCD_HUMIDITY)
            )
            temp_f = (values * 1.8 + 32).zip_with(stations.str.contains(r"^[A-Z]{2}\w{9}$").fill_null(False), values)
        else:
            moments = rows.timestamps(timezone, settings.weather_timezone, settings.weather_standard_time)
            if rows.cells("humidity").dtype == pl.String:
                rows.frame = rows.frame.with_columns(rows.text("humidity").str.strip_suffix("%"))
            temp_f, humidity = temperature_f(rows), rows.number("humidity")
    where = stations + " " + moments.dt.to_string("%Y-%m-%d %H:%M")
    impossible = ~temp_f.is_between(*_POSSIBLE_F).fill_null(True)
    rows.report(temp_f.is_null(), "missing_value", "set aside", where)
    rows.report(impossible, "impossible_temperature", "set aside", where)
    measures = (
        temp_f.set(impossible, None),
        humidity.set(~humidity.is_between(0, 110).fill_null(True), None),
        irradiance,
    )
    frame = pl.DataFrame({"station_id": stations, "timestamp": moments, **dict(zip(MEASURES, measures, strict=True))})
    ids = stations.unique().sort().to_list()
    aliases = {each: [name] * (len(ids) == 1) for each in ids}
    if is_isd_table or rows.has(_LCD_TEMPERATURE):
        for each in ids:
            aliases[each] += [each[:6], f"{each[:6]}-{each[6:]}", each[6:]] if len(each) == 11 else []
    return Observations(frame, rows.issues, aliases)


def _isd_celsius(cells: pl.Series) -> pl.Series:
    """`+0150,5` is 15.0 C with quality code 5; 9999 is missing."""
    tenths = cells.str.head(5).cast(pl.Float64, strict=False)
    return tenths.set(((tenths == 9999) | cells.str.tail(1).is_in(_ISD_ERRONEOUS)).fill_null(False), None) / 10


def _relative_humidity(temp_c: pl.Series, dew_point_c: pl.Series) -> pl.Series:
    """Percent, by the Magnus formula."""
    exponent = 17.625 * (dew_point_c / (243.04 + dew_point_c) - temp_c / (243.04 + temp_c))
    return (100 * exponent.exp()).clip(0, 100)
