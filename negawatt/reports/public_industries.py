"""The industry groups whose average event can be public beside the LCAs and segments that already are."""

import duckdb
import polars as pl

from negawatt.dictionary.schema import ALL
from negawatt.methods.groups import with_totals
from negawatt.reports.edition import Edition
from negawatt.reports.event_minutes import IS_AVERAGE, in_average
from negawatt.reports.suppression import Rule, publishable_together

INDUSTRY = "industry_group"


def public_industries(
    full: Edition, shown: Edition, database: duckdb.DuckDBPyConnection, listed: pl.DataFrame, rule: Rule
) -> pl.DataFrame:
    """Rows of `attribute_impacts`, rounded: they fill in a missing customer differently from the other groups."""
    rows = full.whole_program("attribute_impacts").filter(IS_AVERAGE, attribute=INDUSTRY)
    if rows.is_empty() or INDUSTRY not in listed.columns or INDUSTRY in full.segments.values():
        return rows.clear()
    columns, events = [*full.group, INDUSTRY], in_average(full.whole_program("ex_post_events"))["event"]
    loads: pl.DataFrame = database.sql(f"""
        SELECT meter_id, event, sum(abs(observed_kw)) AS load FROM customer_impacts
        WHERE program_year = {full.year:d} GROUP BY ALL HAVING load IS NOT NULL ORDER BY ALL""").pl()
    customers = loads.filter(pl.col("event").is_in(events.implode())).join(listed, "meter_id", maintain_order="left")
    public = shown.tables["ex_post_events"].filter(IS_AVERAGE).select(*full.group, pl.lit(ALL).alias(INDUSTRY))
    is_whole = pl.all_horizontal(pl.col(full.group) == ALL)
    sizes = (
        with_totals(customers, columns)
        .group_by("event", *columns, maintain_order=True)
        .agg(pl.col("load").sum(), meters=pl.len(), largest_share=pl.col("load").max() / pl.col("load").sum())
        .join(public.with_columns(is_public=True), columns, "left", maintain_order="left")
        .with_columns(barred=pl.col("is_public").is_null() & ~is_whole)
    )
    if sizes.is_empty():
        return rows.clear()
    safe = publishable_together(sizes.partition_by("event"), columns, rule)
    if not public.join(safe, columns, "anti").is_empty():
        return rows.clear()
    rows = rows.filter(pl.col("value").is_in(safe.filter(is_whole)[INDUSTRY].implode()))
    return rows.with_columns(pl.col("^(reference|impact)_.w$").round_sig_figs(3))
