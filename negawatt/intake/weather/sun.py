"""Checks weather and solar readings against the sun, which shows a wrong time zone when nothing in the file does."""

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array
from negawatt.errors import InputError
from negawatt.intake.files import as_pattern
from negawatt.intake.quality.issues import Issue

_WARMEST_HOUR, _SOLAR_NOON = 15.0, 12.5
_FEWEST_DAYS = 2
_LEAST_SWING_F = 2.0
_LEAST_AGREEMENT = 0.7
# Clocks stray up to two hours from the sun, and real stations stay within three of the usual peak.
_HOURS_OFF_TO_WARN, _HOURS_OFF_TO_STOP = 3.75, 5.0
_SUNLIGHT_HOURS_OFF = 4.0
_TURN = np.exp(2j * np.pi * np.arange(HOURS) / HOURS)
OVERRIDE = "If the times are right, set check_against_sun = false under [inputs]."


def hours_apart(hour: float, other: float) -> float:
    """Around the clock, from 0 to 12."""
    return abs((hour - other + 12) % HOURS - 12)


def misplaced_sunlight(by_hour: Array) -> int | None:
    """The clock hour at the middle of a day's sunlight, if that is far from noon.

    `by_hour` has 24 totals. Any that lack a night of six dark hours and a day of eight lit ones are not the sun's.
    """
    faint = 0.02 * by_hour.max()
    if faint <= 0 or by_hour.min() < -faint or not 6 <= (by_hour < faint).sum() <= HOURS - 8:
        return None
    middle = float(np.angle(by_hour @ _TURN) * HOURS / (2 * np.pi)) + 0.5
    return int(middle % HOURS) if hours_apart(middle, _SOLAR_NOON) > _SUNLIGHT_HOURS_OFF else None


def check_weather(file: str, hours: pl.DataFrame, timezone: str) -> list[Issue]:
    """Stops at a station that is warmest or sunniest at night, and reports one that is only some hours out.

    `hours` has `station_id`, `hour` on the program's clock, `temp_f` and `irradiance`, in order.
    """
    fix = 'If its times are UTC, set weather_timezone = "UTC" for this file in study.toml, under'
    fix += f" [inputs.files.{as_pattern(file)}]. {OVERRIDE}"
    issues = []
    for (station,), own in hours.group_by("station_id", maintain_order=True):
        light = own.drop_nulls("irradiance").group_by(pl.col("hour").dt.hour()).agg(pl.col("irradiance").mean())
        if (
            light.height == HOURS
            and (hour := misplaced_sunlight(light.sort("hour")["irradiance"].to_numpy())) is not None
        ):
            raise InputError(file, f"the sun is highest at about {hour:02}:00 at station {station}", fix)
        if (peak := _warmest_hour(own)) is None or hours_apart(peak, _WARMEST_HOUR) < _HOURS_OFF_TO_WARN:
            continue
        offset = own["hour"].tail(1).dt.date().cast(pl.Datetime).dt.offset_by("12h").dt.replace_time_zone(timezone)
        ahead_hours = (offset.dt.base_utc_offset() + offset.dt.dst_offset()).dt.total_minutes()[0] / 60
        is_explained = hours_apart(peak + ahead_hours, _WARMEST_HOUR) < 2.5 or hours_apart(peak, 0) < 3.5
        clock = f"{round(peak) % HOURS:02}:00"
        if is_explained and hours_apart(peak, _WARMEST_HOUR) >= _HOURS_OFF_TO_STOP:
            cause = f"station {station} is warmest at about {clock} each day, so its times are not on the local clock"
            raise InputError(file, cause, fix)
        issues.append(Issue(file, "temperature_peaks_oddly", 1, "kept", f"{station} at about {clock}"))
    return issues


def _warmest_hour(station: pl.DataFrame) -> float | None:
    """The peak of the daily wave in temperature, if the days agree on one. Fronts are taken out first."""
    every = station.select("hour", "temp_f").upsample("hour", every="1h")
    swing = pl.col("temp_f") - pl.col("temp_f").rolling_mean(HOURS, center=True)
    days = (
        every.with_columns(pl.col("temp_f").interpolate(), observed=pl.col("temp_f").is_not_null())
        .with_columns(swing=swing)
        .drop_nulls("swing")
        .group_by(pl.col("hour").dt.date(), maintain_order=True)
        .agg("swing", pl.col("observed").sum())
        .filter(pl.col("swing").list.len() == HOURS, pl.col("observed") >= 8)
    )
    if days.height < _FEWEST_DAYS:
        return None
    waves = days["swing"].list.to_array(HOURS).to_numpy() @ _TURN * 2 / HOURS
    # A few days of weather can outweigh a weak wave.
    least_f = _LEAST_SWING_F * (2 if days.height < 7 else 1)
    if abs(waves.mean()) < max(least_f, _LEAST_AGREEMENT * abs(waves).mean()):
        return None
    return float(np.angle(waves.mean()) * HOURS / (2 * np.pi)) % HOURS
