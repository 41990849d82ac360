"""Problems that are recorded and worked around, rather than stopping a run."""

from collections.abc import Iterable
from typing import NamedTuple

import polars as pl


class Issue(NamedTuple):
    """A row of `data_issues`."""

    file: str
    kind: str
    rows: int
    action: str
    example: str


def combine(issues: Iterable[Issue]) -> list[Issue]:
    """One issue for each file, kind and action, with the counts added up and the least example."""
    combined: dict[tuple[str, str, str], Issue] = {}
    for issue in issues:
        key = (issue.file, issue.kind, issue.action)
        if earlier := combined.get(key):
            issue = issue._replace(rows=earlier.rows + issue.rows, example=min(earlier.example, issue.example))
        combined[key] = issue
    return sorted(combined.values())


def issues_frame(issues: Iterable[Issue], year: int | None = None, lca: str | None = None) -> pl.DataFrame:
    """Issues as rows of `data_issues`."""
    schema = {
        "file": pl.String,
        "kind": pl.String,
        "rows": pl.Int64,
        "action": pl.String,
        "example": pl.String,
    }
    return pl.DataFrame(combine(issues), schema=schema, orient="row").with_columns(
        program_year=pl.lit(year, pl.Int32), lca=pl.lit(lca, pl.String)
    )
