"""Baselines for each customer, and for the summed load of an LCA and of the program."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import reduce

import numpy as np
import polars as pl

from negawatt.arrays import Array
from negawatt.clock import as_dates, is_weekend_type, program_years
from negawatt.dictionary.schema import ALL
from negawatt.intake.quality.issues import Issue
from negawatt.methods.customers import EVERYONE, applies_to, event_dates, mask_excluded_days
from negawatt.methods.ex_post.cohorts import hours_dispatched
from negawatt.methods.ex_post.design import Event, group_dispatches
from negawatt.methods.groups import Sums, add_sums
from negawatt.methods.settlement.day_matching import History
from negawatt.methods.settlement.occasions import Plan, settle_customers, settle_summed_load
from negawatt.methods.settlement.summed_load import load_sums
from negawatt.methods.weather import Weather
from negawatt.settings.settlement import CAISO_RULES, READY_RULES, SettlementSettings
from negawatt.workflows.calendar import around_the_year, is_ordinary, measurable_events
from negawatt.workflows.context import Context
from negawatt.workflows.inputs.weather_joins import open_weather
from negawatt.workflows.loads import Loads, open_loads
from negawatt.workflows.packing import pack_arrays
from negawatt.workflows.participants import event_participants, has_event_participants
from negawatt.workflows.steps import Output

_WORKING_COPIES = 5
_EVENT_LIKE_DAYS_A_TYPE = 10
_FINDINGS = (
    (pl.col("days_status") == "short", "few_baseline_days", "averaged the days there are"),
    (pl.col("days_status") == "none", "no_baseline_days", "no baseline, and no payment"),
    (pl.col("observed_kw").is_null(), "gap_in_event", "no reduction, and no payment"),
    (pl.col("adjustment_status").is_in(["no_hours", "not_positive"]), "no_adjustment", "baseline left unadjusted"),
)


@dataclass(frozen=True)
class _Shard:
    plan: Plan
    customers: pl.DataFrame
    loads: Loads
    weather: Weather
    excluded_days: pl.DataFrame
    limited_events: pl.DataFrame


def settlement_settings(context: Context) -> SettlementSettings:
    assert context.settings.settlement is not None, "Settlement stages exist only with [settlement]."
    return context.settings.settlement


def has_baselines(context: Context) -> bool:
    settings = context.settings.settlement
    return settings is not None and bool(settings.baselines) and has_event_participants(context)


def read_plan(context: Context) -> Plan:
    settings, program = settlement_settings(context), context.settings.program
    rules = {name: (READY_RULES | CAISO_RULES | settings.rules)[name] for name in settings.baselines}
    events = tuple(group_dispatches(measurable_events(context)))
    event_like = _event_like_days(context, events)
    own = as_dates(sorted({day for event in events + event_like for day in event.dates}))
    reach = np.unique(own[:, None] - np.arange(max(rule.lookback_days for rule in rules.values()) + 1))
    years = np.unique(program_years(reach, program.first_month)).tolist()
    with_data = pl.concat(context.input("data_days", program_year=year) for year in years)["date"].to_numpy()
    dates = np.union1d(own, np.intersect1d(reach, with_data))
    ordinary = is_ordinary(context, dates, pl.col("program").is_null() & (pl.col("applies_to") == EVERYONE))
    return Plan(rules, events, event_like, dates, is_weekend_type(dates, program.holidays), ordinary)


def _event_like_days(context: Context, events: tuple[Event, ...]) -> tuple[Event, ...]:
    """Of each day type, the comparison days nearest in weather to an event, with that event's window and dispatch."""
    if not context.available("comparison_days"):
        return ()
    within_a_day = {str(event.dates[0]): event for event in reversed(events) if len(event.dates) == 1}
    pairs = context.read("comparison_days", "event_comparison_days").filter(pl.col("event").is_in(list(within_a_day)))
    nearest = pairs.sort("distance_f", "date", "event", nulls_last=True).unique(
        "date", keep="first", maintain_order=True
    )
    weekend = is_weekend_type(nearest["date"].to_numpy(), context.settings.program.holidays)
    kept = nearest.with_columns(weekend=weekend).filter(
        pl.int_range(pl.len()).over("weekend") < _EVENT_LIKE_DAYS_A_TYPE
    )
    pretend = []
    for name, day in kept.sort("date").select("event", "date").rows():
        real = within_a_day[name]
        shift = datetime.combine(day, real.starts_at.time()) - real.starts_at
        pretend.append(Event(real.starts_at + shift, tuple((end + shift, limits) for end, limits in real.dispatches)))
    return tuple(pretend)


