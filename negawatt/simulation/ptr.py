"""Simulates peak-time rebates: every home is eligible, so there are no controls, and only some act."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Mask
from negawatt.clock import is_weekend_type
from negawatt.simulation.climate import REGIONS, STATIONS_A_REGION, simulate_weather
from negawatt.simulation.homes import Days, Homes
from negawatt.simulation.study_files import TRUTH_FILE, MeterWriter, start_study, write_csv, write_weather
from negawatt.simulation.truth import Truth

WINDOW = slice(11, 18)
CYCLING = "AC cycling"
_CYCLING_WINDOW = slice(14, 18)
_HOMES_A_SHARD = 2000
_WARM_UP_DAYS = 2
_ZIPS_A_STATION = 3


@dataclass(frozen=True)
class Rebates:
    """What to simulate."""

    participants: int = 1500
    pool: int = 0
    """Homes outside the program. With any, the summer before is simulated too, for the conservation analysis."""
    seed: int = 0
    year: int = 2025
    lcas: int = 2
    days: int = 122
    events: int = 9
    """Two are on weekends."""
    effect: float = 1.0
    """Scales how much participants do in events. Zero is a program with no effect."""
    conservation: float = 0.05
    """The share of their other use that participants save on every day, once enrolled."""
    shared_shocks: bool = True
    """Whether days have causes, common to all homes, that no weather file shows."""
    gaps: float = 0.002
    """The share of meter-days that are missing."""


def simulate(folder: Path, progress: Callable[[float], None] = lambda done: None, **options: int) -> None:
    """Writes a study of the default shape. The options are `participants`, `pool` and `seed`."""
    write_study(folder, Rebates(**options), progress)  # type: ignore[arg-type]


def write_study(folder: Path, plan: Rebates, progress: Callable[[float], None] = lambda done: None) -> None:
    """Writes the study, its `true_impacts.csv` and, with a pool, `true_conservation.csv`, in bounded memory."""
    regression: dict[str, object] = {"search_by": ["lca"], "season_months": [9]}
    start_study(
        folder,
        {
            "program": {"name": "Simulated peak-time rebate", "segments": ["alert"]},
            "ex_post": {"method": "customer_regression"},
            "customer_regression": regression | ({"conservation_months": [8, 9]} if plan.pool else {}),
        },
    )
    rng = np.random.default_rng([plan.seed, 0])
    customers, homes = _draw_customers(rng, plan)
    enrolled, alerted = customers["enrolled_on"].is_not_null().to_numpy(), (customers["alert"] == "Yes").to_numpy()
    responds = enrolled & (rng.random(customers.height) < np.where(alerted, 0.75, 0.25))
    keenness = plan.effect * responds * rng.gamma(4, 0.25, customers.height)
    cycled = customers["programs"].is_not_null().to_numpy()
    years = [plan.year - 1, plan.year] if plan.pool else [plan.year]
    truth, saved_kw = Truth(), 0.0
    with MeterWriter(folder) as meters:
        for position, year in enumerate(years):
            days = _draw_days(np.random.default_rng([plan.seed, 1, year]), plan, year)
            dates, is_program_year = days.weather.dates, year == plan.year
            is_event, is_cycling = _event_days(np.random.default_rng([plan.seed, 2]), plan, days) & is_program_year
            write_weather(days.weather, folder / "data" / "weather" / f"{year}.csv")
            for first in range(0, customers.height, _HOMES_A_SHARD):
                rows, shard_rng = (
                    slice(first, first + _HOMES_A_SHARD),
                    np.random.default_rng([plan.seed, 3, year, first]),
                )
                plug_kw = homes[rows].plug_kw(shard_rng, days)
                saving_kw = plug_kw * (plan.conservation * is_program_year * enrolled[rows])[:, None, None]
                effort = keenness[rows, None] * is_event
                reference_kw, kw = _loads(
                    shard_rng, homes[rows], days, plug_kw - saving_kw, effort, cycled[rows, None] & is_cycling
                )
                if is_program_year:
                    called = np.repeat(enrolled[rows, None], is_event.sum(), axis=1)
                    share = np.isin(np.arange(HOURS), np.arange(HOURS)[WINDOW]) * 1.0
                    on_events = (reference_kw[:, is_event], (reference_kw - kw)[:, is_event])
                    truth.add(year, customers[rows]["lca"], dates[is_event], called, share, *on_events)
                    saved_kw += saving_kw[:, (dates >= np.datetime64(date(year, 8, 1)))].sum(axis=0).mean()
                kw[shard_rng.random(kw.shape[:2]) < plan.gaps] = np.nan
                meters.write(customers[rows]["meter_id"], dates[_WARM_UP_DAYS:], kw[:, _WARM_UP_DAYS:])
                progress((position + min((first + _HOMES_A_SHARD) / customers.height, 1)) / len(years))
    events = [(dates[is_event], WINDOW, None), (dates[is_cycling], _CYCLING_WINDOW, CYCLING)]
    write_csv(pl.concat(_event_rows(*each) for each in events).sort("start"), folder / "data" / "events.csv")
    write_csv(customers.with_columns(days.weather.stations.gather(homes.station)), folder / "data" / "customers.csv")
    write_csv(truth.table(), folder / TRUTH_FILE)
    if plan.pool:
        saved = {"program_year": [plan.year], "impact_kw": [round(saved_kw / plan.participants, 6)]}
        write_csv(pl.DataFrame(saved), folder / "true_conservation.csv")


def _draw_customers(rng: np.random.Generator, plan: Rebates) -> tuple[pl.DataFrame, Homes]:
    count, regions = plan.participants + plan.pool, REGIONS[: plan.lcas]
    is_participant = rng.permutation(count) < plan.participants
    shares = np.array([region.share for region in regions])
    region = rng.choice(len(regions), count, p=shares / shares.sum())
    station = region * STATIONS_A_REGION + rng.integers(STATIONS_A_REGION, size=count)
    homes = Homes.draw(rng, station, is_participant)
    cycled = is_participant & (homes.cooling_kw > 0) & (rng.random(count) < 0.15)
    return pl.DataFrame(
        {
            "meter_id": (pl.int_range(count, eager=True) + 1).cast(pl.String).str.zfill(8),
            "lca": pl.Series([each.lca for each in regions]).gather(region),
            "enrolled_on": np.where(is_participant, np.datetime64(date(plan.year, 3, 1)), np.datetime64("NaT", "D")),
            "alert": pl.Series(["No", "Yes"]).gather((is_participant & (rng.random(count) < 0.7)).astype(int)),
            "programs": pl.Series([None, CYCLING]).gather(cycled.astype(int)),
            "zip": 90001 + station * _ZIPS_A_STATION + rng.integers(_ZIPS_A_STATION, size=count),
        }
    ), homes


def _draw_days(rng: np.random.Generator, plan: Rebates, year: int) -> Days:
    """The days up to the end of September. The first two only bring the homes to temperature."""
    dates = np.datetime64(date(year, 10, 1)) + np.arange(-plan.days - _WARM_UP_DAYS, 0)
    days = Days.draw(rng, simulate_weather(rng, REGIONS[: plan.lcas], dates), is_weekend_type(dates, "US"))
    return days if plan.shared_shocks else replace(days, shock=np.ones_like(days.shock))


def _event_days(rng: np.random.Generator, plan: Rebates, days: Days) -> Mask:
    """Rebate days, which the forecast said would be the hottest, and the cycling program's: the next three."""
    forecast_f = days.weather.temp_f.mean(axis=0).max(axis=1) + rng.normal(0, 2.5, len(days.is_weekend))
    forecast_f[:_WARM_UP_DAYS] = -np.inf
    hottest = np.argsort(-forecast_f)
    weekends, weekdays = hottest[days.is_weekend[hottest]], hottest[~days.is_weekend[hottest]]
    on_weekends = min(2, plan.events // 4)
    on_weekdays = plan.events - on_weekends
    chosen = ([*weekends[:on_weekends], *weekdays[:on_weekdays]], weekdays[on_weekdays : on_weekdays + 3])
    return np.stack([np.isin(np.arange(len(hottest)), each) for each in chosen])


def _event_rows(dates: np.ndarray, window: slice, program: str | None) -> pl.DataFrame:
    start, end = (dates.astype("datetime64[us]") + np.timedelta64(hour, "h") for hour in (window.start, window.stop))
    return pl.DataFrame({"start": start, "end": end}).with_columns(program=pl.lit(program, pl.String))


def _loads(
    rng: np.random.Generator, homes: Homes, days: Days, plug_kw: Array, effort: Array, cycling: Mask
) -> tuple[Array, Array]:
    """`home x date x 24` load without rebate events and with them. `effort` and `cycling` are `home x date`."""
    comfort_f = homes.comfort_f(rng, days)
    setback_f = np.zeros(plug_kw.shape)
    setback_f[..., _CYCLING_WINDOW] = 4.0 * cycling[..., None]
    reference_kw = plug_kw + homes.hvac_kw(days, comfort_f, setback_f)
    responds = effort.max(axis=1) > 0
    during = np.zeros(plug_kw[responds].shape)
    during[..., WINDOW] = effort[responds, :, None]
    put_off_kw = plug_kw[responds] * np.minimum(0.3 * during, 0.7)
    hvac_kw = homes[responds].hvac_kw(days, comfort_f[responds], setback_f[responds] + 5.0 * during)
    kw = reference_kw.copy()
    kw[responds] = plug_kw[responds] - put_off_kw + hvac_kw
    # Some of the chores that were put off are done in the three hours after.
    kw[responds, :, WINDOW.stop : WINDOW.stop + 3] += 0.12 * put_off_kw.sum(axis=2, keepdims=True)
    return reference_kw, kw
