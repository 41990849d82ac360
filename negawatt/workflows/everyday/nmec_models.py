"""Runs every candidate method in an LCA, on the hold-out and on the reporting period, and keeps the sums."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Dates, Integers
from negawatt.clock import year_dates
from negawatt.intake.quality.issues import Issue
from negawatt.intake.tables.equipment import home_traits
from negawatt.methods.groups import Sums, add_up, finest_cells, indicator
from negawatt.methods.nmec.measurement import EXPECTED, Plan, Readings, measure
from negawatt.methods.nmec.periods import TIMES_OF_USE, baseline_dates, time_of_use_hours
from negawatt.methods.nmec.tallies import Tally, cell_sums
from negawatt.methods.nmec.typical_weather import typical_temperatures
from negawatt.methods.profiles.families import OTHER_CLIMATE, mismatch
from negawatt.methods.weather import Weather
from negawatt.workflows.calendar import data_dates
from negawatt.workflows.context import Context
from negawatt.workflows.everyday.granular_profiles import usable_accounts
from negawatt.workflows.everyday.nmec_baselines import (
    PERIOD_COLUMNS,
    Disturbances,
    nmec_settings,
    screened_sites,
)
from negawatt.workflows.everyday.nmec_controls import control_kw
from negawatt.workflows.inputs.names import has_input, input_file
from negawatt.workflows.inputs.weather_joins import open_weather
from negawatt.workflows.loads import Loads, open_loads
from negawatt.workflows.packing import pack_arrays
from negawatt.workflows.profiles import open_profiles
from negawatt.workflows.steps import Output

_WORKING_COPIES = 3
_SITE_SCHEMA = pl.Schema(
    {"meter_id": pl.String(), "method": pl.String(), "observed_kwh": pl.Float64(), "savings_kwh": pl.Float64()}
)
_HOLDOUT_SCHEMA = pl.Schema(
    {
        "meter_id": pl.String(),
        "method": pl.String(),
        "time_of_use": pl.String(),
        "error_kwh": pl.Float64(),
        "load_kwh": pl.Float64(),
    }
)


@dataclass(frozen=True)
class _Shard:
    plan: Plan
    participants: pl.DataFrame
    described: pl.DataFrame
    """What `measure` needs of them, kept apart from their attributes, which may have any name."""
    control_ids: pl.Series
    """A list for each participant."""
    pool: pl.DataFrame
    loads: Loads
    disturbances: Disturbances
    on_battery: bool


def run_candidate_models(context: Context) -> Output:
    """Every candidate method's savings by site, hold-out errors and sums by segment."""
    dominant = context.read("nmec_population", "dominant_sites", lca=context.lca)
    sites = screened_sites(context).filter(~pl.col("meter_id").is_in(dominant["meter_id"].implode()))
    # Neighbours in this order share a design matrix, and most of their dates.
    sites = sites.sort("station_id", "enrolled_on", "meter_id")
    cells, cell = finest_cells(sites, ["lca", *context.settings.program.segments])
    output = Output()
    sums: Sums = {}
    by_site, holdouts = [_SITE_SCHEMA.to_frame()], [_HOLDOUT_SCHEMA.to_frame()]
    if not sites.is_empty():
        held_out = _run(context, sites, cell, _plan(context, baseline_dates(sites)))
        reporting = _run(context, sites, cell, _reporting_plan(context, sites, cells.height, output.issues))
        weight = sites["weight"].to_numpy()
        output.issues += _days_of_zeros(sites, reporting[EXPECTED]) if reporting else []
        for method in (name for name in reporting if name != EXPECTED and name in held_out):
            expected_hours = reporting[EXPECTED].by_site["expected_hours"]
            found = cell_sums(
                reporting[method], held_out[method], expected_hours, indicator(cell, cells.height), weight
            )
            sums |= {f"{method}/{name}": values for name, values in sorted(found.items())}
            by_site.append(_site_totals(sites, method, reporting[method]))
            holdouts += _holdout_errors(sites, method, held_out[method])
    output.tables = {
        "site_savings": pl.concat(by_site).sort("meter_id", "method"),
        "holdout": pl.concat(holdouts).sort("meter_id", "method", "time_of_use"),
        "measured_sites": sites.select("meter_id").sort("meter_id"),
        "cells": cells,
        **pack_arrays("sums", dict(sorted(sums.items()))),
    }
    return output


def _plan(context: Context, dates: Dates) -> Plan:
    settings = nmec_settings(context).model_copy()
    time_of_use = time_of_use_hours(dates, context.settings.program.holidays, settings)
    weather, profiles = open_weather(context, dates), open_profiles(context, dates)
    stations = _profile_stations(context, weather, profiles.names)
    return Plan(settings.methods(), settings.difference == "percentage", weather, time_of_use, profiles, stations)


def _profile_stations(context: Context, weather: Weather, names: list[str]) -> Array:
    """Where each profile's accounts are likely to be: where the LCA's customers of its climate group are."""
    roster = context.input("roster", program_year=context.year, lca=context.lca)
    traits = home_traits(input_file(context, "customers"), roster, context.settings.profiles.climate_groups)
    in_group = mismatch(traits, names) < OTHER_CLIMATE
    in_group[:, ~in_group.any(axis=0)] = True
    return add_up(indicator(weather.positions(roster["station_id"]), len(weather.stations)), in_group * 1.0).T


