"""The report's account of past events."""

import math
from collections.abc import Iterator

import polars as pl
from scipy import special

from negawatt.dictionary.schema import ALL, AVERAGE
from negawatt.reports import charts
from negawatt.reports.blocks import (
    Block,
    Columns,
    Figure,
    Headline,
    Section,
    amount,
    count,
    counted,
    in_mw,
    long_date,
    number,
    span,
    table,
    under,
    window,
)
from negawatt.reports.customer_sections import (
    attribute_blocks,
    firm_service_blocks,
    quarter_hour_blocks,
    responder_blocks,
)
from negawatt.reports.day_chart import DAY_LISTS
from negawatt.reports.edition import Edition
from negawatt.reports.event_minutes import CLOCK_HOURS, IS_AVERAGE, OWN_MINUTES, filed_events, in_average
from negawatt.reports.event_rows import (
    EVENT,
    HOURS,
    IMPACTS,
    IS_TOTAL,
    hourly_table,
    interval,
    whole_program_events,
    window_of,
    with_earlier_years,
)
from negawatt.reports.labels import EVERYONE, labelled, lowered
from negawatt.reports.labels import group_labels as group_labels
from negawatt.reports.labels import one_way as one_way
from negawatt.reports.table_generator import PERCENTILES

_MARKS = {OWN_MINUTES: " *", CLOCK_HOURS: " \N{DAGGER}"}
_BASES = {
    OWN_MINUTES: "* Over the event's own minutes, for the customers who have 15-minute readings.",
    CLOCK_HOURS: "\N{DAGGER} From the clock hours that the event touches. They include minutes outside it, so this is "
    "likely to understate the impact.",
}
_MARK = pl.col("basis").replace_strict(_MARKS, default="")


def ex_post_sections(edition: Edition) -> Iterator[Section]:
    if "ex_post_events" not in edition.tables:
        return
    filed = filed_events(edition)
    events = whole_program_events(edition, filed)
    blocks: list[Block] = [
        "The impact is the reference load, which customers would have used with no event, minus the load observed. "
        "A positive impact is a reduction.",
        edition.changes.get("ex_post_events", ""),
        *under("By event", _by_event(edition, filed, events)),
        *under("By hour", [event_day_figure(edition), *_hourly(edition)]),
        *under("By quarter hour", quarter_hour_blocks(edition, events)),
        *under("By local capacity area and segment", _groups(edition, filed)),
        *under("The effect of the offer", _offer(edition)),
        *under("By type of customer", attribute_blocks(edition)),
        *under("Impact and temperature", [_temperature_figure(edition, filed)]),
        *under("Firm service levels", firm_service_blocks(edition)),
        *under("Customers who responded", responder_blocks(edition)),
    ]
    findings = [" ".join(each) for each in (_overall(edition, events), _differences(edition, filed))]
    yield Section("Ex post results", blocks, list(_headlines(events)), findings, "ex_post")


def broadest_first(edition: Edition, rows: pl.DataFrame, *before: pl.Expr) -> pl.DataFrame:
    return rows.sort(pl.sum_horizontal(pl.col(edition.group) != ALL), *before, maintain_order=True)


def _basis_note(rows: pl.DataFrame) -> str:
    return " ".join(text for basis, text in _BASES.items() if basis in rows["basis"])


def _by_event(edition: Edition, filed: pl.DataFrame, events: pl.DataFrame) -> Iterator[Block]:
    yield " ".join(_range(events))
    note = f"The average event is the mean of the events with the most common window. {_basis_note(events)}"
    yield table(
        "The impact of each event.",
        events,
        {"Event": EVENT, "Hours": HOURS + _MARK} | IMPACTS,
        IS_AVERAGE,
        note.strip(),
    )
    dated = one_way(edition, filed.filter(~IS_AVERAGE)).sort("starts_at", maintain_order=True)
    lcas, whole = dated.filter(by="lca"), dated.filter(IS_TOTAL)
    is_complete = (
        1 < lcas["label"].n_unique() <= len(charts.STACK_COLOURS)
        and not edition.absent.get("ex_post_events", filed.clear()).filter(pl.col("lca") != ALL).height
    )
    if whole.height > 1:
        # Two events of one day need their times to tell them apart.
        stamp = "%b %-d" if whole["starts_at"].dt.strftime("%b %-d").is_unique().all() else "%b %-d %H:%M"
        rows = (lcas if is_complete else whole).select(
            series="label", label=pl.col("starts_at").dt.strftime(stamp), value="impact_mw"
        )
        caption = f"The impact of each event{', by local capacity area' * is_complete}."
        yield Figure(caption, {"": charts.stacked_columns("Event", "Impact (MW)")}, rows.drop_nulls("value"))


