"""Hourly weather as arrays, and degree hours."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Dates, Integers

BASE_F = 65.0


def cooling_degree_hours(temp_f: Array, base_f: float = BASE_F) -> Array:
    """Degrees above the base in each hour; zero below it."""
    return (temp_f - base_f).clip(0)


def heating_degree_hours(temp_f: Array, base_f: float = BASE_F) -> Array:
    """Degrees below the base in each hour; zero above it."""
    return (base_f - temp_f).clip(0)


@dataclass(frozen=True)
class Weather:
    """`station x date x 24` arrays on the program's clock, with NaN for gaps."""

    stations: pl.Series
    dates: Dates
    temp_f: Array
    humidity: Array
    """Relative humidity, percent."""
    irradiance: Array
    """Global horizontal irradiance, W/m2."""

    @classmethod
    def from_hours(cls, hours: pl.DataFrame, stations: pl.Series, dates: Dates) -> "Weather":
        """From rows of `station_id, date, hour_ending` and whichever of the three measures there are."""
        rows = hours.join(pl.DataFrame({"station_id": stations}).with_row_index("station"), "station_id")
        rows = rows.join(pl.DataFrame({"date": dates}).with_row_index("day"), "date")
        where = (rows["station"].to_numpy(), rows["day"].to_numpy(), rows["hour_ending"].to_numpy() - 1)
        measures = np.full((3, len(stations), len(dates), HOURS), np.nan)
        for values, name in zip(measures, ("temp_f", "humidity", "irradiance"), strict=True):
            if name in rows.columns:
                values[where] = rows[name].to_numpy()
        return cls(stations, dates, *measures)

    def on(self, dates: Dates) -> "Weather":
        """The weather on some of its dates."""
        days = np.searchsorted(self.dates, dates)
        return Weather(self.stations, dates, self.temp_f[:, days], self.humidity[:, days], self.irradiance[:, days])

    def positions(self, station_ids: pl.Series) -> Integers:
        """Where each of some customers' stations is on the first axis."""
        return station_ids.cast(pl.Enum(self.stations)).to_physical().to_numpy().astype(np.intp)
