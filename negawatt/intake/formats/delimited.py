"""Reads delimited text: finds its encoding, delimiter and header, and cuts it into parts at line ends."""

import codecs
import csv
import io
import re
import uuid
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.csv

from negawatt.errors import InputError
from negawatt.intake.formats import limits
from negawatt.intake.formats.archives import Member
from negawatt.intake.formats.text_encodings import WINDOWS_FALLBACK, unicode_encoding
from negawatt.intake.quality.issues import Issue, damaged
from negawatt.intake.tables.headers import Vocabulary, find_header

_CHUNK_BYTES = 1 << 20
_END = "\uffff"
_NOTE = re.compile(r"\W*(grand |sub-?)?(totals?|sum)\b|[^\d\s].*\s|\x1a|#", re.IGNORECASE)

csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))


def as_utf8(member: Member, scratch: Path, code_page: str | None) -> tuple[Member, list[Issue]]:
    """A text file in UTF-8 with line feeds: itself, or a copy."""
    head = member.head(limits.LINE_BYTES)
    encoding, issues = unicode_encoding(head[:400]), []
    if encoding is None:
        stray = _first_non_utf8(member)
        if stray is None and (b"\n" in head or b"\r" not in head):
            return member, []
        encoding = "utf-8" if stray is None else code_page or "utf-8"
        if stray is not None and code_page is None:
            example = f"byte 0x{stray:02X} as {bytes([stray]).decode('cp1252', 'replace')}"
            issues = [Issue(member.file, "encoding_assumed", 1, "read as cp1252; see inputs.encoding", example)]
    errors = WINDOWS_FALLBACK if issues else "strict"
    copy = replace(member, path=scratch / uuid.uuid4().hex)
    try:
        with (
            member.path.open(encoding=encoding, errors=errors) as source,
            copy.path.open("w", encoding="utf-8", newline="") as out,
        ):
            while chunk := source.read(_CHUNK_BYTES):
                out.write(chunk)
    except UnicodeError as error:
        if encoding.startswith("utf") and not issues:
            raise damaged(member.file, f"it is not valid {encoding}") from error
        cause = f"it is neither Unicode nor {code_page or 'cp1252'} text"
        raise InputError(member.file, cause, "Save it as UTF-8, or set encoding under [inputs].") from None
    _first_non_utf8(copy)
    return copy, issues


def _first_non_utf8(member: Member) -> int | None:
    """The first byte that is not UTF-8, if any. On the way it refuses binary data and overlong lines."""
    decoder, stray, line_bytes = codecs.getincrementaldecoder("utf-8")(), None, 0
    with member.path.open("rb") as handle:
        while chunk := handle.read(_CHUNK_BYTES):
            if b"\0" in chunk:
                raise damaged(member.file, "it is not text, nor Parquet, Excel, Stata, SAS, gzip or zip")
            end = b"\n" if b"\n" in chunk else b"\r"
            first = chunk.find(end)
            if line_bytes + (len(chunk) if first < 0 else first) > limits.LINE_BYTES:
                cause = f"a line is longer than the limit of {limits.LINE_BYTES:,} bytes"
                raise InputError(member.file, cause, "Check that it is a table, with a row on each line.")
            line_bytes = line_bytes + len(chunk) if first < 0 else len(chunk) - chunk.rfind(end) - 1
            if stray is None and (decoder.getstate()[0] or not chunk.isascii()):
                try:
                    decoder.decode(chunk, final=len(chunk) < _CHUNK_BYTES)
                except UnicodeDecodeError as error:
                    stray = error.object[error.start]
    return stray


def first_rows(member: Member, vocabulary: Vocabulary) -> tuple[list[list[str]], str, int]:
    """The rows down to the header, the delimiter, and the byte at which the data starts."""
    with member.path.open("rb") as handle:
        raw = list(islice(handle, limits.ROWS_ABOVE_HEADER + 1))
    lines = [line.decode("utf-8-sig").rstrip("\r\n") + "\n" for line in raw]
    best = None
    for delimiter in ",;\t|":
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        rows, ends = [], []
        try:
            for row in reader:
                rows.append(row)
                ends.append(reader.line_num)
        except csv.Error:
            pass  # Under the wrong delimiter a quote can run on; under the right one, reading the data will say so.
        fit, at = find_header(rows, vocabulary)
        if rows and (best is None or fit > best[0]):
            best = fit, (rows[: at + 1], delimiter, sum(map(len, raw[: ends[at]])))
    if best is None or not best[0][1]:
        raise InputError(member.file, "it is empty", "Export or copy it again, or remove it.")
    return best[1]


