"""Fits one regression a customer, and keeps the sums that `event_impacts` reports groups from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Integers
from negawatt.clock import is_weekend_type
from negawatt.intake.quality.issues import Issue
from negawatt.methods.attrition import attrition
from negawatt.methods.customer_regression.aggregation import stand_in_for_unestimated
from negawatt.methods.customer_regression.attributes import with_industry_group
from negawatt.methods.customer_regression.blend import Blend
from negawatt.methods.customer_regression.blended_impacts import BlendedRegressions
from negawatt.methods.customer_regression.customer_results import Evaluation, Frames
from negawatt.methods.customer_regression.day_models import Days
from negawatt.methods.customer_regression.impacts import Regressions
from negawatt.methods.customer_regression.models import Calendar
from negawatt.methods.customer_regression.responders import stand_in_slots
from negawatt.methods.customer_regression.same_day import Mornings
from negawatt.methods.customer_regression.specifications import (
    Specification,
    typical_specification,
    weather_specifications,
)
from negawatt.methods.customer_regression.typical_load import TYPICAL_LOAD
from negawatt.methods.customer_regression.weather_variables import WeatherVariables, weather_variables, with_history
from negawatt.methods.customers import mask_excluded_days
from negawatt.methods.ex_post.design import Design
from negawatt.methods.groups import Sums, add_sums, finest_cells
from negawatt.settings.customer_regression import CustomerRegressionSettings
from negawatt.workflows.context import Context
from negawatt.workflows.customer_regression.calendar import local_months, nearby_events, read_calendar, uses_blend
from negawatt.workflows.customer_regression.specification_search import GROUP
from negawatt.workflows.customer_regression.typical_loads import has_typical_loads, read_typical_loads
from negawatt.workflows.ex_post.design import read_design
from negawatt.workflows.inputs.names import named_columns
from negawatt.workflows.inputs.weather_joins import open_weather
from negawatt.workflows.packing import pack_arrays
from negawatt.workflows.participants import event_participants
from negawatt.workflows.screened_loads import ScreenedLoads, open_screened_loads
from negawatt.workflows.steps import Check, Output

_WORKING_COPIES = 8
_LEAST_ESTIMATED = 0.9
_SIMPLER_FITS = {
    "no_weather": ("customer_without_weather", "estimated without the weather terms"),
    "few_days": ("customer_with_few_days", "estimated from the hour and one weather variable"),
}
CHECKS = {"customers_estimated": f"In every event, {_LEAST_ESTIMATED:.0%} of customers have data for a whole model."}


@dataclass(frozen=True)
class _Shard:
    evaluation: Evaluation
    participants: pl.DataFrame
    choice: Integers
    loads: ScreenedLoads
    excluded_days: pl.DataFrame


def estimate_customer_impacts(context: Context) -> Output:
    """Each of an LCA's participants' impacts, and their sums by segment."""
    settings, design = context.settings.customer_regression.model_copy(), read_design(context)
    calendar = read_calendar(context, design)
    participants = with_industry_group(event_participants(context)).sort("meter_id")
    cells, _ = finest_cells(participants, ["lca", *context.settings.program.segments])
    report_by = named_columns(
        context, [*participants.columns, "size_group"], "customer_regression.report_by", settings.report_by
    )
    seasons = {"season_months": local_months(context, "season_months")}
    settings = settings.model_copy(update={"report_by": report_by, **seasons})
    regressions, choice = _regressions(context, design, calendar, participants, settings)
    evaluation = Evaluation(
        regressions,
        design,
        cells,
        nearby_events(context, calendar),
        open_weather(context, calendar.dates[calendar.event_days]),
        _stand_in(context, calendar),
    )
    loads, excluded = (
        open_screened_loads(context, calendar.dates),
        context.input("excluded_days", program_year=context.year),
    )
    bytes_each = _WORKING_COPIES * loads.bytes_a_meter + _WORKING_COPIES * design.slots.size * HOURS * 8
    slices = context.workers.shards(participants.height, bytes_each)
    shards = (_Shard(evaluation, participants[rows], choice[rows], loads, excluded) for rows in slices)
    keys = {"program_year": pl.lit(context.year, pl.Int32), "lca": pl.lit(context.lca)}
    output = Output()

    def batches() -> Iterator[Frames]:
        sums: Sums | None = None
        small: list[Frames] = []
        for frames, more, issues in context.map_shards(_estimate, shards, len(slices)):
            yield {"customer_impacts": frames.pop("customer_impacts").with_columns(**keys)}
            sums = add_sums(sums, more)
            output.issues += issues
            small.append(frames)
        assert sums is not None
        tables = {name: pl.concat(frames[name] for frames in small) for name in small[0]}
        tables["attrition"] = _attrition(context, tables["customer_responses"])
        output.tables = {
            name: frame if name in ("quarters", "attributes") else frame.with_columns(**keys)
            for name, frame in tables.items()
        }
        output.tables |= {"cells": cells, **pack_arrays("sums", stand_in_for_unestimated(sums, settings.unestimated))}
        output.issues += _issues(tables["customer_events"], settings.unestimated)
        output.checks.append(_estimated(tables["customer_events"]))

    output.batches = batches()
    return output


def _regressions(
    context: Context,
    design: Design,
    calendar: Calendar,
    participants: pl.DataFrame,
    settings: CustomerRegressionSettings,
) -> tuple[Regressions | BlendedRegressions, Integers]:
    """The blend, or the published regressions with each participant's choice of specification."""
    weather = open_weather(context, with_history(calendar.dates))
    if uses_blend(context):
        is_weekend = is_weekend_type(calendar.dates, context.settings.program.holidays)
        days, mornings = Days.of(calendar.dates, is_weekend), Mornings.of(design, calendar, is_weekend)
        blend = Blend(**context.read_arrays("specification_search", "blend"))
        return BlendedRegressions(calendar, days, weather, blend, mornings, settings), np.zeros(
            participants.height, int
        )
    typical_models, learned = _typical_loads(context)
    specifications, choice = _specifications(context, calendar, participants, typical_models)
    names = (name for each in specifications for name in each.weather if name != TYPICAL_LOAD)
    variables = weather_variables(names, weather, calendar.dates)
    return Regressions(calendar, variables | learned, specifications, settings), choice


