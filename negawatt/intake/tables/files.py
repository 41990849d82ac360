"""Reads a file of any format as rows, less its titles, notes and totals."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path

import numpy as np
import polars as pl

from negawatt.errors import InputError
from negawatt.intake.formats.archives import Member, unpack
from negawatt.intake.formats.sources import data_members, open_tables
from negawatt.intake.tables.cells import as_text
from negawatt.intake.tables.headers import Vocabulary
from negawatt.intake.tables.rows import TOTALS, Rows
from negawatt.intake.tables.time_columns import with_plain_times
from negawatt.settings.inputs import InputSettings

_NOTE = r"^[#*(]|^\p{L}.*\s"
_UNIT = r"(?i)^[\[(]?([km]?wh?|(°|deg ?)?[cf])[\])]?$"
_opened: ContextVar[list[Rows] | None] = ContextVar("opened", default=None)


@contextmanager
def tables_opened() -> Iterator[list[Rows]]:
    """Gives a list that each table read within it joins, so that the caller can say how they were read."""
    token = _opened.set(tables := list[Rows]())
    try:
        yield tables
    finally:
        _opened.reset(token)


@contextmanager
def unpacked(root: Path, file: str) -> Iterator[tuple[list[Member], Path]]:
    """A file's members, and a scratch folder. Copies of confidential data stay on the study's disk if they can."""
    beside = root / ".negawatt" / "scratch"
    with tempfile.TemporaryDirectory(dir=beside if beside.is_dir() else None) as scratch:
        members, _ = data_members(unpack(root, file, Path(scratch)))
        if not members:
            raise InputError(file, "it holds no data file", "Export or copy it again, or remove it.")
        yield members, Path(scratch)


def read_rows(
    root: Path,
    file: str,
    required: Sequence[str] = (),
    optional: Sequence[str] = (),
    settings: InputSettings | None = None,
    literal: Sequence[str] = (),
) -> Rows:
    """A whole file of any format, less its title, blank and totals rows.

    Columns in `required` and `optional` are found under their synonyms too. Those in `literal` keep that spelling,
    and the rest are named in lower case with underscores.
    """
    settings = (settings or InputSettings()).for_file(file)
    vocabulary = Vocabulary([*required, *optional], settings.columns, literal)
    with unpacked(root, file) as (members, scratch):
        first, *others = (rows for member in members for rows in rows_in(member, vocabulary, scratch, settings))
    for rows in (first, *others):
        rows.require(*required)
    if others:
        if any(set(rows.frame.columns) != set(first.frame.columns) for rows in others):
            raise InputError(file, "it holds several tables with different columns", "Keep only the one to use.")
        first.frame = pl.concat((rows.frame for rows in (first, *others)), how="diagonal_relaxed")
        first.row_numbers = pl.concat(rows.row_numbers for rows in (first, *others) if rows.row_numbers is not None)
        first.issues += [issue for rows in others for issue in rows.issues]
    if (opened := _opened.get()) is not None:
        opened.append(first)
    return first


def rows_in(member: Member, vocabulary: Vocabulary, scratch: Path, settings: InputSettings) -> Iterator[Rows]:
    """Each table of an unpacked file."""
    tables, issues = open_tables(member, vocabulary, scratch, settings.encoding)
    for table in tables:
        if {"timestamp", "start"} & set(vocabulary.columns):
            table = with_plain_times(table, vocabulary, settings, scratch)
        names = vocabulary.names(table.file, table.headers)
        positions = {name: at for at, name in reversed(list(enumerate(names))) if name}
        frame = pl.concat(table.frames(range(len(names))), how="vertical_relaxed")
        frame = frame.select(name for name, kind in frame.schema.items() if not kind.is_nested())
        numbers = pl.int_range(table.first_row, table.first_row + frame.height, eager=True)
        kinds = non_data_rows(frame, table.headers, whole=True)
        columns = [frame[str(at)].alias(name) for name, at in sorted(positions.items()) if str(at) in frame.columns]
        headers = {name: table.headers[at] for name, at in sorted(positions.items(), key=lambda pair: pair[1])}
        rows = Rows(table.file, pl.DataFrame(columns), numbers, settings, table, headers, issues)
        for kind in ("totals_row", "note_row", "repeated_header"):
            rows.report(kinds == kind, kind, "skipped", "row " + numbers.cast(pl.String))
        rows.keep(kinds.is_null())
        issues = []
        yield rows


def non_data_rows(frame: pl.DataFrame, headers: Sequence[str], *, whole: bool) -> pl.Series:
    """`blank_row`, `totals_row`, `note_row` or `repeated_header` for each row; null for data.

    In a `whole` table, notes are at the end or are units below the header, and a total with every cell filled must
    be the last row.
    """
    text = pl.DataFrame([as_text(column) for column in frame])
    first = text.select(pl.coalesce(pl.all())).to_series()
    filled = text.select(pl.sum_horizontal(pl.all().is_not_null())).to_series()
    repeats = text.select(pl.all_horizontal(pl.col(n).fill_null("") == headers[int(n)].strip() for n in text.columns))
    is_total = first.str.contains(TOTALS)
    is_note = (filled == 1) & first.str.contains(_NOTE) & (len(headers) > 1 or first.str.contains(r"^\D*$|^#|:\s"))
    if whole:
        data = np.flatnonzero((~(is_note | is_total | (filled == 0))).fill_null(False).to_numpy())
        at_end = pl.int_range(frame.height, eager=True) > (data[-1] if len(data) else -1)
        is_note &= at_end | first.str.starts_with("#")
        no_digits = text.head(1).select(~pl.any_horizontal(pl.all().str.contains(r"\d[^)]*$").fill_null(False)))
        if frame.height > 1 and text.to_series()[0] is None and no_digits.item():
            is_note[0] = True  # A row of units.
        is_total &= (filled < frame.width) | (at_end & (is_total.sum() == 1))
    has_digits, has_unit = (
        pl.any_horizontal(pl.all().str.contains(each).fill_null(False)) for each in (r"^\W?\d", _UNIT)
    )
    is_header = repeats.to_series()
    if whole:  # Elsewhere in a table of names, C is a name.
        top, is_code = text.head(1), pl.any_horizontal(pl.all().str.contains(r"^\p{L}+\d").fill_null(False))
        is_units = top.select(has_unit & ~has_digits & ~is_code).to_series()
        is_units &= first.head(1).str.contains(r"^[\[(]|(?i)utc|yy") | top.to_series().is_null()
        if is_units.any() and text.select(has_digits.slice(1).any()).item():
            is_note[0] = True
    else:
        is_note |= text.select(has_unit & ~has_digits).to_series()
        is_header |= (text.to_series() == headers[int(text.columns[0])].strip()) & ~text.select(has_digits).to_series()
    kinds = (
        pl.when(filled == 0)
        .then(pl.lit("blank_row"))
        .when(is_header)
        .then(pl.lit("repeated_header"))
        .when(is_total)
        .then(pl.lit("totals_row"))
        .when(is_note)
        .then(pl.lit("note_row"))
    )
    return text.select(kinds).to_series()
