"""Opens a file of any format as tables whose parts can be read apart, on any worker."""

import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import polars as pl
import pyarrow as pa

from negawatt.errors import InputError
from negawatt.intake.files import is_document
from negawatt.intake.formats import delimited, limits
from negawatt.intake.formats.archives import Member
from negawatt.intake.formats.binary import ParquetPart, parquet_parts, read_sheets, read_statistical
from negawatt.intake.formats.delimited import TextPart
from negawatt.intake.formats.text_encodings import unicode_encoding
from negawatt.intake.quality.issues import Issue, damaged
from negawatt.intake.tables.headers import Vocabulary, find_header

Part = TextPart | ParquetPart
PART_CELLS = 3 << 22
_BYTES_A_CELL = 3
_SAMPLE_CELLS = 200_000
_SAS_MARK = bytes.fromhex("c2ea8160b31411cfbd920800")


@dataclass
class SourceTable:
    """A file, a member of an archive or a sheet of a workbook."""

    file: str
    name: str
    headers: list[str]
    parts: list[Part]
    above_header: list[list[str]] = field(default_factory=list)
    first_row: int = 1
    """The number that an editor or Excel shows for the first row of data."""
    delimiter: str | None = None
    habits: dict[str, bool | None] = field(default_factory=dict)
    """Whether it has some ways of writing times; None where it is too short to show."""

    @cached_property
    def first_rows(self) -> pl.DataFrame:
        """The sample of every column, read once."""
        return self.sample(range(len(self.headers)))

    def unit_under(self, header: str) -> str:
        """The cell just under a header, if that is a word such as `[Wh]` and not a reading."""
        at = self.headers.index(header)
        cell = self.first_rows.item(0, at) if self.first_rows.height else None
        return cell.strip() if isinstance(cell, str) and not any(map(str.isdigit, cell)) else ""

    def sample(self, columns: Sequence[int]) -> pl.DataFrame:
        """The first rows, however the table is cut."""
        first, last = self.parts[0], self.parts[-1]
        if isinstance(first, TextPart) and isinstance(last, TextPart):
            first = next(delimited.cut(replace(first, stop=last.stop), _SAMPLE_CELLS * _BYTES_A_CELL))
        elif isinstance(first, ParquetPart):
            groups = [
                n
                for part in self.parts
                if isinstance(part, ParquetPart) and part.path == first.path
                for n in part.groups
            ]
            first = replace(first, groups=tuple(groups), batch_rows=max(_SAMPLE_CELLS // len(self.headers), 400))
        return as_frame(next(first.batches(columns)))

    def frames(self, columns: Sequence[int]) -> Iterator[pl.DataFrame]:
        return (as_frame(batch) for part in self.parts for batch in part.batches(columns))


def as_frame(batch: pa.Table) -> pl.DataFrame:
    return pl.DataFrame(batch).with_columns(pl.col(pl.Categorical, pl.Binary, pl.Null).cast(pl.String))


def is_xml(member: Member) -> bool:
    head = member.head(400)
    text = head.decode(unicode_encoding(head) or "utf-8", "ignore").lstrip("\ufeff \t\r\n")
    return text.startswith("<") and not text.startswith("<stata_dta>")


def data_members(members: Sequence[Member]) -> tuple[list[Member], list[Issue]]:
    """The members of an archive, less the documents that came with them."""
    notes = [Issue(each.file, "not_data", 1, "skipped", each.name) for each in members if is_document(each.name)]
    return [each for each in members if not is_document(each.name)], notes


def open_tables(
    member: Member, vocabulary: Vocabulary, scratch: Path, code_page: str | None, part_cells: int = PART_CELLS
) -> tuple[list[SourceTable], list[Issue]]:
    """The tables in an unpacked file. Those in a format that cannot be read in parts are copied to Parquet."""
    head, name = member.head(32), member.name.lower()
    issues: list[Issue] = []
    if head.startswith(b"PAR1") or name.endswith(".parquet"):
        headers, parts = parquet_parts(member.file, member.path, part_cells)
        tables = [SourceTable(member.file, member.stem, headers, list(parts))]
    elif head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        tables, issues = _workbook(member, vocabulary, scratch, part_cells)
    elif head[12:24] == _SAS_MARK or head.startswith(b"<stata_dta>") or name.endswith((".dta", ".sas7bdat")):
        frames = read_statistical(member, is_stata=head[12:24] != _SAS_MARK and not name.endswith(".sas7bdat"))
        copies = [table_of(member, frame, scratch, part_cells) for frame in frames]
        tables = [replace(copies[0], parts=[part for copy in copies for part in copy.parts])]
    elif is_xml(member):
        raise InputError(member.file, "it is XML or a web page, not a table", "Save it as CSV or xlsx.")
    else:
        member, issues = delimited.as_utf8(member, scratch, code_page)
        (*above, headers), delimiter, start = delimited.first_rows(member, vocabulary)
        whole = TextPart(member.file, member.path, start, member.path.stat().st_size, delimiter, len(headers))
        lines = delimited.cut(whole, part_cells * _BYTES_A_CELL)
        tables = [SourceTable(member.file, member.stem, headers, list(lines), above, len(above) + 2, delimiter)]
    for table in tables:
        if not table.headers:
            raise damaged(member.file, "it has no columns")
        if len(table.headers) > limits.COLUMNS:
            cause = f"it has {len(table.headers):,} columns, and the limit is {limits.COLUMNS:,}"
            raise InputError(member.file, cause, "Split it, or export it with a row for each reading.")
    return tables, issues


def table_of(member: Member, frame: pl.DataFrame, scratch: Path, part_cells: int) -> SourceTable:
    """A table of rows that are in memory."""
    path = scratch / uuid.uuid4().hex
    with path.open("wb") as handle:
        frame.write_parquet(handle, compression="lz4")
    return SourceTable(member.file, member.stem, frame.columns, list(parquet_parts(member.file, path, part_cells)[1]))


def _workbook(
    member: Member, vocabulary: Vocabulary, scratch: Path, part_cells: int
) -> tuple[list[SourceTable], list[Issue]]:
    """The sheets whose headers fit best. Others, such as notes, are skipped with a notice."""
    sheets = []
    for name, cells in read_sheets(member):
        top = [list(row) for row in cells.head(limits.ROWS_ABOVE_HEADER + 1).fill_null("").rows()]
        (score, _), at = find_header(top, vocabulary)
        table = table_of(member, cells.slice(at + 1), scratch, part_cells)
        sheets.append((score, name, replace(table, headers=top[at], above_header=top[:at], first_row=at + 2)))
    if not sheets:
        raise InputError(member.file, "it is empty", "Export or copy it again, or remove it.")
    enough = min(max(score for score, _, _ in sheets), 3)
    skipped = [
        Issue(member.file, "sheet_skipped", 1, "no header recognized", n) for score, n, _ in sheets if score < enough
    ]
    return [table for score, _, table in sheets if score >= enough], skipped
