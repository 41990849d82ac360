"""Which groups of each kind of result are public."""

from collections.abc import Iterator
from datetime import date, timedelta

import polars as pl

from negawatt.dictionary.ex_ante import LEVELS
from negawatt.dictionary.schema import ALL, AVERAGE
from negawatt.methods.groups import with_totals
from negawatt.reports.edition import Edition
from negawatt.reports.event_minutes import in_average
from negawatt.reports.left_out import telling_events
from negawatt.reports.suppression import Rule, publishable, publishable_together

_SIZES = ("meters", "largest_share", "load", "barred")
_PERIOD = ("forecast_year", "month")
_UNEVEN_GROWTH = 1.25
"""How much uneven growth may shrink a group's effective number of customers before that counts against it."""
PROGRAM, PORTFOLIO = LEVELS


def ex_post_groups(edition: Edition, rule: Rule) -> pl.DataFrame:
    """The public groups of each `event`, and of each date that an event runs into."""
    group, events = edition.group, _event_sizes(edition)
    dated = events.filter(pl.col("event") != AVERAGE)
    while True:
        shown, telling = [events.select(*group, "event").clear()], []
        for dates, sharing in _sharing_dates(dated):
            safe = publishable_together(sharing.partition_by("starts_at"), group, rule)
            shown.append(safe.join(pl.DataFrame({"event": [day.isoformat() for day in dates]}), how="cross"))
            if sharing["starts_at"].n_unique() > 1:
                both = _beside_whole_day(edition, sharing)
                telling.append(telling_events(both, both.join(safe, group, "semi"), group, rule, same_day=True))
        public = pl.concat(shown)
        telling.append(telling_events(dated, dated.join(public, [*group, "event"], "semi"), group, rule))
        barred = dated.filter(~pl.col("barred")).join(pl.concat(telling), [*group, "starts_at"], "semi")
        if barred.is_empty():
            break
        dated = dated.update(barred.with_columns(barred=True), on=[*group, "starts_at"])
    # The average, less the events that are shown, would give back one that is not.
    average = events.filter(pl.col("event") == AVERAGE)
    averaged = dated.filter(pl.col("starts_at").dt.time().is_in(average["starts_at"].dt.time().implode()))
    with_hidden_event = averaged.join(public, [*group, "event"], "anti")
    return pl.concat([public, average.filter(rule.passes()).join(with_hidden_event, group, "anti")[public.columns]])


def ex_ante_groups(edition: Edition, rule: Rule, enrolled: pl.DataFrame, ex_post: pl.DataFrame) -> pl.DataFrame:
    """The public groups of each `level`. A forecast describes today's customers, however many it is scaled to."""
    group, summary = edition.group, edition.tables["ex_ante_summary"]
    # A total in which a few customers have grown into most of the forecast is as good as theirs alone.
    growth = pl.col("growth") if "growth" in enrolled.columns else pl.repeat(1.0, pl.len())
    effective = (_UNEVEN_GROWTH * growth.sum() ** 2 / (growth**2).sum()).cast(pl.UInt32)
    sizes = with_totals(enrolled, group).group_by(group).agg(meters=pl.min_horizontal(pl.len(), effective))
    if "ex_post_events" in edition.tables:
        sizes = sizes.join(_usual_sizes(edition, ex_post), group, "left").with_columns(
            pl.col("barred").fill_null(False)
        )
    else:
        sizes = sizes.with_columns(largest_share=pl.lit(None, pl.Float64), load=0.0, barred=False)
    # A group with no enrollment in some months drops out of the totals, which changes what they reveal.
    periods = summary.select(*_PERIOD, *group).unique().sort(*_PERIOD, *group).partition_by(_PERIOD, include_key=False)
    tables = [
        each.join(sizes, group, "left", maintain_order="left").with_columns(pl.col("barred").fill_null(True))
        for each in {tuple(each.rows()): each for each in periods}.values()
    ]
    enrollment = summary.select(*_PERIOD, *group, "customers").unique([*_PERIOD, *group])
    shifting = {name: _shifting_parts(enrollment, group, name) for name in group}
    while True:
        program = publishable_together(tables, group, rule)
        # Where a group's mix shifts, each year is a new equation in its parts, and enough years solve for them all.
        sums = [parts.join(program, group, "anti").with_columns(pl.lit(ALL).alias(n)) for n, parts in shifting.items()]
        telling = program.join(pl.concat(sums), group, "semi").filter(pl.any_horizontal(pl.col(group) != ALL))
        if telling.is_empty():
            break
        tables = [rows.update(telling.with_columns(barred=True), on=group) for rows in tables]
    portfolio = _safe_portfolios(edition, rule, program, enrolled)
    return pl.concat([program.with_columns(level=pl.lit(PROGRAM)), portfolio.with_columns(level=pl.lit(PORTFOLIO))])


