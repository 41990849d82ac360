"""Estimates what each customer would deliver in a typical event, and tests the ranking that it gives."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import Array, Mask, gaps_as_zero
from negawatt.dictionary.schema import ALL, AVERAGE
from negawatt.errors import InputError
from negawatt.intake.files import SETTINGS_FILE
from negawatt.intake.quality.issues import Issue
from negawatt.intake.tables.customer_columns import OPTIONAL, REQUIRED
from negawatt.methods.ex_post.cohorts import hours_dispatched
from negawatt.methods.ex_post.day_prediction import fitted_together
from negawatt.methods.ex_post.design import Design
from negawatt.methods.planning.customer_records import SIZE, Records, customer_records, features_of
from negawatt.methods.planning.expected_impacts import Evidence, expected_impacts
from negawatt.methods.planning.ranking import held_out_curves
from negawatt.methods.weather import Weather
from negawatt.workflows.context import Context
from negawatt.workflows.ex_post.control_source import ControlSource
from negawatt.workflows.ex_post.design import read_design
from negawatt.workflows.inputs.names import input_file, named_columns
from negawatt.workflows.inputs.weather_joins import open_weather
from negawatt.workflows.participants import has_event_participants
from negawatt.workflows.steps import Output

_FEWEST_EVENTS_TO_TEST = 2
_FEWEST_WITH_PLACEBOS = 20


@dataclass(frozen=True)
class _Shard:
    design: Design
    customers: pl.DataFrame
    source: ControlSource
    weather: Weather


def has_targeting(context: Context) -> bool:
    return context.settings.targeting is not None and has_event_participants(context)


def target_customers(context: Context) -> Output:
    """`targeting` for every customer with readings, and `targeting_curve` where there are events enough to test it."""
    design = read_design(context).with_other_days()
    customers, records = _read_records(context, design)
    is_called = hours_dispatched(customers, design.events) > 0
    is_described = ~np.isnan(records.traits[:, SIZE])
    placebo_kw = np.where(is_called, np.nan, records.apparent_kw)
    if ((~np.isnan(placebo_kw)).sum(axis=1) > 1).sum() < _FEWEST_WITH_PLACEBOS:
        placebo_kw = records.extreme_kw
    impact_kw = _own_impacts_kw(context, design, customers, is_called, records.apparent_kw)
    features = features_of(records.traits, _attributes(context, customers))
    evidence = Evidence(
        *(each[is_described] for each in (features, impact_kw, placebo_kw, gaps_as_zero(records.noise_kw2)))
    )
    described, average = customers.filter(is_described), _average_impact_kw(context)
    expected = expected_impacts(evidence, *average)
    tables = {
        "targeting": described.select(
            "meter_id",
            "lca",
            enrolled=pl.col("enrolled_on").is_not_null(),
            expected_impact_kw=expected.impact_kw,
            se_kw=expected.se_kw,
            events=(~np.isnan(evidence.impact_kw)).sum(axis=1).astype(np.int32),
            load_kw=records.traits[is_described, SIZE],
        )
    }
    if (~np.isnan(evidence.impact_kw)).any(axis=0).sum() >= _FEWEST_EVENTS_TO_TEST:
        size_kw, weight = records.traits[is_described, SIZE], described["weight"].to_numpy()
        tables["targeting_curve"] = held_out_curves(evidence, size_kw, weight, *average)
    left_out = customers["meter_id"].filter(~is_described)
    action = "left out of the table targeting: no readings on the comparison days"
    issues = [
        Issue(input_file(context, "customers"), "not_targeted", len(left_out), action, each) for each in left_out[:1]
    ]
    return Output(context.labelled(tables), issues=issues)


def _read_records(context: Context, design: Design) -> tuple[pl.DataFrame, Records]:
    shards = []
    roster = context.input("roster", program_year=context.year).sort("lca", "meter_id")
    for (lca,), own in roster.partition_by("lca", as_dict=True).items():
        source = ControlSource.of_meters(context, design.dates, lca)
        weather = open_weather(context, design.dates, lca)
        fits = fitted_together(weather.positions(own["station_id"]), len(design.dates), mixed=True)
        shards += [_Shard(design, own[rows], source, weather) for rows in fits]
    parts = [vars(each).values() for each in context.map_shards(_records, shards, len(shards))]
    return pl.concat(each.customers for each in shards), Records(*map(np.concatenate, zip(*parts, strict=True)))


def _records(shard: _Shard) -> Records:
    customers, design = shard.customers, shard.design
    kw, station = shard.source.usable_kw(customers), shard.weather.positions(customers["station_id"])
    return customer_records(design, kw, hours_dispatched(customers, design.events) > 0, station, shard.weather)


def _own_impacts_kw(
    context: Context, design: Design, customers: pl.DataFrame, is_called: Mask, apparent_kw: Array
) -> Array:
    """From the customers' own regressions if the year has them: nobody else then shows what the days were like."""
    if not context.partitions("customer_impacts", context.year):
        return np.where(is_called, apparent_kw, np.nan)
    starts = pl.DataFrame({"starts_at": [event.starts_at for event in design.events]}).with_row_index("column")
    rows = pl.concat(
        each.select("meter_id", "starts_at", "impact_kw")
        for each in context.read_all("customer_impacts", "customer_events")
    )
    rows = rows.join(starts, "starts_at").join(customers.select("meter_id").with_row_index("row"), "meter_id")
    impact_kw = np.full(is_called.shape, np.nan)
    impact_kw[rows["row"].to_numpy(), rows["column"].to_numpy()] = rows["impact_kw"].to_numpy()
    return impact_kw


def _attributes(context: Context, customers: pl.DataFrame) -> pl.DataFrame:
    assert context.settings.targeting
    if (named := context.settings.targeting.attributes) is not None:
        names = named_columns(context, customers.columns, "targeting.attributes", named)
    else:
        lot = named_columns(
            context,
            customers.columns,
            "ex_post.randomized_by",
            [*filter(None, [context.settings.ex_post.randomized_by])],
        )
        names = [name for name in customers.columns if name not in (*REQUIRED, *OPTIONAL, *lot)]
    industry = pl.col("naics").str.head(2).alias("\0industry")
    return customers.select(pl.col(list(dict.fromkeys(["lca", *names]))).cast(pl.String), industry)


def _average_impact_kw(context: Context) -> tuple[float, float]:
    """With its standard error."""
    everyone = dict.fromkeys(("lca", *context.settings.program.segments), ALL)
    average = context.read("program_impacts", "ex_post_events").filter(event=AVERAGE, **everyone)
    impact_kw, se_kw = average.select("impact_kw", "se_kw").row(0)
    if impact_kw is None:
        cause = f"[targeting] needs the impact of the average event, and that of {context.year} is blank"
        raise InputError(
            SETTINGS_FILE, cause, "Mend what the table data_issues lists for the events, or remove the section."
        )
    return impact_kw, se_kw or 0.0
