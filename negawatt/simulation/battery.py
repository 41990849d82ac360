"""Simulates homes with solar panels and a battery. On the days of highest system load, an aggregator discharges them.

The pool has the same equipment, and is never dispatched.
"""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Literal

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Integers, Mask
from negawatt.clock import is_weekend_type
from negawatt.methods.customers import enrolled_on
from negawatt.simulation.climate import REGIONS, persistent_noise, simulate_weather
from negawatt.simulation.cpp import PeakPricing, draw_customers
from negawatt.simulation.homes import Days, Homes
from negawatt.simulation.season import Season
from negawatt.simulation.study_files import TRUTH_FILE, MeterWriter, start_study, write_csv, write_weather
from negawatt.simulation.true_forecast import ScenarioDays
from negawatt.simulation.truth import Truth

WINDOW = slice(18, 21)
_PEAK_PRICE_FROM_HOUR = 16
_UNIT_KWH, _UNIT_KW = 13.5, 5.0
_ROUND_TRIP = 0.9
_REACHED = 0.9
_WARM_UP_DAYS = 2
_READINGS_A_SHARD = 4_000_000


@dataclass(frozen=True)
class BatteryProgram:
    """What to simulate: one season, from the middle of July."""

    participants: int = 300
    pool: int = 2000
    seed: int = 0
    year: int = 2024
    lcas: int = 2
    days: int = 92
    events: int = 9
    effect: float = 1.0
    """Scales the dispatch. Zero is a program with no effect."""
    load: Literal["net", "delivered"] = "net"
    """The load that the study evaluates, and that the true impacts are for."""
    gaps: float = 0.002


@dataclass(frozen=True)
class Systems:
    """One value a home in each field."""

    solar_kw: Array
    units: Array
    reserve: Array
    """The share of the battery that is kept for outages."""
    waits_for_peak: Mask
    """Whether it discharges only at the peak price, rather than whenever the home needs more than the panels give."""
    dispatch_kw: Array
    """The discharge that an event asks for."""

    @classmethod
    def draw(cls, rng: np.random.Generator, homes: Homes, self_selected: Mask, effect: float) -> "Systems":
        """Homes that chose the program have more storage, and keep less in reserve."""
        count = len(homes.size)
        units = 1.0 + (rng.random(count) < 0.3 + 0.1 * self_selected)
        return cls(
            solar_kw=6.5 * homes.size**0.6 * rng.lognormal(0, 0.25, count),
            units=units,
            reserve=rng.beta(2, 5 + self_selected),
            waits_for_peak=rng.random(count) < 0.5,
            dispatch_kw=effect * units * rng.uniform(1.5, 3, count),
        )

    def __getitem__(self, rows: slice | Mask | Integers) -> "Systems":
        return Systems(**{name: values[rows] for name, values in vars(self).items()})

    def discharge_kw(self, need_kw: Array, dispatched: Mask, window: slice = WINDOW) -> Array:
        """`home x date x 24`, negative while charging. `need_kw` is use less solar; `dispatched` is `home x date`."""
        usable_kwh, most_kw = self.units * _UNIT_KWH * (1 - self.reserve), self.units * _UNIT_KW
        stored_kwh = usable_kwh / 2
        kw = np.moveaxis(need_kw, 0, -1).copy()
        for day, hour in np.ndindex(kw.shape[:2]):
            waits = self.waits_for_peak & (hour < _PEAK_PRICE_FROM_HOUR)
            wanted_kw = np.where(waits, np.minimum(kw[day, hour], 0), kw[day, hour])
            if window.start <= hour < window.stop:
                wanted_kw += dispatched[:, day] * self.dispatch_kw
            room_kw = np.minimum(most_kw, (usable_kwh - stored_kwh) / _ROUND_TRIP)
            kw[day, hour] = np.clip(wanted_kw, -room_kw, np.minimum(most_kw, stored_kwh))
            stored_kwh -= np.where(kw[day, hour] < 0, _ROUND_TRIP, 1) * kw[day, hour]
        return np.moveaxis(kw, -1, 0)


