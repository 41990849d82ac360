"""Parses a meter file, of any size, into meter-days on disk.

The file is read in parts, on any number of workers. Where a part's rows are grouped by meter, its meters are pivoted
at once. The rest (meters at its edges, or all of them in a file in time order) are spilled and pivoted by key range.
"""

import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from negawatt.errors import InputError
from negawatt.intake.formats.archives import Member, unpack
from negawatt.intake.formats.delimited import TextPart
from negawatt.intake.formats.format import MeterFormat
from negawatt.intake.formats.registry import find_format
from negawatt.intake.formats.sources import PART_CELLS, Part, SourceTable, data_members, open_tables, table_of
from negawatt.intake.meters import corrections
from negawatt.intake.meters.cache import FEW, INDEX_SCHEMA, Summary, hashed, write_blocks
from negawatt.intake.meters.days import Pivot, Totals
from negawatt.intake.meters.labels import other_fuel, with_section_labels
from negawatt.intake.meters.layouts import HOURS_END, Layout, find_layout, meter_vocabulary
from negawatt.intake.meters.readings import (
    CHANNEL_BITS,
    CHANNELS,
    Keys,
    Readings,
    Timing,
    run_starts,
    stable_order,
)
from negawatt.intake.meters.refusals import first_case, for_this_file, refuse_misreading
from negawatt.intake.meters.rows import Batch
from negawatt.intake.meters.spill import Spill, gather, key_ranges
from negawatt.intake.quality.descriptions import Description
from negawatt.intake.quality.issues import Issue
from negawatt.intake.quality.ledger import ACTIONS, NOTICES, READ, Entry, Tally
from negawatt.intake.tables.headers import squash
from negawatt.intake.tables.time_columns import with_plain_times
from negawatt.intake.tables.zones import Clock
from negawatt.intake.weather import sun
from negawatt.settings.inputs import InputSettings
from negawatt.settings.meters import MeterSettings

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
_BYTES_A_CELL = 60
_PIECE_BITS = 12
_MOST_METERS_WITH_REPEATS = 1 << 20
_SHORTEST_RUN_WORTH_PIVOTING = 20
_METERS_SCHEMA = pl.Schema({"key": pl.UInt64(), "meter_id": pl.String()})


