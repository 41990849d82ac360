"""The report's account of past events."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from negawatt.dictionary.schema import ALL, AVERAGE
from negawatt.reports import charts
from negawatt.reports.blocks import (
    Columns,
    Figure,
    Headline,
    Section,
    TableBlock,
    between,
    count,
    in_mw,
    number,
    span,
    table,
    table_of_known,
    window,
)
from negawatt.reports.day_chart import DAY_LISTS
from negawatt.reports.edition import Edition

_IS_AVERAGE = pl.col("event") == AVERAGE
_IMPACTS: Columns = {
    "Customers": count("customers"),
    "Temp. (°F)": "temp_f",
    "Reference (kW each)": "reference_kw",
    "Impact (kW each)": "impact_kw",
    "Impact (%)": "impact_pct",
    "Impact (MW)": "impact_mw",
    "90% interval (MW)": span(in_mw("p05"), in_mw("p95")),
}


def ex_post_sections(edition: Edition) -> Iterator[Section]:
    if "ex_post_events" not in edition.tables:
        return
    events = edition.whole_program("ex_post_events").sort(_IS_AVERAGE, "starts_at")
    blocks: list[str | TableBlock | Figure] = [
        "The impact is the reference load, which customers would have used with no event, minus the load observed. "
        "A positive impact is a reduction.",
        event_day_figure(edition),
    ]
    if not events.is_empty():
        names = pl.Series([_event_name(event) for event in events["event"]])
        hours = pl.Series([window(*ends) for ends in events.select("starts_at", "ends_at").rows()])
        columns = {"Event": pl.lit(names), "Hours": pl.lit(hours)} | _IMPACTS
        caption = "Means over each event's hours. Average is the mean of the events with the most common window."
        blocks.append(table(caption, events, columns, _IS_AVERAGE))
    yield Section("Event days", blocks, list(_headlines(events)))
    yield Section("Impact and temperature", [_temperature_figure(edition)])
    if blocks := list(_groups(edition)):
        yield Section("Local capacity areas and segments", blocks)
    if blocks := list(_customer_performance(edition)):
        yield Section("Customers' performance", blocks)


def group_labels(edition: Edition) -> dict[str, str]:
    return {"lca": "LCA", **edition.segments}


def broadest_first(edition: Edition, rows: pl.DataFrame, *before: pl.Expr) -> pl.DataFrame:
    return rows.sort(pl.sum_horizontal(pl.col(edition.group) != ALL), *before, maintain_order=True)


def one_way(edition: Edition, rows: pl.DataFrame) -> pl.DataFrame:
    """The whole program, then each LCA, then each value of each segment, with a `label`."""
    parts = [rows.filter(pl.all_horizontal(pl.col(edition.group) == ALL)).with_columns(label=pl.lit("All customers"))]
    for column, name in group_labels(edition).items():
        alone = rows.filter((pl.col(each) == ALL) != (each == column) for each in edition.group)
        parts.append(alone.with_columns(label=pl.lit(f"{name}: ") + pl.col(column)))
    return pl.concat(parts)


def event_day_figure(edition: Edition) -> Figure:
    key = [*edition.group, "event"]
    days = (
        edition.tables["ex_post_hourly"]
        .group_by(key, maintain_order=True)
        .agg(
            pl.col("customers").max(), **{name: pl.col(column).round_sig_figs(5) for name, column in DAY_LISTS.items()}
        )
    )
    events = edition.tables["ex_post_events"].filter(pl.col("ends_at") > pl.col("starts_at"))
    notes = [
        f"{window(row['starts_at'], row['ends_at'])}: {number(row['impact_mw'])} MW, or {number(row['impact_kw'])} kW "
        f"for each of {number(row['customers'], 0)} customers ({_interval(row['p05'], row['p95'], 'kW')})."
        for row in events.iter_rows(named=True)
    ]
    noted = events.with_columns(note=pl.Series(notes, dtype=pl.String)).group_by(key).agg(pl.col("note").str.join(" "))
    rows = broadest_first(edition, days.join(noted, key, "left", maintain_order="left"), ~_IS_AVERAGE)
    caption = "Hourly loads and impact. Event hours are shaded, and the bands are 90% intervals."
    return Figure(caption, charts.event_day_views(), rows, {"event": "Event", **group_labels(edition)})


def _event_name(event: str) -> str:
    return event if event == AVERAGE else f"{date.fromisoformat(event):%a} {event}"


def _interval(low: float | None, high: float | None, unit: str) -> str:
    return "no interval could be estimated" if low is None else f"90% interval {between(low, high)} {unit}"


def impact_headline(label: str, row: pl.DataFrame, detail: str) -> Headline:
    """From one row with an impact and its percentiles."""
    mw, low, high = row.select("impact_mw", in_mw("p05"), in_mw("p95")).row(0)
    includes_zero = ", which includes zero" if low is not None and low < 0 < high else ""
    return Headline(label, f"{number(mw)} MW", _interval(low, high, "MW") + includes_zero, detail)


def _headlines(events: pl.DataFrame) -> Iterator[Headline]:
    average, dated = events.filter(_IS_AVERAGE, pl.col("impact_kw").is_not_null()), events.filter(~_IS_AVERAGE)
    for row in average.iter_rows(named=True):
        same = dated.filter(
            pl.col("starts_at").dt.time() == row["starts_at"].time(),
            pl.col("ends_at") - pl.col("starts_at") == row["ends_at"] - row["starts_at"],
            pl.col("impact_kw").is_not_null(),
        )
        percent = row["impact_pct"]
        # A battery can export far more than a reference load that is near zero.
        share = "" if percent is None or percent > 100 else f", or {number(percent, 1)}% of the reference load,"
        detail = (
            f"{number(row['impact_kw'])} kW each{share} from {number(row['customers'], 0)} customers, over "
            f"{window(row['starts_at'], row['ends_at'])}. It is the mean of {_counted(same, dated)}."
        )
        yield impact_headline("Ex post: the average event", average, detail)


def _counted(averaged: pl.DataFrame, events: pl.DataFrame) -> str:
    others = "; those with other windows are left out" if averaged.height < events.height else ""
    return f"{averaged.height} event{'s' * (averaged.height != 1)}{others}"


def _temperature_figure(edition: Edition) -> Figure:
    events = one_way(edition, edition.tables["ex_post_events"].filter(~_IS_AVERAGE))
    values = {"x": "temp_f", "y": "impact_kw", "low": "p05", "high": "p95"}
    rows = events.select(group="label", label="event", **values).drop_nulls(["x", "y"])
    chart = charts.scatter("Mean temperature in event hours (°F)", "Impact (kW per customer)")
    return Figure("Each event's impact, with its 90% interval.", {"": chart}, rows, {"group": "Group"})


def _groups(edition: Edition) -> Iterator[TableBlock | Figure]:
    groups = one_way(edition, edition.tables["ex_post_events"].filter(_IS_AVERAGE))
    if groups.height > 1:
        rows = groups.select("label", value="impact_kw", low="p05", high="p95")
        chart = charts.bars_with_intervals("Impact (kW per customer)")
        yield Figure("The average event's impact in each group, with its 90% interval.", {"": chart}, rows)
        caption = "The average event by group. Each group is estimated on its own, so MW may not add up exactly."
        yield table(caption, groups, {"Group": "label"} | _IMPACTS, pl.all_horizontal(pl.col(edition.group) == ALL))
    if "attribute_impacts" in edition.tables:
        rows = edition.whole_program("attribute_impacts").filter(_IS_AVERAGE)
        columns: Columns = {
            "Attribute": pl.col("attribute").str.replace_all("_", " "),
            "Value": "value",
            "Customers": count("customers"),
            "Reference (MW)": "reference_mw",
            "Impact (MW)": "impact_mw",
            "Impact (kW each)": "impact_kw",
        }
        yield table("The average event by customers' attributes.", rows, columns)


def _customer_performance(edition: Edition) -> Iterator[str | TableBlock]:
    if not (rows := edition.whole_program("fsl_achievement")).is_empty():
        columns: Columns = {
            "Event": "event",
            "Customers": count("customers"),
            "Reference (MW)": "reference_mw",
            "Firm service level (MW)": "fsl_mw",
            "Impact (MW)": "impact_mw",
            "Achievement (%)": 100 * pl.col("achievement_rate"),
        }
        yield table_of_known("Achievement: 100% is a drop exactly to the firm service level.", rows, columns)
    for row in edition.whole_program("responders").iter_rows(named=True):
        reduced, increased, chance, placebo = (
            number(row[name] and 100 * row[name], 1)
            for name in ("reduced_share", "increased_share", "chance_share", "placebo_share")
        )
        yield (
            f"{reduced}% of customers made a statistically significant reduction, and {increased}% a significant "
            f"increase. Chance alone would show a reduction for {chance}%, and comparison days put in place "
            f"of the events show one for {placebo}%."
        )
