"""Reads the study's files. A meter or weather file is parsed only when it is new or has changed."""

import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import polars as pl

from negawatt import fingerprints
from negawatt.atomic import rename
from negawatt.clock import program_year
from negawatt.errors import InputError
from negawatt.intake.files import in_folder, names_of_meter
from negawatt.intake.inputs import Inputs, try_inputs
from negawatt.intake.meters import catalog
from negawatt.intake.meters.cache import ParsedFile
from negawatt.intake.meters.corrections import with_stored_lengths
from negawatt.intake.meters.files import Mapper, ParseJob, parse_meter_file
from negawatt.intake.meters.ids import explain_unmatched, resolve_aliases
from negawatt.intake.meters.refusals import refuse_misreading
from negawatt.intake.quality.issues import Issue, gather, raise_all
from negawatt.intake.quality.ledger import ledger_frame
from negawatt.intake.quality.load_flags import flag_watt_hours
from negawatt.intake.tables.customers import yearly_roster
from negawatt.intake.weather.files import WeatherFile, long_gaps, parse_weather_file
from negawatt.workflows.context import Context
from negawatt.workflows.inputs.checks import issue_checks
from negawatt.workflows.inputs.corrections import habits_to_borrow, write_corrected
from negawatt.workflows.progress import with_progress
from negawatt.workflows.steps import Output
from negawatt.workflows.workers import Result, Shard, Workers

if TYPE_CHECKING:
    from negawatt.settings import Settings

_DATED_BY = {"events": "starts_at"} | dict.fromkeys(
    ("excluded_days", "weather", "system_load", "published_profiles"), "date"
)
_BY_LCA = ("roster", "stored_meters", "meter_sources")
# Smaller files are parsed side by side; larger ones one at a time, with their parts side by side.
_LARGE_FILE_BYTES = 16 << 20
CHECKS = {
    "files_are_clean": "No row of any input was set aside, and nothing had to be assumed.",
    "values_look_right": "No file looks like Wh for kWh, or Celsius for Fahrenheit.",
}