def settle_baselines(context: Context) -> Output:
    """The baselines of an LCA's customers, and of its summed load."""
    plan, customers = read_plan(context), event_participants(context)
    loads, weather = open_loads(context, plan.dates), open_weather(context, plan.dates)
    excluded = around_the_year(context, "excluded_days")
    limited = around_the_year(context, "events").filter(
        pl.col("program").is_not_null() | (pl.col("applies_to") != EVERYONE)
    )
    output, lca = Output(), pl.lit(context.lca)

    def batches() -> Iterator[dict[str, pl.DataFrame]]:
        slices = context.workers.shards(customers.height, _WORKING_COPIES * plan.per_hour * loads.bytes_a_meter)
        shards = (_Shard(plan, customers[rows], loads, weather, excluded, limited) for rows in slices)
        total = None
        for tables, sums in context.map_shards(_settle, shards, len(slices)):
            total = add_sums(total, sums)
            output.issues += _issues(tables["baseline_events"])
            yield context.labelled(tables | {"baseline_events": tables["baseline_events"].with_columns(lca=lca)})
        assert total is not None
        summed = settle_summed_load(plan, total, settlement_settings(context).min_coverage)["baseline_events"]
        yield context.labelled({"baseline_events": summed.with_columns(lca=lca)}) | pack_arrays("sums", total)

    output.batches = batches()
    return output


def _settle(shard: _Shard) -> tuple[dict[str, pl.DataFrame], Sums]:
    plan, customers = shard.plan, shard.customers
    kw = shard.loads.finest_kw(customers["meter_id"], plan.per_hour)
    usable = _usable_days(shard)
    max_temp_f = shard.weather.temp_f.max(axis=2)[shard.weather.positions(customers["station_id"])]
    eligible = plan.is_ordinary & usable & ~np.isnan(kw).any(axis=2)
    history = History(plan.dates, plan.is_weekend, kw, eligible, max_temp_f)
    hours = plan.without_overlaps(hours_dispatched(customers, plan.occasions))
    tables = settle_customers(plan, history, customers["meter_id"], hours)

    # A meter with a gap in the event has no reduction of its own, and adds none to the summed load's.
    windows = list(map(plan.window, plan.occasions, plan.longest_hours().tolist()))
    member = hours > 0
    for position, window in enumerate(windows):
        event_kw = kw[:, window.day : window.day + window.days].reshape(len(kw), -1)
        member[:, position] &= ~np.isnan(event_kw[:, window.share(plan.per_hour) > 0]).any(axis=1)
    return tables, load_sums(history, usable, member, windows) | {"max_hours": hours.max(axis=0)}


def _usable_days(shard: _Shard) -> np.ndarray:
    """`meter x date`: false on an outage, or an event of any program, that reached only some customers."""
    customers, dates = shard.customers, shard.plan.dates
    days: Array = np.zeros((customers.height, len(dates), 1))
    mask_excluded_days(days, customers, dates, shard.excluded_days)
    programs = customers["programs"].str.split(";")
    for (program, limits), events in shard.limited_events.group_by("program", "applies_to"):
        reached = applies_to(customers, limits)
        if program is not None:
            reached &= programs.list.contains(program).fill_null(False).to_numpy()
        days[np.ix_(reached, np.isin(dates, event_dates(events)))] = np.nan
    return ~np.isnan(days[..., 0])


def _issues(events: pl.DataFrame) -> list[Issue]:
    return [
        Issue("data/meters", kind, rows.height, f"{rule}: {action}", f"{rows['meter_id'][0]} {rows['event'][0]}")
        for found, kind, action in _FINDINGS
        for (rule,), rows in events.filter(found).partition_by("rule", as_dict=True).items()
    ]


def settle_summed_baselines(context: Context) -> Output:
    """The baselines of the whole program's summed load."""
    by_lca = (context.read_arrays(key, "sums") for key in context.partitions("settlement", context.year))
    tables = settle_summed_load(read_plan(context), reduce(add_sums, by_lca), settlement_settings(context).min_coverage)
    tables["baseline_events"] = tables["baseline_events"].with_columns(lca=pl.lit(ALL))
    return Output(tables=context.labelled(tables), issues=_issues(tables["baseline_events"]))