@dataclass(frozen=True)
class TextPart:
    """Whole lines of a UTF-8 file."""

    file: str
    path: Path
    start: int
    stop: int
    delimiter: str
    width: int

    def batches(self, columns: Sequence[int], coded: Collection[int] = ()) -> Iterator[pa.Table]:
        """Some columns as text, named by position, with a row for each line. Those in `coded` are dictionaries."""
        with self.path.open("rb") as handle:
            handle.seek(self.start)
            data = handle.read(self.stop - self.start)
        types = {str(at): pa.dictionary(pa.int32(), pa.string()) if at in coded else pa.string() for at in columns}
        quoted = b'"' in data
        if data and not (quoted and (data.count(b'"') % 2 or f'{self.delimiter} "'.encode() in data)):
            names = [str(at) for at in range(self.width)]
            try:
                table = pyarrow.csv.read_csv(
                    pa.BufferReader(data),
                    pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
                    pyarrow.csv.ParseOptions(
                        delimiter=self.delimiter, newlines_in_values=quoted, ignore_empty_lines=False
                    ),
                    pyarrow.csv.ConvertOptions(check_utf8=False, column_types=types, include_columns=list(types)),
                )
            except pa.ArrowInvalid:
                pass
            else:
                yield table
                return
        rows = self._ragged_rows(data.decode())
        yield pa.table({name: pa.array([row[int(name)] for row in rows], pa.string()) for name in types})

    def _ragged_rows(self, text: str) -> list[list[str]]:
        """The slow way, for lines that do not all have the header's cells."""
        lines = io.StringIO(text + "\n" * (text[-1:] not in "\n") + _END, newline="")
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
        rows, row, began, short = [], [""], 0, 0
        try:
            for row in reader:
                if row == [_END]:
                    break
                if any(cell.strip() for cell in row[self.width :]):
                    cause = f"row {self._line(began)} has {len(row)} cells, and the header has {self.width}"
                    raise InputError(self.file, cause, f"Put quotes around cells that hold {self.delimiter!r}.")
                short += 0 < len(row) < self.width
                rows.append(row)
                began = reader.line_num if not (row and row[-1].endswith(_END)) else began
        except csv.Error:
            pass
        if row != [_END]:
            raise damaged(self.file, f"a quote in row {self._line(began)} is never closed")
        last = rows[-1] if rows and not text.endswith(("\n", "\r")) else []
        if short == 1 and 0 < len(last) < self.width and last[0].strip() and not _NOTE.match(last[0]):
            raise damaged(self.file, f"it ends in the middle of row {self._line(began - 1)}")
        return [row + [""] * (self.width - len(row)) for row in rows]

    def _line(self, within: int) -> int:
        with self.path.open("rb") as handle:
            sizes = (min(_CHUNK_BYTES, self.start - at) for at in range(0, self.start, _CHUNK_BYTES))
            return sum(handle.read(size).count(b"\n") for size in sizes) + within + 1


def cut(whole: TextPart, part_bytes: int) -> Iterator[TextPart]:
    """Parts of about a size, never cut inside quotes."""
    with whole.path.open("rb") as handle:
        start = handle.seek(whole.start)
        while whole.stop - start > part_bytes:
            sizes = (min(_CHUNK_BYTES, part_bytes - at) for at in range(0, part_bytes, _CHUNK_BYTES))
            quotes = sum(chunk.count(b'"') for chunk in map(handle.read, sizes) if b'"' in chunk)
            quotes += handle.readline().count(b'"')
            stop = handle.tell()
            while quotes % 2 and handle.tell() - stop < limits.LINE_BYTES and (line := handle.readline()):
                quotes += line.count(b'"')
            stop = handle.seek(stop) if quotes % 2 else handle.tell()  # A stray quote, as in 3/4", opens nothing.
            yield replace(whole, start=start, stop=stop)
            start = stop
    if start < whole.stop or start == whole.start:
        yield replace(whole, start=start)