def _reporting_plan(context: Context, sites: pl.DataFrame, cells: int, issues: list[Issue]) -> Plan:
    with_data = data_dates(context)
    dates = np.arange(baseline_dates(sites)[0], with_data[-1] + 1)
    plan = _plan(context, dates)
    year = year_dates(context.year, context.settings.program.first_month)
    typical_f = _typical_f(context, plan.weather, sites, issues)
    return replace(plan, year=year, has_data=np.isin(dates, with_data), typical_f=typical_f, cells=cells)


def _typical_f(context: Context, weather: Weather, sites: pl.DataFrame, issues: list[Issue]) -> Array:
    """`station x date x 24`; all gaps for a station with no typical year."""
    if not has_input(context, "typical_weather"):
        return np.full(weather.temp_f.shape, np.nan)
    timezone = context.settings.program.timezone
    typical_f = typical_temperatures(context.input("typical_weather"), weather.stations, weather.dates, timezone)
    lacking = sites["station_id"].filter(
        np.asarray(np.isnan(typical_f).all(axis=(1, 2)))[weather.positions(sites["station_id"])]
    )
    file, action = input_file(context, "typical_weather"), "normalized savings are blank for its sites' groups"
    issues += [Issue(file, "station_without_typical_year", len(lacking), action, name) for name in lacking.head(1)]
    return typical_f


def _run(context: Context, sites: pl.DataFrame, cell: Integers, plan: Plan) -> dict[str, Tally]:
    dates, on_battery = plan.weather.dates, nmec_settings(context).uncontrolled_load == "battery"
    chosen = context.read("nmec_controls").filter(pl.col("holdout") == (plan.year is None))
    chosen = sites.select("meter_id").join(chosen, "meter_id", "left", maintain_order="left")
    described = sites.select("station_id", "weight", *PERIOD_COLUMNS, chosen["profile"], cell=cell)
    roster = context.input("roster", program_year=context.year, lca=context.lca)
    pool = usable_accounts(context, roster.filter(pl.col("meter_id").is_in(_distinct(chosen["controls"]).implode())))
    loads, disturbances = open_loads(context, dates), Disturbances.read(context, dates)
    meters_a_site = 1 + on_battery + (0 if pool.is_empty() else nmec_settings(context).controls)
    slices = context.workers.shards(sites.height, _WORKING_COPIES * meters_a_site * loads.bytes_a_meter)

    def shard(rows: slice) -> _Shard:
        ids = chosen["controls"][rows]
        own_pool = pool.filter(pl.col("meter_id").is_in(_distinct(ids).implode()))
        return _Shard(plan, sites[rows], described[rows], ids, own_pool, loads, disturbances, on_battery)

    tallies: dict[str, Tally] = {}
    for rows, found in zip(slices, context.workers.map(_measure, map(shard, slices)), strict=True):
        for name, tally in found.items():
            tallies.setdefault(name, Tally.empty()).add(tally, np.arange(sites.height)[rows], sites.height)
        context.progress(f"{'savings' if plan.year is not None else 'hold-out'}: {rows.stop} of {sites.height} sites")
    for tally in tallies.values():
        tally.apply_correction(sites["weight"].to_numpy(), dates if plan.year is None else plan.year)
    return tallies


def _distinct(lists: pl.Series) -> pl.Series:
    return lists.explode().drop_nulls().unique()


def _measure(shard: _Shard) -> dict[str, Tally]:
    ids, dates = shard.participants["meter_id"], shard.loads.dates
    pool_kw, control = np.full((1, len(dates), HOURS), np.nan), np.zeros((len(ids), 0), int)
    if not shard.pool.is_empty():
        pool_kw = np.concatenate([control_kw(shard.loads, shard.pool, shard.disturbances), pool_kw])
        rows = shard.control_ids.explode().cast(pl.Enum(shard.pool["meter_id"])).to_physical().cast(pl.Int64)
        control = rows.fill_null(-1).to_numpy().reshape(len(ids), -1)
    kw, excluded = shard.disturbances.clean_kw(shard.loads, shard.participants)
    charging_kw = -shard.loads.hourly_kw(ids, "battery") if shard.on_battery else None
    return measure(shard.plan, shard.described, Readings(kw, excluded, charging_kw, pool_kw, control))


def _days_of_zeros(sites: pl.DataFrame, expected: Tally) -> list[Issue]:
    """A dead meter looks like a site that saves everything."""
    days = expected.by_site["silent_hours"][..., 0].sum(axis=1) / HOURS
    action = 'counted as no use; nmec.zero_readings = "gap" leaves them out'
    silent = sites["meter_id"].filter(days > 0).sort()
    return [Issue("data/meters", "reporting_day_of_zeros", int(days.sum()), action, each) for each in silent.head(1)]


def _site_totals(sites: pl.DataFrame, method: str, tally: Tally) -> pl.DataFrame:
    hours, observed, savings = (tally.by_site[name][..., 0].sum(axis=1) for name in ("hours", "observed", "savings"))
    return sites.select("meter_id", method=pl.lit(method), observed_kwh=observed, savings_kwh=savings).filter(hours > 0)


def _holdout_errors(sites: pl.DataFrame, method: str, tally: Tally) -> list[pl.DataFrame]:
    """Over all hours, and in the peak."""
    weight = sites["weight"].to_numpy()[:, None]
    error, load = (weight * tally.by_site[name].sum(axis=1) for name in ("savings", "size"))
    return [
        sites.select(
            "meter_id", method=pl.lit(method), time_of_use=pl.lit(name), error_kwh=error[:, at], load_kwh=load[:, at]
        ).filter(load[:, at] > 0)
        for at, name in enumerate(TIMES_OF_USE[:2])
    ]
