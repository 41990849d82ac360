"""The report's account of the forecast."""

import calendar
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import polars as pl

from negawatt.arrays import HOURS
from negawatt.dictionary.ex_ante import ENROLLMENT_CASES, MONTHLY_PEAK
from negawatt.dictionary.schema import ALL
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
    number,
    span,
    table,
    under,
)
from negawatt.reports.edition import Edition
from negawatt.reports.event_rows import IS_TOTAL, hourly_table
from negawatt.reports.ex_post_sections import impact_headline
from negawatt.reports.forecast_days import DAY, MEASURES, ForecastDays
from negawatt.reports.headline_day import BEYOND_THE_DATA, day_name, headline_day
from negawatt.reports.labels import one_way
from negawatt.reports.public_groups import PORTFOLIO
from negawatt.reports.table_generator import PERCENTILES, hourly_names

Day = dict[str, Any]
_MONTH = pl.col("month").replace_strict(dict(enumerate(calendar.month_name)), return_dtype=pl.String)
_YEAR = pl.col("forecast_year").cast(pl.String)
_MARKS = dict(zip(BEYOND_THE_DATA, "abcdefgh", strict=False))
_IMPACTS: Columns = {
    "Customers": count("customers"),
    "Temp. (°F)": "temp_f",
    "Reference (MW)": "reference_mw",
    "RA window (kW each)": "impact_kw",
    "RA window (MW)": "impact_mw",
    "90% interval (MW)": span(in_mw("p05"), in_mw("p95")),
    "Event hours (MW)": "event_impact_mw",
    "Portfolio, RA window (MW)": "portfolio_mw",
}


def forecast_sections(
    edition: Edition, forecast: ForecastDays | None = None, scenario: str | None = None
) -> Iterator[Section]:
    """`forecast` and `scenario` are by default the edition's."""
    forecast = forecast or edition.forecast
    if not forecast or "ex_ante_summary" not in edition.tables:
        if "ex_ante_summary" in edition.absent:
            yield Section("Ex ante forecast", ["The forecast is withheld."], key="ex_ante")
        return
    edition, day = replace(edition, forecast=forecast), headline_day(edition, scenario or edition.options.scenario)
    blocks: list[Block] = [
        "The ex ante forecast is what an event would deliver under standard weather and forecast enrollment. It is "
        "given as the mean over the resource adequacy (RA) window and over the event's own hours. The RA window may "
        "also take in hours with no event, or the rebound after one. Figures are for the program called alone, unless "
        "marked portfolio: what it adds when other programs are called too.",
        edition.changes.get("ex_ante_summary", ""),
        *under(f"The {day_name(day)}", _peak_day(edition, forecast, day)),
        *under("By year", _by_year(edition, day)),
        *under("By month", _by_month(edition, day)),
        *under("By local capacity area and segment", _by_group(edition, day)),
    ]
    is_whole = all(day[column] == ALL for column in edition.group)
    headlines = [_headline(_like(edition.tables["ex_ante_summary"], day, edition), day)] * is_whole
    yield Section("Ex ante forecast", blocks, headlines, [" ".join(_findings(edition, day))] * is_whole, "ex_ante")


def _like(rows: pl.DataFrame, day: Day, edition: Edition, *free: str) -> pl.DataFrame:
    """The rows that differ from a day only in some columns."""
    return rows.filter(pl.col(name) == day[name] for name in (*edition.group, *DAY) if name not in free)


def _rows(edition: Edition, day: Day, *free: str) -> pl.DataFrame:
    """The same, with the withheld rows, and with the portfolio level beside the program's."""
    rows = _like(
        edition.with_absent("ex_ante_summary", edition.tables["ex_ante_summary"]), day, edition, "level", *free
    )
    key = [*edition.group, *DAY[:-1]]
    portfolio = rows.filter(level=PORTFOLIO).unique(key).select(*key, portfolio_mw="impact_mw", hides="is_withheld")
    rows = rows.filter(level=day["level"]).join(portfolio, key, "left").sort(key)
    return rows.with_columns(pl.col("is_withheld") | pl.col("hides").fill_null(False))


def _table(caption: str, rows: pl.DataFrame, header: str, label: pl.Expr, marked: pl.Expr | None = None) -> Block:
    raised = [name for name in BEYOND_THE_DATA if name in rows.columns and rows[name].any()]
    flags = [name for name in raised if not rows[name].all()]
    meanings = "; ".join(
        f"{f'({_MARKS[name]})' if name in flags else 'in every row,'} {BEYOND_THE_DATA[name]}" for name in raised
    )
    note = "Temperatures, loads and intervals are for the RA window." + f" Beyond the data: {meanings}." * bool(raised)
    marks = [pl.lit(None, pl.String), *(pl.when(name).then(pl.lit(_MARKS[name])) for name in flags)]
    listing = pl.concat_str(marks, separator=",", ignore_nulls=True)
    flagged = pl.when(listing != "").then(pl.format("{} ({})", label, listing)).otherwise(label)
    return table(caption, rows, {header: flagged} | _IMPACTS, marked, note)