def _estimate(shard: _Shard) -> tuple[Frames, Sums, list[Issue]]:
    kw, dead = shard.loads.screened_kw(shard.participants["meter_id"])
    mask_excluded_days(kw, shard.participants, shard.loads.dates, shard.excluded_days)
    calendar = shard.evaluation.regressions.calendar
    on_event_days = replace(shard.loads, dates=calendar.dates[calendar.event_days])
    quarter_kw = on_event_days.interval_kw(shard.participants["meter_id"], minutes=15)
    issues = shard.loads.issues(shard.participants["meter_id"], dead)
    return *shard.evaluation.results(shard.participants, kw, quarter_kw, shard.choice), issues


def _typical_loads(context: Context) -> tuple[list[str], WeatherVariables]:
    if not has_typical_loads(context):
        return [], {}
    models, _, variables = read_typical_loads(context, context.upstream("typical_loads"))
    return models, variables


def _specifications(
    context: Context, calendar: Calendar, participants: pl.DataFrame, typical_models: list[str]
) -> tuple[list[Specification], Integers]:
    """The specifications in use, and the `participant x model` position of each customer's among them."""
    settings = context.settings.customer_regression.model_copy()
    if not settings.search:
        first = [
            typical_specification(settings)
            if model.name in typical_models
            else weather_specifications(settings, model.is_summer)[0]
            for model in calendar.models
        ]
        return first, np.tile(np.arange(len(first)), (participants.height, 1))
    choices = context.read("specification_search", "choices")
    choices = choices.filter(pl.col("has_typical_load") == pl.col("model").is_in(typical_models))
    chosen = [Specification(tuple(weather), tuple(terms)) for weather, terms in choices["weather", "terms"].rows()]
    distinct = list(dict.fromkeys(chosen))
    choices = choices.select(*GROUP, choice=pl.Series([distinct.index(each) for each in chosen]))
    customers = context.read("weather_sensitivity").join(choices, GROUP).sort("meter_id")
    return distinct, np.column_stack([customers.filter(model=model.name)["choice"] for model in calendar.models])


def _stand_in(context: Context, calendar: Calendar) -> Integers:
    pairs = context.read("comparison_days", "event_comparison_days").select("event", "date", "distance_f").rows()
    distances = {(event, str(day)): distance for event, day, distance in pairs}
    distance_f = [
        [distances.get((str(event), str(day))) for day in calendar.dates[days]]
        for event, days in zip(calendar.dates[calendar.event_days], calendar.compared, strict=True)
    ]
    return stand_in_slots(calendar.compared, np.array(distance_f, float))


def _attrition(context: Context, responses: pl.DataFrame) -> pl.DataFrame:
    enrolled = context.input("roster", program_year=context.year, lca=context.lca)["enrolled_on"].count()
    steps = {"in no event": responses.height, "too few readings for any estimate": responses["impact_kw"].count()}
    return attrition("ex_post", "participant", enrolled, steps)


def _issues(events: pl.DataFrame, unestimated: str) -> list[Issue]:
    given = "the mean impact" if unestimated == "mean" else "no impact"
    fits = _SIMPLER_FITS | {"none": ("customer_not_estimated", f"counted, and given {given}")}
    findings = [("data/meters", kind, action, events.filter(fit=fit)) for fit, (kind, action) in fits.items()]
    action = "the joint impact is credited to this program, up to the FSL for an emergency program"
    findings.append(("data/events", "event_shared_with_another_program", action, events.filter("other_event")))
    return [
        Issue(file, kind, rows.height, action, f"{rows['meter_id'][0]} {rows['event'][0]}")
        for file, kind, action, rows in findings
        if rows.height
    ]


def _estimated(events: pl.DataFrame) -> Check:
    by_event = events.group_by("event").agg(share=(~pl.col("fit").is_in(["none", *_SIMPLER_FITS])).mean())
    event, share = by_event.sort("share", "event").row(0)
    message = f"The lowest share of customers with the data for a whole model is {share:.1%}, on {event}."
    advice = (
        " The rest have a simpler model, or no estimate of their own, so that event's impact is less sure than its "
        "interval says. The column customer_events.fit names them: add their meter data or weather."
    )
    passed = share >= _LEAST_ESTIMATED
    return Check("customers_estimated", passed, message if passed else message + advice)
