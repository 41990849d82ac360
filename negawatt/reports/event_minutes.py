"""The one impact that the filing gives each event: over its own minutes, where the readings allow."""

import polars as pl

from negawatt.dictionary.schema import AVERAGE, PERCENTILES
from negawatt.reports.edition import Edition

WHOLE_HOURS, OWN_MINUTES, CLOCK_HOURS = "whole hours", "own minutes", "clock hours"
LEAST_COVERAGE = 0.95
"""The share of an event's customers who must have 15-minute readings for those to stand for the event."""
IS_AVERAGE = pl.col("event") == AVERAGE
IS_PARTIAL = (pl.col("starts_at").dt.minute() != 0) | (pl.col("ends_at").dt.minute() != 0)
_BOUNDS = [column.name for column in PERCENTILES]


def in_average(events: pl.DataFrame) -> pl.DataFrame:
    """Of one group's rows of `ex_post_events`, those that its `Average` is the mean of."""
    window = {"clock": pl.col("starts_at").dt.time(), "length": pl.col("ends_at") - pl.col("starts_at")}
    rows = events.with_columns(**window).drop_nulls("impact_kw")
    return rows.filter(~IS_AVERAGE).join(rows.filter(IS_AVERAGE), [*window], "semi", maintain_order="left").drop(window)


def filed_events(edition: Edition) -> pl.DataFrame:
    """`ex_post_events`, with a `basis` for each row, and `clock_hours_mw`: the impact that the results hold.

    An event that covers part of an hour is diluted, in hourly data, by the minutes outside it. Its row is replaced by
    the mean of its quarter hours. The reference load is the same either way, and so is its error.
    """
    key = [*edition.group, "event", "starts_at"]
    events = edition.tables["ex_post_events"].with_columns(
        basis=pl.when(IS_PARTIAL).then(pl.lit(CLOCK_HOURS)).otherwise(pl.lit(WHOLE_HOURS)), clock_hours_mw="impact_mw"
    )
    if "interval_impacts" not in edition.tables:
        return events
    share = pl.col("event_share")
    own = (
        edition.tables["interval_impacts"]
        .filter(share > 0)
        .group_by(key, maintain_order=True)
        .agg(
            own_mw=(share * pl.col("impact_mw")).sum() / share.sum(),
            read=(share * pl.col("customers")).sum() / share.sum(),
            quarters=pl.len(),
        )
    )
    last = (pl.col("ends_at") - pl.duration(microseconds=1)).dt.truncate("15m")
    quarters = (last - pl.col("starts_at").dt.truncate("15m")).dt.total_minutes() // 15 + 1
    is_covered = (pl.col("read") >= LEAST_COVERAGE * pl.col("customers")) & (pl.col("quarters") >= quarters)
    own = events.join(own, key).filter(IS_PARTIAL, is_covered).select(*key, "own_mw", "read")

    averaged = events.filter(~IS_AVERAGE).join(in_average(edition.whole_program("ex_post_events")), "starts_at", "semi")
    means = (
        averaged.join(own, key, "left", maintain_order="left")
        .group_by(edition.group)
        .agg(pl.col("own_mw", "read").mean(), every=pl.col("own_mw").is_not_null().all())
    )
    average = events.filter(IS_AVERAGE).join(means.filter("every"), edition.group).select(own.columns)
    kw = 1000 * pl.col("own_mw") / pl.col("read")
    replaced = events.join(pl.concat([own, average]), key).with_columns(
        pl.col(_BOUNDS) + kw - pl.col("impact_kw"),
        customers="read",
        impact_kw=kw,
        impact_mw="own_mw",
        observed_kw=pl.col("reference_kw") - kw,
        reference_mw=pl.col("reference_kw") * pl.col("read") / 1000,
        impact_pct=pl.when(pl.col("impact_pct").is_not_null()).then(100 * kw / pl.col("reference_kw")),
        basis=pl.lit(OWN_MINUTES),
    )
    return events.update(replaced.select(events.columns), on=key)
