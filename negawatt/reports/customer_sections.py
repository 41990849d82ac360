"""The parts of the ex post results that only customer regressions give: quarter hours, types of customer and FSLs."""

from collections.abc import Iterator

import polars as pl

from negawatt.reports import charts
from negawatt.reports.blocks import (
    Block,
    Columns,
    Figure,
    amount,
    count,
    long_date,
    number,
    table,
    table_of_known,
    window,
)
from negawatt.reports.edition import Edition
from negawatt.reports.event_minutes import IS_AVERAGE, IS_PARTIAL, OWN_MINUTES, WHOLE_HOURS
from negawatt.reports.event_rows import EVENT
from negawatt.reports.labels import column_label, lowered

_MOST_TABLES = 4


def quarter_hour_blocks(edition: Edition, events: pl.DataFrame) -> Iterator[Block]:
    """A chart of any event, and a table for each that covers part of an hour. `events` is the whole program's."""
    if (quarters := edition.whole_program("interval_impacts")).is_empty():
        return
    key = ["event", "starts_at"]
    levels = edition.whole_program("fsl_achievement")
    if "fsl_kw" not in quarters.columns:
        quarters = (
            quarters.join(levels.select(*key, "fsl_kw"), key, "left")
            if levels.height
            else quarters.with_columns(fsl_kw=None)
        )
    quarters = quarters.join(events.select(*key, "ends_at", "basis"), key).sort(
        pl.col("basis") == WHOLE_HOURS, "starts_at", "interval_starts_at"
    )
    fsl_mw = (pl.col("fsl_kw") * pl.col("customers") / 1000).cast(pl.Float64)
    observed_mw = pl.col("reference_mw") - pl.col("impact_mw")
    rows = quarters.select(
        event=pl.col("starts_at").dt.strftime("%F %R"),
        time=pl.col("interval_starts_at").dt.strftime("%R"),
        minute=(pl.col("interval_starts_at") - pl.col("starts_at").dt.truncate("1d")).dt.total_minutes(),
        share="event_share",
        **{"Reference load": pl.col("reference_mw"), "Observed load": observed_mw, "Firm service level": fsl_mw},
    )
    yield "The reference load is that of the whole hour. The observed load is that of each quarter hour."
    chart = charts.quarter_hours(has_fsl=rows["Firm service level"].is_not_null().any())
    shown = f"the event of {long_date(quarters['starts_at'][0])}"
    yield Figure("Loads by quarter hour. The event is shaded.", {"": chart}, rows, {"event": "Event"}, printed=shown)
    columns: Columns = {
        "Quarter hour from": pl.col("interval_starts_at").dt.strftime("%R"),
        "In the event (%)": 100 * pl.col("event_share"),
        "Reference (MW)": "reference_mw",
        "Observed (MW)": observed_mw,
        "Quarter-hour impact (MW)": "impact_mw",
        "Achievement (%)": 100 * pl.col("achievement_rate"),
    }
    if "achievement_rate" in quarters.columns and quarters["achievement_rate"].is_null().all():
        quarters = quarters.drop("achievement_rate")
    for own in quarters.filter(basis=OWN_MINUTES).partition_by("starts_at", maintain_order=True)[:_MOST_TABLES]:
        starts_at, ends_at = own["starts_at"][0], own["ends_at"][0]
        event = events.filter(~IS_AVERAGE, starts_at=starts_at).row(0, named=True)
        near = pl.col("interval_starts_at").is_between(
            pl.col("starts_at").dt.offset_by("-30m"), pl.col("ends_at").dt.offset_by("29m")
        )
        note = (
            f"Over the event's own minutes, the impact is {amount(event['impact_mw'], 'MW')}. The clock hours that it "
            f"touches, which include minutes outside it, give {amount(event['clock_hours_mw'], 'MW')}."
        )
        caption = f"The event of {long_date(starts_at)}, {window(starts_at, ends_at)}, by quarter hour."
        yield table_of_known(caption, own.filter(near), columns, pl.col("event_share") > 0, note)


