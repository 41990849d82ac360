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
from negawatt.intake.meters.cache import INDEX_SCHEMA, write_blocks, write_summary
from negawatt.intake.meters.days import Pivot
from negawatt.intake.meters.layouts import Layout, find_layout, meter_vocabulary
from negawatt.intake.meters.readings import (
    CHANNEL_BITS,
    CHANNELS,
    Keys,
    Readings,
    Timing,
    meter_keys,
    run_starts,
    stable_order,
)
from negawatt.intake.meters.rows import Batch
from negawatt.intake.meters.spill import Spill, gather, key_ranges
from negawatt.intake.quality.issues import Issue
from negawatt.intake.quality.ledger import ACTIONS, NOTICES, READ, Entry, Tally
from negawatt.settings.inputs import InputSettings
from negawatt.settings.meters import MeterSettings

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]
_BYTES_A_CELL = 60
_PIECE_BITS = 12
_MOST_METERS_WITH_REPEATS = 1 << 20
_SHORTEST_RUN_WORTH_PIVOTING = 20
_METERS_SCHEMA = pl.Schema({"key": pl.UInt64(), "meter_id": pl.String()})
_REFUSALS = {
    "interval_too_long": (
        "readings are more than an hour apart, such as daily",
        "Hourly impacts need hourly or finer data.",
    ),
    "unknown_interval": (
        "readings are not 5 to 60 minutes apart",
        "Hourly impacts need hourly or finer data, with at least two readings in a row.",
    ),
    "unreadable_time": ("times cannot be read, or are outside 1980 to 2098", "Write them like 2019-07-25 14:00."),
    "unreadable_value": ("readings are not numbers", "Correct them, or name the right column in meters.columns."),
    "missing_meter_id": ("rows have no meter id", "Fill it in on every row."),
    "off_grid_time": (
        "times do not fall on whole intervals of the hour",
        "Check the time column, and meters.timezone.",
    ),
    "conflicting_readings": (
        "readings share a meter and a time with a different value",
        "Name the columns that tell them apart (meter_id, channel, time) in meters.columns. "
        "If ids look like 1.23E+11, Excel has cut them: export them again as text.",
    ),
}
_FEWEST_READINGS_TO_REFUSE_CONFLICTS = 24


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
    _distinct_meters: int = 0

    def pivot(self, readings: Readings, timing: Timing, stem: Path, file_length_s: int | None = None) -> None:
        pivot = Pivot(timing, self.tally, file_length_s)
        self.index.append(write_blocks(pivot.days(readings), stem))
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
    file_length_s: int | None


def parse_meter_file(job: ParseJob, mapper: Mapper = map) -> None:
    """Writes a file's meter-days, their index, its ledger and its issues. `mapper` runs the parts."""
    scratch = job.folder / "scratch"
    scratch.mkdir(parents=True)
    members, issues = data_members(unpack(job.root, job.file, scratch))
    if not members:
        raise InputError(job.file, "it holds no data file", "Export or copy it again, or remove it.")
    index, ledger = [INDEX_SCHEMA.to_frame().with_columns(meter_id=pl.lit("")).drop("key")], []
    aliases: dict[str, list[str]] = {}
    for member in members:
        try:
            for table, layout in _tables(job, member, issues, aliases):
                done = _parse_table(job, table, layout, job.folder / f"{len(index):06}", mapper)
                issues += _issues(table, done)
                ledger += [
                    Entry(job.file, kind, *n)
                    for kind, n in sorted(done.tally.counts.items())
                    if kind in (READ, *ACTIONS)
                ]
                index.append(pl.concat([INDEX_SCHEMA.to_frame(), *done.index]).join(done.meters, "key").drop("key"))
        except InputError as error:
            if len(members) == 1:
                raise
            raise InputError(error.file, f"in {member.name}, {error.cause}", error.fix) from None
    shutil.rmtree(scratch)
    write_summary(job.folder, pl.concat(index), issues, [Entry(job.file, READ, 0, 0), *ledger], aliases)