def _findings(edition: Edition, day: Day) -> Iterator[str]:
    ra_mw, event_mw = day["impact_mw"], day["event_impact_mw"]
    if ra_mw is None or event_mw is None:
        return
    yield (
        f"For the {day_name(day)} of {day['forecast_year']}, in {day['scenario']} weather and with "
        f"{counted(day['customers'], 'customer')}, the forecast is {amount(ra_mw, 'MW')} over the resource adequacy "
        "(RA) window."
    )
    if day.get("single_event_p05") is not None:
        low, high = (amount(day[f"single_event_{end}"] * day["customers"] / 1000, "MW") for end in ("p05", "p95"))
        yield f"In that window, nine single events in ten should deliver between {low} and {high}."
    if amount(event_mw, "MW") != amount(ra_mw, "MW"):
        rebound = ": the RA window also takes in hours in which load rises" * (ra_mw < 0 < event_mw)
        yield f"Over the event's own hours it is {amount(event_mw, 'MW')}{rebound}."
    for mw in _rows(edition, day)["portfolio_mw"].drop_nulls():
        if amount(mw, "MW") != amount(ra_mw, "MW"):
            yield f"At the portfolio level, when other programs are called too, the RA figure is {amount(mw, 'MW')}."
    if (weathers := _rows(edition, day, "scenario")["impact_mw"].drop_nulls().sort()).n_unique() > 1:
        yield (
            f"Across the {len(weathers)} weather scenarios, the program's RA figure runs from "
            f"{amount(weathers[0], 'MW')} to {amount(weathers[-1], 'MW')}."
        )
    last = _rows(edition, day, "forecast_year").drop_nulls("impact_mw").row(-1, named=True)
    if last["forecast_year"] > day["forecast_year"]:
        yield (
            f"By {last['forecast_year']}, with {counted(last['customers'], 'customer')}, it is "
            f"{amount(last['impact_mw'], 'MW')}."
        )


def _headline(row: pl.DataFrame, day: Day) -> Headline:
    detail = (
        f"The {day_name(day)} in {day['scenario']} weather, with {number(day['customers'], 0)} customers. Over the "
        f"event's own hours, the impact is {number(day['event_impact_mw'])} MW."
    )
    return impact_headline(f"Ex ante for {day['forecast_year']}: the RA window", row, detail)