@dataclass(frozen=True)
class _Setting:
    """Everything but the loads."""

    plan: BatteryProgram
    customers: pl.DataFrame
    homes: Homes
    systems: Systems
    days: Days
    system_mw: Array
    event_days: Integers

    @classmethod
    def draw(cls, plan: BatteryProgram) -> "_Setting":
        rng = np.random.default_rng([plan.seed, 0])
        first = np.datetime64(date(plan.year, 7, 15))
        dates = np.arange(first - _WARM_UP_DAYS, first + plan.days)
        people = PeakPricing(plan.participants, plan.pool, years=(plan.year,), lcas=plan.lcas, days=plan.days)
        customers, homes = draw_customers(rng, people)
        systems = Systems.draw(rng, homes, customers["enrolled_on"].is_not_null().to_numpy(), plan.effect)
        days = Days.draw(rng, simulate_weather(rng, REGIONS[: plan.lcas], dates), is_weekend_type(dates, "US"))
        customers = customers.drop("care", "dual", "tou").with_columns(
            days.weather.stations.gather(homes.station), batteries=systems.units.astype(int)
        )
        heat_f = (days.weather.temp_f.mean(axis=0) - 68).clip(0)
        usual = (1 - 0.08 * days.is_weekend) * days.shock.mean(axis=0) ** 0.5
        system_mw = usual[:, None] * (2200 + 350 * np.sin(np.pi * (np.arange(HOURS) - 12) / 12) + 14 * heat_f**1.4)
        forecast_mw = system_mw.max(axis=1) * rng.normal(1, 0.04, len(dates))
        forecast_mw[days.is_weekend | (dates < first)] = 0
        return cls(plan, customers, homes, systems, days, system_mw, np.sort(np.argsort(-forecast_mw)[: plan.events]))

    def called(self, rows: slice) -> Mask:
        """`customer x event`."""
        dates = self.days.weather.dates[self.event_days].tolist()
        return np.column_stack([enrolled_on(self.customers[rows], day) for day in dates])

    def loads(self, rows: slice) -> tuple[Array, Array, Array]:
        """Metered net load, with gaps; then the evaluated load's reference and impact on the event days."""
        rng, days = np.random.default_rng([self.plan.seed, 1, rows.start]), self.days
        homes, systems = self.homes[rows], self.systems[rows]
        need_kw = _need_kw(rng, homes, systems, days)
        dispatched = np.zeros(need_kw.shape[:2], bool)
        net_kw = need_kw - systems.discharge_kw(need_kw, dispatched)
        reference_kw = self.evaluated(net_kw[:, self.event_days])
        dispatched[:, self.event_days] = self.called(rows) & (
            rng.random((len(need_kw), len(self.event_days))) < _REACHED
        )
        acts = np.asarray(dispatched.any(axis=1))
        net_kw[acts] = need_kw[acts] - systems[acts].discharge_kw(need_kw[acts], dispatched[acts])
        impact_kw = reference_kw - self.evaluated(net_kw[:, self.event_days])
        net_kw[rng.random(net_kw.shape[:2]) < self.plan.gaps] = np.nan
        net_kw[:, :_WARM_UP_DAYS] = np.nan
        return net_kw, reference_kw, impact_kw

    def evaluated(self, net_kw: Array) -> Array:
        return net_kw if self.plan.load == "net" else net_kw.clip(0)


def _need_kw(rng: np.random.Generator, homes: Homes, systems: Systems, days: Days) -> Array:
    """`home x date x 24` use less solar output."""
    use_kw = homes.plug_kw(rng, days) + homes.hvac_kw(days, homes.comfort_f(rng, days))
    # Panels lose output as they heat, and each roof has its own passing cloud.
    sun = days.weather.irradiance / 1000 * (1 - 0.002 * (days.weather.temp_f - 60))
    cloud = np.exp(0.06 * persistent_noise(rng, use_kw.shape[:2], 0.3))
    return np.asarray(use_kw - (systems.solar_kw[:, None] * cloud)[..., None] * sun[homes.station])


