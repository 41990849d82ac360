"""The report's account of the program, its events and its participants."""

from collections.abc import Iterator

import polars as pl

from negawatt.reports import charts
from negawatt.reports.blocks import (
    Block,
    Columns,
    Figure,
    Section,
    count,
    counted,
    listed,
    long_date,
    number,
    table,
    under,
)
from negawatt.reports.edition import Edition
from negawatt.reports.event_minutes import IS_AVERAGE, in_average
from negawatt.reports.event_rows import EVENT, HOURS, IS_TOTAL, whole_program_events, window_of, with_earlier_years
from negawatt.reports.labels import one_way

_PURPOSES = {
    "ex_post_events": "what its events delivered (the ex post impacts)",
    "ex_ante_summary": "what future events can be expected to deliver (the ex ante forecast)",
    "rate_impacts": "how the rate changed customers' use",
    "nmec_savings": "the energy that it saves from day to day",
    "payment_totals": "what its customers are paid or charged",
}


def program_sections(edition: Edition) -> Iterator[Section]:
    purposes = listed(words for name, words in _PURPOSES.items() if name in edition.tables)
    purpose = f"This report evaluates {edition.program} in program year {edition.year}. It estimates {purposes}."
    title = "The program and its events" if "ex_post_events" in edition.tables else "The program"
    events = [*under("Events", _events(edition)), *under("Weather", _weather(edition))]
    yield Section(title, [purpose * bool(purposes), *events], key="program")
    blocks = [*_enrollment(edition), *under("Enrollment trends", _trends(edition))]
    yield Section("Participants", blocks, key="participants")


def _events(edition: Edition) -> Iterator[Block]:
    if "ex_post_events" not in edition.tables:
        return
    everything = whole_program_events(edition, edition.tables["ex_post_events"])
    if (events := everything.filter(~IS_AVERAGE)).is_empty():
        return
    first, last = (long_date(events["starts_at"][at]) for at in (0, -1))
    hours = events.select((pl.col("ends_at") - pl.col("starts_at")).dt.total_minutes().sum() / 60).item()
    when = f"on {first}" if first == last else f"between {first} and {last}"
    text = f"The program called {counted(events.height, 'event')} {when}, for {number(hours, 1)} hours in all."
    averaged = in_average(everything)
    if averaged.height > 1:
        text += f" The most common window was {window_of(averaged)}, and those events make up the average event."
    yield text
    columns: Columns = {
        "Event": EVENT,
        "Hours": HOURS,
        "Customers called": count("customers"),
        "Temperature (°F)": "temp_f",
        "In the average event": pl.col("starts_at").is_in(averaged["starts_at"].implode()),
    }
    yield table("Events called.", events, columns, note="Temperatures are means over the event, weighted by customers.")


def _weather(edition: Edition) -> Iterator[Block]:
    if "day_temperatures" not in edition.tables:
        return
    is_comparison = pl.col("date").is_in(edition.tables["comparison_days"]["date"].implode())
    kind = pl.when(is_comparison).then(pl.lit("Comparison days")).otherwise(pl.lit("Event days"))
    days = edition.tables["day_temperatures"].select(
        day=pl.col("date").cast(pl.String), series=kind, x="hour_ending", y="temp_f"
    )
    means = dict(days.group_by("series").agg(pl.col("y").sort().mean()).rows())
    if len(means) == 2:
        yield (
            f"Event days averaged {number(means['Event days'], 1)} °F over their 24 hours. The comparison days, which "
            f"had no event, averaged {number(means['Comparison days'], 1)} °F."
        )
        yield Figure("Hourly temperatures on event days and comparison days.", {"": charts.day_profiles()}, days)


def _enrollment(edition: Edition) -> Iterator[Block]:
    if (whole := edition.whole_program("enrollment")).is_empty():
        return
    customers, joined, left = whole.select("customers", "joined", "left").row(0)
    moves = f"{number(joined, 0)} joined and {number(left, 0)} left" if joined or left else "none joined or left"
    yield f"The program had {counted(customers, 'customer')} at the end of the program year. During the year, {moves}."
    groups = one_way(edition, edition.with_absent("enrollment", edition.tables["enrollment"]))
    columns: Columns = {
        "Group": "label",
        "Customers": count("customers"),
        "Share (%)": 100 * pl.col("customers") / (customers or None),
    }
    columns |= {"Joined": count("joined"), "Left": count("left")} if joined or left else {}
    if groups.height > 1:
        yield table("Enrollment at the end of the program year.", groups, columns, IS_TOTAL)


def _trends(edition: Edition) -> Iterator[Block]:
    months = edition.tables.get("enrollment_months")
    if months is not None and months["customers"].n_unique() > 1:
        rows = months.select(label=pl.col("month").dt.strftime("%b %Y"), value="customers")
        chart = charts.columns("Month", "Enrollment (customers)", intervals=False)
        yield Figure("Enrollment at the end of each month.", {"": chart}, rows)
    years = edition.tables.get("enrollment_years")
    if years is not None and years.height > 1:
        share = 100 * pl.col("customers") / pl.col("customers").sum()
        columns: Columns = {
            "Joined in": pl.col("year").cast(pl.String),
            "Customers": count("customers"),
            "Share (%)": share,
        }
        yield table("Today's customers, by the year in which they joined.", years, columns)
    if {"earlier_events", "ex_post_events"} <= edition.tables.keys():
        averages = one_way(edition, with_earlier_years(edition, edition.tables["ex_post_events"]).filter(IS_AVERAGE))
        by_year = {
            str(year): pl.col("customers").filter(year=year).first().round().cast(pl.Int64)
            for year in averages["year"].unique().sort()
        }
        rows = averages.group_by("by", "label", maintain_order=True).agg(**by_year)
        if len(by_year) > 1:
            columns = {"Group": "label", **{year: year for year in by_year}}
            note = "n/a marks a group that had no customers" + ", or is withheld" * bool(edition.withheld) + "."
            has_gap = any(rows[year].has_nulls() for year in by_year)
            yield table("Customers in the average event of each year.", rows, columns, IS_TOTAL, note * has_gap)
