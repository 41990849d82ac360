"""Reads weather observations: plain tables, and NOAA's Integrated Surface Database and Local Climatological Data."""

from dataclasses import dataclass, field

import polars as pl

from negawatt.errors import InputError
from negawatt.intake.files import names_of_meter
from negawatt.intake.quality.descriptions import Description
from negawatt.intake.quality.issues import Issue
from negawatt.intake.tables.cells import as_text
from negawatt.intake.tables.headers import Vocabulary, squash
from negawatt.intake.tables.rows import SERIES_COLUMNS, Rows, missing_columns
from negawatt.intake.tables.series import column_telling_apart, in_conflict
from negawatt.intake.weather.units import scale_in
from negawatt.settings.inputs import InputSettings

MEASURES = ("temp_f", "humidity", "irradiance")
TEMPERATURE_COLUMNS = ("temp_f", "temp_c", "temperature")
_LCD_TEMPERATURE, _LCD_HUMIDITY = "hourly_dry_bulb_temperature", "hourly_relative_humidity"
_COLUMNS = ("station_id", *SERIES_COLUMNS, *TEMPERATURE_COLUMNS, *MEASURES[1:], _LCD_TEMPERATURE, _LCD_HUMIDITY)
_COLUMNS += ("month", "day")  # type: ignore[assignment]
_ISD_ERRONEOUS = ["3", "7"]
_POSSIBLE_F = (-80, 140)
_HOTTEST_C = 57
_SCALE_NAMES = {"F": "Fahrenheit", "C": "Celsius", "K": "kelvin"}
_OTHER_NAMES = ("stationname", "stnname", "stnid", "climateid", "name")


@dataclass
class Observations:
    """`station_id`, `timestamp` on the program's clock, and the measures; and other names for the stations."""

    frame: pl.DataFrame
    issues: list[Issue]
    aliases: dict[str, list[str]] = field(default_factory=dict)
    description: Description | None = None


def weather_vocabulary(settings: InputSettings) -> Vocabulary:
    return Vocabulary(_COLUMNS, settings.columns)


def temperature_f(rows: Rows) -> pl.Series:
    """The temperature in Fahrenheit. What the file says of its scale outranks the settings, and then its values."""
    columns = list(filter(rows.has, ("temp_f", "temp_c"))) or list(filter(rows.has, ["temperature"]))
    if not columns:
        raise missing_columns(rows.file, ["temperature"], list(rows.headers.values()), "inputs")
    temp_f = pl.repeat(None, rows.frame.height, dtype=pl.Float64, eager=True).alias("temp_f")
    for column in reversed(columns):
        values = rows.number(column)
        scale = _scale(rows, column, values)
        if scale == "C" and 10 * values.is_between(_HOTTEST_C, _POSSIBLE_F[1]).sum() > values.count():
            cause = f"its Celsius column reaches {values.max()!s}, so it must be in Fahrenheit"
            raise InputError(rows.file, cause, "Head the column temp_f.")
        converted = values if scale == "F" else (values - 273.15 * (scale == "K")) * 1.8 + 32
        temp_f, rows.understood["unit"] = converted.fill_null(temp_f).alias("temp_f"), _SCALE_NAMES[scale]
    return temp_f


def _scale(rows: Rows, column: str, values: pl.Series) -> str:
    header = rows.headers.get(column, column)
    if scale := scale_in(header):
        return scale
    if (values.drop_nulls().head(100).is_between(200, 335)).all() and values.count():
        return "K"
    if column != "temperature":
        return column[-1].upper()
    said = [rows.table.unit_under(header) if rows.table else "", *rows.preamble.values("(temp(erature)?)?units?")]
    said += ["C"] * ("NSRDB" in rows.preamble.values("source"))
    scale = next(filter(None, map(scale_in, said)), rows.settings.temperature_unit)
    if scale is None and values.count() and not values.is_between(_HOTTEST_C, _POSSIBLE_F[1]).any():
        cause = f"the column {header.strip()} could be in Fahrenheit or Celsius"
        raise InputError(rows.file, cause, 'Set temperature_unit = "F" or "C" under [inputs] in study.toml.')
    return scale or "F"


