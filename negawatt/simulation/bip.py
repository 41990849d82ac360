"""Simulates an interruptible program: when called, businesses drop towards their firm service levels (FSL)."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, datetime, time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Mask
from negawatt.clock import is_weekend_type
from negawatt.methods.weather import Weather
from negawatt.simulation.businesses import INDUSTRIES, PER_HOUR, Businesses
from negawatt.simulation.climate import REGIONS, STATIONS_A_REGION, persistent_noise, simulate_weather
from negawatt.simulation.study_files import TRUTH_FILE, MeterWriter, start_study, write_csv, write_weather
from negawatt.simulation.truth import Truth

EMERGENCY = "ELRP"
_BUSINESSES_A_SHARD = 300
_RECOVERY_HOURS = 0.75


class Call(NamedTuple):
    """An event. `rank` places its day among the weekdays, from the hottest."""

    rank: int
    start: time
    end: time
    first_sub_lap_only: bool = False
    is_emergency: bool = False


CALLS = (
    Call(0, time(17), time(20), is_emergency=True),
    Call(1, time(19, 45), time(20, 19)),
    Call(3, time(17), time(20)),
    Call(5, time(17, 30), time(20, 15)),
    Call(8, time(17), time(20)),
    Call(12, time(17), time(20)),
    Call(30, time(16), time(18), first_sub_lap_only=True),
)


@dataclass(frozen=True)
class Interruptible:
    """What to simulate."""

    participants: int = 300
    pool: int = 0
    seed: int = 0
    year: int = 2025
    lcas: int = 3
    days: int = 153
    """From 1 May."""
    gaps: float = 0.002
    """The share of meter-days that are missing."""


def simulate(folder: Path, progress: Callable[[float], None] = lambda done: None, **options: int) -> None:
    """Writes a study of the default shape. The options are `participants`, `pool` and `seed`."""
    write_study(folder, Interruptible(**options), progress)


def write_study(folder: Path, plan: Interruptible, progress: Callable[[float], None] = lambda done: None) -> None:
    """Writes the study, with 15-minute data, and `true_impacts.csv`, which leaves out the emergency program's part."""
    start_study(
        folder,
        {
            "program": {"name": "Simulated interruptible program", "segments": ["notice"]},
            "ex_post": {"method": "customer_regression"},
            "customer_regression": {"report_by": ["sub_lap"]},
        },
    )
    rng = np.random.default_rng([plan.seed, 0])
    dates = np.datetime64(date(plan.year, 5, 1)) + np.arange(plan.days)
    weather, is_weekend = simulate_weather(rng, REGIONS[: plan.lcas], dates), is_weekend_type(dates, "US")
    trade = np.exp(0.015 * persistent_noise(rng, (plan.days,), 0.5))
    hottest = np.argsort(-np.where(is_weekend, -np.inf, weather.temp_f.mean(axis=0).max(axis=1)))
    days = hottest[[call.rank for call in CALLS]]
    customers, businesses = _draw_customers(rng, plan, weather)
    # Most drop to their FSL or a little past it, some go part of the way, and a few do nothing.
    kind = rng.choice(3, customers.height, p=[0.75, 0.17, 0.08])
    compliance = np.choose(kind, [rng.uniform(0.98, 1.08, len(kind)), rng.uniform(0.3, 0.9, len(kind)), 0.0])
    first_sub_lap, truth = customers["sub_lap"].min(), Truth()
    with MeterWriter(folder) as meters:
        for first in range(0, customers.height, _BUSINESSES_A_SHARD):
            rows, shard_rng = slice(first, first + _BUSINESSES_A_SHARD), np.random.default_rng([plan.seed, 1, first])
            own, kw = customers[rows], businesses[rows].kw(shard_rng, weather, is_weekend, trade)
            for call, day in zip(CALLS, days, strict=True):
                reached = (own["sub_lap"] == first_sub_lap) | (not call.first_sub_lap_only)
                called = (own["enrolled_on"].is_not_null() & reached).to_numpy()
                reference_kw = _hourly(kw[:, day])
                kw[:, day], credited_kw = _respond(call, own, called, compliance[rows], kw[:, day])
                share = _hourly(_covered(call, 0.0)[None])[0]
                loads = (reference_kw[:, None], credited_kw[:, None])
                truth.add(plan.year, own["lca"], dates[[day]], called[:, None], share, *loads)
            kw[shard_rng.random(kw.shape[:2]) < plan.gaps] = np.nan
            meters.write(own["meter_id"], dates, kw)
            progress(min((first + _BUSINESSES_A_SHARD) / customers.height, 1))
    events = [
        {
            "start": datetime.combine(day, call.start),
            "end": datetime.combine(day, call.end),
            "program": program,
            "sub_lap": first_sub_lap if call.first_sub_lap_only else None,
        }
        for call, day in zip(CALLS, dates[days].tolist(), strict=True)
        for program in ([None, EMERGENCY] if call.is_emergency else [None])
    ]
    write_csv(pl.DataFrame(events).sort("start", "program"), folder / "data" / "events.csv")
    write_weather(weather, folder / "data" / "weather" / f"{plan.year}.csv")
    write_csv(customers, folder / "data" / "customers.csv")
    write_csv(truth.table(), folder / TRUTH_FILE)