def _usual_sizes(edition: Edition, ex_post: pl.DataFrame) -> pl.DataFrame:
    """Each group's `load` and `largest_share` in the averaged events. It is `barred` unless public in most."""
    group = edition.group
    averaged = in_average(edition.whole_program("ex_post_events"))
    rows = _event_sizes(edition).filter(pl.col("event") != AVERAGE).join(averaged, "starts_at", "semi")
    rows = rows.join(ex_post.select(*group, "event", shown=True).unique(), [*group, "event"], "left")
    share = pl.col("largest_share").filter("shown").max()
    return rows.group_by(group).agg(share, pl.col("load").median(), barred=pl.col("shown").count() <= pl.len() / 2)


def _shifting_parts(enrollment: pl.DataFrame, group: list[str], column: str) -> pl.DataFrame:
    """The groups whose share of their total over one column changes during the forecast."""
    others = [name for name in group if name != column]
    totals = enrollment.filter(pl.col(column) == ALL).select(*_PERIOD, *others, total="customers")
    parts = enrollment.filter(pl.col(column) != ALL)
    every_period = parts.select(group).unique().join(totals, others or None, "inner" if others else "cross")
    share = pl.col("customers").fill_null(0) / pl.col("total")
    spread = every_period.join(parts, [*_PERIOD, *group], "left").group_by(group).agg(shift=share.max() - share.min())
    return spread.filter(pl.col("shift") > 1e-9).select(group)


def _safe_portfolios(edition: Edition, rule: Rule, shown: pl.DataFrame, enrolled: pl.DataFrame) -> pl.DataFrame:
    """Program minus portfolio is the impact of a group's dually enrolled customers, so they must be public too."""
    group = edition.group
    day = [*group, *_PERIOD, "scenario", "day_type"]
    impacts = pl.col("impact_kw", "event_impact_kw")
    gaps = edition.tables["ex_ante_summary"].group_by(day).agg((impacts.max() - impacts.min()) > 1e-12)
    differing = gaps.filter(pl.any_horizontal(impacts)).select(group).unique()
    column = next(
        (k for k, name in edition.segments.items() if name == edition.settings.get("ex_ante.dual_column")), ""
    )
    if column:
        others = [name for name in group if name != column]
        hidden_duals = differing.filter(pl.col(column) != ALL).join(shown, group, "anti")
        unsafe = shown.filter(pl.col(column) == ALL).join(hidden_duals, others, "semi")
    else:
        unsafe = differing.join(_with_enough_duals(edition, rule, shown, enrolled), group, "anti")
    return shown.join(unsafe, group, "anti")


