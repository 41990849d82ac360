"""The report's account of the forecast, and of how it follows from past events."""

import calendar
from collections.abc import Iterator
from typing import Any

import polars as pl

from negawatt.arrays import HOURS
from negawatt.dictionary.ex_ante import MONTHLY_PEAK
from negawatt.dictionary.schema import ALL, AVERAGE
from negawatt.reports import charts
from negawatt.reports.blocks import Columns, Figure, Headline, Section, TableBlock, count, in_mw, number, span, table
from negawatt.reports.edition import Edition
from negawatt.reports.ex_post_sections import impact_headline, one_way
from negawatt.reports.forecast_days import DAY, ForecastDays
from negawatt.reports.headline_day import headline_day
from negawatt.reports.table_generator import hourly_names

_MONTH = pl.col("month").replace_strict(dict(enumerate(calendar.month_name)), return_dtype=pl.String)
_BEYOND = {"month_outside_data": "month", "temp_outside_data": "weather", "month_without_events": "no events"}
_IMPACTS: Columns = {
    "Customers": count("customers"),
    "Temp. (°F)": "temp_f",
    "Event hours (MW)": "event_impact_mw",
    "RA window (MW)": "impact_mw",
    "RA 90% interval (MW)": span(in_mw("p05"), in_mw("p95")),
    "Beyond the data": pl.concat_str(
        [pl.when(flag).then(pl.lit(word)) for flag, word in _BEYOND.items()], separator=", ", ignore_nulls=True
    ),
}


def forecast_sections(edition: Edition, forecast: ForecastDays | None, scenario: str | None) -> Iterator[Section]:
    if forecast and "ex_ante_summary" in edition.tables:
        day = headline_day(edition, scenario)
        yield _forecast(edition, forecast, day)
        scenario = day["scenario"]
    if blocks := [*_walks(edition, scenario), *_backtest(edition)]:
        yield Section("Reconciliation", blocks)


def _like(rows: pl.DataFrame, day: dict[str, Any], edition: Edition, *free: str) -> pl.DataFrame:
    """The rows that differ from a day only in some columns."""
    return rows.filter(pl.col(name) == day[name] for name in (*edition.group, *DAY) if name not in free)


def _forecast(edition: Edition, forecast: ForecastDays, day: dict[str, Any]) -> Section:
    summary = edition.tables["ex_ante_summary"]
    month, year, weather = calendar.month_name[day["month"]], day["forecast_year"], f"{day['scenario']} weather"
    name = f"{month} {day['day_type'].lower()} day"
    by_year = _like(summary, day, edition, "forecast_year", "scenario", "level").sort(
        "level", descending=True, maintain_order=True
    )
    views = {
        label: charts.lines("Forecast year", f"{label} impact (MW)") | {"transform": [{"calculate": value, "as": "y"}]}
        for label, value in (("Event hours", "datum.event_mw"), ("RA window", "datum.ra_mw"))
    }
    rows = by_year.select("level", series="scenario", x="forecast_year", event_mw="event_impact_mw", ra_mw="impact_mw")
    peaks = _like(summary, day | {"day_type": MONTHLY_PEAK}, edition, "month")
    groups = one_way(edition, _like(summary, day, edition, *edition.group))
    tables = (
        (
            f"The {name} of each year, in {weather}.",
            _like(summary, day, edition, "forecast_year"),
            "Year",
            pl.col("forecast_year").cast(pl.String),
        ),
        (
            f"The {name} of {year} in each scenario.",
            _like(summary, day, edition, "scenario", "level"),
            "Scenario and level",
            pl.format("{}, {}", "scenario", "level"),
        ),
        (f"Each month's peak day in {year}, in {weather}.", peaks, "Month", _MONTH),
        (f"The {name} of {year} by group, in {weather}.", groups, "Group", pl.col("label")),
    )
    blocks: list[str | TableBlock | Figure] = [
        "The ex ante forecast is what an event would deliver under standard weather and forecast enrollment. It is "
        "given as the mean over the event's hours and over the resource adequacy (RA) window, which may also take in "
        "hours with no event, or the rebound after one. Figures are for the program called alone, unless marked "
        "portfolio, and temperatures are for the RA window.",
        Figure(f"The forecast for the {name}.", views, rows, {"level": "Level"}),
        _day_figure(edition, forecast, day),
        *(
            table(caption, rows, {header: label} | _IMPACTS)
            for caption, rows, header, label in tables
            if rows.height > 1
        ),
        "“Beyond the data” marks a month with no meter data, weather outside the range fitted, or a month in "
        "which no fitted event fell.",
    ]
    is_whole = all(day[column] == ALL for column in edition.group)
    return Section("Forecast", blocks, [_headline(_like(summary, day, edition), name, day)] * is_whole)