@dataclass
class Survey:
    """Reads all of a study's files, and keeps every problem. `negawatt check` uses it without the pipeline."""

    root: Path
    settings: "Settings"
    files: Mapping[str, str]
    """The SHA-256 of each."""
    fingerprint_now: Callable[[str], str | None]
    cache: Path
    scratch: Path
    workers: Workers
    full: bool = False
    progress: Callable[[str], None] = lambda message: None
    caches: list[str] = field(default_factory=list)
    needs_events: bool = True

    def run(self) -> Inputs:
        """The intake's tables, as far as the errors allow."""
        self.cache.mkdir(exist_ok=True)
        inputs = try_inputs(self.root, list(self.files), self.settings, self._weather, self.needs_events)
        parsed = self._read_meters(inputs)
        inputs.tables = add_program_years(inputs.tables, self.settings.program.first_month)
        if parsed and "customers" in inputs.tables:
            with gather(inputs.errors):
                self._place_readings(inputs, parsed)
        _account_for(inputs, parsed)
        return inputs

    def meters_alone(self) -> Inputs:
        """The tables that place the readings, where there is no customers file."""
        self.cache.mkdir(exist_ok=True)
        inputs = Inputs()
        parsed = self._read_meters(inputs)
        raise_all(inputs.errors)
        nobody = pl.Schema({"program_year": pl.Int32(), "meter_id": pl.String(), "lca": pl.String()}).to_frame()
        aliases, index = self._index(inputs, parsed, nobody["meter_id"])
        raise_all(inputs.errors)
        if index.is_empty():
            raise _no_readings()
        _account_for(inputs, parsed)
        inputs.tables |= _placed(parsed, aliases, index, nobody.with_columns(enrolled_on=pl.lit(None, pl.Date)))
        inputs.tables["year_lcas"] = inputs.tables["meter_sources"].select("program_year", "lca").unique()
        inputs.issues += flag_watt_hours(index)
        return inputs

    def _read_meters(self, inputs: Inputs) -> list[ParsedFile]:
        """The cache of every meter file that can be parsed, in order of precedence."""
        files = in_folder(list(self.files), "meters")
        names = pl.Series([name for file in files for name in names_of_meter(file)], dtype=pl.String)
        ids = inputs.tables["customers"]["meter_id"] if "customers" in inputs.tables else names.clear()
        listed = set(names.filter(names.is_in(ids.implode())))
        parsed = self._meters(dict.fromkeys(files, ()), listed, inputs.errors)
        if borrowed := habits_to_borrow(list(parsed.values())):
            parsed |= self._meters(borrowed, listed, inputs.errors)
        return list(parsed.values())

    def _index(self, inputs: Inputs, parsed: list[ParsedFile], listed: pl.Series) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The ids that the customers file knows meters by, and a row for each file, series and month.

        A file whose few readings take their interval from the others is replaced in `parsed`.
        """
        if not parsed:
            raise _no_readings()
        named_for_files = {name for source in parsed for name in source.summaries[0].named_for_file}
        aliases = resolve_aliases({source.file: source.aliases() for source in parsed}, listed, named_for_files)
        indexes = [source.index(aliases).with_columns(rank=rank) for rank, source in enumerate(parsed)]
        as_parsed = pl.concat(indexes)
        for rank, source in enumerate(parsed):
            if source.has_few:
                parsed[rank] = source = self._corrected(source, aliases, as_parsed)
                indexes[rank] = source.index(aliases).with_columns(rank=rank)
                with gather(inputs.errors):
                    refuse_misreading(source.file, source.summaries[-1].issues, source.ledger())
        return aliases, pl.concat(indexes).with_columns(
            program_year(pl.col("month"), self.settings.program.first_month)
        )

    def _corrected(self, source: ParsedFile, aliases: pl.DataFrame, index: pl.DataFrame) -> ParsedFile:
        timezone = self.settings.program.timezone
        few = with_stored_lengths(source, aliases, index, timezone)
        if (few["length_s"] == few["guess_s"]).all():
            return source
        recipe = [
            source.folder.name,
            fingerprints.of_frame(few.select("length_s")),
            fingerprints.of_code(write_corrected.__module__),
        ]
        self.caches.append(name := fingerprints.of_value(recipe))
        if self.full or not (self.cache / name).exists():
            write_corrected(source.file, few, timezone, draft := self._draft())
            self._keep(source.file, draft, self.cache / name)
        return replace(source, corrected=self.cache / name)

    def _place_readings(self, inputs: Inputs, parsed: list[ParsedFile]) -> None:
        tables, customers_file = inputs.tables, inputs.files["customers"]
        customers = tables.pop("customers")
        aliases, index = self._index(inputs, parsed, customers["meter_id"])
        if index.is_empty():
            if inputs.errors:
                return
            raise _no_readings()
        roster, carried = yearly_roster(customers, index["program_year"].unique().sort().to_list(), customers_file)
        tables |= _placed(parsed, aliases, index, roster) | {"named_files": named_files(inputs)}
        causes = explain_unmatched(index.select("file", "meter_id"), customers["meter_id"], customers_file)
        inputs.issues += carried + causes + flag_watt_hours(index)
        if roster["enrolled_on"].count() and not tables["stored_meters"]["participant"].any():
            read, wanted = (str(rows["meter_id"].min()) for rows in (index, roster.drop_nulls("enrolled_on")))
            example = f"the meter files have ids like {read}, and participants {wanted}"
            inputs.issues.append(Issue("data/meters", "no_participant_readings", 1, "nothing is estimated", example))
        if not inputs.errors:
            inputs.issues += _events_without_data(tables["events"], tables["data_days"], inputs.files.get("events", ""))
            inputs.issues += long_gaps(tables["weather"], roster["station_id"], tables["data_days"]["date"])
        if causes and tables["data_days"].is_empty():
            cause, _, fix = causes[0].action.removeprefix("not matched: ").rpartition("; ")
            cause = f"no meter matches a customer: {cause} ({causes[0].example})"
            raise InputError(causes[0].file, cause, f"{fix.capitalize()}.")

    def _folder(self, file: str, parser: Callable[..., object], *settings: object) -> Path:
        """Where a file's cache is, or will be."""
        shared = [
            self.settings.inputs.for_file(file).model_dump(exclude={"system_load_areas"}),
            self.settings.program.timezone,
            fingerprints.libraries(),
        ]
        name = fingerprints.of_value(
            [file, self.files[file], fingerprints.of_code(parser.__module__), shared, settings]
        )
        self.caches.append(name)
        return self.cache / name

    def _keep(self, file: str, draft: Path, folder: Path) -> None:
        if self.fingerprint_now(file) != self.files[file]:
            raise InputError(file, "it changed while it was being read", "Run again once it is fully copied.")
        if self.full and folder.exists():
            shutil.rmtree(rename(folder, self._draft()))
        try:
            rename(draft, folder)
        except (OSError, InputError):
            if not folder.exists():  # Otherwise another run has just parsed the same file.
                raise

    def _draft(self) -> Path:
        return self.scratch / uuid.uuid4().hex

    def _weather(self, file: str) -> WeatherFile:
        folder = self._folder(file, parse_weather_file)
        if self.full or not folder.exists():
            parsed = parse_weather_file(
                self.root, file, self.settings.program.timezone, self.settings.inputs.model_copy()
            )
            parsed.save(draft := self._draft())
            self._keep(file, draft, folder)
        return WeatherFile.load(file, folder)

    def _meters(
        self, habits: Mapping[str, tuple[str, ...]], listed: set[str], errors: list[InputError]
    ) -> dict[str, ParsedFile]:
        """Parses the files that are not yet cached, given the `habits` that each borrows and the `listed` ids."""
        meters, inputs = self.settings.meters.model_copy(), self.settings.inputs.model_copy()
        folders, jobs = {}, []
        for file, borrowed in habits.items():
            is_listed = not listed.isdisjoint(names_of_meter(file))
            recipe = meters.for_file(file).model_dump(exclude={"load"})
            folders[file] = self._folder(file, parse_meter_file, recipe, is_listed, borrowed)
            if self.full or not folders[file].exists():
                place = (self.settings.program.timezone, self._draft(), self.workers.shard_bytes)
                jobs.append(ParseJob(self.root, file, meters, inputs, *place, is_listed, borrowed, among_others=True))
        is_large = {
            job.file: len(jobs) == 1 or (self.root / job.file).stat().st_size > _LARGE_FILE_BYTES for job in jobs
        }
        failed: set[str] = set()
        small = self.workers.map(_try_parse, [job for job in jobs if not is_large[job.file]])
        large = (_try_parse(job, partial(self._map_parts, job.file)) for job in jobs if is_large[job.file])
        for job, error in with_progress(chain(small, large), len(jobs), "meter files", self.progress):
            failed.add(job.file)
            with gather(errors):
                if error:
                    raise error
                self._keep(job.file, job.folder, folders[job.file])
                failed.remove(job.file)
        self.progress(f"parsed {len(jobs)} of {len(folders)} meter files")
        return {file: ParsedFile(file, folder) for file, folder in folders.items() if file not in failed}

    def _map_parts(self, file: str, function: Callable[[Shard], Result], parts: Iterable[Shard]) -> Iterator[Result]:
        listed = list(parts)
        return with_progress(self.workers.map(function, listed), len(listed), f"parts of {file}", self.progress)


