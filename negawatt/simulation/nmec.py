"""Simulates a retrofit program, in a population whose use rises between the baseline year and the next."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Dates, Mask
from negawatt.clock import is_weekend_type
from negawatt.dictionary.schema import ALL
from negawatt.methods.nmec.periods import in_period, with_periods
from negawatt.settings.nmec import NmecSettings
from negawatt.simulation.climate import REGIONS, STATIONS_A_REGION, simulate_weather
from negawatt.simulation.homes import Days, Homes
from negawatt.simulation.study_files import MeterWriter, start_study, write_csv, write_weather

TRUE_SAVINGS_FILE = "true_savings.csv"
TRUE_CUSTOMER_SAVINGS_FILE = "true_customer_savings.csv"
_READINGS_A_SHARD = 6_000_000
_WARM_UP_DAYS = 2
_EVENING, _NIGHT = slice(19, 21), slice(22, 24)
_CLIMATE_ZONES = (3, 13, 13, 12, 11, 11, 2, 1)


@dataclass(frozen=True)
class Retrofit:
    """What to simulate. The baseline year is the one before `year`."""

    participants: int = 300
    pool: int = 1500
    seed: int = 0
    year: int = 2025
    lcas: int = 2
    shift: float = 0.05
    """How much more everyone uses in `year` than before, for reasons that no weather file shows."""
    effect: float = 1.0
    """Scales what the retrofit does. Zero is a program with no effect."""
    gaps: float = 0.002
    """The share of meter-days that are missing."""


def simulate(folder: Path, progress: Callable[[float], None] = lambda done: None, **options: int) -> None:
    """Writes a study of the default shape. The options are `participants`, `pool` and `seed`."""
    write_study(folder, Retrofit(**options), progress)


def write_study(folder: Path, plan: Retrofit, progress: Callable[[float], None] = lambda done: None) -> None:
    """Writes the study and its true savings, by month and by customer, in bounded memory."""
    start_study(folder, {"program": {"name": "Simulated retrofits", "segments": ["care"]}, "nmec": {"method": "auto"}})
    dates = np.arange(
        np.datetime64(date(plan.year - 1, 1, 1)) - _WARM_UP_DAYS, np.datetime64(date(plan.year + 1, 1, 1))
    )
    rng = np.random.default_rng([plan.seed, 1])
    days = Days.draw(rng, simulate_weather(rng, REGIONS[: plan.lcas], dates), is_weekend_type(dates, "US"))
    write_weather(days.weather, folder / "data" / "weather" / "weather.csv")
    write_csv(_typical_year(plan), folder / "data" / "typical_weather.csv")
    customers, homes = _draw_customers(np.random.default_rng([plan.seed, 0]), plan)
    customers = customers.with_columns(days.weather.stations.gather(homes.station))
    level = np.where(dates >= np.datetime64(date(plan.year, 1, 1)), 1 + plan.shift, 1.0)[:, None]
    step, truths = max(_READINGS_A_SHARD // (len(dates) * HOURS), 1), []
    with MeterWriter(folder) as meters:
        for first in range(0, customers.height, step):
            rows, rng = slice(first, first + step), np.random.default_rng([plan.seed, 2, first])
            retrofitted = dates >= customers[rows]["enrolled_on"].to_numpy()[:, None]
            reference_kw, kw = (level * each for each in _loads(rng, plan, homes[rows], days, retrofitted))
            kw[rng.random(kw.shape[:2]) < plan.gaps] = np.nan
            kw[dates >= customers[rows]["left_on"].to_numpy()[:, None]] = np.nan
            truths.append(_true_months(customers[rows], dates, reference_kw, kw))
            meters.write(customers[rows]["meter_id"], dates[_WARM_UP_DAYS:], kw[:, _WARM_UP_DAYS:])
            progress(min((first + step) / customers.height, 1))
    write_csv(customers, folder / "data" / "customers.csv")
    truth = pl.concat(truths).with_columns(program_year=plan.year)
    write_csv(_totals(truth, ["program_year", "lca", "period"]), folder / TRUE_SAVINGS_FILE)
    by_customer = truth.group_by("program_year", "lca", "meter_id").agg(pl.col("^.*_kwh$").sum().round(3))
    write_csv(by_customer.sort("meter_id"), folder / TRUE_CUSTOMER_SAVINGS_FILE)


def _draw_customers(rng: np.random.Generator, plan: Retrofit) -> tuple[pl.DataFrame, Homes]:
    """Participants enroll in the first quarter. One account in twenty, of either kind, closes later in the year."""
    count, regions = plan.participants + plan.pool, REGIONS[: plan.lcas]
    is_participant = rng.permutation(count) < plan.participants
    region = np.arange(count) % len(regions)
    homes = Homes.draw(rng, region * STATIONS_A_REGION + rng.integers(STATIONS_A_REGION, size=count), is_participant)
    new_year, never = np.datetime64(date(plan.year, 1, 1)), np.datetime64("NaT", "D")
    return pl.DataFrame(
        {
            "meter_id": (pl.int_range(count, eager=True) + 1).cast(pl.String).str.zfill(8),
            "lca": pl.Series([each.lca for each in regions]).gather(region),
            "enrolled_on": np.where(is_participant, new_year + rng.integers(0, 90, count), never),
            "left_on": np.where(rng.random(count) < 0.05, new_year + rng.integers(120, 365, count), never),
            "climate_zone": np.array(_CLIMATE_ZONES)[region],
            "electric_heat": np.where(homes.heating_kw > 0, "Yes", "No"),
            "care": np.where(rng.random(count) < 0.45 - 0.15 * homes.size, "Yes", "No"),
        }
    ), homes


def _loads(
    rng: np.random.Generator, plan: Retrofit, homes: Homes, days: Days, retrofitted: Mask
) -> tuple[Array, Array]:
    """`home x date x 24` load without the program and with it.

    On average the retrofit saves a quarter of heating and cooling and 8% of the rest, and a timer moves a fifth of
    the rest from the evening to the night.
    """
    plug_kw, hvac_kw = homes.plug_kw(rng, days), homes.hvac_kw(days, homes.comfort_f(rng, days))
    depth = (plan.effect * rng.gamma(9, 1 / 9, (len(retrofitted), 1)) * retrofitted)[..., None]
    kw = plug_kw * (1 - 0.08 * depth) + hvac_kw * (1 - 0.25 * depth)
    moved_kw = 0.2 * depth * plug_kw[..., _EVENING]
    kw[..., _EVENING] -= moved_kw
    kw[..., _NIGHT] += moved_kw
    return plug_kw + hvac_kw, kw


def _true_months(customers: pl.DataFrame, dates: Dates, reference_kw: Array, kw: Array) -> pl.DataFrame:
    """Each participant's monthly totals, in the metered days of its reporting period under the default settings."""
    default = NmecSettings()
    sites = with_periods(customers, default.blackout_days_before, default.blackout_days_after, default.reporting_days)
    counted = in_period(sites, "reporting", dates) & ~np.isnan(kw[..., 0])
    home, day = np.nonzero(counted)
    daily = customers[home].select(
        "lca",
        "meter_id",
        period=pl.Series(dates[day]).dt.to_string("%Y-%m"),
        counterfactual_kwh=reference_kw.sum(axis=2)[counted],
        savings_kwh=(reference_kw - kw).sum(axis=2)[counted],
    )
    return daily.group_by("lca", "meter_id", "period", maintain_order=True).sum()


def _totals(truth: pl.DataFrame, keys: list[str]) -> pl.DataFrame:
    for column in ("lca", "period"):
        truth = pl.concat([truth, truth.with_columns(pl.lit(ALL).alias(column))])
    totals = truth.group_by(keys).agg(
        pl.col("meter_id").n_unique().alias("customers"), pl.col("^.*_kwh$").sum().round(1)
    )
    return totals.sort(keys)


def _typical_year(plan: Retrofit) -> pl.DataFrame:
    """Another draw of the same climate, two degrees cooler in July."""
    dates = np.arange(np.datetime64("2001-01-01"), np.datetime64("2002-01-01"))
    regions = tuple(replace(region, july_mean_f=region.july_mean_f - 2) for region in REGIONS[: plan.lcas])
    weather = simulate_weather(np.random.default_rng([plan.seed, 3]), regions, dates)
    station, day, hour = np.indices(weather.temp_f.shape).reshape(3, -1)
    days = pl.Series(dates[day])
    return pl.DataFrame(
        {
            "station_id": weather.stations.gather(station),
            "month": days.dt.month(),
            "day": days.dt.day(),
            "hour_ending": hour + 1,
            "temp_f": weather.temp_f.ravel(),
        }
    )
