"""Fits the reference loads of an LCA's remaining participants, on weekdays with no event."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Dates, Integers, Mask, gaps_as_zero, ratio
from negawatt.clock import is_weekend_type, year_dates
from negawatt.errors import InputError
from negawatt.intake.files import SETTINGS_FILE
from negawatt.intake.quality.issues import Issue
from negawatt.methods.attrition import attrition
from negawatt.methods.customer_regression.firm_service import size_group
from negawatt.methods.customers import mask_excluded_days
from negawatt.methods.ex_ante import population
from negawatt.methods.ex_ante.load_curves import curve_sums
from negawatt.methods.ex_ante.population import DUAL, SIZE_GROUP
from negawatt.methods.ex_ante.reference import fit_reference, steady_mean_kw
from negawatt.methods.groups import add_up, finest_cells, indicator
from negawatt.workflows.calendar import data_dates, is_ordinary
from negawatt.workflows.context import Context
from negawatt.workflows.inputs.names import input_file
from negawatt.workflows.inputs.weather_joins import open_weather
from negawatt.workflows.loads import Loads, open_loads
from negawatt.workflows.packing import pack_arrays
from negawatt.workflows.participants import enrolled_in_year, is_dually_enrolled
from negawatt.workflows.steps import Output

_WORKING_COPIES = 3


@dataclass(frozen=True)
class _Shard:
    customers: pl.DataFrame
    unit: Integers
    loads: Loads
    has_weather: Mask
    """`customer x date`."""
    excluded_days: pl.DataFrame


def fit_reference_loads(context: Context) -> Output:
    """The reference load model of each group of an LCA's remaining participants."""
    enrolled = enrolled_in_year(context)
    customers, issues = _remaining(context, enrolled)
    if context.settings.ex_ante.method == "derate" and context.settings.ex_ante.reference_population == "everyone":
        customers = enrolled = context.input("roster", program_year=context.year, lca=context.lca)
    if _uses_delivered_for_net(context):
        action = "the derate forecast uses delivered load, and gives no credit for exports"
        issues.append(Issue(SETTINGS_FILE, "ex_ante_load_differs", 1, action, "meters.load"))
    by_customer = context.settings.ex_ante.method == "firm_service_level"
    columns = ["lca", *context.settings.program.segments, DUAL, "station_id", *(["meter_id"] if by_customer else [])]
    customers = customers.with_columns(is_dually_enrolled(context, customers)).sort(
        *dict.fromkeys([*columns, "meter_id"])
    )
    columns = list(dict.fromkeys(columns))
    units, unit = finest_cells(customers, columns)
    dates = _ordinary_weekdays(context)
    weather = open_weather(context, dates)
    temp_f = weather.temp_f[weather.positions(units["station_id"])]
    sum_kw, own_kw, max_kw, present = _read_loads(context, customers, unit, dates, ~np.isnan(temp_f.sum(axis=2)))

    read = present.sum(axis=1) > 0
    steps = {"left before the year's end": customers.height, "no whole non-event weekday": int(read.sum())}
    dropped = attrition("ex_ante", "participant", enrolled.height, steps)
    tables = {"attrition": dropped.with_columns(program_year=pl.lit(context.year, pl.Int32), lca=pl.lit(context.lca))}
    if not read.all():
        action = "left out of the reference load; the other customers stand for it"
        example = customers["meter_id"].filter(~read).min()
        issues.append(Issue("data/meters", "no_reference_days", int((~read).sum()), action, str(example)))
    if not read.any():
        return Output(tables={**tables, "units": units.clear()}, issues=issues)

    kept, unit = np.unique(unit[read], return_inverse=True)
    customers, weight = customers.filter(read), customers["weight"].to_numpy()[read]
    units = units[kept].with_columns(customers=np.bincount(unit, weight))
    if by_customer:
        units = units.with_columns(_service_levels(context, customers, max_kw[read]))
    kw = steady_mean_kw(sum_kw[kept], own_kw[read], present[read], unit, weight)
    fitted = fit_reference(kw, temp_f[kept], dates)
    if context.settings.ex_ante.method in ("auto", "battery"):
        fitted |= curve_sums(kw, temp_f[kept], dates)
    return Output(tables={**tables, "units": units, **pack_arrays("fitted", fitted)}, issues=issues)


