"""Reads `results.duckdb` without getting in anyone's way."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb

from negawatt.sql import attach
from negawatt.version import refuse_newer_format


@contextmanager
def read_published(path: Path) -> Iterator[duckdb.DuckDBPyConnection | None]:
    """A read-only connection, or None if the file is absent, damaged, or held open for writing elsewhere."""
    try:
        database = attach(path)
    except duckdb.Error:
        yield None
    else:
        with database:
            yield database


def check_format(path: Path) -> None:
    """Refuses results that a newer release wrote."""
    with read_published(path) as database:
        if database and database.sql("FROM duckdb_tables() WHERE table_name = 'study'").fetchall():
            for (format_version,) in database.sql("SELECT format_version FROM study").fetchall():
                refuse_newer_format(path, format_version)
