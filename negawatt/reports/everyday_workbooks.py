"""The table generators of a rate or an NMEC program: ex post, and forecast."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from negawatt.arrays import HOURS
from negawatt.dictionary.ex_ante import MONTHLY_PEAK
from negawatt.dictionary.schema import ALL
from negawatt.reports.edition import Edition
from negawatt.reports.formulas import words
from negawatt.reports.table_generator import PERCENTILES, Choice, Line, TableGenerator, hourly_names, within_limits
from negawatt.reports.workbook_choices import named_choices

_MEASURES = ("reference_kw", "impact_kw", "temp_f", *PERCENTILES)
_MOST_SHAPES = 4000
_LABELS = {"analysis": "Program", "forecast_year": "Year", "scenario": "Weather", "month": "Month", "day_type": "Day"}
_SUMMED = "Percentiles of the day and of the marked hours are sums and means of the hourly ones, so they are wide."


def peak_name(edition: Edition) -> str:
    """A rate's peak period: the one named so, or else the first."""
    periods = edition.settings.get("rate.periods")
    names = [each["name"] for each in periods] if isinstance(periods, list) else ["Peak"]
    return str(next((name for name in names if name.lower() == "peak"), names[0]))


def write_rate_workbook(edition: Edition, notices: Sequence[str], path: Path) -> None:
    name, key = peak_name(edition), [*edition.group, "month", "day_type"]
    periods = edition.tables.get("rate_periods", pl.DataFrame())
    if periods.height:
        month = pl.col("months").str.slice(5).cast(pl.Int32, strict=False)
        periods = periods.with_columns(month=month).drop_nulls("month")
    exact = {label: periods.filter(period=each) for label, each in (("marked", name), ("day", ALL)) if periods.height}
    hours = edition.tables["rate_impacts"].with_columns(share=pl.col("period") == name)
    _write(edition, hours, key, (f"{name} hours", "ex post load impacts of the rate"), notices, path, exact)


def write_savings_workbook(edition: Edition, notices: Sequence[str], path: Path) -> None:
    hours = edition.tables["nmec_impacts"].with_columns(share=pl.col("period") == "Peak")
    _write(edition, hours, [*edition.group, "month", "day_type"], ("Peak hours", "everyday savings"), notices, path, {})


def write_everyday_forecast_workbook(edition: Edition, notices: Sequence[str], path: Path) -> None:
    hours = edition.tables["everyday_forecast_hours"].with_columns(share="in_ra_window")
    key = [*edition.group, *(name for name in _LABELS if name != "analysis" or hours[name].n_unique() > 1)]
    _write(edition, hours, key, ("Resource adequacy hours", "ex ante load impacts, every day"), notices, path, {})


def _write(
    edition: Edition,
    hours: pl.DataFrame,
    key: list[str],
    names: tuple[str, str],
    notices: Sequence[str],
    path: Path,
    exact: dict[str, pl.DataFrame],
) -> None:
    """`exact` has the results of the `marked` hours and of the whole `day`, where they were estimated as such."""
    (marked, title), (days, shapes) = names, _shapes(hours, key, exact)
    days, left_out = within_limits(days, list(edition.segments), lambda kept: kept["shape"].n_unique() <= _MOST_SHAPES)
    order = [pl.sum_horizontal(pl.col(edition.group) != ALL), pl.col("day_type") != MONTHLY_PEAK]
    order += [pl.col(name) for name in ("forecast_year", "scenario") if name in key]
    first = days.sort(*order, -pl.col("load_kw"), maintain_order=True).row(0, named=True)
    choices = [Choice(_LABELS[name], name, sorted(days[name].unique()), first[name]) for name in key if name in _LABELS]
    book = TableGenerator([*choices, *named_choices(edition, "", days, first)], days, shapes, edition.year)
    book.add_fact("Customers", book.customers, "#,##0")
    lines = [
        Line(load, saved, temp, ends)
        for load, saved, temp, *ends in zip(*map(book.stored_hours, _MEASURES), strict=True)
    ]
    reference, impact, temp, *percentiles = (book.stored(f"marked_{name}") for name in _MEASURES)
    spreads = [book.stored(f"day_{name}") for name in PERCENTILES if exact]
    load = "Load with the program" if "forecast_year" in key else "Observed load"
    period = (words(marked.replace('"', "")), Line(reference, impact, temp, percentiles))
    book.add_table(lines, book.stored_hours("share"), [period], load, spreads, share_title="Marked hours")
    book.save(
        path,
        f"{edition.program}: {title}, {edition.year}",
        [*notices, *left_out],
        "No results for these choices" + (", or they are withheld." if edition.withheld else "."),
        ["Holidays count as weekend days. Event days are left out of the averages.", *[_SUMMED] * (not exact)],
        footnote=f"Blue marks the {marked[0].lower()}{marked[1:]}. See the Notes sheet.",
        has_daily_errors=bool(exact),
    )


def _shapes(hours: pl.DataFrame, key: list[str], exact: dict[str, pl.DataFrame]) -> tuple[pl.DataFrame, pl.DataFrame]:
    """A row for each day with its `shape`, and the distinct shapes: forecast years often differ only in customers."""
    hours = hours.filter(pl.len().over(key) == HOURS).sort(*key, "hour_ending")
    days = hours.group_by(key, maintain_order=True).agg(
        pl.col("customers").mean(),
        pl.col(_MEASURES).filter("share").mean().name.prefix("marked_"),
        load_kw=pl.col("reference_kw").mean(),
    )
    for label, rows in exact.items():
        own = days.select(key).join(rows, key, "left", maintain_order="left")
        centre = own["impact_kw"] if label == "day" else 0
        days = days.with_columns((own[name] - centre).alias(f"{label}_{name}") for name in PERCENTILES)
    by_hour = [
        pl.DataFrame(hours[name].cast(pl.Float64).to_numpy().reshape(-1, HOURS), hourly_names(name), orient="row")
        for name in (*_MEASURES, "share")
    ]
    shapes = pl.concat([*by_hour, days.drop(*key, "customers", "load_kw")], how="horizontal")
    shapes = shapes.fill_nan(None).select(pl.all().round(6))
    shape = shapes.with_row_index("shape").select(pl.col("shape").min().over(shapes.columns)).to_series()
    return days.select(*key, "customers", "load_kw", shape=shape), shapes