def _tables(
    job: ParseJob, member: Member, issues: list[Issue], aliases: dict[str, list[str]]
) -> Iterator[tuple[SourceTable, Layout]]:
    scratch, settings = job.folder / "scratch", job.settings
    if known := find_format(member, MeterFormat):
        rows, names = known.read(member)
        aliases |= names
        tables, settings = [replace(table_of(member, rows, scratch, job.part_cells), first_row=0)], MeterSettings()
    else:
        tables, found = open_tables(member, meter_vocabulary(settings), scratch, job.inputs.encoding, job.part_cells)
        issues += found
    for table in tables:
        if any(name.lower() in ("usage (therms)", "usage (ccf)") for name in map(str.strip, table.headers)):
            issues.append(Issue(job.file, "not_electricity", 1, "skipped: a gas download", "therms"))
            continue
        layout = find_layout(table, settings, job.inputs, job.timezone)
        if layout.meter_ids[1:]:
            aliases[layout.meter_ids[0]] = layout.meter_ids[1:]
        if isinstance(last := table.parts[-1], TextPart) and last.stop > last.start:
            with last.path.open("rb") as handle:
                handle.seek(last.stop - 1)
                if handle.read(1).isdigit():
                    issues.append(
                        Issue(job.file, "no_final_line_end", 1, "kept: check that its last number is whole", "")
                    )
        yield table, layout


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

    def pivot(spills: list[Spill], timing: Timing, label: str, file_length_s: int | None) -> None:
        ranges = enumerate(key_ranges(spills, job.part_cells // 3))
        names = ((keys, stem.with_name(f"{stem.name}-{label}{number}")) for number, keys in ranges)
        include(mapper(_pivot_range, [_RangeTask(spills, keys, timing, name, file_length_s) for keys, name in names]))
        for spill in spills:
            spill.path.unlink()

    total.drop_repeated_meters()
    include(parts.values())
    pivot(list(total.spills), layout.timing, "r", None)
    shortest_s = 60 * min((minutes for index in total.index for minutes in index["minutes"].unique()), default=0)
    pivot(list(total.sparse), replace(layout.timing, zone=None, numbered=False), "s", shortest_s)
    _refuse_misreading(table, layout, total)
    return total


def _among(keys: Keys, ordered: Keys) -> Keys:
    return np.array(keys[ordered[ordered.searchsorted(keys).clip(max=len(ordered) - 1)] == keys])


def _read_part(task: _PartTask) -> _Done:
    done, layout = _Done(), task.layout
    if not task.may_pivot:
        for path in task.stem.parent.glob(f"{task.stem.name}-p{task.number}-*"):
            path.unlink()
    coded = {at for name, at in layout.columns.items() if name != "meter_id" or not layout.ids_are_scattered}
    columns = sorted({*layout.columns.values(), *(value.column for value in layout.values)})
    for number, rows in enumerate(task.part.batches(columns, coded)):
        piece, stem = (
            (task.number << _PIECE_BITS) + number,
            task.stem.with_name(f"{task.stem.name}-p{task.number}-{number}"),
        )
        done.rows[piece] = rows.num_rows
        if not rows.num_rows:
            continue
        readings, ids = Batch(task.part.file, task.headers, layout, rows, piece, done.tally).readings()
        done.add_meters(pl.DataFrame({"key": meter_keys(ids), "meter_id": ids}))
        inner, rest = _split(readings, len(readings.keys) // len(ids)) if task.may_pivot else (readings[:0], readings)
        if len(inner):
            done.pivot(inner, layout.timing, stem)
            done.pivoted = np.concatenate([done.pivoted, inner.keys[inner.series[run_starts(inner.series)]]])
        if len(rest):
            done.spills.append(Spill.write(rest, _scratch(stem, "spill"), piece))
    return done


def _split(readings: Readings, series_a_meter: int) -> tuple[Readings, Readings]:
    """The readings of meters that seem to lie wholly in this piece, grouped by series; and the rest."""
    meter = readings.series if series_a_meter == 1 else readings.series // len(CHANNELS)
    starts = run_starts(meter)
    if len(starts) < 3 or len(readings) < _SHORTEST_RUN_WORTH_PIVOTING * len(starts):
        return readings[:0], readings
    distinct = len(np.unique(meter[starts]))
    if distinct == len(starts):
        inner, rest = readings[starts[1] : starts[-1]], readings[np.r_[: starts[1], starts[-1] : len(readings)]]
    elif len(starts) <= series_a_meter * distinct:
        at_edge = (meter == meter[0]) | (meter == meter[-1])
        inner, rest = readings[~at_edge], readings[at_edge]
    else:
        return readings[:0], readings
    if series_a_meter > 1 and len(runs := run_starts(inner.series)) > len(np.unique(inner.series[runs])):
        inner = inner[stable_order(inner.series)]
    return inner, rest


def _pivot_range(task: _RangeTask) -> _Done:
    done = _Done()
    if len(readings := gather(task.spills, *task.keys)):
        done.pivot(readings, task.timing, task.stem, task.file_length_s)
    return done


def _issues(table: SourceTable, done: _Done, kinds: Iterable[str] = (*ACTIONS, *NOTICES)) -> list[Issue]:
    pieces = sorted(done.rows)
    first_rows = dict(
        zip(pieces, accumulate((done.rows[piece] for piece in pieces), initial=table.first_row), strict=False)
    )
    issues = []
    for kind in kinds:
        if (case := done.tally.cases.get(kind)) and done.tally.readings(kind):
            meter_id = done.meters.filter(pl.col("key") == pl.lit(case.key & ~int(CHANNEL_BITS), pl.UInt64))["meter_id"]
            row = first_rows[case.place >> 32] + (case.place & 0xFFFFFFFF) if table.first_row else None
            action = (ACTIONS | NOTICES).get(kind, "")
            issues.append(
                Issue(table.file, kind, done.tally.readings(kind), action, " ".join([*meter_id, case.text]), row)
            )
    return issues


def _refuse_misreading(table: SourceTable, layout: Layout, done: _Done) -> None:
    """A few bad rows are set aside. When most are bad, the file has been misunderstood."""

    def first(kind: str) -> str:
        (issue,) = _issues(table, done, [kind])
        return f"{issue.example}, row {issue.first_row}" if issue.first_row else issue.example

    tally = done.tally
    blank = tally.readings(
        "missing_value", "not_electricity", "duplicate_reading", "totals_row", "note_row", "repeated_header"
    )
    for kind, (cause, fix) in _REFUSALS.items():
        fewest = _FEWEST_READINGS_TO_REFUSE_CONFLICTS if kind == "conflicting_readings" else 1
        if fewest <= (count := tally.readings(kind)) and 2 * count > tally.readings(READ) - blank:
            raise InputError(table.file, f"{count:,} of its {cause} (first: {first(kind)})", fix)
    if layout.timing.standard_time is None and 2 * tally.readings("spring_loaded") > tally.readings("spring_crossed"):
        raise InputError(
            table.file,
            f"it has load in the hour that the clock skips in spring ({first('spring_loaded')}), "
            "so its times may not follow daylight saving",
            'Under [meters] in study.toml, set standard_time = true if they stay in standard time, timezone = "UTC" '
            "if they are UTC, or standard_time = false to set that hour aside.",
        )
