"""Writes a program year's deliverables into `reports/<year>/`."""

import uuid
from dataclasses import replace
from datetime import date

import polars as pl

from negawatt.atomic import replace_file
from negawatt.clock import year_dates
from negawatt.errors import InputError
from negawatt.intake.files import RESULTS_FILE, SETTINGS_FILE, TEXT_FOLDER, list_inputs
from negawatt.methods.customer_regression.attributes import as_label, with_industry_group
from negawatt.methods.customers import is_business
from negawatt.methods.ex_ante import population
from negawatt.reports import own_text, publication_record
from negawatt.reports.edition import EARLIER_YEARS, Edition, read_edition
from negawatt.reports.kept_tables import KeptTables
from negawatt.reports.public import Participants, public_edition
from negawatt.reports.roster_tables import day_temperatures, enrollment_tables
from negawatt.reports.suppression import Rule
from negawatt.sql import attach
from negawatt.workflows.context import Context
from negawatt.workflows.ex_ante.inputs import has_forecast
from negawatt.workflows.participants import enrolled_in_year, is_dually_enrolled
from negawatt.workflows.steps import Check, Output

_SWITCHES = ("html", "word", "ex_post_workbook", "ex_ante_workbook", "csv")
CHECKS = {
    "public_versions_agree": "The public version cannot be subtracted from an earlier one to reveal a few customers.",
    "report_text_is_used": f"Every file in {TEXT_FOLDER}/, and every entry of reports.labels, is used in the report.",
}


def write_reports(context: Context) -> Output:
    """Writes the year's files, and lists them."""
    # These are slow to import, and a run may have nothing to do.
    from negawatt.reports.chart_images import ChartImages, library_file
    from negawatt.reports.deliverables import HTML_REPORT, WORD_REPORT, write_deliverables
    from negawatt.reports.forecast_days import read_forecast_days
    from negawatt.reports.html_report import chart_library

    context.read("results", "contents", program_year=context.year)
    settings, program = context.settings.reports.model_copy(), context.settings.program
    _ = program.name, program.simulated, program.segments  # The files show them, so a change makes the files stale.
    has_report = settings.html or settings.writes_word
    if has_report:
        context.observe("folder", TEXT_FOLDER)
    files = list_inputs(context.root, TEXT_FOLDER) if has_report else []
    drafts, checks, kept = context.scratch / uuid.uuid4().hex, [], None
    folder = context.root / "reports" / str(context.year)
    images = ChartImages(context.cache / f"charts-{context.year}", context.scratch, trusted=not context.full)
    if settings.html and not images.has(library_file()):
        chart_library()
    with attach(context.root / RESULTS_FILE) as database:
        full, public = replace(read_edition(database, context.year), options=settings), None
        for name in full.settings:
            context.observe("setting", name.split("."))
        _check_scenario(full, settings.scenario)
        if full.has_findings or not full.behind.is_empty():
            if has_report or full.tables.keys() & {"reconciliation", "ex_ante_backtest"}:
                for year in range(context.year - EARLIER_YEARS, context.year):
                    context.read("results", "contents", program_year=year)
            participants = _participants(context, full)
            needs_hours = has_report or settings.ex_ante_workbook or settings.public
            full = replace(
                full,
                tables={**full.tables, **(_background(context, full, participants) if has_report else {})},
                forecast=read_forecast_days(database, full)
                if needs_hours and "ex_ante_summary" in full.tables
                else None,
                texts=own_text.read_texts(context.root, files, context.year, is_public=False),
            )
            if settings.public:
                rule = participants.rule(settings)
                texts = own_text.read_texts(context.root, files, context.year, is_public=True)
                meters = context.input("roster", program_year=context.year)["meter_id"]
                public = public_edition(full, database, participants, rule)
                public = replace(public, texts=own_text.without_meter_ids(texts, meters))
            template = next((context.root / name for name in files if name.lower() in own_text.TEMPLATES), None)
            kept = KeptTables.find(context, folder, [full, *filter(None, [public])])
            write_deliverables(database, full, public, settings, drafts, template, images, tables=not kept.names)
            checks += [_record_version(context, full, public, participants, rule)] if public else []
            checks += [_check_text(context, full, files)] if has_report else []
    images.forget_unused()
    names = sorted(path.relative_to(drafts).as_posix() for path in drafts.rglob("*") if path.is_file())
    for name in names:
        replace_file(drafts / name, folder / name)
    caches = images.caches
    if kept:
        caches += kept.remember([name for name in names if not name.endswith((HTML_REPORT, WORD_REPORT))])
        names = sorted({*names, *kept.names})
    listing = pl.DataFrame({"file": names}, {"file": pl.String})
    return Output({"reports": listing}, checks=checks, files=[folder / name for name in names], caches=caches)


