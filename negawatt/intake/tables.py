"""Reads a file as a table, and its columns as text, numbers and times."""

import csv
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from negawatt.errors import InputError

_BATCH_ROWS = 1 << 20
_OFFSET = r":\d\d(\.\d+)?\s?(Z|[+-]\d\d(:?\d\d)?)$"
_CLOCK_FORMATS = ("%Y-%m-%d %H:%M:%S%.f", "%Y-%m-%d %H:%M", "%Y-%m-%d")


@dataclass(frozen=True)
class Rows:
    """Rows of a file. Its methods convert a column, or name the first value that cannot be converted."""

    file: str
    frame: pl.DataFrame

    def has(self, column: str) -> bool:
        return column in self.frame.columns

    def require(self, *columns: str) -> None:
        if missing := [name for name in columns if not self.has(name)]:
            raise InputError(
                self.file,
                f"the column {missing[0]} is missing (found: {', '.join(self.frame.columns)})",
                f"The header needs {', '.join(columns)}.",
            )

    def text(self, column: str, *, required: bool = False) -> pl.Series:
        """Trimmed text; null where blank or where the column is absent."""
        if not self.has(column):
            return pl.repeat(None, self.frame.height, dtype=pl.String, eager=True).alias(column)
        values = self.frame[column].cast(pl.String).str.strip_chars().replace("", None)
        if required and values.has_nulls():
            raise InputError(self.file, f"{column} is blank in {values.null_count()} rows", "Fill it in.")
        return values

    def number(self, column: str) -> pl.Series:
        if self.has(column) and self.frame[column].dtype.is_numeric():
            return self.frame[column].cast(pl.Float64).fill_nan(None)
        text = self.text(column)
        return self._converted(text, text.cast(pl.Float64, strict=False), "a number").fill_nan(None)

    def moments(self, column: str, *, required: bool = False) -> pl.Series:
        """Times: in UTC if they have an offset, and with no zone if they have none."""
        if self.has(column) and isinstance(dtype := self.frame[column].dtype, pl.Datetime):
            if required and self.frame[column].has_nulls():
                raise InputError(self.file, f"{column} is blank in some rows", "Fill it in.")
            moments = self.frame[column].dt.cast_time_unit("us")
            return moments.dt.convert_time_zone("UTC") if dtype.time_zone else moments
        text = self.text(column, required=required)
        distinct = text.drop_nulls().unique().sort()
        spaced = distinct.str.replace("T", " ", literal=True)
        offset = "%#z" if spaced.str.contains(_OFFSET).any() else ""
        formats = [form + offset for form in _CLOCK_FORMATS]
        tries = [spaced.str.to_datetime(form, time_unit="us", strict=False) for form in formats]
        parsed = self._converted(distinct, pl.select(pl.coalesce(tries)).to_series(), "a time like 2019-07-25 14:00")
        return text.replace_strict(distinct, parsed, default=None, return_dtype=parsed.dtype)

    def clock_times(self, column: str, timezone: str, *, required: bool = False) -> pl.Series:
        """Times on the program's clock, with no zone."""
        moments = self.moments(column, required=required)
        if has_zone(moments):
            return moments.dt.convert_time_zone(timezone).dt.replace_time_zone(None)
        return moments

    def _converted(self, text: pl.Series, values: pl.Series, expected: str) -> pl.Series:
        bad = text.filter(text.is_not_null() & values.is_null())
        if not bad.is_empty():
            raise InputError(self.file, f"{bad[0]!r} in the column {text.name} is not {expected}", "Correct it.")
        return values


def has_zone(moments: pl.Series) -> bool:
    return isinstance(moments.dtype, pl.Datetime) and moments.dtype.time_zone is not None


def read_batches(root: Path, file: str, renames: Mapping[str, str] | None = None) -> Iterator[Rows]:
    """A file's rows, some at a time; at least one batch. `renames` gives the header that holds a column."""
    headers = {header: column for column, header in (renames or {}).items()}
    try:
        for batch in _arrow_batches(root / file, file):
            yield Rows(file, pl.DataFrame(batch).rename(headers, strict=False))
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(file, f"it cannot be read ({error})", "Export or copy it again.") from None


def read_rows(root: Path, file: str, required: Sequence[str]) -> Rows:
    """A whole file."""
    rows = Rows(file, pl.concat(batch.frame for batch in read_batches(root, file)))
    rows.require(*required)
    return rows


def _arrow_batches(path: Path, file: str) -> Iterator[pa.Table | pa.RecordBatch]:
    if path.suffix.lower() == ".parquet":
        with pyarrow.parquet.ParquetFile(path) as parquet:
            yield parquet.schema_arrow.empty_table()
            yield from parquet.iter_batches(_BATCH_ROWS)
    elif path.suffix.lower() == ".csv":
        with path.open(encoding="utf-8-sig", newline="") as handle:
            header = next(csv.reader(handle), [])
        as_text = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(header, pa.string()))
        with pyarrow.csv.open_csv(path, pyarrow.csv.ReadOptions(block_size=1 << 24), None, as_text) as reader:
            yield reader.schema.empty_table()
            yield from reader
    else:
        raise InputError(file, "its format is not known", "Save it as CSV or Parquet.")
