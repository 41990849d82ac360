"""Simulates residential critical peak pricing: on the most extreme days, participants let their homes drift."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Dates, Mask
from negawatt.clock import is_weekend_type
from negawatt.methods.customers import enrolled_on
from negawatt.simulation.climate import REGIONS, STATIONS_A_REGION, simulate_weather
from negawatt.simulation.homes import Days, Homes
from negawatt.simulation.responses import cooling_shed_kw, smartrate_keenness
from negawatt.simulation.season import Season
from negawatt.simulation.study_files import TRUTH_FILE, MeterWriter, start_study, write_csv, write_weather
from negawatt.simulation.true_forecast import ScenarioDays
from negawatt.simulation.truth import Truth

_READINGS_A_SHARD = 6_000_000
_WARM_UP_DAYS = 2
_SHARE_SHED = 0.25


@dataclass(frozen=True)
class PeakPricing:
    """What to simulate."""

    participants: int = 600
    pool: int = 3000
    seed: int = 0
    years: tuple[int, ...] = (2024, 2025)
    lcas: int = 3
    days: int = 92
    events: int = 9
    cold: bool = False
    """Winter mornings from January, rather than summer afternoons from mid-June."""
    effect: float = 1.0
    """Scales how much participants do. Zero is a program with no effect."""
    segments: tuple[str, ...] = ("care", "dual")
    """Which of `care`, `dual` and `tou` to report by."""
    gaps: float = 0.002
    """The share of meter-days that are missing."""
    hours: tuple[int, int] | None = None
    """The start and end of events. Default: 2 to 7 pm, or 6 to 10 am if `cold`."""
    response: Literal["setback", "share", "cooling"] = "setback"
    """What participants do: move the thermostat and put off chores, shed a share of all their load, or use less air
    conditioning in the way that SmartRate's customers did."""
    first_day: tuple[int, int] | None = None
    """The month and day on which each year's readings begin. Default: 15 June, or 3 January if `cold`."""
    event_each_month: bool = False
    """Whether every month gets an event, before the rest go to the most extreme days."""

    @property
    def window(self) -> slice:
        return slice(*(self.hours or ((6, 10) if self.cold else (14, 19))))


def simulate(folder: Path, progress: Callable[[float], None] = lambda done: None, **options: int) -> None:
    """Writes a study of the default shape. The options are `participants`, `pool` and `seed`."""
    write_study(folder, PeakPricing(**options), progress)  # type: ignore[arg-type]