def _peak_day(edition: Edition, forecast: ForecastDays, day: Day) -> Iterator[Block]:
    when, weather = f"{day_name(day)} of {day['forecast_year']}", f"{day['scenario']} weather"
    yield " ".join(_findings(edition, day))
    yield _table(
        f"The {when} in each weather scenario.",
        _rows(edition, day, "scenario"),
        "Weather",
        pl.col("scenario"),
        pl.col("scenario") == day["scenario"],
    )
    others = _rows(edition, day, "scenario", "day_type", "month").filter(pl.col("day_type") != MONTHLY_PEAK)
    if day["day_type"] == MONTHLY_PEAK:
        label = pl.col("scenario") if others["month"].n_unique() == 1 else pl.format("{}, {}", _MONTH, "scenario")
        yield _table(
            f"The typical event day of {day['forecast_year']} in each weather scenario.", others, "Weather", label
        )
    yield _day_figure(edition, forecast, day, f"the {when}, in {weather}")
    shape = forecast.shapes.row(_like(forecast.days, day, edition)["shape"][0], named=True)
    hours = pl.DataFrame({name: [shape[hour] for hour in hourly_names(name)] for name in MEASURES}).with_columns(
        **{name: pl.col("impact_kw") + forecast.scores[name] * pl.col("se_kw") for name in PERCENTILES},
        hour_ending=pl.int_range(1, HOURS + 1),
        customers=day["customers"],
        event_share=pl.Series([shape["event_hours"] // 2**hour % 2 for hour in range(HOURS)]),
    )
    spread = {name: shape["day_se_kw"] and forecast.scores[name] * shape["day_se_kw"] for name in PERCENTILES}
    yield hourly_table(f"Hourly loads and impacts on the {when}, in {weather}.", hours, spread, "Event-day load")


def _views(x_title: str) -> dict[str, dict[str, Any]]:
    return {
        label: charts.lines(x_title, f"{label} impact (MW)") | {"transform": [{"calculate": value, "as": "y"}]}
        for label, value in (("RA window", "datum.ra_mw"), ("Event hours", "datum.event_mw"))
    }


def _scenario_figure(caption: str, rows: pl.DataFrame, x_title: str, x: pl.Expr) -> Figure:
    points = rows.sort("level", descending=True, maintain_order=True).select(
        pl.col("level").str.to_titlecase(), series="scenario", x=x, event_mw="event_impact_mw", ra_mw="impact_mw"
    )
    return Figure(caption, _views(x_title), points, {"level": "Level"}, printed="the program level")


def _by_year(edition: Edition, day: Day) -> Iterator[Block]:
    if (rows := _rows(edition, day, "forecast_year")).height > 1:
        yield _table(f"The {day_name(day)} of each year, in {day['scenario']} weather.", rows, "Year", _YEAR)
        yield from _enrollment_cases(rows, day)
        years = _like(edition.tables["ex_ante_summary"], day, edition, "forecast_year", "scenario", "level")
        if years["forecast_year"].n_unique() > 1:
            yield _scenario_figure(f"The {day_name(day)} by year and weather scenario.", years, "Forecast year", _YEAR)


def _enrollment_cases(years: pl.DataFrame, day: Day) -> Iterator[Block]:
    cases = [case for case in ENROLLMENT_CASES if day.get(f"{case}_enrollment_mw") is not None]
    columns: Columns = {"Year": _YEAR, "Expected: customers": count("customers"), "Expected (MW)": "impact_mw"}
    for case in cases:
        columns[f"{case.title()}: customers"] = count(f"{case}_enrollment_customers")
        columns[f"{case.title()} (MW)"] = f"{case}_enrollment_mw"
    if cases:
        yield table(f"The {day_name(day)} under other forecasts of enrollment, over the RA window.", years, columns)


def _by_month(edition: Edition, day: Day) -> Iterator[Block]:
    peak = day | {"day_type": MONTHLY_PEAK}
    if (rows := _rows(edition, peak, "month")).height > 1:
        caption = f"Each month's peak day in {day['forecast_year']}, in {day['scenario']} weather."
        yield _table(caption, rows, "Month", _MONTH, pl.col("month") == day["month"])
        scenarios = _rows(edition, peak, "month", "scenario")
        names = scenarios["scenario"].unique().sort()
        wide = scenarios.group_by("month", maintain_order=True).agg(
            pl.col("is_withheld").any(),
            **{str(at): pl.col("impact_mw").filter(scenario=name).first() for at, name in enumerate(names)},
        )
        if len(names) > 1:
            columns: Columns = {"Month": _MONTH} | {f"{name} (MW)": str(at) for at, name in enumerate(names)}
            yield table(
                f"Each month's peak day in {day['forecast_year']} in each weather scenario, over the RA window.",
                wide,
                columns,
                pl.col("month") == day["month"],
            )


def _by_group(edition: Edition, day: Day) -> Iterator[Block]:
    if (groups := one_way(edition, _rows(edition, day, *edition.group))).height < 2:
        return
    weather = f"in {day['scenario']} weather"
    yield _table(
        f"The {day_name(day)} of {day['forecast_year']} by group, {weather}.",
        groups,
        "Group",
        pl.col("label"),
        IS_TOTAL,
    )
    years = one_way(edition, _rows(edition, day, *edition.group, "forecast_year"))
    every = years["forecast_year"].unique().sort().to_list()
    chosen = sorted({*every[:: max(len(every) // 5, 1)], every[-1]})
    if len(chosen) > 1 and years.filter(~IS_TOTAL)["customers"].is_not_null().any():
        for caption, value in (
            (f"Forecast enrollment in {calendar.month_name[day['month']]}, by group and year.", count("customers")),
            (f"The {day_name(day)} by group and year, in MW over the RA window, {weather}.", pl.col("impact_mw")),
        ):
            by_year = {str(year): value.filter(forecast_year=year).first() for year in chosen}
            wide = years.group_by("by", "label", maintain_order=True).agg(pl.col("is_withheld").any(), **by_year)
            yield table(caption, wide, {"Group": "label"} | {year: year for year in by_year}, IS_TOTAL)


def _day_figure(edition: Edition, forecast: ForecastDays, day: Day, printed: str) -> Figure:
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
    caption = "Forecast hourly loads and impact. Event hours are shaded, and the bands are 90% intervals."
    choices = {"day": "Day", "scenario": "Weather", "lca": "LCA"}
    rows = rows.select("lca", "scenario", "customers", *lists, day=label)
    return Figure(caption, charts.event_day_views("Event-day load"), rows, choices, printed=printed)