def _remaining(context: Context, enrolled: pl.DataFrame) -> tuple[pl.DataFrame, list[Issue]]:
    last_day = year_dates(context.year, context.settings.program.first_month)[-1].item()
    remaining = population.still_enrolled(enrolled, last_day)
    if remaining.is_empty():
        action = "those who left stand for the customers in the enrollment forecast"
        return enrolled, [Issue(input_file(context, "customers"), "all_left", enrolled.height, action, context.lca)]
    return remaining, []


def _uses_delivered_for_net(context: Context) -> bool:
    """A battery covers what its own home draws, and in mean net load one home's exports hide another's draw."""
    return context.settings.ex_ante.method == "derate" and context.settings.meters.load == "net"


def _ordinary_weekdays(context: Context) -> Dates:
    """Dates with meter data that no program's event touches, and that are not excluded for everyone."""
    dates = data_dates(context)
    ordinary: Dates = dates[is_ordinary(context, dates) & ~is_weekend_type(dates, context.settings.program.holidays)]
    if not len(ordinary):
        cause = f"{context.year} has no weekday without an event, so no reference load can be fitted"
        raise InputError("data/meters", cause, "Add meter data for non-event weekdays.")
    return ordinary


def _read_loads(
    context: Context, customers: pl.DataFrame, unit: Integers, dates: Dates, has_weather: Mask
) -> tuple[Array, Array, Array, Mask]:
    """Weighted sums for each unit and date; and each customer's mean day, highest hour and whole dates."""
    loads, excluded = open_loads(context, dates), context.input("excluded_days", program_year=context.year)
    if _uses_delivered_for_net(context):
        loads = replace(loads, load="delivered")
    bytes_each = _WORKING_COPIES * loads.bytes_a_meter
    slices = context.workers.shards(customers.height, bytes_each)
    shards = (_Shard(customers[rows], unit[rows], loads, has_weather[unit[rows]], excluded) for rows in slices)
    sum_kw = np.zeros((len(has_weather), len(dates), HOURS))
    by_customer = []
    for rows, (shard_kw, *own) in zip(slices, context.map_shards(_shard_sums, shards, len(slices)), strict=True):
        sum_kw[unit[rows][0] :][: len(shard_kw)] += shard_kw
        by_customer.append(own)
    own_kw, max_kw, present = (np.concatenate(pieces) for pieces in zip(*by_customer, strict=True))
    return sum_kw, own_kw, max_kw, present


def _shard_sums(shard: _Shard) -> tuple[Array, Array, Array, Mask]:
    kw = shard.loads.hourly_kw(shard.customers["meter_id"])
    mask_excluded_days(kw, shard.customers, shard.loads.dates, shard.excluded_days)
    present = ~np.isnan(kw).any(axis=2) & shard.has_weather
    kw[~present] = 0
    unit = shard.unit - shard.unit[0]
    sum_kw = add_up(indicator(unit, int(unit[-1]) + 1, shard.customers["weight"].to_numpy()), kw)
    return sum_kw, gaps_as_zero(ratio(kw.sum(axis=1), present.sum(axis=1)[:, None])), kw.max(axis=(1, 2)), present


def _service_levels(context: Context, customers: pl.DataFrame, max_kw: Array) -> list[pl.Series]:
    """Each customer's size group, its FSL this year, and the FSL to come."""
    file = input_file(context, "customers")
    fsl_kw = customers["next_fsl_kw"].fill_null(customers["fsl_kw"]).alias("fsl_kw")
    for meter_id in customers["meter_id"].filter(fsl_kw.is_null()):
        raise InputError(file, f"meter {meter_id} has no fsl_kw", "Fill it in, or choose another ex_ante.method.")
    limits_kw = context.settings.customer_regression.size_limits_kw
    size = pl.select(size_group(pl.lit(pl.Series(max_kw)), limits_kw)).to_series()
    if SIZE_GROUP in customers.columns:
        size = customers[SIZE_GROUP].fill_null(size)
    return [size, fsl_kw, customers["fsl_kw"].alias("current_fsl_kw")]
