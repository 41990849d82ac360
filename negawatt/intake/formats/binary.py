"""Reads Parquet, Excel, Stata and SAS files."""

import re
import zipfile
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.parquet

from negawatt.errors import InputError
from negawatt.intake.formats import limits
from negawatt.intake.formats.archives import ARCHIVE_ERRORS, Member
from negawatt.intake.quality.issues import damaged

_CELL = re.compile(rb'<(?:\w+:)?c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>')
_FEWEST_ROWS_WORTH_A_BATCH = 500_000
_CELLS_A_CHUNK = 20_000_000


@dataclass(frozen=True)
class ParquetPart:
    """Some row groups of a Parquet file."""

    file: str
    path: Path
    groups: tuple[int, ...]
    batch_rows: int

    def batches(self, columns: Sequence[int], coded: Collection[int] = ()) -> Iterator[pa.Table]:
        """Some columns, named by position, in at least one batch. Text in `coded` comes as dictionaries."""
        try:
            with self.path.open("rb") as handle:
                metadata = pyarrow.parquet.read_metadata(handle)
            schema = metadata.schema.to_arrow_schema()
            names, positions = [schema.names[at] for at in columns], [str(at) for at in columns]
            dictionaries = [schema.names[at] for at in coded if not pa.types.is_nested(schema.types[at])]
            with (
                pa.OSFile(str(self.path)) as handle,
                pyarrow.parquet.ParquetFile(
                    handle,
                    metadata=metadata,
                    read_dictionary=dictionaries,
                    page_checksum_verification=True,
                    pre_buffer=False,
                ) as parquet,
            ):
                sizes = [metadata.row_group(group).num_rows for group in self.groups]
                if sum(sizes) <= self.batch_rows:
                    # A row group on its own needs no copy to make it one array.
                    alone = min(sizes, default=0) >= _FEWEST_ROWS_WORTH_A_BATCH
                    sets = [(group,) for group in self.groups] if alone else [self.groups]
                    batches = (parquet.read_row_groups(groups, names, use_threads=False) for groups in sets)
                else:
                    batches = parquet.iter_batches(self.batch_rows, self.groups, names, use_threads=False)
                for batch in batches:
                    yield pa.table(batch).select(names).rename_columns(positions)
        except (pa.ArrowException, OSError, UnicodeError) as error:
            raise damaged(self.file, error) from None


def parquet_parts(file: str, path: Path, part_cells: int) -> tuple[list[str], list[ParquetPart]]:
    """A Parquet file's headers, and its row groups gathered into parts of about a size."""
    try:
        with path.open("rb") as handle:
            metadata = pyarrow.parquet.read_metadata(handle)
        headers = metadata.schema.to_arrow_schema().names
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise damaged(file, error) from None
    part_rows = max(part_cells // max(len(headers), 3), 1)
    parts: list[list[int]] = [[]]
    rows = 0
    for group in range(metadata.num_row_groups):
        rows += (size := metadata.row_group(group).num_rows)
        if parts[-1] and rows > part_rows:
            parts.append([])
            rows = size
        parts[-1].append(group)
    return headers, [ParquetPart(file, path, tuple(groups), part_rows) for groups in parts]


def read_sheets(member: Member) -> Iterator[tuple[str, pl.DataFrame]]:
    """Each visible sheet of a workbook as text, from its first row."""
    import fastexcel

    try:
        if zipfile.is_zipfile(member.path):
            _refuse_vast_sheets(member)
        workbook = fastexcel.read_excel(member.path.read_bytes())
        for name in workbook.sheet_names:
            sheet = workbook.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            if sheet.visible == "visible" and sheet.width:
                yield name, sheet.to_polars()
    except (fastexcel.FastExcelError, *ARCHIVE_ERRORS) as error:
        raise damaged(member.file, f"{error}; a workbook with a password cannot be read either") from None


def _refuse_vast_sheets(member: Member) -> None:
    """A sheet is held as a rectangle, so one stray cell in a far corner could take all the memory there is."""
    with zipfile.ZipFile(member.path) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                rows, columns, tail = 0, 0, b""
                with archive.open(name) as sheet:
                    while chunk := sheet.read(1 << 22):
                        cells, tail = _CELL.findall(tail + chunk), chunk[-200:]
                        rows = max([rows, *(int(row) for _, row in cells)])
                        for letters in {letters for letters, _ in cells}:
                            columns = max(columns, sum((code - 64) * 26**n for n, code in enumerate(letters[::-1])))
                if rows * columns > limits.SHEET_CELLS:
                    cause = f"a sheet spans more than the limit of {limits.SHEET_CELLS:,} cells"
                    raise InputError(member.file, cause, "Delete stray cells, or save it as CSV.")


def read_statistical(member: Member, is_stata: bool) -> Iterator[pl.DataFrame]:
    """A Stata or SAS data set, some rows at a time, with its value labels in place of their codes."""
    try:
        import pyreadstat
    except ImportError:
        cause = "reading Stata and SAS files needs an extra"
        raise InputError(member.file, cause, 'Install it: pip install ".[stata-sas]"') from None
    read = pyreadstat.read_dta if is_stata else pyreadstat.read_sas7bdat
    try:
        _, about = read(str(member.path), metadataonly=True, output_format="polars")
        step, total, done = max(_CELLS_A_CHUNK // (about.number_columns or 1), 1), about.number_rows or 0, 0
        for first in range(0, max(total, 1), step):
            frame, about = read(str(member.path), row_offset=first, row_limit=step, output_format="polars")
            done += frame.height
            single = [name for name, kind in about.readstat_variable_types.items() if kind == "float"]
            yield frame.with_columns(
                pl.col(name).cast(pl.Float32) for name in single if frame[name].dtype.is_float()
            ).with_columns(
                pl.col(name).replace_strict(labels, default=pl.col(name).cast(pl.String), return_dtype=pl.String)
                for name, labels in about.variable_value_labels.items()
            )
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, OverflowError) as error:
        raise damaged(member.file, error) from None
    if done < total:
        raise damaged(member.file, f"it has {done:,} of its {total:,} rows")
