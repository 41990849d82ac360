"""Creates the tables of `results.duckdb`, and fills them from stored partitions."""

import tempfile
import threading
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import duckdb

from negawatt.dictionary import result_tables
from negawatt.dictionary.schema import Table
from negawatt.dictionary.stored_forecast import DAY_CURVES, DAYS, HOURLY, WHOLE_ROWS
from negawatt.resources.store import Manifest
from negawatt.sql import create, identifier, literal
from negawatt.workflows.ex_ante.stored_hours import hours_sql

_STORED = "stored"
_FILES_AT_ONCE = 100
_EMPTY_FILES: dict[tuple[str, ...], bytes] = {}
_making = threading.Lock()


def _destinations() -> dict[str, tuple[str, Table]]:
    """For each table of a partition that is published: where its rows go, and its description."""
    behind_view = {DAYS.name: DAYS, DAY_CURVES.name: DAY_CURVES, HOURLY.name: WHOLE_ROWS}
    return {name: (name, table) for name, table in result_tables().items()} | {
        name: (f"{_STORED}.{table.name}", table) for name, table in behind_view.items()
    }


def empty_results(segments: tuple[str, ...]) -> bytes:
    """A file of empty tables. Describing their columns is slow, so a process does it once."""
    with _making, tempfile.TemporaryDirectory(prefix="negawatt-") as folder:
        if segments not in _EMPTY_FILES:
            statements = ["BEGIN", f"CREATE SCHEMA {_STORED}"]
            for name, table in _destinations().values():
                columns = ", ".join(f"{identifier(each.name)} {each.sql_type}" for each in table.columns_for(segments))
                statements += [f"CREATE TABLE {name} ({columns})", *_comments("TABLE", name, table, segments)]
            hours = f"{hours_sql(segments, _STORED)} UNION ALL SELECT * FROM {_STORED}.{WHOLE_ROWS.name}"
            statements += [f"CREATE VIEW {HOURLY.name} AS {hours}", *_comments("VIEW", HOURLY.name, HOURLY, segments)]
            with create(path := Path(folder, "empty.duckdb"), portable=True) as database:
                database.execute(";".join([*statements, "COMMIT; CHECKPOINT"]))
            _EMPTY_FILES[segments] = path.read_bytes()
    return _EMPTY_FILES[segments]


def _comments(kind: str, name: str, table: Table, segments: Sequence[str]) -> list[str]:
    return [
        f"COMMENT ON {kind} {name} IS {literal(table.description)}",
        *(
            f"COMMENT ON COLUMN {name}.{identifier(column.name)} IS {literal(column.description)}"
            for column in table.columns_for(segments)
        ),
    ]


def copy_partitions(database: duckdb.DuckDBPyConnection, files: Mapping[Path, Manifest]) -> None:
    """Copies the published tables of some partitions, in order."""
    destinations = _destinations()
    wanted = {path: [name for name in destinations if _has_rows(manifest, name)] for path, manifest in files.items()}
    sources = [(f"part_{number}", path) for number, path in enumerate(wanted) if wanted[path]]
    for first in range(0, len(sources), _FILES_AT_ONCE):
        parts = dict(sources[first : first + _FILES_AT_ONCE])
        database.execute(";".join(f"ATTACH {literal(str(path))} AS {part} (READ_ONLY)" for part, path in parts.items()))
        listed = database.sql("""
            SELECT database_name, table_name, list(column_name ORDER BY column_index) FROM duckdb_columns()
            WHERE starts_with(database_name, 'part_') GROUP BY ALL""").fetchall()
        columns = {(part, name): names for part, name, names in listed}
        selects = defaultdict(list)
        for part, path in parts.items():
            for name in wanted[path]:
                selects[name].append(_select(f"{part}.{name}", columns[part, name], destinations[name][1]))
        # One statement a table, in one transaction, since DuckDB's time goes by the statement and the commit.
        inserts = [
            f"INSERT INTO {destinations[name][0]} BY NAME {' UNION ALL BY NAME '.join(each)}"
            for name, each in selects.items()
        ]
        database.execute(";".join(["BEGIN", *inserts, "COMMIT", *(f"DETACH {part}" for part in parts)]))


def _has_rows(manifest: Manifest, table: str) -> bool:
    """Beside the days and curves, `ex_ante_hourly` is only their view."""
    return bool(manifest.rows.get(table)) and not (table == HOURLY.name and DAYS.name in manifest.rows)


def _select(source: str, names: Sequence[str], table: Table) -> str:
    """NaN is a gap in the methods, and null is one in SQL. Columns that the table does not name are segments."""
    types = {column.name: column.sql_type for column in table.columns}
    values = {name: f"{identifier(name)}::{types.get(name, 'VARCHAR')}" for name in names}
    values |= {name: f"nullif({values[name]}, 'NaN'::DOUBLE)" for name in names if types.get(name) == "DOUBLE"}
    return f"SELECT {', '.join(f'{value} AS {identifier(name)}' for name, value in values.items())} FROM {source}"