def write_study(folder: Path, plan: PeakPricing, progress: Callable[[float], None] = lambda done: None) -> None:
    """Writes the study and its `true_impacts.csv`, in bounded memory."""
    start_study(folder, {"program": {"name": "Simulated peak pricing", "segments": list(plan.segments)}})
    rng = np.random.default_rng([plan.seed, 0])
    customers, homes = draw_customers(rng, plan)
    keenness = _keenness(rng, plan, customers)
    truth, events = Truth(), []
    with MeterWriter(folder) as meters:
        for position, year in enumerate(plan.years):
            days = draw_days(np.random.default_rng([plan.seed, 1, year]), plan, year)
            dates = days.weather.dates
            event_days = _event_days(np.random.default_rng([plan.seed, 2, year]), plan, days)
            events.append(dates[event_days].astype("datetime64[us]"))
            write_weather(days.weather, folder / "data" / "weather" / f"{year}.csv")
            step = max(_READINGS_A_SHARD // (len(dates) * HOURS), 1)
            for first in range(0, customers.height, step):
                rows, shard_rng = (
                    slice(first, first + step),
                    np.random.default_rng([plan.seed, 3, year, first]),
                )
                called = np.column_stack([enrolled_on(customers[rows], day) for day in dates[event_days].tolist()])
                effort = np.zeros((len(called), len(dates)))
                effort[:, event_days] = called * keenness[rows, None]
                reference_kw, kw = _loads(
                    shard_rng, plan, homes[rows], days, effort, (customers[rows]["dual"] == "Yes").to_numpy()
                )
                share = np.isin(np.arange(HOURS), np.arange(HOURS)[plan.window]) * 1.0
                impact_kw = reference_kw[:, event_days] - kw[:, event_days]
                truth.add(
                    year,
                    customers[rows]["lca"],
                    dates[event_days],
                    called,
                    share,
                    reference_kw[:, event_days],
                    impact_kw,
                )
                kw[shard_rng.random(kw.shape[:2]) < plan.gaps] = np.nan
                meters.write(customers[rows]["meter_id"], dates[_WARM_UP_DAYS:], kw[:, _WARM_UP_DAYS:])
                progress((position + min((first + step) / customers.height, 1)) / len(plan.years))
    midnight = np.concatenate(events)
    start, end = (midnight + np.timedelta64(hour, "h") for hour in (plan.window.start, plan.window.stop))
    write_csv(pl.DataFrame({"start": start, "end": end}), folder / "data" / "events.csv")
    write_csv(customers.with_columns(days.weather.stations.gather(homes.station)), folder / "data" / "customers.csv")
    write_csv(truth.table(), folder / TRUTH_FILE)


def simulate_season(plan: PeakPricing) -> Season:
    """The plan's first year, in memory."""
    rng, year = np.random.default_rng([plan.seed, 0]), plan.years[0]
    customers, homes = draw_customers(rng, plan)
    keenness = _keenness(rng, plan, customers)
    days = draw_days(np.random.default_rng([plan.seed, 1, year]), plan, year)
    dates = days.weather.dates
    event_days = _event_days(np.random.default_rng([plan.seed, 2, year]), plan, days)
    effort = np.zeros((customers.height, len(dates)))
    effort[:, event_days] = np.column_stack([enrolled_on(customers, day) for day in dates[event_days].tolist()])
    rng = np.random.default_rng([plan.seed, 3, year, 0])
    reference_kw, kw = _loads(
        rng, plan, homes, days, effort * keenness[:, None], (customers["dual"] == "Yes").to_numpy()
    )
    impact_kw = reference_kw[:, event_days] - kw[:, event_days]
    kw[rng.random(kw.shape[:2]) < plan.gaps] = np.nan
    kw[:, :_WARM_UP_DAYS] = np.nan
    customers = customers.with_columns(days.weather.stations.gather(homes.station))
    return Season(customers, days.weather, days.is_weekend, kw, event_days, plan.window, impact_kw)


def true_forecast(
    plan: PeakPricing, scenario_weather: pl.DataFrame, hours: tuple[int, int] | None = None
) -> pl.DataFrame:
    """What the remaining participants would deliver on each scenario day, as `ScenarioDays.table` gives it.

    `hours` is the start and end of the event; by default, those of the plan.
    """
    rng = np.random.default_rng([plan.seed, 0])
    customers, homes = draw_customers(rng, plan)
    keenness = _keenness(rng, plan, customers)
    scenarios = ScenarioDays.of(scenario_weather, REGIONS[: plan.lcas])
    rows = scenarios.sample(customers)
    plan, automated = replace(plan, hours=hours or plan.hours), (customers["dual"] == "Yes").to_numpy()[rows]
    effort = keenness[rows, None] * scenarios.is_event
    loads = _loads(np.random.default_rng([plan.seed, 4]), plan, homes[rows], scenarios.days, effort, automated)
    return scenarios.table(customers["lca"].gather(rows), *loads)


def _keenness(rng: np.random.Generator, plan: PeakPricing, customers: pl.DataFrame) -> Array:
    count = plan.participants + plan.pool
    keenness: Array = plan.effect * (rng.random(count) < 0.75) * rng.gamma(4, 0.25, count)
    return keenness * smartrate_keenness(customers) if plan.response == "cooling" else keenness


def season(plan: PeakPricing, year: int) -> Dates:
    """The dates simulated in a year. The first two only bring the homes to temperature, and are not metered."""
    first = np.datetime64(date(year, *(plan.first_day or ((1, 3) if plan.cold else (6, 15)))))
    return np.arange(first - _WARM_UP_DAYS, first + plan.days)


def draw_days(rng: np.random.Generator, plan: PeakPricing, year: int) -> Days:
    dates = season(plan, year)
    return Days.draw(rng, simulate_weather(rng, REGIONS[: plan.lcas], dates), is_weekend_type(dates, "US"))


def draw_customers(rng: np.random.Generator, plan: PeakPricing) -> tuple[pl.DataFrame, Homes]:
    """The customers file, but for stations, and the homes behind it. Some join, and some leave, mid-season."""
    count, regions = plan.participants + plan.pool, REGIONS[: plan.lcas]
    is_participant = rng.permutation(count) < plan.participants
    shares = np.array([region.share for region in regions])
    region = rng.choice(len(regions), count, p=shares / shares.sum())
    homes = Homes.draw(rng, region * STATIONS_A_REGION + rng.integers(STATIONS_A_REGION, size=count), is_participant)
    metered = np.concatenate([season(plan, year) for year in plan.years])
    change_on, fate = rng.choice(metered, count), rng.random(count)
    never = np.datetime64("NaT", "D")
    joined_on = np.where(fate < 0.1, change_on, metered[0] - rng.integers(30, 700, count))
    yes_no = pl.Series(["No", "Yes"])
    return pl.DataFrame(
        {
            "meter_id": (pl.int_range(count, eager=True) + 1).cast(pl.String).str.zfill(8),
            "lca": pl.Series([each.lca for each in regions]).gather(region),
            "enrolled_on": np.where(is_participant, joined_on, never),
            "left_on": np.where(is_participant & (fate > 0.95), change_on, never),
            "care": yes_no.gather((rng.random(count) < 0.45 - 0.15 * homes.size).astype(int)),
            "dual": yes_no.gather((is_participant & (homes.cooling_kw > 0) & (rng.random(count) < 0.25)).astype(int)),
            "tou": yes_no.gather((rng.random(count) < 0.15).astype(int)),
        }
    ), homes


def _event_days(rng: np.random.Generator, plan: PeakPricing, days: Days) -> np.ndarray:
    """The weekdays that the forecast, which is a little off, said would be the most extreme."""
    temp_f = days.weather.temp_f.mean(axis=0)
    forecast_f = (-temp_f.min(axis=1) if plan.cold else temp_f.max(axis=1)) + rng.normal(0, 2.5, len(temp_f))
    forecast_f[days.is_weekend | (np.arange(len(temp_f)) < _WARM_UP_DAYS)] = -np.inf
    if plan.event_each_month:
        months = days.weather.dates.astype("datetime64[M]")
        firsts = [
            np.where(months == month, forecast_f, -np.inf).argmax() for month in np.unique(months[_WARM_UP_DAYS:])
        ]
        forecast_f[firsts] = np.inf
    return np.sort(np.argsort(-forecast_f)[: plan.events])


def _loads(
    rng: np.random.Generator, plan: PeakPricing, homes: Homes, days: Days, effort: Array, automated: Mask
) -> tuple[Array, Array]:
    """`home x date x 24` load without events and with them. `effort` is `home x date`, and zero off events."""
    plug_kw, comfort_f = homes.plug_kw(rng, days), homes.comfort_f(rng, days)
    reference_kw = plug_kw + homes.hvac_kw(days, comfort_f)
    responds = effort.max(axis=1) > 0
    during = np.zeros((int(responds.sum()), effort.shape[1], HOURS))
    during[..., plan.window] = effort[responds, :, None]
    kw = reference_kw.copy()
    if plan.response == "share":
        kw[responds] *= 1 - np.minimum(_SHARE_SHED * during, 1)
        return reference_kw, kw
    if plan.response == "cooling":
        own_kw = plug_kw[responds]
        kw[responds] -= cooling_shed_kw(own_kw, reference_kw[responds] - own_kw, during, automated[responds])
        return reference_kw, kw
    setback_f = during * np.where(automated[responds], 4.0, 2.2)[:, None, None]
    put_off_kw = plug_kw[responds] * np.minimum(0.12 * during, 0.6)
    kw[responds] = plug_kw[responds] - put_off_kw + homes[responds].hvac_kw(days, comfort_f[responds], setback_f)
    # Some of the chores that were put off are done in the two hours after.
    kw[responds, :, plan.window.stop : plan.window.stop + 2] += 0.2 * put_off_kw.sum(axis=2, keepdims=True)
    return reference_kw, kw
