"""Simulates a thermostat program: pre-cooling, a setback that some override, snapback, and groups drawn by lot."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Integers, Mask
from negawatt.clock import is_weekend_type
from negawatt.simulation.climate import REGIONS, STATIONS_A_REGION, simulate_weather
from negawatt.simulation.households import Households, Summer
from negawatt.simulation.season import Season
from negawatt.simulation.study_files import TRUTH_FILE, MeterWriter, start_study, write_csv, write_weather
from negawatt.simulation.true_forecast import ScenarioDays
from negawatt.simulation.truth import Truth

LOTS = ("A", "B", "C")
_HOUSEHOLDS_A_SHARD = 2000
_ONLINE_SHARE = 0.85
_FIRST_HOUR_SHED = 0.42
_SHED_KEPT_AN_HOUR = 0.82
_PRE_COOLING_RISE = 0.22
_SNAPBACK_SHARES = (0.16, 0.09, 0.04)
_WAKING_HOUR = 7


@dataclass(frozen=True)
class Thermostats:
    """What to simulate."""

    participants: int = 1500
    pool: int = 0
    """Households that are not enrolled. Under `offer`, they are those who declined or were not asked."""
    seed: int = 0
    years: tuple[int, ...] = (2025,)
    lcas: int = 3
    days: int = 92
    events: int = 9
    lots: Literal["none", "rotating", "fixed", "offer"] = "rotating"
    """One of three lots sits out each event in turn; or lot C always does; or only lots A and B were asked to join."""
    pre_cooling_hours: int = 3
    all_day_saving: float = 0.0
    """The share of their load that participants save from waking until the event ends."""
    opt_outs_an_hour: float = 0.06
    notice_hours: int | None = None
    """How long before the start the events file says that customers were told."""
    effect: float = 1.0
    """Scales everything that the program does. Zero is a program with no effect."""
    gaps: float = 0.002
    """The share of meter-days that are missing."""
    first_hour: int = 16
    hours: int = 4

    @property
    def window(self) -> slice:
        return slice(self.first_hour, self.first_hour + self.hours)


def simulate(folder: Path, progress: Callable[[float], None] = lambda done: None, **options: int) -> None:
    """Writes a study with rotating holdouts. The options are `participants`, `pool` and `seed`."""
    write_study(folder, Thermostats(notice_hours=3, hours=5, **options), progress)  # type: ignore[arg-type]


def write_study(folder: Path, plan: Thermostats, progress: Callable[[float], None] = lambda done: None) -> None:
    """Writes the study and its `true_impacts.csv`, in bounded memory."""
    design = {} if plan.lots == "none" else {"ex_post": {"randomized_by": "lot"}}
    start_study(folder, {"program": {"name": "Simulated smart thermostats", "segments": ["care"]}} | design)
    customers, households = draw_customers(plan)
    truth, events = Truth(), []
    share = np.isin(np.arange(HOURS), np.arange(HOURS)[plan.window]) * 1.0
    with MeterWriter(folder) as meters:
        for position, year in enumerate(plan.years):
            summer, event_days = draw_summer(plan, year)
            dates, called = summer.weather.dates, _called(plan, customers)
            write_weather(summer.weather, folder / "data" / "weather" / f"{year}.csv")
            events.append(event_rows(plan, dates[event_days]))
            for rows, kw, reference_kw, impact_kw in _shards(plan, year, households, summer, event_days, called):
                truth.add(year, customers[rows]["lca"], dates[event_days], called[rows], share, reference_kw, impact_kw)
                meters.write(customers[rows]["meter_id"], dates, kw)
                progress((position + min(rows.stop / customers.height, 1)) / len(plan.years))
    write_csv(pl.concat(events), folder / "data" / "events.csv")
    stations = summer.weather.stations.gather(households.station)
    write_csv(customers.with_columns(stations), folder / "data" / "customers.csv")
    write_csv(truth.table(), folder / TRUTH_FILE)


def simulate_season(plan: Thermostats) -> Season:
    """The plan's first year, in memory."""
    customers, households = draw_customers(plan)
    summer, event_days = draw_summer(plan, plan.years[0])
    _, kw, _, impact_kw = zip(
        *_shards(plan, plan.years[0], households, summer, event_days, _called(plan, customers)), strict=True
    )
    rows = event_rows(plan, summer.weather.dates[event_days])
    limits = pl.format('{{"lot": "{}"}}', "lot") if "lot" in rows else pl.lit("{}")
    return Season(
        customers.with_columns(summer.weather.stations.gather(households.station)),
        summer.weather,
        summer.is_weekend,
        np.concatenate(kw),
        event_days,
        plan.window,
        np.concatenate(impact_kw),
        dispatches=rows.rename({"start": "starts_at", "end": "ends_at"}).with_columns(applies_to=limits),
    )