def _draw_customers(rng: np.random.Generator, plan: Interruptible, weather: Weather) -> tuple[pl.DataFrame, Businesses]:
    count, regions = plan.participants + plan.pool, REGIONS[: plan.lcas]
    is_participant = rng.permutation(count) < plan.participants
    shares = np.array([region.share for region in regions])
    region = rng.choice(len(regions), count, p=shares / shares.sum())
    station = region * STATIONS_A_REGION + rng.integers(STATIONS_A_REGION, size=count)
    businesses = Businesses.draw(rng, station)
    fsl_kw = (businesses.size_kw * rng.uniform(0.05, 0.4, count) * (rng.random(count) < 0.75)).round()
    return pl.DataFrame(
        {
            "meter_id": (pl.int_range(count, eager=True) + 1).cast(pl.String).str.zfill(8),
            "lca": pl.Series([each.lca for each in regions]).gather(region),
            "station_id": weather.stations.gather(station),
            "enrolled_on": np.where(is_participant, np.datetime64(date(plan.year, 1, 1)), np.datetime64("NaT", "D")),
            "fsl_kw": np.where(is_participant, fsl_kw, np.nan),
            "naics": pl.Series([each.naics for each in INDUSTRIES]).gather(businesses.industry),
            "programs": pl.Series([None, EMERGENCY]).gather((is_participant & (rng.random(count) < 0.2)).astype(int)),
            "sub_lap": "SLAP-" + pl.Series(station + 1).cast(pl.String),
            "notice": pl.Series(["15 minutes", "30 minutes"]).gather((rng.random(count) < 0.7).astype(int)),
        },
        nan_to_null=True,
    ), businesses


def _hours(moment: time) -> float:
    return moment.hour + moment.minute / 60


def _covered(call: Call, delay_hours: Array | float) -> Array:
    """The share of each quarter hour from some time after an event's start to its end."""
    quarter = np.arange(HOURS * PER_HOUR)
    start, end = (_hours(call.start) + delay_hours) * PER_HOUR - quarter, _hours(call.end) * PER_HOUR - quarter
    return np.asarray((np.clip(end, 0, 1) - np.clip(start, 0, 1)).clip(0))


def _hourly(kw: Array) -> Array:
    return np.asarray(kw.reshape(len(kw), HOURS, PER_HOUR).mean(axis=2))


def _respond(call: Call, customers: pl.DataFrame, called: Mask, compliance: Array, kw: Array) -> tuple[Array, Array]:
    """An event day's `business x 96` load, and the `business x 24` impact that is this program's."""
    fsl_kw = customers["fsl_kw"].fill_null(0).to_numpy()[:, None]
    # A business sheds its load halfway through its notice, and takes a while to start up again.
    delay_hours = np.where((customers["notice"] == "15 minutes").to_numpy(), 0.125, 0.25)[:, None]
    since_end = (np.arange(kw.shape[1]) + 0.5) / PER_HOUR - _hours(call.end)
    recovering = np.where(since_end > 0, np.exp(-since_end.clip(0) / _RECOVERY_HOURS), 0)
    depth = np.maximum(_covered(call, delay_hours), recovering) * called[:, None]
    is_dual = (customers["programs"].is_not_null().to_numpy() & call.is_emergency)[:, None]
    floor_kw = np.where(is_dual, 0.2 * fsl_kw, fsl_kw)
    event_kw = kw - depth * np.minimum(compliance[:, None] * (kw - floor_kw).clip(0), kw)
    impact_kw, owed_kw = _hourly(kw - event_kw), (_hourly(kw) - fsl_kw).clip(0)
    capped = is_dual & (_hourly(_covered(call, 0.0)[None]) > 0)
    return event_kw, np.where(capped, np.minimum(impact_kw, owed_kw), impact_kw)