def event_day_figure(edition: Edition) -> Figure:
    key = [*edition.group, "event"]
    days = (
        edition.tables["ex_post_hourly"]
        .group_by(key, maintain_order=True)
        .agg(
            pl.col("customers").max(), **{name: pl.col(column).round_sig_figs(5) for name, column in DAY_LISTS.items()}
        )
    )
    events = filed_events(edition).filter(pl.col("ends_at") > pl.col("starts_at"))
    over = {OWN_MINUTES: ", over its own minutes", CLOCK_HOURS: ", from the clock hours that it touches"}
    notes = [
        f"{window(row['starts_at'], row['ends_at'])}{over.get(row['basis'], '')}: {number(row['impact_mw'])} MW, or "
        f"{number(row['impact_kw'])} kW for each of {number(row['customers'], 0)} customers "
        f"({interval(row['p05'], row['p95'], 'kW')})."
        for row in events.iter_rows(named=True)
    ]
    noted = events.with_columns(note=pl.Series(notes, dtype=pl.String)).group_by(key).agg(pl.col("note").str.join(" "))
    rows = broadest_first(edition, days.join(noted, key, "left", maintain_order="left"), ~IS_AVERAGE)
    first = rows.head(1)
    groups = one_way(edition, first)["label"].replace(EVERYONE, EVERYONE.lower())
    shown = "the average event" if first["event"][0] == AVERAGE else f"the event of {first['event'][0]}"
    rows = rows.with_columns(labelled(edition, rows, column) for column in edition.group)
    caption = "Hourly loads and impact. Event hours are shaded, and the bands are 90% intervals."
    choices = {"event": "Event", **group_labels(edition)}
    return Figure(caption, charts.event_day_views(), rows, choices, printed=", ".join([shown, *groups]))


def _hourly(edition: Edition) -> Iterator[Block]:
    hours, days = (edition.whole_program(name) for name in ("ex_post_hourly", "ex_post_daily"))
    if (hours := hours.filter(IS_AVERAGE)).is_empty():
        return
    spreads = (
        days.filter(IS_AVERAGE).select(pl.col(PERCENTILES) - pl.col("impact_kw")).to_dicts() if days.height else []
    )
    yield hourly_table(
        "Hourly loads and impacts in the average event.", hours, spreads[0] if spreads else {}, "Observed load"
    )


def impact_headline(label: str, row: pl.DataFrame, detail: str) -> Headline:
    """From one row with an impact and its percentiles."""
    mw, low, high = row.select("impact_mw", in_mw("p05"), in_mw("p95")).row(0)
    includes_zero = ", which includes zero" if low is not None and low < 0 < high else ""
    return Headline(label, f"{number(mw)} MW", interval(low, high, "MW") + includes_zero, detail)


def _share(percent: float | None) -> str:
    """A battery can export far more than a reference load that is near zero."""
    return "" if percent is None or abs(percent) > 100 else f", or {number(abs(percent), 1)}% of the reference load"


def _headlines(events: pl.DataFrame) -> Iterator[Headline]:
    average = events.filter(IS_AVERAGE, pl.col("impact_kw").is_not_null())
    for row in average.iter_rows(named=True):
        detail = (
            f"{number(row['impact_kw'])} kW each from {number(row['customers'], 0)} customers, over "
            f"{window_of(average)}. It is the mean of {counted(in_average(events).height, 'event')}."
        )
        yield impact_headline("Ex post: the average event", average, detail)


def _overall(edition: Edition, events: pl.DataFrame) -> Iterator[str]:
    if events.height:
        yield (
            f"{edition.program} called {counted(events.filter(~IS_AVERAGE).height, 'event')} in program year "
            f"{edition.year}."
        )
    average = events.filter(IS_AVERAGE, pl.col("impact_kw").is_not_null())
    for row in average.with_columns(low=in_mw("p05"), high=in_mw("p95")).iter_rows(named=True):
        yield (
            f"In the average event ({window_of(average)}), {counted(row['customers'], 'customer')} "
            f"{'reduced' if row['impact_kw'] >= 0 else 'increased'} their load by "
            f"{amount(abs(row['impact_mw']), 'MW')}. That is {amount(abs(row['impact_kw']), 'kW')} "
            f"each{_share(row['impact_pct'])}."
        )
        if row["low"] is not None and row["low"] < 0 < row["high"]:
            yield "The 90% interval includes zero, so this cannot be told apart from no effect."
        if row["basis"] == CLOCK_HOURS:
            yield "It comes from the clock hours that the events touch, and so is likely to be understated."
    yield from _range(events)
    yield from filter(None, [edition.changes.get("ex_post_events")])


def _range(events: pl.DataFrame) -> Iterator[str]:
    dated = events.filter(~IS_AVERAGE).drop_nulls("impact_mw").sort("impact_mw", maintain_order=True)
    if dated.height > 1:
        least, most = (dated.row(at, named=True) for at in (0, -1))
        fewer = f", when only {counted(least['customers'], 'customer')} took part," * (
            least["customers"] < 0.8 * most["customers"]
        )
        yield (
            f"Impacts{' that can be shown' * events['is_withheld'].any()} ranged from "
            f"{amount(least['impact_mw'], 'MW')} on {long_date(least['starts_at'])}{fewer or ','} to "
            f"{amount(most['impact_mw'], 'MW')} on {long_date(most['starts_at'])}."
        )