def true_forecast(
    plan: BatteryProgram, scenario_weather: pl.DataFrame, hours: tuple[int, int] | None = None
) -> pl.DataFrame:
    """What the remaining participants would deliver on each scenario day, as `ScenarioDays.table` gives it.

    `hours` is the start and end of the event; by default, those of past events.
    """
    setting, rng = _Setting.draw(plan), np.random.default_rng([plan.seed, 2])
    scenarios = ScenarioDays.of(scenario_weather, REGIONS[: plan.lcas])
    rows = scenarios.sample(setting.customers)
    systems = setting.systems[rows]
    need_kw = _need_kw(rng, setting.homes[rows], systems, scenarios.days)
    dispatched = scenarios.is_event & (rng.random(need_kw.shape[:2]) < _REACHED)
    window = slice(*hours) if hours else WINDOW
    reference_kw, kw = (
        setting.evaluated(need_kw - systems.discharge_kw(need_kw, called, window))
        for called in (np.zeros_like(dispatched), dispatched)
    )
    return scenarios.table(setting.customers["lca"].gather(rows), reference_kw, kw)


def simulate(folder: Path, progress: Callable[[float], None] = lambda done: None, **options: int) -> None:
    """Writes a study of the default shape. The options are `participants`, `pool` and `seed`."""
    write_study(folder, BatteryProgram(**options), progress)  # type: ignore[arg-type]


def simulate_season(plan: BatteryProgram) -> Season:
    """The season in memory."""
    setting = _Setting.draw(plan)
    net_kw, _, impact_kw = setting.loads(slice(0, setting.customers.height))
    days, kw, peak_mw = setting.days, setting.evaluated(net_kw), setting.system_mw.max(axis=1)
    return Season(setting.customers, days.weather, days.is_weekend, kw, setting.event_days, WINDOW, impact_kw, peak_mw)


def write_study(folder: Path, plan: BatteryProgram, progress: Callable[[float], None] = lambda done: None) -> None:
    """Writes the study, with delivered and received channels and the system load, and its `true_impacts.csv`."""
    program = {"name": "Simulated battery dispatch", "segments": ["batteries"]}
    start_study(folder, {"program": program, "meters": {"load": plan.load}})
    setting, truth = _Setting.draw(plan), Truth()
    customers, weather = setting.customers, setting.days.weather
    event_dates = weather.dates[setting.event_days]
    share = np.isin(np.arange(HOURS), np.arange(HOURS)[WINDOW]) * 1.0
    step = max(_READINGS_A_SHARD // (len(weather.dates) * HOURS), 1)
    with MeterWriter(folder) as meters:
        for first in range(0, customers.height, step):
            rows = slice(first, first + step)
            net_kw, reference_kw, impact_kw = setting.loads(rows)
            truth.add(
                plan.year, customers[rows]["lca"], event_dates, setting.called(rows), share, reference_kw, impact_kw
            )
            for channel, kw in (("delivered", net_kw), ("received", -net_kw)):
                metered = slice(_WARM_UP_DAYS, None)
                meters.write(customers[rows]["meter_id"], weather.dates[metered], kw[:, metered].clip(0), channel)
            progress(min((first + step) / customers.height, 1))
    hours = weather.dates[:, None].astype("datetime64[us]") + np.arange(HOURS).astype("timedelta64[h]")
    events = {"start": hours[setting.event_days, WINDOW.start], "end": hours[setting.event_days, WINDOW.stop]}
    system_load = {"timestamp": hours.ravel(), "mw": setting.system_mw.ravel().round()}
    for name, frame in (
        ("events", pl.DataFrame(events)),
        ("system_load", pl.DataFrame(system_load)),
        ("customers", customers),
    ):
        write_csv(frame, folder / "data" / f"{name}.csv")
    write_weather(weather, folder / "data" / "weather" / f"{plan.year}.csv")
    write_csv(truth.table(), folder / TRUTH_FILE)