def _background(context: Context, edition: Edition, participants: Participants) -> dict[str, pl.DataFrame]:
    days = year_dates(context.year, context.settings.program.first_month)
    tables = enrollment_tables(participants.listed, edition.group, days[0].item(), days[-1].item())
    if {"ex_post_events", "comparison_days"} <= edition.tables.keys():
        dates: list[date] = [*edition.tables["comparison_days"]["date"]]
        dates += edition.tables["ex_post_events"]["starts_at"].dt.date().unique().to_list()
        weather = context.input("weather", program_year=context.year)
        tables["day_temperatures"] = day_temperatures(weather, participants.listed, dates)
    return {name: rows for name, rows in tables.items() if rows.height}


def _record_version(context: Context, full: Edition, public: Edition, participants: Participants, rule: Rule) -> Check:
    """Adds this version to the record. The record is no file of the partition's, so no run ever removes it."""
    record = publication_record.record_of(full, public, participants.listed, rule)
    own = publication_record.record_name(context.year, record)
    earlier = list_inputs(context.root, f"{publication_record.FOLDER}/{context.year}")
    earlier = [name for name in earlier if name != own and name.endswith(".parquet")]
    warning = publication_record.subtraction_warning(context.root, earlier, record, rule) if record.height else ""
    for name in earlier if warning else ():
        context.observe("file", name)  # Deleting it settles the warning.
    if record.height and not (context.root / own).exists():
        draft = context.scratch / uuid.uuid4().hex
        record.write_parquet(draft)
        replace_file(draft, context.root / own)
    return Check(
        "public_versions_agree", not warning, warning or "No earlier public version could be subtracted from it."
    )


def _check_text(context: Context, edition: Edition, files: list[str]) -> Check:
    from negawatt.reports.contents import TEXT_KEYS

    unused = [
        name for name in files if own_text.section_key(name) not in TEXT_KEYS and name.lower() not in own_text.TEMPLATES
    ]
    columns = {*context.input("roster", program_year=context.year).columns, "industry_group", "size_group"}
    unknown = sorted(edition.options.labels.keys() - columns)
    problems = [
        f"The report leaves out {', '.join(unused)}. It reads template.docx, and .md files named "
        f"{', '.join(TEXT_KEYS)}."
    ] * bool(unused)
    problems += [f"reports.labels names {', '.join(unknown)}, which the customers file does not have."] * bool(unknown)
    return Check("report_text_is_used", not problems, " ".join(problems) or "Every file and label is used.")


def _check_scenario(edition: Edition, scenario: str | None) -> None:
    if scenario is not None and "ex_ante_summary" in edition.tables:
        known = edition.tables["ex_ante_summary"]["scenario"].unique().sort()
        if scenario not in known:
            cause = f"reports.scenario is {scenario!r}, which the scenario weather does not have"
            raise InputError(SETTINGS_FILE, cause, f"Choose from: {', '.join(known)}.")


def _participants(context: Context, edition: Edition) -> Participants:
    def grouped(rows: pl.DataFrame, **more: pl.Series) -> pl.DataFrame:
        segments = {column: rows[name] for column, name in edition.segments.items()}
        return pl.DataFrame({"meter_id": rows["meter_id"], "lca": rows["lca"], **segments, **more})

    listed = context.input("roster", program_year=context.year).filter(pl.col("enrolled_on").is_not_null())
    enrolled, is_dual = listed.clear(), pl.Series(dtype=pl.Boolean)
    if "ex_ante_summary" in edition.tables:
        last_day = year_dates(context.year, context.settings.program.first_month)[-1].item()
        # As in the forecast, those who left stand in for an LCA that everyone has left.
        enrolled = pl.concat(
            [listed.clear()]
            + [
                remaining if (remaining := population.still_enrolled(lca, last_day)).height else lca
                for lca in enrolled_in_year(context).partition_by("lca")
            ]
        )
        is_dual = is_dually_enrolled(context, enrolled)
    details = with_industry_group(listed).select(
        "station_id", "weight", "enrolled_on", "left_on", as_label("industry_group")
    )
    return Participants(
        grouped(enrolled, is_dual=is_dual, weight=enrolled["weight"]),
        grouped(listed, is_business=is_business(listed), **details.to_dict()),
    )


def has_reports(context: Context) -> bool:
    settings = context.settings
    if not any(getattr(settings.reports, switch) for switch in _SWITCHES):
        return False
    events = context.input("events", program_year=context.year).filter(pl.col("program").is_null())
    if not events.is_empty() or has_forecast(context):
        return True
    pays_without_events = settings.settlement is not None and (
        settings.settlement.battery or settings.settlement.capacity or settings.settlement.bills
    )
    return (
        bool(settings.nmec is not None or settings.rate is not None or pays_without_events)
        and not enrolled_in_year(context).is_empty()
    )
