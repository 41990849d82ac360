"""Every table and column of `results.duckdb`, described once. Each module here lists its own `TABLES`."""

import importlib
import pkgutil
from functools import cache

from negawatt.dictionary.schema import GROUP, Table


@cache
def result_tables() -> dict[str, Table]:
    """The published tables, by name."""
    modules = [importlib.import_module(f"{__name__}.{found.name}") for found in pkgutil.iter_modules(__path__)]
    return {table.name: table for module in modules for table in getattr(module, "TABLES", ())}


def reserved_column_names() -> set[str]:
    """Names that a segment cannot take, because they stand beside the segments in some table."""
    grouped = [table for table in result_tables().values() if GROUP[-1] in table.columns]
    return {column.name for table in grouped for column in table.columns} | {"meter_id"}