def _differences(edition: Edition, filed: pl.DataFrame) -> Iterator[str]:
    """For each way of grouping, the groups with the largest and smallest impacts, and whether that could be chance."""
    groups = one_way(edition, filed.filter(IS_AVERAGE)).drop_nulls("impact_kw")
    for column, name in group_labels(edition).items():
        if (rows := groups.filter(by=column).sort("impact_kw", maintain_order=True)).height < 2:
            continue
        least, most = (rows.row(at, named=True) for at in (0, -1))
        margin_kw = math.hypot(
            *(math.inf if row["p95"] is None else row["p95"] - row["impact_kw"] for row in (least, most))
        )
        # The two ends of many groups differ by chance more often than one pair does (Bonferroni's correction).
        widening = special.ndtri(1 - 0.05 / math.comb(rows.height, 2)) / special.ndtri(0.95)
        is_clear = most["impact_kw"] - least["impact_kw"] > widening * margin_kw
        yield (
            f"By {'local capacity area' if column == 'lca' else lowered(name)}, the impact for each customer ran from "
            f"{amount(least['impact_kw'], 'kW')} ({least['label']}) to {amount(most['impact_kw'], 'kW')} "
            f"({most['label']}){'' if is_clear else ', a difference that could be chance'}."
        )


def _temperature_figure(edition: Edition, filed: pl.DataFrame) -> Figure:
    events = one_way(edition, with_earlier_years(edition, filed).filter(~IS_AVERAGE))
    values = {"x": "temp_f", "y": "impact_kw", "low": "p05", "high": "p95"}
    rows = events.select(group="label", label="event", series=pl.col("year").cast(pl.String), **values).drop_nulls(
        ["x", "y"]
    )
    chart = charts.scatter("Mean temperature in event hours (°F)", "Impact (kW per customer)")
    caption = "Each event's impact against its temperature, with its 90% interval."
    return Figure(
        caption, {"": chart}, rows, {"group": "Group"}, printed=lowered(rows["group"][0]) if rows.height else ""
    )


def _groups(edition: Edition, filed: pl.DataFrame) -> Iterator[Block]:
    groups = one_way(edition, edition.with_absent("ex_post_events", filed).filter(IS_AVERAGE))
    if groups.height < 2:
        return
    yield " ".join(_differences(edition, filed))
    note = f"Each group is estimated on its own, so MW may not add up exactly. {_basis_note(groups)}".strip()
    columns: Columns = {"Group": pl.col("label") + _MARK} | IMPACTS
    yield table("The average event by group.", _with_remainders(groups), columns, IS_TOTAL, note)
    rows = groups.drop_nulls("impact_kw").select("label", value="impact_kw", low="p05", high="p95")
    if rows.height > 1:
        chart = charts.bars_with_intervals("Impact (kW per customer)")
        yield Figure("The average event's impact in each group, with its 90% interval.", {"": chart}, rows)


def _offer(edition: Edition) -> Iterator[Block]:
    if (rows := edition.whole_program("offer_impacts")).is_empty():
        return
    yield (
        "The offer to join was made by lot. The impacts above are for those who joined. These are for everyone who was "
        "asked, which is what making the offer more widely would deliver."
    )
    columns: Columns = {
        "Event": EVENT,
        "Customers asked": count("offered"),
        "Take-up (%)": 100 * pl.col("take_up"),
        "Impact (kW for each asked)": "impact_kw",
        "90% interval (kW)": span("p05", "p95"),
    }
    yield table(
        "The effect of the offer on everyone who was asked.", rows.sort(IS_AVERAGE, "starts_at"), columns, IS_AVERAGE
    )


def _with_remainders(groups: pl.DataFrame) -> pl.DataFrame:
    """Where only some of a column's groups are withheld, adds their sum: the total less the others."""
    parts, sums = [], ["customers", "reference_mw", "impact_mw"]
    whole = groups.filter(IS_TOTAL, ~pl.col("is_withheld"))
    for rows in groups.partition_by("by", maintain_order=True):
        parts.append(rows)
        if whole.height and 1 < rows["is_withheld"].sum() < rows.height:
            rest = whole.select(sums) - rows.select(sums).sum()
            each = {f"{name}_kw": 1000 * pl.col(f"{name}_mw") / pl.col("customers") for name in ("reference", "impact")}
            parts.append(
                rest.with_columns(
                    **each, label=pl.lit("Those withheld, together"), by=pl.lit(rows["by"][0]), is_withheld=False
                )
            )
    return pl.concat(parts, how="diagonal_relaxed")
