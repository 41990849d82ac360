"""Reads the study's files. A meter file is parsed only when it is new or has changed."""

import shutil
import uuid
from dataclasses import replace

import polars as pl

from negawatt.clock import program_year
from negawatt.errors import InputError
from negawatt.intake import catalog
from negawatt.intake.customers import yearly_roster
from negawatt.intake.files import in_folder
from negawatt.intake.inputs import read_inputs
from negawatt.intake.issues import Issue
from negawatt.intake.meter_cache import ParsedFile, ParseJob, parse_meter_file
from negawatt.resources import fingerprints
from negawatt.resources.context import Context
from negawatt.resources.stage import INTAKE, Output, Stage

_DATED_BY = {
    "events": "starts_at",
    "excluded_days": "date",
    "weather": "date",
    "system_load": "date",
    "published_profiles": "date",
}
_BY_LCA = ("roster", "stored_meters", "meter_sources")


def compute(context: Context) -> Output:
    files = context.input_files()
    first_month = context.settings.program.first_month
    inputs = read_inputs(context.root, list(files), context.settings)
    tables = inputs.tables
    for name in _DATED_BY.keys() & tables.keys():
        tables[name] = tables[name].with_columns(program_year(pl.col(_DATED_BY[name]), first_month))

    parsed, fresh = _parse_meter_files(context, {name: files[name] for name in in_folder(list(files), "meters")})
    index = pl.concat(source.index() for source in parsed).with_columns(program_year(pl.col("month"), first_month))
    if index.is_empty():
        raise InputError("data/meters", "the files hold no readings", "Add the meter data.")
    roster = yearly_roster(tables.pop("customers"), index["program_year"].unique().sort().to_list())
    placed = catalog.place_readings(index, roster)
    tables |= {
        "roster": roster,
        "year_lcas": roster.select("program_year", "lca").unique().sort("program_year", "lca"),
        "stored_meters": catalog.stored_meters(placed),
        "meter_sources": catalog.meter_sources(placed),
        "data_days": catalog.data_days(placed),
        "meter_files": pl.DataFrame({"file": [p.file for p in parsed], "cache": [p.folder.name for p in parsed]}),
        "named_files": pl.DataFrame({"input": list(inputs.files), "file": list(inputs.files.values())}),
    }
    inputs.issues += _events_without_data(tables["events"], tables["data_days"], inputs.files.get("events", ""))
    context.progress(f"parsed {fresh} of {len(parsed)} meter files")
    slices = {name: ["program_year"] for name in (*_DATED_BY, "data_days") if name in tables}
    return Output(
        tables=dict(sorted(tables.items())),
        slices=slices | {name: ["program_year", "lca"] for name in _BY_LCA} | {"named_files": ["input"]},
        issues=inputs.issues + [issue for source in parsed for issue in source.issues()],
        caches=[source.folder.name for source in parsed],
    )


def has_input(context: Context, name: str) -> bool:
    """Whether the study has an optional input, such as `system_load`."""
    return not context.input("named_files", input=name).is_empty()


def input_file(context: Context, name: str) -> str:
    """The file that an input came from, for messages."""
    return next(iter(context.input("named_files", input=name)["file"]), f"data/{name}.csv")


def _events_without_data(events: pl.DataFrame, data_days: pl.DataFrame, file: str) -> list[Issue]:
    starts = events.filter(pl.col("program").is_null())["starts_at"].unique().dt.date()
    waiting = starts.filter(~starts.is_in(data_days["date"].implode()))
    return [Issue(file, "event_without_meter_data", 1, "not estimated", str(day)) for day in waiting]


def _parse_meter_files(context: Context, files: dict[str, str]) -> tuple[list[ParsedFile], int]:
    """Every meter file's cache, and how many had to be parsed."""
    settings, timezone = context.settings.meters.model_copy(), context.settings.program.timezone
    recipe = [
        settings.model_dump(exclude={"load"}),
        timezone,
        fingerprints.of_code(parse_meter_file.__module__),
    ]
    folders = {name: context.cache / fingerprints.of_value([name, digest, recipe]) for name, digest in files.items()}
    template = ParseJob(context.root, "", settings, timezone, context.scratch, context.workers.shard_bytes)
    jobs = [
        replace(template, file=name, folder=context.scratch / uuid.uuid4().hex)
        for name, folder in folders.items()
        if context.full or not folder.exists()
    ]
    context.cache.mkdir(exist_ok=True)
    for done, job in enumerate(context.workers.map(parse_meter_file, jobs), 1):
        if fingerprints.FileFingerprints(context.root, {}).of(job.file) != files[job.file]:
            raise InputError(job.file, "it changed while it was being read", "Run again once it is fully copied.")
        if context.full and folders[job.file].exists():
            shutil.rmtree(folders[job.file].rename(context.scratch / uuid.uuid4().hex))
        if not folders[job.file].exists():
            job.folder.rename(folders[job.file])
        context.progress(f"{done} of {len(jobs)} meter files")
    return [ParsedFile(name, folder) for name, folder in folders.items()], len(jobs)


STAGES = (
    Stage(
        INTAKE,
        "Reads and checks the study's files, and finds its program years and LCAs.",
        group="inputs",
        grain="study",
        compute=compute,
        after=(),
        main_table="meter_sources",
        always=True,
    ),
)
