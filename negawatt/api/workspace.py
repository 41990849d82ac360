"""Lays out the frames and paths that a function was given as a study's `data/`, so that the same readers read them."""

import shutil
import tempfile
import warnings
import weakref
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import polars as pl
from threadpoolctl import threadpool_limits

from negawatt.api.keywords import ARGUMENTS
from negawatt.dictionary import result_tables
from negawatt.errors import DataWarning, InputError
from negawatt.intake.files import SETTINGS_FILE
from negawatt.intake.quality.issues import each_error, issues_frame
from negawatt.settings import Settings
from negawatt.sql import identifier, in_memory
from negawatt.workflows.in_memory import Run, Step
from negawatt.workflows.packing import stacked
from negawatt.workflows.steps import Key, Output

if TYPE_CHECKING:
    import pandas as pd

Source: TypeAlias = "str | PathLike[str] | pl.DataFrame | pl.LazyFrame | pd.DataFrame"

_FOLDERS = ("meters", "weather")
_CHECK_SCHEMA = {
    "asset": pl.String,
    "program_year": pl.Int32,
    "lca": pl.String,
    "name": pl.String,
    "passed": pl.Boolean,
    "message": pl.String,
}


class Workspace:
    """A private temporary folder, which is removed when nothing refers to it any longer."""

    def __init__(self) -> None:
        self.root = Path(tempfile.mkdtemp(prefix="negawatt-"))
        self._scratch = self.root / ".negawatt" / "scratch"
        self._scratch.mkdir(parents=True)
        self._labels = {SETTINGS_FILE: ARGUMENTS}
        self._places: dict[str, Path] = {}
        weakref.finalize(self, shutil.rmtree, self.root, ignore_errors=True)

    def add(self, name: str, source: Source, argument: str | None = None) -> None:
        """Makes a frame, file or folder the input of a name, such as `customers`, in place of any earlier one."""
        if name in self._places:
            self._places.pop(name).unlink()
        data, label = self.root / "data", argument or name
        if isinstance(source, str | PathLike):
            given, label = Path(source).expanduser().absolute(), str(source)
            if not (given.is_file() or (given.is_dir() and name in _FOLDERS)):
                kind = "file or folder" if name in _FOLDERS else "file"
                raise InputError(label, f"there is no such {kind}", "Check the path.")
            # A meter or weather file keeps its name, which may be the only id that it has.
            in_folder = data / name if given.is_dir() else data / name / given.name
            place = in_folder if name in _FOLDERS else data / f"{name}{''.join(given.suffixes) or '.csv'}"
            place.parent.mkdir(parents=True, exist_ok=True)
            try:
                place.symlink_to(given, given.is_dir())
            except OSError:  # Windows lets few accounts make links.
                (shutil.copytree if given.is_dir() else shutil.copyfile)(given, place)
        else:
            place = data / f"{name}.parquet"
            data.mkdir(exist_ok=True)
            _as_polars(source, label).write_parquet(place, compression="lz4")
        self._places[name] = place
        self._labels |= {place.relative_to(self.root).as_posix(): label, f"data/{name}": label}

    def run(self, steps: Mapping[str, Step], settings: Settings) -> Run:
        return Run(steps, settings, self.root, self._scratch)

    @contextmanager
    def computing(self) -> Iterator[None]:
        """Within it sums are added as the pipeline adds them, and errors name what the caller gave."""
        try:
            with threadpool_limits(1, "blas"):
                yield
        except InputError as error:
            first, *more = each_error(error)
            others = "".join(f" Also, {each}" for each in more)
            raise InputError(*map(self.as_given, (first.file, first.cause, first.fix + others))) from None

    def as_given(self, text: str) -> str:
        """A message, with the caller's own paths and arguments in place of this folder's files."""
        for name in sorted(self._labels, key=len, reverse=True):
            text = text.replace(name, "\0" + str(list(self._labels).index(name)) + "\0")
        labels = list(self._labels.values())
        return "".join(labels[int(part)] if at % 2 else part for at, part in enumerate(text.split("\0")))

    def tables(self, outputs: Mapping[Key, Output], segments: Sequence[str]) -> dict[str, pl.DataFrame]:
        """Some partitions' rows of the tables of `results.duckdb`, in its types and in the order of their keys."""
        checks = [(*key, name, bool(ok), text) for key, each in outputs.items() for name, ok, text in each.checks]
        pieces = {
            "checks": [pl.DataFrame(checks, _CHECK_SCHEMA, orient="row")],
            "data_issues": [issues_frame(each.issues, key.year, key.lca) for key, each in outputs.items()],
        }
        for output in outputs.values():
            for name in output.tables.keys() & result_tables().keys():
                pieces.setdefault(name, []).append(output.tables[name])
        tables = {name: _as_published(name, frames, segments) for name, frames in sorted(pieces.items())}
        for name, column in (("checks", "message"), ("data_issues", "file"), ("reading_ledger", "file")):
            if name in tables:
                texts = tables[name][column].unique().to_list()
                tables[name] = tables[name].with_columns(pl.col(column).replace(texts, list(map(self.as_given, texts))))
        return tables


def warn_of(checks: pl.DataFrame) -> None:
    """One warning for each check that did not pass, at the line that called the API."""
    for (name,), rows in checks.filter(~pl.col("passed")).partition_by("name", as_dict=True).items():
        first = rows.row(0, named=True)
        where = " ".join(str(first[part]) for part in ("program_year", "lca") if first[part] is not None)
        more = f" The table `checks` has {rows.height - 1} more like it." if rows.height > 1 else ""
        warnings.warn(f"{name}{f' ({where})' if where else ''}: {first['message']}{more}", DataWarning, stacklevel=3)


def _as_polars(frame: Any, label: str) -> pl.DataFrame:
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        return frame.lazy().collect()
    import pandas as pd

    if not isinstance(frame, pd.DataFrame):
        raise TypeError(f"{label} must be a path, a pandas frame or a Polars frame, not {type(frame).__name__}")
    named = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if isinstance(frame.index, pd.DatetimeIndex) and not named and "timestamp" not in frame.columns:
        frame, named = frame.rename_axis("timestamp"), ["timestamp"]
    frame = (frame.reset_index(named) if named else frame).rename(columns=str)
    # A column of mixed types, as Excel gives, is read as the text of a CSV file would be.
    mixed = [name for name in frame.select_dtypes("object", "str") if "mixed" in pd.api.types.infer_dtype(frame[name])]
    return pl.from_pandas(frame.astype(dict.fromkeys(mixed, "string")))


def _as_published(name: str, frames: Sequence[pl.DataFrame], segments: Sequence[str]) -> pl.DataFrame:
    table, rows = result_tables()[name], stacked(frames)
    columns = ", ".join(
        f"{identifier(each.name) if each.name in rows.columns else 'NULL'}::{each.sql_type} AS {identifier(each.name)}"
        for each in table.columns_for(segments)
    )
    with in_memory() as database:
        typed: pl.DataFrame = database.from_arrow(rows.to_arrow()).select(columns).pl()
    return typed.sort(table.key_for(segments), nulls_last=True, maintain_order=True)