def _with_enough_duals(edition: Edition, rule: Rule, shown: pl.DataFrame, enrolled: pl.DataFrame) -> pl.DataFrame:
    """The whole program, if its dually enrolled and its other customers each pass the rule; and so the LCAs, if
    they all do and no segment is public.
    """
    group, is_dual = edition.group, pl.col("is_dual")
    load = pl.col("load") if "load" in enrolled.columns else pl.lit(None, pl.Float64)
    everyone = with_totals(enrolled.with_columns(load=load), group)
    totals = everyone.filter(True, *(pl.col(name) == ALL for name in edition.segments))
    kinds = totals.group_by(*group, is_dual).agg(
        meters=pl.len(), largest_share=(pl.col("load").max() / pl.col("load").sum()).fill_nan(None)
    )
    failing = kinds.filter(~rule.passes())["lca"]
    # A public group that is nearly the same customers could be subtracted from them.
    apart = (~is_dual).sum() + enrolled["is_dual"].sum() - is_dual.sum()
    distances = everyone.join(shown, group, "semi").group_by(group).agg(apart=apart)["apart"]
    if ALL in failing or distances.is_between(0, rule.min_meters, "none").any():
        return shown.clear()
    is_simple = (
        failing.is_empty() and shown.filter(pl.any_horizontal(False, *(pl.col(n) != ALL for n in group[1:]))).is_empty()
    )
    return totals.select(group).unique().filter((pl.col("lca") == ALL) | is_simple)


def nmec_groups(edition: Edition, rule: Rule, sites: pl.DataFrame) -> pl.DataFrame:
    """The public groups of each `period`, from the sites measured. Months add up to the year, as LCAs do to All."""
    columns = [*edition.group, "period"]
    rows = edition.tables["nmec_savings"]
    month = pl.col("period")
    first, last = (pl.col(f"reporting_{end}").dt.strftime("%Y-%m") for end in ("from", "to"))
    reporting = sites.join(rows.select("period").unique(), how="cross").filter(
        (month == ALL) | month.is_between(first, last)
    )
    kwh = pl.col("observed_kwh").abs()
    sizes = with_totals(reporting, edition.group).group_by(columns).agg(sites=pl.len(), share=kwh.max() / kwh.sum())
    rows = rows.join(sizes, columns, "left", maintain_order="left").with_columns(
        meters=pl.min_horizontal(pl.col("sites").fill_null(0), pl.col("customers").round()),
        largest_share=pl.col("share").fill_nan(None),
        load=kwh,
        barred=False,
    )
    return rows.filter(publishable(rows, columns, rule, occasion="period")).select(columns)


def _event_sizes(edition: Edition) -> pl.DataFrame:
    key = [*edition.group, "event"]
    days = edition.tables["ex_post_hourly"].group_by(key).agg(day_kwh=pl.col("observed_kw").abs().sum())
    return (
        edition.tables["ex_post_events"]
        .join(days, key, "left", maintain_order="left")
        .with_columns(load=pl.col("day_kwh") * pl.col("meters"), barred=False)
        .select(*key, "starts_at", "ends_at", "customers", *_SIZES)
    )


def _beside_whole_day(edition: Edition, sharing: pl.DataFrame) -> pl.DataFrame:
    """Some events of one day, and one more that stands for its hourly rows, which count the customers of them all."""
    group = edition.group
    hours = edition.tables["ex_post_hourly"].join(sharing, "event", "semi").group_by(group)
    widest = sharing.sort("customers", descending=True, maintain_order=True).unique(group, keep="first")
    day = widest.join(hours.agg(all_day=pl.col("customers").max()), group).with_columns(
        pl.col("meters", "load", "customers") * pl.col("all_day") / pl.col("customers"),
        starts_at=pl.col("starts_at").min() - timedelta(seconds=1),
    )
    return pl.concat([sharing, day.select(sharing.columns)], how="vertical_relaxed")


def _sharing_dates(events: pl.DataFrame) -> Iterator[tuple[list[date], pl.DataFrame]]:
    """Events that touch the same date share that date's hourly rows, so they are decided together."""
    spans = events.group_by("starts_at").agg(last=(pl.col("ends_at").max() - timedelta(microseconds=1)).dt.date())
    first = pl.col("starts_at").dt.date()
    runs = (
        spans.sort("starts_at")
        .with_columns(last=pl.max_horizontal("last", first))
        .with_columns(run=(first > pl.col("last").cum_max().shift()).fill_null(True).cum_sum())
    )
    for run in runs.partition_by("run"):
        dates = run.select(pl.date_range(first.min(), pl.col("last").max())).to_series().to_list()
        yield dates, events.filter(pl.col("starts_at").is_in(run["starts_at"].implode()))
