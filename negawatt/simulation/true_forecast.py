"""Lays scenario weather out as days that a simulator can run, which gives the true answer to a forecast."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Integers, Mask
from negawatt.dictionary.schema import ALL
from negawatt.methods.weather import Weather
from negawatt.simulation.climate import Region, station_names, usual_irradiance
from negawatt.simulation.homes import Days

TRUE_FORECAST_FILE = "true_forecast.csv"
_DAY = ("scenario", "day_type", "month")
_LEAST_HOMES = 3000
_HUMIDITY = 40.0


@dataclass(frozen=True)
class ScenarioDays:
    """Each scenario day twice, as weekdays: once to bring buildings to its temperature, and once for the event."""

    keys: pl.DataFrame
    """`scenario, day_type, month`."""
    days: Days

    @classmethod
    def of(cls, scenario_weather: pl.DataFrame, regions: tuple[Region, ...]) -> "ScenarioDays":
        """From the rows of a scenario weather file, by `station_id`."""
        keys, stations = scenario_weather.select(_DAY).unique().sort(_DAY), station_names(regions)
        rows = scenario_weather.join(keys.with_row_index("day"), _DAY)
        station = rows["station_id"].replace_strict(stations, range(len(stations))).to_numpy()
        temp_f = np.full((len(stations), keys.height, HOURS), np.nan)
        temp_f[station, rows["day"].to_numpy(), rows["hour_ending"].to_numpy() - 1] = rows["temp_f"]
        temp_f = temp_f.repeat(2, axis=1)
        dates = (np.datetime64("2001-01") + keys["month"].to_numpy().repeat(2) - 1).astype("datetime64[D]") + 14
        irradiance = np.broadcast_to(usual_irradiance(dates), temp_f.shape)
        weather = Weather(stations, dates, temp_f, np.full(temp_f.shape, _HUMIDITY), irradiance)
        return cls(keys, Days(weather, np.zeros(len(dates), bool), np.ones(temp_f.shape[:2])))

    @property
    def is_event(self) -> Mask:
        return np.tile([False, True], self.keys.height)

    @staticmethod
    def sample(customers: pl.DataFrame) -> Integers:
        """The rows of the participants who never leave, repeated until their chance habits average out."""
        rows = np.flatnonzero((customers["enrolled_on"].is_not_null() & customers["left_on"].is_null()).to_numpy())
        return np.tile(rows, max(_LEAST_HOMES // max(len(rows), 1), 1))

    def table(self, lca: pl.Series, reference_kw: Array, kw: Array) -> pl.DataFrame:
        """Mean `reference_kw` and `impact_kw` for each `lca` (and `All`), scenario day and `hour_ending`.

        The loads are `home x date x 24` on `days`, without the events and with them.
        """
        loads = {"reference_kw": reference_kw[:, self.is_event], "impact_kw": (reference_kw - kw)[:, self.is_event]}
        hours = self.keys.join(
            pl.DataFrame({"hour_ending": range(1, HOURS + 1)}), how="cross", maintain_order="left_right"
        )
        groups = {ALL: np.ones(len(lca), bool)} | {name: (lca == name).to_numpy() for name in lca.unique().sort()}
        return pl.concat(
            hours.select(pl.lit(name).alias("lca"), pl.all()).with_columns(
                **{column: values[homes].mean(axis=0).ravel().round(6) for column, values in loads.items()}
            )
            for name, homes in groups.items()
        )
