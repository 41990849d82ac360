"""Simulates a time-of-use rate that customers choose, month by month, while everyone's use is rising."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Dates, Mask
from negawatt.clock import is_weekend_type
from negawatt.dictionary.schema import ALL
from negawatt.intake.files import SETTINGS_FILE
from negawatt.methods.rates.months import DAY_TYPES, Months, rank_peak_days
from negawatt.methods.rates.tariff import calendar_months
from negawatt.methods.weather import Weather
from negawatt.simulation.climate import REGIONS, STATIONS_A_REGION, persistent_noise, simulate_weather
from negawatt.simulation.homes import Days, Homes
from negawatt.simulation.households import Households, Summer
from negawatt.simulation.study_files import TRUTH_FILE, MeterWriter, start_study, write_csv, write_weather

RATE_SECTION = """
[rate]
periods = [{ name = "Peak", hours = [16, 21], days = "weekdays", usd_per_kwh = 0.52 }]
other_usd_per_kwh = 0.33
old_usd_per_kwh = 0.375
"""
PEAK = slice(16, 21)
_LATE, _EARLY = slice(21, 24), slice(13, 16)
_READINGS_A_SHARD = 12_000_000


@dataclass(frozen=True)
class TimeOfUse:
    """What to simulate. The data is `year` and the one before."""

    participants: int = 800
    pool: int = 2400
    seed: int = 0
    year: int = 2025
    lcas: int = 2
    trend: float = 0.04
    """How much more everyone uses each year."""
    drift: float = 0.0
    """How much more still participants use each year, which no control shows."""
    effect: float = 1.0
    """Scales the response. Zero is a rate that changes nothing."""
    homes: Literal["thermostats", "households"] = "thermostats"
    """Which of two unrelated models of a home gives the loads."""
    by_lot: bool = False
    """Whether the rate was offered to half of the homes by lot, rather than to all."""


def simulate(folder: Path, progress: Callable[[float], None] = lambda done: None, **options: int) -> None:
    """Writes a study of the default shape. The options are `participants`, `pool` and `seed`."""
    sizes = {name: options.get(name, getattr(TimeOfUse, name)) for name in ("participants", "pool", "seed")}
    write_study(folder, TimeOfUse(sizes["participants"], sizes["pool"], sizes["seed"]), progress)


def write_study(folder: Path, plan: TimeOfUse, progress: Callable[[float], None] = lambda done: None) -> None:
    """Writes the study and its true impacts, by LCA, month, day type and hour, in bounded memory."""
    sections = {"program": {"name": "Simulated time-of-use rate", "segments": ["care"]}}
    start_study(folder, sections | ({"ex_post": {"randomized_by": "lot"}} if plan.by_lot else {}))
    with (folder / SETTINGS_FILE).open("a", encoding="utf-8") as file:
        file.write(RATE_SECTION)
    world = World(plan)
    write_weather(world.weather, folder / "data" / "weather" / "weather.csv")
    write_csv(world.customers, folder / "data" / "customers.csv")
    write_csv(world.system_load(), folder / "data" / "system_load.csv")
    truths = []
    with MeterWriter(folder) as meters:
        for rows, reference_kw, kw in world.loads():
            truths.append(world.true_totals(rows, reference_kw, kw))
            meters.write(world.customers[rows]["meter_id"], world.dates, kw)
            progress(min(rows.stop / world.customers.height, 1))
    write_csv(true_impacts(truths, plan.year), folder / TRUTH_FILE)


class World:
    """The weather, customers and loads of one simulated rate."""

    def __init__(self, plan: TimeOfUse) -> None:
        self.plan, rng = plan, np.random.default_rng([plan.seed, 1])
        self.dates: Dates = np.arange(
            np.datetime64(date(plan.year - 1, 1, 1)), np.datetime64(date(plan.year + 1, 1, 1))
        )
        self.weather: Weather = simulate_weather(rng, REGIONS[: plan.lcas], self.dates)
        self._is_weekend = is_weekend_type(self.dates, "US")
        self._days = Days.draw(rng, self.weather, self._is_weekend)
        self._summer = Summer.draw(rng, self.weather, self._is_weekend)
        mean_f = self.weather.temp_f.mean(axis=0)
        self._system_mw = (9000 + 260 * (mean_f - 68).clip(0) + 90 * (55 - mean_f).clip(0)).round()
        self._system_mw *= np.where(self._is_weekend, 0.9, 1)[:, None]
        days = {"date": self.dates, "is_weekend": self._is_weekend, "mw": self._system_mw.max(axis=1)}
        self.months = Months.of(
            rank_peak_days(pl.DataFrame(days).with_columns(is_used=True, temp_f=mean_f.mean(axis=1)))
        )
        self._draw_customers(np.random.default_rng([plan.seed, 0]))

    def _draw_customers(self, rng: np.random.Generator) -> None:
        """Moves fall in the first half of the year, most on the first of a month. One mover in eight goes back."""
        plan, count = self.plan, self.plan.participants + self.plan.pool
        moves, region = rng.permutation(count) < plan.participants, np.arange(count) % plan.lcas
        station = region * STATIONS_A_REGION + rng.integers(STATIONS_A_REGION, size=count)
        is_offered = moves | (rng.random(count) < (count / 2 - plan.participants) / max(plan.pool, 1))
        # Under a lot, those who would have accepted are as common among the homes that were never asked.
        is_willing = moves | (plan.by_lot & ~is_offered & (rng.random(count) < 2 * plan.participants / count))
        kind = Homes if plan.homes == "thermostats" else Households
        self._homes, never = kind.draw(rng, station, is_willing), np.datetime64("NaT", "D")
        month = np.datetime64(f"{plan.year}-01") + rng.integers(0, 6, count)
        moved = month.astype("datetime64[D]") + rng.integers(1, 28, count) * (rng.random(count) < 0.3)
        self.customers = pl.DataFrame(
            {
                "meter_id": (pl.int_range(count, eager=True) + 1).cast(pl.String).str.zfill(8),
                "lca": pl.Series([each.lca for each in REGIONS]).gather(region),
                "station_id": self.weather.stations.gather(station),
                "enrolled_on": np.where(moves, moved, never),
                "left_on": np.where(moves & (rng.random(count) < 1 / 8), moved + rng.integers(45, 300, count), never),
                "care": np.where(rng.random(count) < 0.3, "Yes", "No"),
            }
            | ({"lot": np.where(is_offered, "Offered", "Control")} if plan.by_lot else {})
        )

    def system_load(self) -> pl.DataFrame:
        stamps = (self.dates.astype("datetime64[h]")[:, None] + np.arange(HOURS)).ravel().astype("datetime64[us]")
        rows = pl.DataFrame({"timestamp": stamps, "mw": self._system_mw.ravel().round()})
        # Without the small hours, no stamp is one that a clock change skips or repeats.
        return rows.filter(pl.col("timestamp").dt.hour() >= 3)

    def loads(self) -> Iterator[tuple[slice, Array, Array]]:
        """Some customers at a time: their rows, and `home x date x 24` load without the rate and as metered."""
        step = max(_READINGS_A_SHARD // (len(self.dates) * HOURS), 1)
        for first in range(0, self.customers.height, step):
            rows, rng = slice(first, first + step), np.random.default_rng([self.plan.seed, 2, first])
            customers, homes = self.customers[rows], self._homes[rows]
            if isinstance(homes, Homes):
                plug_kw, hvac_kw = (
                    homes.plug_kw(rng, self._days),
                    homes.hvac_kw(self._days, homes.comfort_f(rng, self._days)),
                )
            else:
                plug_kw, hvac_kw = homes.loads_kw(rng, self._summer)
            level = self._level(rng, customers)[..., None]
            reference_kw = level * (plug_kw + hvac_kw)
            kw = reference_kw - level * self._response_kw(rng, customers, plug_kw, hvac_kw)
            kw[rng.random(kw.shape[:2]) < 0.002] = np.nan
            yield rows, reference_kw, kw

    def _level(self, rng: np.random.Generator, customers: pl.DataFrame) -> Array:
        """`home x date`: the trend, a home's own slow changes of life, and spells that last some weeks."""
        shape, years = (customers.height, len(self.dates)), np.arange(len(self.dates)) / 365
        growth = self.plan.trend + self.plan.drift * customers["enrolled_on"].is_not_null().to_numpy()[:, None]
        wander = np.cumsum(rng.normal(0, 0.1 / np.sqrt(365), shape), axis=1)
        return np.asarray(np.exp(growth * years + wander + 0.1 * persistent_noise(rng, shape, 0.93)))

    def _on_rate(self, customers: pl.DataFrame) -> Mask:
        joined, left = (customers[name].to_numpy()[:, None] for name in ("enrolled_on", "left_on"))
        return np.asarray((self.dates >= joined) & ~(self.dates >= left))

    def _response_kw(self, rng: np.random.Generator, customers: pl.DataFrame, plug_kw: Array, hvac_kw: Array) -> Array:
        """In the peak, a tenth of appliance use and 15% of heating and cooling stop, on average.

        Most of the first is made up late in the evening, and a third of the second by pre-cooling.
        """
        depth = rng.gamma(4, 1 / 4, (customers.height, 1)) * np.where(customers["care"] == "Yes", 0.6, 1.15)[:, None]
        depth = (self.plan.effect * depth * (self._on_rate(customers) & ~self._is_weekend))[..., None]
        appliance_kw, climate_kw = 0.1 * depth * plug_kw[..., PEAK], 0.15 * depth * hvac_kw[..., PEAK]
        response_kw = np.zeros(plug_kw.shape)
        response_kw[..., PEAK] = appliance_kw + climate_kw
        response_kw[..., _LATE] = -0.7 / 3 * appliance_kw.sum(axis=2, keepdims=True)
        response_kw[..., _EARLY] = -0.33 / 3 * climate_kw.sum(axis=2, keepdims=True)
        return response_kw

    def true_totals(self, rows: slice, reference_kw: Array, kw: Array) -> pl.DataFrame:
        """The total reference load and impact of some customers while on the rate, by LCA, month, day type and hour."""
        customers, totals = self.customers[rows], []
        on_rate = self._on_rate(customers) & ~np.isnan(kw[..., 0])
        for lca in customers["lca"].unique().sort():
            own = np.flatnonzero((customers["lca"] == lca).to_numpy() & on_rate.any(axis=1))
            values = (np.ones_like(kw[own]), reference_kw[own], reference_kw[own] - kw[own])
            daily = np.stack([np.where(on_rate[own, :, None], each, 0).sum(axis=0) for each in values])
            means = self.months.means(daily)[:, -12:, : len(DAY_TYPES)]
            month, day_type, hour = np.indices(means.shape[1:]).reshape(3, -1)
            keys = {"month": calendar_months(self.months.starts[-12:])[month], "hour_ending": hour + 1}
            measures = dict(zip(("customers", "reference_kw", "impact_kw"), means.reshape(3, -1), strict=True))
            totals.append(
                pl.DataFrame({"lca": lca, "day_type": pl.Series(DAY_TYPES).gather(day_type)} | keys | measures)
            )
        return pl.concat(totals)


def true_impacts(totals: list[pl.DataFrame], year: int) -> pl.DataFrame:
    """kW a customer on the rate, from the pieces of `World.true_totals`."""
    rows, keys = pl.concat(totals), ["lca", "month", "day_type", "hour_ending"]
    rows = pl.concat([rows, rows.with_columns(lca=pl.lit(ALL))]).group_by(keys).sum().filter(pl.col("customers") > 0)
    means = (pl.col("reference_kw", "impact_kw") / pl.col("customers")).round(6)
    return rows.select(pl.lit(year).alias("program_year"), *keys, pl.col("customers").round(2), means).sort(keys)
