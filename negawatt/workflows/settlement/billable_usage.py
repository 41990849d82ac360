"""Measures what battery payments and critical peak bills are based on. Prices are applied later."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import Dates, Mask, gaps_as_zero, ratio
from negawatt.clock import as_dates, day_hours, year_dates
from negawatt.intake.quality.issues import Issue
from negawatt.methods.customers import enrolled_on, event_dates
from negawatt.methods.ex_post.cohorts import hours_dispatched
from negawatt.methods.ex_post.design import Event, group_dispatches
from negawatt.methods.settlement.battery import discharge, inverter_sums
from negawatt.methods.settlement.bills import in_season
from negawatt.workflows.calendar import measurable_events
from negawatt.workflows.context import Context
from negawatt.workflows.loads import Loads, open_loads
from negawatt.workflows.settlement.baselines import settlement_settings
from negawatt.workflows.steps import Output

_WORKING_COPIES = 16


@dataclass(frozen=True)
class _BatteryShard:
    customers: pl.DataFrame
    loads: Loads
    quarter_hours: slice


@dataclass(frozen=True)
class _BillShard:
    customers: pl.DataFrame
    summer: Loads
    event_days: Loads
    events: list[Event]
    season: Dates
    """Every day of the credit, with meter data or without."""


def season_dates(context: Context, first_day: str, last_day: str) -> Dates:
    """The program year's dates in a season, in the months that have meter data."""
    dates = whole_season(context, first_day, last_day)
    months = (
        context.input("data_days", program_year=context.year)
        .filter("well_covered")["date"]
        .to_numpy()
        .astype("datetime64[M]")
    )
    return dates[np.isin(dates.astype("datetime64[M]"), months)]


def whole_season(context: Context, first_day: str, last_day: str) -> Dates:
    """The program year's dates in a season."""
    dates = year_dates(context.year, context.settings.program.first_month)
    return dates[in_season(dates, first_day, last_day)]


def months_without_data(context: Context, first_day: str, last_day: str) -> list[str]:
    """The months of a season that have no meter data, as `2019-09`."""
    absent = np.setdiff1d(whole_season(context, first_day, last_day), season_dates(context, first_day, last_day))
    return [str(month) for month in np.unique(absent.astype("datetime64[M]"))]


def _enrolled(customers: pl.DataFrame, dates: Dates) -> Mask:
    return (
        np.array([enrolled_on(customers, day) for day in dates.tolist()], bool).reshape(len(dates), customers.height).T
    )


def _participants(context: Context, dates: Dates) -> pl.DataFrame:
    """The partition's customers who were enrolled at some time from the first date to the last."""
    where = {} if context.key.lca is None else {"lca": context.lca}
    roster = context.input("roster", program_year=context.year, **where)
    if not len(dates):
        return roster.clear()
    stayed = (pl.col("left_on") > pl.max_horizontal("enrolled_on", dates[0].item())).fill_null(True)
    return roster.filter(pl.col("enrolled_on") <= dates[-1].item(), stayed)


def _battery_dates(context: Context) -> Dates:
    battery = context.settings.settlement and context.settings.settlement.battery
    return season_dates(context, battery.first_day, battery.last_day) if battery else np.zeros(0, "datetime64[D]")


def _bill_dates(context: Context) -> tuple[Dates, Dates]:
    """The summer, and the event days, which may lie outside it."""
    bills = context.settings.settlement and context.settings.settlement.bills
    if not bills:
        return np.zeros(0, "datetime64[D]"), np.zeros(0, "datetime64[D]")
    return season_dates(context, bills.first_day, bills.last_day), event_dates(measurable_events(context))


def has_battery_payments(context: Context) -> bool:
    return bool(len(dates := _battery_dates(context))) and not _participants(context, dates).is_empty()


def has_peak_bills(context: Context) -> bool:
    return bool(len(dates := np.union1d(*_bill_dates(context)))) and not _participants(context, dates).is_empty()