def attribute_blocks(edition: Edition) -> Iterator[Block]:
    known = edition.whole_program("attribute_impacts")
    if (rows := edition.with_absent("attribute_impacts", known)).is_empty():
        return
    measures = ("customers", "reference_mw", "impact_mw", "impact_kw")
    rows = rows.with_columns(pl.lit(None, pl.Float64).alias(name) for name in measures if name not in rows.columns)
    average = edition.whole_program("ex_post_events").filter(IS_AVERAGE)
    is_partial = average.filter(IS_PARTIAL).height > 0
    for (name,), own in (
        rows.filter(IS_AVERAGE).sort("attribute", "value").partition_by("attribute", as_dict=True).items()
    ):
        if (own.height < 2 and not own["is_withheld"].any()) or name in edition.segments.values():
            continue
        label, given = column_label(edition, str(name)), edition.options.labels.get(str(name))
        columns: Columns = {
            label: pl.col("value").replace(given if isinstance(given, dict) else {}),
            "Customers": count("customers"),
            "Reference (MW)": "reference_mw",
            "Share of load (%)": 100 * pl.col("reference_mw") / average["reference_mw"].first(),
            "Clock-hour impact (MW)" if is_partial else "Impact (MW)": "impact_mw",
            "Impact (kW each)": "impact_kw",
        }
        if "achievement_rate" in own.columns and own["achievement_rate"].is_not_null().any():
            columns["Achievement (%)"] = 100 * pl.col("achievement_rate")
        if own["is_withheld"].all():
            yield f"Results by {lowered(label)} are withheld."
        else:
            yield table(f"The average event by {lowered(label)}.", own, columns)


def firm_service_blocks(edition: Edition) -> Iterator[Block]:
    if (rows := edition.whole_program("fsl_achievement")).is_empty():
        return
    yield (
        "A customer's firm service level (FSL) is the load that it has promised to drop to. The achievement rate is "
        "the drop made, as a share of the drop from the reference load to the FSL, so 100% is exactly what was "
        "promised."
    )
    for rate in rows.filter(IS_AVERAGE)["achievement_rate"].drop_nulls():
        yield f"In the average event, customers achieved {number(100 * rate, 0)}%."
    columns: Columns = {
        "Event": EVENT,
        "Customers": count("customers"),
        "Reference (MW)": "reference_mw",
        "Observed (MW)": pl.col("reference_mw") - pl.col("impact_mw"),
        "FSL (MW)": "fsl_mw",
        "FSL (kW each)": "fsl_kw",
        "Achievement (%)": 100 * pl.col("achievement_rate"),
        "Met their FSL (%)": 100 * pl.col("met_share"),
    }
    if edition.is_public:
        columns |= {
            "FSL (kW each)": count("fsl_kw"),
            "Achievement (%)": (100 * pl.col("achievement_rate")).round().cast(pl.Int64),
        }
    if "ex_post_events" in edition.absent:
        hidden = edition.absent["ex_post_events"].join(
            edition.whole_program("ex_post_events").select(edition.group), edition.group, "semi"
        )
        rows = pl.concat(
            [rows.with_columns(is_withheld=False), hidden.with_columns(is_withheld=True)], how="diagonal_relaxed"
        )
    note = (
        "Achievement is judged on an event's whole clock hours, or on its longest partial hour if it has none, and for "
        "customers who have an FSL and an estimate. These loads can therefore differ from those over the event itself."
    ) + " Figures are rounded in this public version." * edition.is_public
    yield table_of_known(
        "Achievement of firm service levels, in the hours that are judged.",
        rows.sort(IS_AVERAGE, "starts_at"),
        columns,
        IS_AVERAGE,
        note,
    )


def responder_blocks(edition: Edition) -> Iterator[Block]:
    for row in edition.whole_program("responders").iter_rows(named=True):
        reduced, increased, chance, placebo = (
            number(row[name] and 100 * row[name], 1)
            for name in ("reduced_share", "increased_share", "chance_share", "placebo_share")
        )
        yield (
            f"Of the customers, {reduced}% made a statistically significant reduction, and {increased}% a significant "
            f"increase. Chance alone would show a reduction for {chance}%, and comparison days put in place "
            f"of the events show one for {placebo}%."
        )