def _headline(row: pl.DataFrame, name: str, day: dict[str, Any]) -> Headline:
    detail = (
        f"The {name} in {day['scenario']} weather, with {number(day['customers'], 0)} customers. Over the event's own "
        f"hours, the impact is {number(day['event_impact_mw'])} MW."
    )
    if day["impact_mw"] is not None and day["impact_mw"] < 0 < (day["event_impact_mw"] or 0):
        detail += " The RA window takes in hours in which load rises."
    return impact_headline(f"Ex ante for {day['forecast_year']}: the RA window", row, detail)


def _day_figure(edition: Edition, forecast: ForecastDays, day: dict[str, Any]) -> Figure:
    key = [*edition.group, *DAY]
    shown = _like(edition.tables["ex_ante_summary"], day, edition, "lca", "month", "scenario", "day_type")
    days = shown.select(key).join(forecast.days, key, maintain_order="left")
    shapes = forecast.shapes[days["shape"]]
    reference, impact, se = (
        [pl.col(name) for name in hourly_names(measure)] for measure in ("reference_kw", "impact_kw", "se_kw")
    )
    lists = {
        "reference": reference,
        "impact": impact,
        "low": [mean + forecast.scores["p05"] * error for mean, error in zip(impact, se, strict=True)],
        "high": [mean + forecast.scores["p95"] * error for mean, error in zip(impact, se, strict=True)],
        "share": [pl.col("event_hours") // 2**hour % 2 for hour in range(HOURS)],
    }
    hours = shapes.select(**{name: pl.concat_list([h.round_sig_figs(5) for h in each]) for name, each in lists.items()})
    first = pl.all_horizontal(pl.col(name) == day[name] for name in key)
    rows = days.hstack(hours).sort(~first, maintain_order=True)
    label = pl.format("{}-{} {}", "forecast_year", pl.col("month").cast(pl.String).str.zfill(2), "day_type")
    caption = f"Forecast hourly loads and impact in {day['forecast_year']}. The bands are 90% intervals."
    choices = {"day": "Day", "scenario": "Weather", "lca": "LCA"}
    rows = rows.select("lca", "scenario", "customers", *lists, day=label)
    return Figure(caption, charts.event_day_views("Event-day load"), rows, choices)


def _walks(edition: Edition, scenario: str | None) -> Iterator[str | Figure]:
    if "reconciliation" not in edition.tables:
        return
    yield "Each walk goes from one result to another, a cause at a time. The changes add up to the difference."
    is_result, change = pl.col("factor").is_in(["start", "end"]), pl.col("change_mw")
    steps = edition.tables["reconciliation"].sort(
        pl.col("lca") != ALL, pl.col("scenario") != scenario, maintain_order=True
    )
    amounts = steps.select(pl.coalesce(change, "impact_mw")).to_series()
    decimals = 3 if max(amounts.drop_nulls().abs(), default=0) < 10 else 1
    steps = steps.with_columns(
        label=pl.format("{}. {}", pl.col("step") + 1, "description"),
        before=pl.when(is_result).then(0).otherwise(pl.col("impact_mw") - change),
        after="impact_mw",
        kind=pl.when(is_result)
        .then(pl.lit("Result"))
        .when(change < 0)
        .then(pl.lit("Decrease"))
        .otherwise(pl.lit("Increase")),
        text=pl.Series([number(amount, decimals) for amount in amounts]),
    )
    for (comparison,), rows in sorted(steps.partition_by("comparison", as_dict=True).items()):
        choices = {"lca": "LCA"} | ({"scenario": "Weather"} if rows["scenario"].is_not_null().all() else {})
        rows = rows.select(*choices, "label", "before", "after", "kind", "text")
        yield Figure(f"From {comparison}.", {"": charts.walk()}, rows, choices)


def _backtest(edition: Edition) -> Iterator[TableBlock]:
    if not (rows := edition.whole_program("ex_ante_backtest")).is_empty():
        columns = {
            "Event": "event",
            "Forecast (kW each)": "forecast_kw",
            "Ex post (kW each)": "ex_post_kw",
            "Error (%)": "error_pct",
        }
        caption = f"The {rows['fitted_year'][0]} model, given this year's weather and customers, against ex post."
        yield table(caption, rows, columns, pl.col("event") == AVERAGE)