def measure_discharge(context: Context) -> Output:
    """Each participant's payable discharge, and its inverter against the utility meter."""
    battery, dates = settlement_settings(context).battery, _battery_dates(context)
    assert battery is not None
    customers, loads = _participants(context, dates), open_loads(context, dates)
    slices = context.workers.shards(customers.height, _WORKING_COPIES * loads.bytes_a_meter)
    results = list(
        context.map_shards(
            _discharge, (_BatteryShard(customers[rows], loads, battery.quarter_hours) for rows in slices), len(slices)
        )
    )
    tables = {name: pl.concat(each[name] for each in results) for name in results[0]}
    intervals = tables["intervals"].filter(pl.col("read") < pl.col("enrolled"))
    missing = int((intervals["enrolled"] - intervals["read"]).sum())
    action = "zero for payment, and the average participant for savings"
    return Output(
        tables=tables,
        issues=[Issue("data/meters", "missing_battery_reading", missing, action, str(intervals["date"].min()))]
        if missing
        else [],
    )


def _discharge(shard: _BatteryShard) -> dict[str, pl.DataFrame]:
    ids, loads = shard.customers["meter_id"], shard.loads
    kw = loads.finest_kw(ids, 4, "battery")[..., shard.quarter_hours]
    by_customer, by_interval = discharge(shard.customers, loads.dates, kw, _enrolled(shard.customers, loads.dates))
    inverters = inverter_sums(ids, loads.hourly_kw(ids, "inverter"), loads.hourly_kw(ids, "net"))
    return {"battery_discharge": by_customer, "intervals": by_interval, "inverters": inverters}


def measure_peak_usage(context: Context) -> Output:
    """Each participant's energy under events and in the rest of the summer."""
    (summer, event_days), bills = _bill_dates(context), settlement_settings(context).bills
    assert bills is not None
    season = whole_season(context, bills.first_day, bills.last_day)
    customers, events = (
        _participants(context, np.union1d(summer, event_days)),
        group_dispatches(measurable_events(context)),
    )
    loads = open_loads(context, summer), open_loads(context, event_days)
    slices = context.workers.shards(customers.height, _WORKING_COPIES * loads[1].bytes_a_meter + loads[0].bytes_a_meter)
    usage = pl.concat(
        context.map_shards(
            _peak_usage, (_BillShard(customers[rows], *loads, events, season) for rows in slices), len(slices)
        )
    )
    short = usage.filter(pl.col("coverage") < 1)["meter_id"]
    issues = (
        [Issue("data/meters", "gap_in_bill", len(short), "the missing hours are not billed", short[0])]
        if len(short)
        else []
    )
    return Output(tables={"peak_usage": usage}, issues=issues)


def _peak_usage(shard: _BillShard) -> pl.DataFrame:
    customers, summer, event_days = shard.customers, shard.summer.dates, shard.event_days.dates
    kw = shard.event_days.finest_kw(customers["meter_id"], 4, "delivered")
    quarter = (event_days[:, None] + np.arange(96) * np.timedelta64(15, "m")).astype("datetime64[s]")
    share = np.zeros(kw.shape)
    for event, hours in zip(shard.events, hours_dispatched(customers, shard.events).T, strict=True):
        days = np.isin(event_days, as_dates(event.dates))
        start = (np.datetime64(event.starts_at) - quarter[days]) / np.timedelta64(15, "m")
        under = np.clip(start + 4 * hours[:, None, None], 0, 1) - np.clip(start, 0, 1)
        share[:, days] = np.maximum(share[:, days], under)
    event_kwh = (gaps_as_zero(kw) * share).sum(axis=2) / 4

    enrolled = _enrolled(customers, summer)
    kwh, hours_read = (values * enrolled for values in shard.summer.daily_kwh(customers["meter_id"]))
    in_summer = np.isin(event_days, summer)
    already_charged_kwh = event_kwh[:, in_summer] * enrolled[:, np.isin(summer, event_days)]
    months = summer.astype("datetime64[M]")
    other_hours = share[:, ~in_summer] / 4
    hours_billable = _enrolled(customers, shard.season) @ day_hours(shard.season, shard.summer.timezone)
    hours_billable = hours_billable + share[:, ~np.isin(event_days, shard.season)].sum(axis=(1, 2)) / 4
    hours_billed = hours_read.sum(axis=1) + (other_hours * ~np.isnan(kw[:, ~in_summer])).sum(axis=(1, 2))
    return customers.select(
        "meter_id",
        "lca",
        "enrolled_on",
        event_kwh=event_kwh.sum(axis=1).round(9),
        credit_kwh=(kwh.sum(axis=1) - already_charged_kwh.sum(axis=1)).round(9),
        months=((hours_read @ (months[:, None] == np.unique(months))) > 0).sum(axis=1).astype(np.int32),
        coverage=pl.Series(ratio(hours_billed, hours_billable)).fill_nan(None),
    )
