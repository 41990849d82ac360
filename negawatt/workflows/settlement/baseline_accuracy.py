"""Sets the baselines beside the evaluated impacts, and beside the meter on days with no event."""

import polars as pl

from negawatt.clock import is_weekend_type
from negawatt.dictionary.schema import ALL, AVERAGE
from negawatt.methods.settlement.accuracy import baseline_accuracy, credited_by_event
from negawatt.workflows.context import Context
from negawatt.workflows.steps import Output

_CASE = ("rule", "starts_at", "weight", "baseline_kw", "true_kw", "real_kw")
_LOADS = pl.col("baseline_kw", "observed_kw")


def score_baselines(context: Context) -> Output:
    """Each rule's errors on event days and on days like them, and what it credited."""
    weights = context.input("roster", program_year=context.year).select("meter_id", "weight")
    meters = context.read("summed_baselines", "summed_meters")
    evaluated = _evaluated_events(context)

    def at_each_level(table: str) -> dict[str, pl.DataFrame]:
        customers = pl.concat(context.read_all("settlement", table)).join(weights, "meter_id", maintain_order="left")
        weight = pl.col("weight")
        means = customers.drop_nulls(["baseline_kw", "observed_kw"]).group_by("rule", "starts_at")
        summed = (
            context.read("summed_baselines", table).join(meters, "starts_at").with_columns(_LOADS / pl.col("meters"))
        )
        groups = {"customer mean": means.agg((_LOADS * weight).sum() / weight.sum()), "summed load": summed}
        return {"customer": customers} | {
            level: rows.with_columns(_LOADS.round(12), weight=1.0).sort("rule", "starts_at")
            for level, rows in groups.items()
        }

    on_events, cases = at_each_level("baseline_events"), []
    for level, rows in on_events.items():
        rows = (
            _with_own_impacts(context, rows)
            if level == "customer"
            else rows.join(evaluated, "starts_at", maintain_order="left")
        )
        rows = rows.with_columns(true_kw=pl.col("observed_kw") + pl.col("impact_kw"), real_kw="impact_kw")
        cases.append(rows.select(*_CASE, days=pl.lit("event"), level=pl.lit(level)))
    share = evaluated.select((pl.col("impact_kw").sum() / pl.col("reference_kw").abs().sum()).fill_nan(None)).item()
    for level, rows in at_each_level("event_like").items():
        rows = rows.with_columns(true_kw="observed_kw", real_kw=pl.col("observed_kw").abs() * pl.lit(share, pl.Float64))
        cases.append(rows.select(*_CASE, days=pl.lit("event-like"), level=pl.lit(level)))

    summed = on_events["summed load"].select(
        "rule", "starts_at", summed_kw=pl.col("baseline_kw") - pl.col("observed_kw")
    )
    tables = {
        "settlement_events": credited_by_event(on_events["customer"], summed.join(evaluated, "starts_at", "left"))
    }
    compared = pl.concat(cases).drop_nulls(["baseline_kw", "true_kw"])
    if not compared.is_empty():
        weekend = is_weekend_type(compared["starts_at"].dt.date().to_numpy(), context.settings.program.holidays)
        day_type = pl.Series(["Weekday", "Weekend"]).gather(weekend.astype(int))
        tables["baseline_accuracy"] = baseline_accuracy(compared.with_columns(day_type=day_type))
    return Output(tables=context.labelled(tables))


def _evaluated_events(context: Context) -> pl.DataFrame:
    """The whole program's ex post results; none if they failed, since settlement does not need them."""
    schema = pl.Schema({"starts_at": pl.Datetime("us"), "reference_kw": pl.Float64(), "impact_kw": pl.Float64()})
    if not context.available("program_impacts"):
        return schema.to_frame()
    totals = (pl.col(name) == ALL for name in context.settings.program.segments)
    events = context.read("program_impacts", "ex_post_events").filter(pl.col("event") != AVERAGE, *totals)
    return events.select(schema.names()).drop_nulls()


def _with_own_impacts(context: Context, customers: pl.DataFrame) -> pl.DataFrame:
    """Adds each customer's own `impact_kw` over the event, which only customer regressions give."""
    keys = [key for key in context.partitions("customer_impacts", context.year) if context.available(key)]
    impacts = [context.read(key, "customer_impacts") for key in keys if context.has_table(key, "customer_impacts")]
    if not impacts:
        return customers.clear().with_columns(impact_kw=pl.lit(None, pl.Float64))
    hour = ["meter_id", "event", "hour_ending"]
    under_events = pl.concat(
        rows.select(*hour, "starts_at").unique() for rows in context.read_all("settlement", "baselines")
    )
    own = under_events.join(pl.concat(impacts).select(*hour, "impact_kw"), hour).group_by("meter_id", "starts_at")
    return customers.join(
        own.agg(pl.col("impact_kw").mean().round(12)), ["meter_id", "starts_at"], maintain_order="left"
    )