def read_observations(rows: Rows, name: str, timezone: str) -> Observations:
    """A table in any layout. One with no station column is of the station that its file is named for."""
    if rows.has("report_type") and rows.has("date"):
        summary = rows.text("report_type").is_in(["SOD", "SOM"]).fill_null(False)
        rows.report(summary, "daily_summary", "skipped", rows.cells("date"))
        rows.keep(~summary)
    stations = station_names(rows, name)
    irradiance, settings = rows.number("irradiance"), rows.settings
    is_isd_table = rows.has("tmp") and rows.text("tmp").str.contains(r"^[+-]\d{4},\w$").any()
    with rows.all_errors():
        if is_isd_table:
            moments, temp_c = rows.timestamps(timezone, "UTC"), _isd_celsius(rows.text("tmp"))
            temp_f, humidity = temp_c * 1.8 + 32, relative_humidity(temp_c, _isd_celsius(rows.text("dew")))
            rows.understood["unit"] = "tenths of a degree Celsius"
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
    if 2 * in_conflict([stations], moments, temp_f, timezone).sum() > len(moments) and (
        column := column_telling_apart(rows, [stations], moments, temp_f, timezone)
    ):
        header = rows.headers.get(column, column).strip()
        fix = f'If it names the station, say so under [inputs] in study.toml: columns = {{ station_id = "{header}" }}.'
        raise InputError(rows.file, f"it has several temperatures for each time, told apart by {header}", fix)
    found = as_observations(rows, name, stations, moments, temp_f, humidity, irradiance)
    if is_isd_table or rows.has(_LCD_TEMPERATURE):
        for each, others in found.aliases.items():
            others.extend([each[:6], f"{each[:6]}-{each[6:]}", each[6:]] if len(each) == 11 else [])
    return found


def station_names(rows: Rows, name: str) -> pl.Series:
    """Each row's station: that in its column, or else the one that the file is named for."""
    if rows.has("station_id"):
        return rows.text("station_id", required=True)
    return pl.repeat(name, rows.frame.height, dtype=pl.String, eager=True).alias("station_id")


def as_observations(
    rows: Rows,
    name: str,
    stations: pl.Series,
    moments: pl.Series,
    temp_f: pl.Series,
    humidity: pl.Series,
    irradiance: pl.Series | None = None,
) -> Observations:
    """The columns of a table named `name`, less impossible values. `moments` are on the program's clock."""
    where = stations + " " + moments.dt.to_string("%Y-%m-%d %H:%M")
    impossible = ~temp_f.is_between(*_POSSIBLE_F).fill_null(True)
    rows.report(temp_f.is_null(), "missing_value", "set aside", where)
    rows.report(impossible, "impossible_temperature", "set aside", where)
    measures = (
        temp_f.set(impossible, None),
        humidity.set(~humidity.is_between(0, 110).fill_null(True), None),
        rows.number("") if irradiance is None else irradiance.set((irradiance <= -999).fill_null(False), None),
    )
    frame = pl.DataFrame({"station_id": stations, "timestamp": moments, **dict(zip(MEASURES, measures, strict=True))})
    ids = stations.unique().sort().to_list()
    aliases = {each: names_of_meter(rows.file, name) * (len(ids) == 1) for each in ids}
    for column in (column for column in rows.frame.columns if squash(column) in _OTHER_NAMES):
        for station, other in (
            pl.DataFrame([stations, as_text(rows.frame[column])]).drop_nulls().unique(maintain_order=True).rows()
        ):
            aliases[station].append(other)
    return Observations(frame, rows.issues, aliases, rows.describe())


def _isd_celsius(cells: pl.Series) -> pl.Series:
    """`+0150,5` is 15.0 C with quality code 5; 9999 is missing."""
    tenths = cells.str.head(5).cast(pl.Float64, strict=False)
    return tenths.set(((tenths == 9999) | cells.str.tail(1).is_in(_ISD_ERRONEOUS)).fill_null(False), None) / 10


def relative_humidity(temp_c: pl.Series, dew_point_c: pl.Series) -> pl.Series:
    """Percent, by the Magnus formula."""
    exponent = 17.625 * (dew_point_c / (243.04 + dew_point_c) - temp_c / (243.04 + temp_c))
    return (100 * exponent.exp()).clip(0, 100)
