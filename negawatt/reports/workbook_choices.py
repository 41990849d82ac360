"""The table generators' drop-downs for LCAs and segments."""

from collections.abc import Mapping
from typing import Any

import polars as pl

from negawatt.reports.edition import Edition
from negawatt.reports.labels import column_label
from negawatt.reports.table_generator import Choice, group_choices


def named_choices(edition: Edition, table: str, days: pl.DataFrame, first: Mapping[str, Any]) -> list[Choice]:
    """They list withheld groups too, so that picking one says so. Names are the user's, or their `reports.labels`."""
    names = {
        column: column_label(edition, name) if name in edition.options.labels else name
        for column, name in edition.segments.items()
    }
    groups = pl.concat(rows.select(edition.group) for rows in (days, edition.absent.get(table, days)))
    return group_choices(groups, names, first)
