"""The ex ante table generator."""

import calendar
from collections.abc import Sequence
from pathlib import Path

import polars as pl

from negawatt.arrays import HOURS
from negawatt.reports.edition import Edition
from negawatt.reports.forecast_days import DAY, FLAGS, MEASURES, ForecastDays
from negawatt.reports.formulas import Number, Text, constant, mean_where, words
from negawatt.reports.headline_day import headline_day
from negawatt.reports.table_generator import PERCENTILES, Choice, Line, TableGenerator, within_limits
from negawatt.reports.workbook_choices import named_choices
from negawatt.settings.reports import ReportSettings

_LABELS = ("Forecast year", "Month", "Weather scenario", "Day type", "Level")
_FLAG_LABELS = ("Month beyond the meter data", "Weather beyond the data", "Month had no events")
_NOTES = (
    "The program level is the program called alone. The portfolio level is what it adds when other programs are "
    "called too. The RA window is the month's resource adequacy hours. Typical event days exist only in some months.",
    "The percentiles of the event hours and of the RA window are those of each period's mean.",
    "A Yes under the drop-downs marks a forecast beyond the months, temperatures or events it was fitted to.",
)


def write_ex_ante_workbook(
    edition: Edition, forecast: ForecastDays, settings: ReportSettings, notices: Sequence[str], path: Path
) -> None:
    summary = edition.tables["ex_ante_summary"]
    key = [*edition.group, *DAY]
    days = forecast.days.join(summary.select(key), key, "semi", maintain_order="left")
    days, left_out = within_limits(
        days,
        list(edition.segments),
        lambda kept: 3 * kept.height + forecast.shapes.width * kept["shape"].n_unique() <= settings.max_workbook_cells,
    )
    first = headline_day(edition, settings.scenario)
    months = {month: calendar.month_name[month] for month in sorted(days["month"].unique())}
    days, first["month"] = days.with_columns(pl.col("month").replace_strict(months)), months[first["month"]]
    choices = [
        Choice(label, column, [*months.values()] if column == "month" else sorted(days[column].unique()), first[column])
        for label, column in zip(_LABELS, DAY, strict=True)
    ]
    book = TableGenerator(
        [*choices, *named_choices(edition, "ex_ante_summary", days, first)], days, forecast.shapes, edition.year
    )
    book.add_fact("Customers enrolled", book.customers, "#,##0")
    for label, flag in zip(_FLAG_LABELS, map(book.stored, FLAGS), strict=True):
        answer = f'IF({flag.formula}=1,"Yes",IF({flag.formula}=0,"No","n/a"))'
        book.add_fact(label, Text(answer, "Yes" if flag.value else "No"))
    scores = [book.keep(f"Standard errors to {name}", constant(forecast.scores[name])) for name in PERCENTILES]

    def line(reference: Number, impact: Number, se: Number, temp: Number) -> Line:
        return Line(reference, impact, temp, [impact + score * se for score in scores])

    hourly = [book.stored_hours(measure) for measure in MEASURES]
    in_event, in_ra = (_hours_marked(book, name) for name in ("event_hours", "ra_hours"))
    reference, impact, _, temp = (mean_where(each, in_ra) for each in hourly)
    event = [book.keep("Event hours", mean_where(each, in_event)) for each in hourly]
    spreads = []
    if forecast.shapes["day_se_kw"].is_not_null().any():
        event[MEASURES.index("se_kw")], day_se = book.stored("event_se_kw"), book.stored("day_se_kw")
        spreads = [score * day_se for score in scores]
    periods = [
        (_window("Event", book, in_event), line(*event)),
        (_window("RA window", book, in_ra), line(reference, impact, book.stored("ra_se_kw"), temp)),
    ]
    book.add_table([line(*each) for each in zip(*hourly, strict=True)], in_event, periods, "Event-day load", spreads)
    absent = "No forecast for these choices: try the Monthly peak day type, or a broader group."
    title = f"{edition.program}: ex ante load impacts, from program year {edition.year}"
    book.save(
        path,
        title,
        [*notices, *filter(None, [edition.changes.get("ex_ante_summary")]), *left_out],
        absent + " It may be withheld." * bool(edition.withheld),
        _NOTES,
    )


def _hours_marked(book: TableGenerator, name: str) -> list[Number]:
    """Unpacks a number that has a bit for each hour."""
    bits = book.stored(name)
    return [
        book.keep(f"{name}_{at + 1:02}", Number(f"MOD(INT({bits.formula}/{2**at}),2)", bits.value // 2**at % 2))
        for at in range(HOURS)
    ]


def _window(name: str, book: TableGenerator, marks: Sequence[Number]) -> Text:
    """Such as `Event 16:00-21:00`. A window may wrap round midnight, so its ends are where the marks change."""
    before = [marks[-1], *marks[:-1]]
    ends = []
    for inside, outside in ((marks, before), (before, marks)):
        pairs = list(enumerate(zip(inside, outside, strict=True)))
        formula = "+".join(f"{hour}*({a.formula}>{b.formula})" for hour, (a, b) in pairs)
        ends.append(book.keep(name, Number(f"({formula})", sum(hour * (a.value > b.value) for hour, (a, b) in pairs))))
    start, end = ends
    clock = f'"{name} "&TEXT({start.formula},"00")&":00-"&TEXT({end.formula},"00")&":00"'
    formula = f"IF(ISNUMBER({marks[0].formula}),{clock},{words(name).formula})"
    return Text(formula, f"{name} {start.value:02.0f}:00-{end.value:02.0f}:00")
