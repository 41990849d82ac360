"""Reports the customer regressions by attribute and quarter hour, with FSL achievement and responder shares."""

import polars as pl

from negawatt.methods.customer_regression import summaries
from negawatt.workflows.context import Context
from negawatt.workflows.ex_post.design import read_design
from negawatt.workflows.steps import Output


def summarize_customers(context: Context) -> Output:
    """The year's responders, achievement, and impacts by attribute and quarter hour."""
    settings, design = context.settings.customer_regression, read_design(context)
    segments = context.settings.program.segments
    group, typical = ["lca", *segments], [design.events[event].starts_at for event in design.typical_events]
    events, fsl, responses, attributes, placebos, quarters = (
        pl.concat(context.read_all("customer_impacts", table))
        for table in ("customer_events", "customer_fsl", "customer_responses", "attributes", "placebos", "quarters")
    )
    roster = context.input("roster", program_year=context.year)

    def beside(rows: pl.DataFrame, customers: pl.DataFrame) -> pl.DataFrame:
        # A segment may share its name with one of the rows' own columns that no summary reads.
        own = rows.drop(set(customers.columns) - {"meter_id"}, strict=False)
        return own.join(customers, "meter_id", maintain_order="left")

    by_attribute = []
    for (name,), values in attributes.group_by("attribute", maintain_order=True):
        customers = beside(values.select("meter_id", "value"), roster.select("meter_id", "weight"))
        own = placebos.filter(attribute=name).drop("attribute", "program_year")
        rows = summaries.attribute_impacts(
            beside(events, customers), beside(fsl, customers), own, typical, settings.errors, settings.unestimated
        )
        by_attribute.append(rows.with_columns(attribute=pl.lit(name)))
    customers = roster.select("meter_id", "weight", *segments)
    tables = {
        "responders": summaries.responder_shares(beside(responses, customers), group, settings.confidence),
        "fsl_achievement": summaries.fsl_achievement(beside(fsl, customers), group, typical),
        "attribute_impacts": pl.concat(by_attribute),
        "interval_impacts": summaries.interval_impacts(quarters, group),
    }
    return Output(context.labelled(tables))