def true_forecast(
    plan: Thermostats, scenario_weather: pl.DataFrame, hours: tuple[int, int] | None = None
) -> pl.DataFrame:
    """What the participants would deliver on each scenario day, as `ScenarioDays.table` gives it.

    `hours` is the start and end of the event; by default, those of the plan.
    """
    customers, households = draw_customers(plan)
    scenarios, rng = ScenarioDays.of(scenario_weather, REGIONS[: plan.lcas]), np.random.default_rng([plan.seed, 3])
    rows, weather = scenarios.sample(customers), scenarios.days.weather
    plan = replace(plan, first_hour=hours[0], hours=hours[1] - hours[0]) if hours else plan
    # Each household takes one holiday in the days that it is run for, so they are run a whole season at a time.
    count, length = len(weather.dates), plan.days + plan.days % 2
    seasons = []
    for days in np.resize(np.arange(count), (-(-count // length), length)):
        temp_f = weather.temp_f[:, days]
        summer = Summer(replace(weather, temp_f=temp_f), days < 0, np.zeros(temp_f.shape[:2]), np.zeros(length))
        seasons.append(np.stack(households[rows].loads_kw(rng, summer)))
    appliance_kw, cooling_kw = np.concatenate(seasons, axis=2)[:, :, :count]
    reference_kw = appliance_kw + cooling_kw
    impact_kw = event_impact_kw(rng, plan, households[rows], reference_kw, cooling_kw)
    return scenarios.table(customers["lca"].gather(rows), reference_kw, reference_kw - impact_kw)


def draw_customers(plan: Thermostats) -> tuple[pl.DataFrame, Households]:
    """The customers file, but for stations, and the households behind it."""
    rng, count, regions = np.random.default_rng([plan.seed, 0]), plan.participants + plan.pool, REGIONS[: plan.lcas]
    lot = rng.permutation(count) % len(LOTS)
    is_asked = (lot < len(LOTS) - 1) | (plan.lots != "offer")
    # As many of those who were not asked would have joined, so the lots are alike in all but the offer.
    is_willing = rng.permutation(count) < plan.participants / is_asked.mean()
    is_enrolled = is_willing & is_asked
    shares = np.array([region.share for region in regions])
    region = rng.choice(len(regions), count, p=shares / shares.sum())
    station = region * STATIONS_A_REGION + rng.integers(STATIONS_A_REGION, size=count)
    households = Households.draw(rng, station, is_willing)
    joined_on = np.datetime64(date(plan.years[0], 5, 1)) - rng.integers(700, size=count)
    customers = pl.DataFrame(
        {
            "meter_id": (pl.int_range(count, eager=True) + 1).cast(pl.String).str.zfill(8),
            "lca": pl.Series([each.lca for each in regions]).gather(region),
            "enrolled_on": np.where(is_enrolled, joined_on, np.datetime64("NaT", "D")),
            "left_on": np.full(count, np.datetime64("NaT", "D")),
            "care": np.where(rng.random(count) < 0.5 - 0.6 * households.standby_kw, "Yes", "No"),
        }
    )
    if plan.lots != "none":
        in_trial = pl.Series(is_enrolled | (plan.lots == "offer"))
        customers = customers.with_columns(lot=pl.when(in_trial).then(pl.Series(LOTS).gather(lot)))
    return customers, households


def draw_summer(plan: Thermostats, year: int) -> tuple[Summer, Integers]:
    """A year's days, and which have events: the weekdays that a forecast, which is a little off, said were hottest."""
    rng, first = np.random.default_rng([plan.seed, 1, year]), np.datetime64(date(year, 6, 15))
    dates = np.arange(first, first + plan.days)
    summer = Summer.draw(rng, simulate_weather(rng, REGIONS[: plan.lcas], dates), is_weekend_type(dates, "US"))
    forecast_f = summer.weather.temp_f.mean(axis=0).max(axis=1) + rng.normal(0, 2, plan.days)
    return summer, np.sort(np.argsort(np.where(summer.is_weekend, np.inf, -forecast_f))[: plan.events])


def event_rows(plan: Thermostats, dates: np.ndarray) -> pl.DataFrame:
    """Rows of the events file: one for each lot that is called, if not everyone is."""
    start = dates.astype("datetime64[us]") + np.timedelta64(plan.first_hour, "h")
    rows = pl.DataFrame({"start": start, "end": start + np.timedelta64(plan.hours, "h")})
    if plan.notice_hours is not None:
        rows = rows.with_columns(notified_at=pl.col("start") - pl.duration(hours=plan.notice_hours))
    if plan.lots in ("rotating", "fixed"):
        event, lot = np.nonzero(_lots_called(plan).T)
        rows = rows[event].with_columns(lot=pl.Series(LOTS).gather(lot))
    return rows


def _lots_called(plan: Thermostats) -> Mask:
    """`lot x event`."""
    resting = np.arange(plan.events) % len(LOTS) if plan.lots == "rotating" else np.full(plan.events, len(LOTS) - 1)
    return np.asarray(np.arange(len(LOTS))[:, None] != resting)


def _called(plan: Thermostats, customers: pl.DataFrame) -> Mask:
    """`customer x event`."""
    called = np.repeat(customers["enrolled_on"].is_not_null().to_numpy()[:, None], plan.events, axis=1)
    if plan.lots in ("rotating", "fixed"):
        called &= _lots_called(plan)[np.searchsorted(LOTS, customers["lot"].fill_null(LOTS[0]).to_list())]
    return called


def _shards(
    plan: Thermostats, year: int, households: Households, summer: Summer, event_days: Integers, called: Mask
) -> Iterator[tuple[slice, Array, Array, Array]]:
    """Some households' rows, their metered load on every date, and their reference load and impact on event days."""
    for first in range(0, len(called), _HOUSEHOLDS_A_SHARD):
        rows, rng = slice(first, first + _HOUSEHOLDS_A_SHARD), np.random.default_rng([plan.seed, 2, year, first])
        kw, cooling_kw = households[rows].loads_kw(rng, summer)
        kw += cooling_kw
        reference_kw = kw[:, event_days]
        impact_kw = event_impact_kw(rng, plan, households[rows], reference_kw, cooling_kw[:, event_days])
        impact_kw *= called[rows, :, None]
        kw[:, event_days] -= impact_kw
        kw[rng.random(kw.shape[:2]) < plan.gaps] = np.nan
        yield rows, kw, reference_kw, impact_kw


def event_impact_kw(
    rng: np.random.Generator, plan: Thermostats, households: Households, reference_kw: Array, cooling_kw: Array
) -> Array:
    """`household x event x 24` reductions if called, given the whole load and the air conditioner's part of it."""
    start, end = plan.window.start, plan.window.stop
    headroom_kw = households.cooling_kw[:, None, None] - cooling_kw
    impact_kw = np.zeros(cooling_kw.shape)
    before = slice(start - plan.pre_cooling_hours, start)
    impact_kw[..., before] = -np.minimum(_PRE_COOLING_RISE * cooling_kw[..., start, None], headroom_kw[..., before])
    stays = (rng.random((*cooling_kw.shape[:2], plan.hours)) >= plan.opt_outs_an_hour).cumprod(axis=2)
    shed_kw = _FIRST_HOUR_SHED * _SHED_KEPT_AN_HOUR ** np.arange(plan.hours) * stays * cooling_kw[..., plan.window]
    impact_kw[..., plan.window] = shed_kw
    for hour, share in zip(range(end, HOURS), _SNAPBACK_SHARES, strict=False):
        impact_kw[..., hour] = -np.minimum(share * shed_kw.sum(axis=2), headroom_kw[..., hour])
    impact_kw *= rng.random((*cooling_kw.shape[:2], 1)) < _ONLINE_SHARE
    awake = slice(_WAKING_HOUR, end)
    impact_kw[..., awake] += plan.all_day_saving * (reference_kw - impact_kw)[..., awake]
    return plan.effect * impact_kw
