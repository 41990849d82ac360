"""Public ex post tables: the events and groups that are safe, and an average that is made only of those."""

from dataclasses import replace

import polars as pl

from negawatt.dictionary.schema import AVERAGE, PERCENTILES
from negawatt.reports.edition import Edition
from negawatt.reports.event_minutes import IS_AVERAGE, LEAST_COVERAGE, in_average
from negawatt.reports.public_groups import ex_post_groups
from negawatt.reports.suppression import Rule

Tables = dict[str, pl.DataFrame]
_KEYS = {"ex_post_events": [], "ex_post_daily": [], "ex_post_hourly": ["hour_ending"]}
_MEANS = ["temp_f", "observed_kw", "reference_kw", "impact_kw", "se_kw", *(each.name for each in PERCENTILES)]


def keep(rows: pl.DataFrame, keys: pl.DataFrame) -> pl.DataFrame:
    """The rows that have one of some keys, in their own order."""
    return rows.join(keys, keys.columns, "semi", maintain_order="left")


def public_events(full: Edition, rule: Rule) -> tuple[Tables, int]:
    """The tables, and how many withheld events their `Average` leaves out."""
    groups = ex_post_groups(full, rule)
    tables = {name: keep(full.tables[name], groups) for name in _KEYS if name in full.tables}
    averaged = in_average(full.whole_program("ex_post_events"))
    shown = averaged.join(replace(full, tables=tables).whole_program("ex_post_events"), ["event", "starts_at"], "semi")
    left_out = averaged.height - shown.height
    if left_out and shown.height:
        # The true average, less the events shown, would be the events withheld.
        called = full.tables["ex_post_events"].filter(~IS_AVERAGE).join(shown, "starts_at", "semi")
        incomplete = called.join(groups, [*full.group, "event"], "anti")
        parts = called.join(incomplete, full.group, "anti")
        tables = {name: _with_average(name, rows, parts, full.group) for name, rows in tables.items()}
    if "interval_impacts" in full.tables:
        tables["interval_impacts"] = _intervals(full, tables, rule)
    return tables, left_out


def _with_average(name: str, rows: pl.DataFrame, parts: pl.DataFrame, group: list[str]) -> pl.DataFrame:
    """Replaces `Average`. Its errors are the means of the events', which is on the wide side."""
    dated, customers = rows.filter(~IS_AVERAGE), pl.col("customers")
    chosen = parts if name == "ex_post_events" else keep(dated, parts.select(*group, "event"))
    means = [column for column in (*_MEANS, "event_share") if column in rows.columns]
    others = [pl.col("method").first()]
    if name == "ex_post_events":
        others += [pl.col("starts_at", "ends_at", "meters").min(), pl.col("largest_share", "impact_pct").max()]
    average = (
        chosen.group_by(*group, *_KEYS[name], maintain_order=True)
        .agg(
            *((pl.col(each) * customers).sum() / customers.filter(pl.col(each).is_not_null()).sum() for each in means),
            customers.mean(),
            *others,
        )
        .fill_nan(None)
        .with_columns(
            event=pl.lit(AVERAGE),
            reference_mw=pl.col("reference_kw") * customers / 1000,
            impact_mw=pl.col("impact_kw") * customers / 1000,
        )
    )
    if name == "ex_post_events":
        percent = 100 * pl.col("impact_kw") / pl.col("reference_kw")
        average = average.with_columns(impact_pct=pl.when(pl.col("impact_pct").is_not_null()).then(percent))
    return pl.concat([dated, average], how="diagonal").sort(*group, "event", maintain_order=True)


def _intervals(full: Edition, shown: Tables, rule: Rule) -> pl.DataFrame:
    """Quarter hours, moved so that each four average to their public hour.

    Otherwise the hours, less the quarters, would be the few customers who have no 15-minute readings.
    """
    group, at = full.group, pl.col("interval_starts_at")
    hours = shown["ex_post_hourly"].select(
        *group, "hour_ending", date="event", day_customers="customers", hour_kw="impact_kw", hour_ref_kw="reference_kw"
    )
    events = shown["ex_post_events"].filter(~IS_AVERAGE).select(*group, "starts_at", called="customers")
    hour = [*group, "starts_at", "date", "hour_ending"]
    impact_kw = pl.col("hour_kw") + pl.col("impact_kw") - pl.col("impact_kw").mean().over(hour)
    return (
        full.tables["interval_impacts"]
        .with_columns(date=at.dt.date().cast(pl.String), hour_ending=at.dt.hour().cast(pl.Int32) + 1)
        .join(events, [*group, "starts_at"], maintain_order="left")
        .join(hours, [*group, "date", "hour_ending"], maintain_order="left")
        .filter(
            (pl.col("called") - pl.col("day_customers")).abs() < 1e-6,
            pl.col("customers") >= LEAST_COVERAGE * pl.col("called"),
            pl.col("meters") >= rule.min_meters,
        )
        .filter(pl.len().over(hour) == 4)
        .with_columns(impact_kw=impact_kw, reference_kw="hour_ref_kw")
        .with_columns(
            observed_kw=pl.col("reference_kw") - pl.col("impact_kw"),
            reference_mw=pl.col("reference_kw") * pl.col("customers") / 1000,
            impact_mw=pl.col("impact_kw") * pl.col("customers") / 1000,
        )
    )
