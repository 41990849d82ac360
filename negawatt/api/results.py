"""A study's results as Polars or pandas frames."""

import difflib
import json
import warnings
from collections.abc import Collection, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import duckdb
import polars as pl

from negawatt.api.display import Summary
from negawatt.dictionary import result_tables
from negawatt.errors import InputError
from negawatt.intake.files import RESULTS_FILE
from negawatt.sql import attach, identifier
from negawatt.version import refuse_newer_format

if TYPE_CHECKING:
    import pandas as pd


class Results:
    """A read-only view of `results.duckdb` as it was when opened. A later run does not change it."""

    def __init__(self, path: str | PathLike[str]) -> None:
        given = Path(path).expanduser()
        self.path = given / RESULTS_FILE if given.is_dir() else given
        if not self.path.is_file():
            raise InputError(str(self.path), "there is no such file", "Check the path, or use `negawatt run` first.")
        try:
            self._database = attach(self.path)
            refuse_newer_format(self.path, self.sql("SELECT format_version FROM study").item())
        except duckdb.Error as error:
            cause = f"it cannot be read as Negawatt's results ({error})"
            raise InputError(str(self.path), cause, "Close any program that is writing to it, or run again.") from None
        study = self.sql("SELECT program, simulated, complete, settings FROM study").row(0, named=True)
        self.program: str = study["program"]
        self.simulated: bool = study["simulated"]
        self.complete: bool = study["complete"]
        self.settings: dict[str, Any] = json.loads(study["settings"])
        self.segments: list[str] = self.settings["program"]["segments"]
        if not self.complete:
            warnings.warn(f"{self.path} is incomplete: its `partitions` table says what is not current", stacklevel=3)

    @property
    def tables(self) -> list[str]:
        """The names of the tables, empty ones included."""
        return sorted(name for (name,) in self._database.sql("SHOW TABLES").fetchall())

    def polars(self, table: str, /, **where: object) -> pl.DataFrame:
        """A table in the order of its key. Each keyword keeps the rows with that value, or any of a list of values."""
        return self.sql(*self._select(table, where))

    def pandas(self, table: str, /, **where: object) -> "pd.DataFrame":
        """The same as a pandas frame."""
        return self.polars(table, **where).to_pandas()

    def sql(self, query: str, parameters: Sequence[object] = ()) -> pl.DataFrame:
        """The result of a DuckDB query, with a parameter for each `?`."""
        try:
            rows: pl.DataFrame = self._database.sql(query, params=list(parameters)).pl()
        except duckdb.IOException as error:
            if "meter_hours" not in query:
                raise
            cause = "meter_hours reads the study's .negawatt folder, which is not where it was"
            raise InputError(str(self.path), cause, "Use `negawatt run` on the study folder.") from error
        return rows

    def describe(self, table: str) -> pl.DataFrame:
        """Each column's name, type and meaning."""
        require_known(table, self.tables, "a table of the results")
        return self.sql(
            """SELECT column_name AS name, data_type AS type, comment AS description FROM duckdb_columns()
            WHERE database_name = current_database() AND table_name = ? ORDER BY column_index""",
            [table],
        )

    def close(self) -> None:
        self._database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Results of {self.program!r}{' (simulated data)' if self.simulated else ''}>"

    def _repr_html_(self) -> str:
        sizes = self.sql(
            """FROM (
                SELECT table_name AS Table, estimated_size AS Rows, comment AS Holds FROM duckdb_tables()
                WHERE database_name = current_database() AND schema_name = 'main'
                UNION ALL SELECT view_name, (SELECT count(*) FROM ex_ante_hourly), comment FROM duckdb_views()
                WHERE database_name = current_database() AND view_name = 'ex_ante_hourly'
            ) WHERE Rows > 0 ORDER BY 1"""
        )
        return Summary.of(repr(self)[1:-1], sizes)._repr_html_()

    def _select(self, table: str, where: dict[str, object]) -> tuple[str, list[object]]:
        columns = self.describe(table)["name"].to_list()
        conditions, values = ["true"], []
        for column, wanted in where.items():
            require_known(column, columns, f"a column of {table}")
            choices = list(wanted) if isinstance(wanted, Collection) and not isinstance(wanted, str) else [wanted]
            tests = [f"{identifier(column)} IS NOT DISTINCT FROM ?" for _ in choices]
            conditions.append(f"({' OR '.join(tests) or 'false'})")
            values += choices
        described = result_tables().get(table)
        key = [identifier(name) for name in (described.key_for(self.segments) if described else ()) if name in columns]
        return f"FROM {identifier(table)} WHERE {' AND '.join(conditions)} ORDER BY {', '.join(key) or 'ALL'}", values


def open_results(path: str | PathLike[str]) -> Results:
    """Opens a study's results for reading.

    Args:
        path: The study folder, or a `results.duckdb` on its own.

    Returns:
        The tables, as Polars or pandas frames or through SQL. Close it, or use it in a `with` block.

    Raises:
        InputError: The file is missing or damaged, or a newer release wrote it.

    Example:
        >>> with negawatt.open_results("demo") as results:
        ...     hours = results.pandas("ex_post_hourly", program_year=2025, event="Average", lca="All")
        >>> hours["hour_ending"].nunique()
        24
    """
    return Results(path)


def require_known(name: str, known: Sequence[str], what: str) -> None:
    """Refuses a name that is not among some, and suggests the nearest."""
    if name not in known:
        nearest = difflib.get_close_matches(name, known, n=3) or known
        raise ValueError(f"{name!r} is not {what}. Try: {', '.join(nearest)}.")
