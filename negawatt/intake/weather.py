"""Reads weather observations into clock hours."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from negawatt.errors import InputError
from negawatt.intake.issues import Issue
from negawatt.intake.tables import Rows, read_rows

MEASURES = ("temp_f", "humidity", "irradiance")
_LONGEST_GAP_FILLED_HOURS = 6


def read_weather(root: Path, files: Sequence[str], timezone: str) -> tuple[pl.DataFrame, list[Issue]]:
    """One row a station, date and hour ending: the mean of that hour's observations, short gaps interpolated."""
    by_file = [_hourly(read_rows(root, file, ("station_id", "timestamp")), timezone) for file in files]
    observed = pl.concat(by_file).unique(["station_id", "hour"], keep="last").sort("station_id", "hour")
    every_hour = observed.group_by("station_id").agg(
        hour=pl.datetime_range(pl.col("hour").min(), pl.col("hour").max(), "1h")
    )
    hours = every_hour.explode("hour").join(observed, ["station_id", "hour"], "left").sort("station_id", "hour")
    hours = hours.with_columns(*map(_fill_short_gaps, MEASURES), interpolated=pl.col("temp_f").is_null())
    hours = hours.filter(pl.col("temp_f").is_not_null())
    filled = hours.filter("interpolated")
    issues = [
        Issue("data/weather", "weather_gap", filled.height, "interpolated", f"{station} {hour:%Y-%m-%d %H:%M}")
        for station, hour in filled.select("station_id", "hour").head(1).rows()
    ]
    return hours.select(
        "station_id",
        pl.col("hour").dt.date().alias("date"),
        (pl.col("hour").dt.hour() + 1).alias("hour_ending"),
        *MEASURES,
        "interpolated",
    ), issues


def temperature_f(rows: Rows) -> pl.Series:
    """The `temp_f` column, or `temp_c` converted."""
    if not rows.has("temp_f") and not rows.has("temp_c"):
        raise InputError(rows.file, "there is no temperature column", "The header needs temp_f or temp_c.")
    return rows.number("temp_f").fill_null(rows.number("temp_c") * 1.8 + 32)


def _hourly(rows: Rows, timezone: str) -> pl.DataFrame:
    observations = pl.DataFrame(
        {
            "station_id": rows.text("station_id", required=True),
            "hour": rows.clock_times("timestamp", timezone, required=True).dt.truncate("1h"),
            "temp_f": temperature_f(rows),
            "humidity": rows.number("humidity"),
            "irradiance": rows.number("irradiance"),
        }
    ).drop_nulls("temp_f")
    return observations.group_by("station_id", "hour").agg(pl.col(MEASURES).mean().round(6))


def _fill_short_gaps(measure: str) -> pl.Expr:
    value = pl.col(measure)
    known_at = pl.when(value.is_not_null()).then(pl.int_range(pl.len()))
    gap_hours = known_at.backward_fill() - known_at.forward_fill() - 1
    return pl.when(gap_hours <= _LONGEST_GAP_FILLED_HOURS).then(value.interpolate()).over("station_id").alias(measure)
