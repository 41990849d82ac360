"""Lays a typical weather year over real dates."""

import polars as pl

from negawatt.arrays import HOURS, Array, Dates
from negawatt.methods.weather import Weather


def typical_temperatures(typical: pl.DataFrame, stations: pl.Series, dates: Dates, timezone: str) -> Array:
    """`station x date x 24` on the program's clock, from hours in standard time. 29 February repeats the 28th."""
    hours = pl.DataFrame({"date": dates}).join(pl.DataFrame({"hour_ending": range(1, HOURS + 1)}), how="cross")
    clock = pl.col("date").cast(pl.Datetime("us")) + pl.duration(hours=pl.col("hour_ending") - 1)
    zoned = clock.dt.replace_time_zone(timezone, ambiguous="earliest", non_existent="null")
    standard = clock - zoned.dt.dst_offset().fill_null(pl.duration(hours=0))
    month, day = standard.dt.month(), standard.dt.day()
    keys = [month, pl.when(month == 2).then(day.clip(1, 28)).otherwise(day), standard.dt.hour() + 1]
    names = ["month", "day", "standard_hour"]
    hours = hours.with_columns(key.cast(pl.Int32).alias(name) for key, name in zip(keys, names, strict=True))
    typical = typical.select("station_id", "temp_f", pl.col("month", "day", "hour_ending").cast(pl.Int32))
    hours = hours.join(typical.rename({"hour_ending": "standard_hour"}), names).drop(names)
    return Weather.from_hours(hours, stations, dates).temp_f