def _account_for(inputs: Inputs, parsed: list[ParsedFile]) -> None:
    inputs.issues += [issue for source in parsed for issue in source.issues()]
    inputs.descriptions += [each for source in parsed for each in source.descriptions()]
    inputs.tables["reading_ledger"] = ledger_frame(entry for source in parsed for entry in source.ledger())


def _no_readings() -> InputError:
    return InputError("data/meters", "the files hold no readings of electricity", "Add the meter data.")


def _placed(
    parsed: list[ParsedFile], aliases: pl.DataFrame, index: pl.DataFrame, roster: pl.DataFrame
) -> dict[str, pl.DataFrame]:
    placed = catalog.place_readings(index, roster)
    return {
        "roster": roster,
        "year_lcas": roster.select("program_year", "lca").unique().sort("program_year", "lca"),
        "stored_meters": catalog.stored_meters(placed),
        "meter_sources": catalog.meter_sources(placed),
        "data_days": catalog.data_days(placed),
        "meter_aliases": aliases,
        "meter_files": pl.DataFrame({"file": [p.file for p in parsed], "cache": [p.folder.name for p in parsed]}),
        "corrected_files": pl.DataFrame(
            [(p.file, p.corrected.name) for p in parsed if p.corrected],
            dict.fromkeys(("file", "cache"), pl.String),
            orient="row",
        ),
    }


def add_program_years(tables: Mapping[str, pl.DataFrame], first_month: int) -> dict[str, pl.DataFrame]:
    """The inputs, with a `program_year` in each that is dated."""
    return {
        name: rows.with_columns(program_year(pl.col(_DATED_BY[name]), first_month)) if name in _DATED_BY else rows
        for name, rows in tables.items()
    }


def named_files(inputs: Inputs) -> pl.DataFrame:
    """The `file` that each `input` came from."""
    return pl.DataFrame({"input": list(inputs.files), "file": list(inputs.files.values())})


def _try_parse(job: ParseJob, mapper: Mapper = map) -> tuple[ParseJob, InputError | None]:
    try:
        parse_meter_file(job, mapper)
    except InputError as error:
        shutil.rmtree(job.folder, ignore_errors=True)
        return job, error
    return job, None


def _survey(context: Context) -> Survey:
    files = context.input_files()
    return Survey(
        context.root,
        context.settings,
        files,
        context.file_fingerprint,
        context.cache,
        context.scratch,
        context.workers,
        context.full,
        context.progress,
    )


def read_meter_files(context: Context) -> Output:
    """The meter files alone. Every meter counts as unlisted."""
    inputs = _survey(context).meters_alone()
    return Output(inputs.tables, issues=inputs.issues)


def read_study_files(context: Context, *, needs_events: bool = True) -> Output:
    """Every input as a clean table, with the study's program years and LCAs. Planning a pilot needs no events."""
    survey = _survey(context)
    survey.needs_events = needs_events
    inputs = survey.run()
    raise_all(inputs.errors)
    slices = {name: ["program_year"] for name in (*_DATED_BY, "data_days") if name in inputs.tables}
    return Output(
        tables=dict(sorted(inputs.tables.items())),
        slices=slices | {name: ["program_year", "lca"] for name in _BY_LCA} | {"named_files": ["input"]},
        issues=inputs.issues,
        checks=issue_checks(inputs.issues, "files_are_clean", "values_look_right"),
        caches=survey.caches,
    )


def _events_without_data(events: pl.DataFrame, data_days: pl.DataFrame, file: str) -> list[Issue]:
    starts = events.filter(pl.col("program").is_null())["starts_at"].unique().dt.date()
    waiting = starts.filter(~starts.is_in(data_days["date"].implode()))
    return [Issue(file, "event_without_meter_data", 1, "not estimated", str(day)) for day in waiting]
