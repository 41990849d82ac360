"""Writes every file of a program year."""

import shutil
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

import duckdb

from negawatt.reports.chart_images import ChartImages
from negawatt.reports.contents import report_contents
from negawatt.reports.csv_tables import write_csv_tables
from negawatt.reports.edition import Edition
from negawatt.reports.everyday_workbooks import (
    write_everyday_forecast_workbook,
    write_rate_workbook,
    write_savings_workbook,
)
from negawatt.reports.ex_ante_workbook import write_ex_ante_workbook
from negawatt.reports.ex_post_workbook import write_ex_post_workbook
from negawatt.reports.forecast_days import read_forecast_days
from negawatt.reports.html_report import write_html_report
from negawatt.settings.reports import ReportSettings

PUBLIC = "public"
HTML_REPORT, WORD_REPORT = "report.html", "report.docx"
EX_POST_WORKBOOK, EX_ANTE_WORKBOOK = "ex_post_table_generator.xlsx", "ex_ante_table_generator.xlsx"


def _write_forecast(edition: Edition, notices: Sequence[str], path: Path) -> None:
    assert edition.forecast is not None
    write_ex_ante_workbook(edition, edition.forecast, edition.options, notices, path)


WORKBOOKS: tuple[tuple[str, str, str, Callable[[Edition, Sequence[str], Path], None]], ...] = (
    (EX_POST_WORKBOOK, "ex_post_hourly", "ex_post_workbook", write_ex_post_workbook),
    (EX_ANTE_WORKBOOK, "ex_ante_summary", "ex_ante_workbook", _write_forecast),
    ("rate_table_generator.xlsx", "rate_impacts", "ex_post_workbook", write_rate_workbook),
    ("savings_table_generator.xlsx", "nmec_impacts", "ex_post_workbook", write_savings_workbook),
    (
        "everyday_forecast_table_generator.xlsx",
        "everyday_forecast",
        "ex_ante_workbook",
        write_everyday_forecast_workbook,
    ),
)
"""Each workbook's file, the table that it needs, its switch in `[reports]`, and the function that writes it."""


def write_deliverables(
    database: duckdb.DuckDBPyConnection,
    full: Edition,
    public: Edition | None,
    settings: ReportSettings,
    folder: Path,
    template: Path | None = None,
    images: ChartImages | None = None,
    *,
    tables: bool = True,
) -> None:
    """Fills a folder with the confidential files, and its `public` folder with the public ones.

    `template` is a Word file to take styles from, and `images` keeps the charts that have been drawn. Without
    `tables`, the workbooks and CSV files are left out.
    """
    has_report, images = settings.html or settings.writes_word, images or ChartImages()
    if "ex_ante_summary" in full.tables and not full.forecast and (has_report or settings.ex_ante_workbook):
        full = replace(full, forecast=read_forecast_days(database, full))
    editions = [(full, folder), *([(public, folder / PUBLIC)] if public else [])]
    editions = [(replace(edition, options=settings), place) for edition, place in editions]
    reports = []
    for edition, place in editions:
        place.mkdir(parents=True)
        if has_report:
            reports.append((edition, contents := report_contents(edition), place))
            images.start(contents.figures if settings.writes_word else [], simulated=edition.simulated)
    for edition, place in editions if settings.csv and tables else ():
        write_csv_tables(edition, place / "tables")
    for name, table, switch, write in WORKBOOKS if tables else ():
        if getattr(settings, switch) and table in full.tables:
            _write_workbooks([(edition, place / name) for edition, place in editions], table, write)
    # Last, since another process has been drawing their charts.
    for edition, contents, place in reports if settings.html else ():
        write_html_report(edition, contents, place / HTML_REPORT, images)
    if settings.writes_word:
        from negawatt.reports.word_report import write_word_report

        for edition, contents, place in reports:
            write_word_report(edition, contents, place / WORD_REPORT, template, images)


def _write_workbooks(
    editions: Sequence[tuple[Edition, Path]], table: str, write: Callable[[Edition, Sequence[str], Path], None]
) -> None:
    """A workbook with nothing to hide is written once, and is the same file in both places."""
    (full, confidential), (last, path) = editions[0], editions[-1]
    is_whole = table in last.tables and last.tables[table].height == full.tables[table].height
    if last.is_public and is_whole and not last.changes and "interval_impacts" not in full.tables:
        write(replace(last, withheld=""), last.notices(), confidential)
        shutil.copyfile(confidential, path)
        return
    for edition, path in editions:
        if table in edition.tables:
            audience = edition.withheld if edition.is_public else "CONFIDENTIAL: not for publication."
            write(edition, [*edition.notices(), *filter(None, [audience])], path)