@dataclass(frozen=True)
class ParseJob:
    """All that a worker needs to parse a file into a folder."""

    root: Path
    file: str
    settings: MeterSettings
    inputs: InputSettings
    timezone: str
    folder: Path
    memory_bytes: int
    name_is_listed: bool = False
    """Whether the customers file has a meter that the file is named for."""
    habits: tuple[str, ...] = ()
    """Ways of writing times that the study's other files show, and this one is too short to."""
    among_others: bool = False
    """Whether other files may yet show the interval of readings that are too few to, so that none is refused for it."""

    @property
    def part_cells(self) -> int:
        return max(min(PART_CELLS, self.memory_bytes // _BYTES_A_CELL), 3)


@dataclass
class _Done:
    """What some work on a table gave."""

    tally: Tally = field(default_factory=Tally)
    index: list[pl.DataFrame] = field(default_factory=list)
    meters: pl.DataFrame = field(default_factory=_METERS_SCHEMA.to_frame)
    rows: dict[int, int] = field(default_factory=dict)
    """In each piece."""
    pivoted: Keys = field(default_factory=lambda: np.zeros(0, np.uint64))
    spills: list[Spill] = field(default_factory=list)
    sparse: list[Spill] = field(default_factory=list)
    totals: Totals = field(default_factory=Totals)
    _distinct_meters: int = 0

    def pivot(self, readings: Readings, timing: Timing, stem: Path) -> None:
        pivot = Pivot(timing, self.tally)
        self.index.append(write_blocks(self.totals.counting(pivot.days(readings), timing.program_zone), stem))
        if pivot.sparse:
            columns = {
                name: np.concatenate([getattr(each, name) for each in pivot.sparse])
                for name in ("series", "stamp_s", "value", "place")
            }
            self.sparse.append(Spill.write(Readings(readings.keys, **columns), _scratch(stem, "sparse"), None))

    def add_meters(self, meters: pl.DataFrame) -> None:
        """Repeats are let pile up a while, since looking for them takes as long as the list is."""
        self.meters = pl.concat([self.meters, meters])
        if self.meters.height > _MOST_METERS_WITH_REPEATS + 2 * self._distinct_meters:
            self.drop_repeated_meters()

    def drop_repeated_meters(self) -> None:
        self.meters = self.meters.unique("key")
        self._distinct_meters = self.meters.height


def _scratch(stem: Path, suffix: str) -> Path:
    return stem.parent / "scratch" / f"{stem.name}.{suffix}"


@dataclass(frozen=True)
class _PartTask:
    part: Part
    number: int
    headers: list[str]
    layout: Layout
    stem: Path
    may_pivot: bool = True


@dataclass(frozen=True)
class _RangeTask:
    spills: list[Spill]
    keys: tuple[int, int]
    timing: Timing
    stem: Path


def parse_meter_file(job: ParseJob, mapper: Mapper = map) -> None:
    """Writes a file's meter-days, their index, its ledger and its issues. `mapper` runs the parts."""
    scratch = job.folder / "scratch"
    scratch.mkdir(parents=True)
    members, issues = data_members(unpack(job.root, job.file, scratch))
    if not members:
        raise InputError(job.file, "it holds no data file", "Export or copy it again, or remove it.")
    summary, placed = Summary(issues, [Entry(job.file, READ, 0, 0)]), corrections.Placed()
    index, few = list[pl.DataFrame](), list[pl.DataFrame]()
    for member in members:
        try:
            for table, layout in _tables(job, member, summary):
                stem = job.folder / f"{len(index) + 1:06}"
                done = _parse_table(job, table, layout, stem, mapper)
                index.append(pl.concat([INDEX_SCHEMA.to_frame(), *done.index]).join(done.meters, "key").drop("key"))
                own, guessed = _summarize(job, table, layout, done, stem.name), corrections.Placed()
                if done.sparse:
                    few.append(_few_readings(table, layout, done, stem.name))
                    guessed = corrections.place(job.file, few[-1], job.timezone, job.folder)
                unsure = [] if job.among_others else guessed.summary.issues
                refuse_misreading(job.file, own.issues + unsure, own.ledger + guessed.summary.ledger)
                summary.include(own)
                placed.summary.include(guessed.summary)
                placed.index += guessed.index
        except InputError as error:
            if len(members) == 1:
                raise
            raise InputError(error.file, f"in {member.name}, {error.cause}", error.fix) from None
    shutil.rmtree(scratch)
    summary.write(job.folder, index)
    if few:
        placed.summary.write(job.folder, placed.index, FEW)
        with (job.folder / f"{FEW}readings.parquet").open("wb") as handle:
            pl.concat(few).write_parquet(handle, compression="lz4")


def _tables(job: ParseJob, member: Member, summary: Summary) -> Iterator[tuple[SourceTable, Layout]]:
    scratch, issues = job.folder / "scratch", summary.issues
    settings, inputs = job.settings.for_file(job.file), job.inputs.for_file(job.file)
    if known := find_format(member, MeterFormat):
        rows, names, *notes = known.read(member)
        summary.include(Summary([issue for each in notes for issue in each], aliases=hashed(names)))
        if not settings.insists_on("timezone"):
            settings = MeterSettings(timezone=known.zone(job.timezone))
        table = replace(table_of(member, rows, scratch, job.part_cells), first_row=0)
        layout = find_layout(table, MeterSettings(timezone=settings.timezone), inputs, job.timezone)
        described = Description(
            [job.file], [f"those of {known.name or 'its format'}"], [], "as the file gives", str(Clock(layout.zone))
        )
        yield table, replace(layout, description=described, habits={})
        return
    if HOURS_END in job.habits:
        settings = settings.model_copy(update={"timestamps": "end"})
    vocabulary = meter_vocabulary(settings)
    tables, found = open_tables(member, vocabulary, scratch, inputs.encoding, job.part_cells)
    issues += found
    for table in tables:
        if fuel := other_fuel(table):
            issues.append(Issue(job.file, "not_electricity", 1, "skipped: a download of gas or water", fuel))
            continue
        if isinstance(last := table.parts[-1], TextPart) and last.stop > last.start:
            with last.path.open("rb") as handle:
                handle.seek(last.stop - 1)
                if handle.read(1).isdigit():
                    issues.append(
                        Issue(job.file, "no_final_line_end", 1, "kept: check that its last number is whole", "")
                    )
        plain = with_plain_times(table, vocabulary, inputs, scratch, job.part_cells, job.habits)
        plain = with_section_labels(plain, table, scratch, job.part_cells)
        yield plain, find_layout(plain, settings, inputs, job.timezone, job.name_is_listed)


def _parse_table(job: ParseJob, table: SourceTable, layout: Layout, stem: Path, mapper: Mapper) -> _Done:
    total = _Done()
    tasks = [_PartTask(part, number, table.headers, layout, stem) for number, part in enumerate(table.parts)]
    parts: dict[int, _Done] = {}

    def read(some: Sequence[_PartTask]) -> None:
        for task, done in zip(some, mapper(_read_part, some), strict=True):
            total.add_meters(done.meters)
            parts[task.number] = replace(done, meters=_METERS_SCHEMA.to_frame())

    read(tasks)
    # A meter pivoted in one part may turn up in another, as in months pasted end to end. Those parts are read again.
    pivoted, copies = np.unique(np.concatenate([done.pivoted for done in parts.values()]), return_counts=True)
    if len(pivoted):
        spills = [spill for done in parts.values() for spill in done.spills]
        shared = np.concatenate([pivoted[copies > 1], *(_among(spill.keys(), pivoted) for spill in spills)])
        read([replace(task, may_pivot=False) for task in tasks if np.isin(parts[task.number].pivoted, shared).any()])

    def include(results: Iterable[_Done]) -> None:
        for done in results:
            total.tally.include(done.tally)
            total.index += done.index
            total.rows |= done.rows
            total.spills += done.spills
            total.sparse += done.sparse
            total.totals.include(done.totals)

    total.drop_repeated_meters()
    include(parts.values())
    ranges = enumerate(key_ranges(spills := list(total.spills), job.part_cells // 3))
    names = ((keys, stem.with_name(f"{stem.name}-r{number}")) for number, keys in ranges)
    include(mapper(_pivot_range, [_RangeTask(spills, keys, layout.timing, name) for keys, name in names]))
    for spill in spills:
        spill.path.unlink()
    return total


def _few_readings(table: SourceTable, layout: Layout, done: _Done, name: str) -> pl.DataFrame:
    readings = gather(done.sparse, 0, 2**64 - 1)
    pieces, first_rows = map(np.array, zip(*_first_rows(table, done).items(), strict=True))
    rows = (first_rows[pieces.searchsorted(readings.place >> 32)] + (readings.place & 0xFFFFFFFF)) * bool(
        table.first_row
    )
    shortest_s = 60 * min(done.totals.minutes, default=0)
    return corrections.few_readings(name, readings, rows, done.meters, layout.timing, shortest_s)


def _among(keys: Keys, ordered: Keys) -> Keys:
    return np.array(keys[ordered[ordered.searchsorted(keys).clip(max=len(ordered) - 1)] == keys])


def _read_part(task: _PartTask) -> _Done:
    done, layout = _Done(), task.layout
    if not task.may_pivot:
        for path in task.stem.parent.glob(f"{task.stem.name}-p{task.number}-*"):
            path.unlink()
    coded = {at for name, at in layout.columns.items() if name != "meter_id" or not layout.ids_are_scattered}
    columns = sorted({*layout.columns.values(), *(at for value in layout.values for at, _ in value.terms)})
    for number, rows in enumerate(task.part.batches(columns, coded)):
        piece, stem = (
            (task.number << _PIECE_BITS) + number,
            task.stem.with_name(f"{task.stem.name}-p{task.number}-{number}"),
        )
        done.rows[piece] = rows.num_rows
        if not rows.num_rows:
            continue
        readings, ids = Batch(task.part.file, task.headers, layout, rows, piece, done.tally).readings()
        done.add_meters(pl.DataFrame({"key": readings.keys[:: len(readings.keys) // len(ids)], "meter_id": ids}))
        inner, rest = _split(readings, len(readings.keys) // len(ids)) if task.may_pivot else (readings[:0], readings)
        if len(inner):
            done.pivot(inner, layout.timing, stem)
            done.pivoted = np.concatenate([done.pivoted, inner.keys[inner.series[inner.starts]]])
        if len(rest):
            done.spills.append(Spill.write(rest, _scratch(stem, "spill"), piece))
    return done


def _split(readings: Readings, series_a_meter: int) -> tuple[Readings, Readings]:
    """The readings of meters that seem to lie wholly in this piece, grouped by series; and the rest."""
    meter = readings.series if series_a_meter == 1 else readings.series // len(CHANNELS)
    starts = readings.starts if series_a_meter == 1 else run_starts(meter)
    if len(starts) < 3 or len(readings) < _SHORTEST_RUN_WORTH_PIVOTING * len(starts):
        return readings[:0], readings
    distinct = np.count_nonzero(np.bincount(meter[starts]))
    if distinct == len(starts):
        inner, rest = readings[starts[1] : starts[-1]], readings[np.r_[: starts[1], starts[-1] : len(readings)]]
    elif len(starts) <= series_a_meter * distinct:
        at_edge = (meter == meter[0]) | (meter == meter[-1])
        inner, rest = readings[~at_edge], readings[at_edge]
    else:
        return readings[:0], readings
    if series_a_meter > 1 and len(runs := inner.starts) > len(np.unique(inner.series[runs])):
        inner = inner[stable_order(inner.series)]
    return inner, rest


def _pivot_range(task: _RangeTask) -> _Done:
    done = _Done()
    if len(readings := gather(task.spills, *task.keys)):
        done.pivot(readings, task.timing, task.stem)
    return done


def _first_rows(table: SourceTable, done: _Done) -> dict[int, int]:
    """The number in the file of each piece's first row."""
    pieces = sorted(done.rows)
    return dict(zip(pieces, accumulate((done.rows[piece] for piece in pieces), initial=table.first_row), strict=False))


def _issues(table: SourceTable, done: _Done, kinds: Iterable[str] = (*ACTIONS, *NOTICES)) -> list[Issue]:
    first_rows = _first_rows(table, done)
    issues = []
    for kind in kinds:
        if (case := done.tally.cases.get(kind)) and done.tally.readings(kind):
            meter_id = done.meters.filter(pl.col("key") == pl.lit(case.key & ~int(CHANNEL_BITS), pl.UInt64))["meter_id"]
            row = first_rows[case.place >> 32] + (case.place & 0xFFFFFFFF) if table.first_row else None
            action = (ACTIONS | NOTICES).get(kind, "")
            example, meters = " ".join([*meter_id, case.text]), done.tally.meter_ids(kind, done.meters)
            issues.append(Issue(table.file, kind, done.tally.readings(kind), action, example, row, meters))
    return issues


def _summarize(job: ParseJob, table: SourceTable, layout: Layout, done: _Done, name: str) -> Summary:
    """What a table showed, once its clock is seen to be believable."""
    tally = done.tally
    if layout.timing.standard_time is None and 2 * tally.readings("spring_loaded") > tally.readings("spring_crossed"):
        (loaded,) = _issues(table, done, ["spring_loaded"])
        raise InputError(
            table.file,
            f"it has load in the hour that the clock skips in spring ({first_case(loaded)}), "
            "so its times may not follow daylight saving",
            'Set standard_time = true if they stay in standard time, timezone = "UTC" if they are UTC, or '
            f"standard_time = false to set that hour aside: {for_this_file(job.file)}, or under [meters] for all.",
        )
    issues = layout.issues + _issues(table, done)
    for channel, kwh in done.totals.by_hour.items() if job.inputs.for_file(job.file).check_against_sun else ():
        if (hour := sun.misplaced_sunlight(kwh)) is None:
            continue
        if CHANNELS[channel] == "inverter":
            fix = f'If its times are UTC, set timezone = "UTC" {for_this_file(job.file)}. {sun.OVERRIDE}'
            raise InputError(job.file, f"its solar output peaks at about {hour:02}:00, so its times are not local", fix)
        issues.append(Issue(job.file, "exports_peak_oddly", 1, "kept", f"about {hour:02}:00"))  # Batteries can.
    assert layout.description is not None
    times = " ".join(squash(table.headers[layout.columns[each]]) for each in ("date", "time") if each in layout.columns)
    return Summary(
        issues,
        [Entry(job.file, kind, *counts) for kind, counts in sorted(tally.counts.items()) if kind in (READ, *ACTIONS)],
        {name: layout.description.including(done.totals.describe(job.file, job.timezone))},
        hashed(layout.aliases),
        layout.meter_ids[:1] * layout.named_for_file,
        [(times, habit, shown) for habit, shown in layout.habits.items()],
    )
