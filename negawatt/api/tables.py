"""What the results of `ex_post` and of a forecast share: tables by name, and the choice of a group."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import polars as pl

from negawatt.api.display import Summary
from negawatt.api.results import require_known
from negawatt.dictionary.schema import ALL


class ResultTables(ABC):
    """Polars frames with the names, columns and types that `results.duckdb` gives them."""

    def __init__(self, tables: Mapping[str, pl.DataFrame], segments: Sequence[str]) -> None:
        self._tables = tables
        self.segments = list(segments)

    @property
    def tables(self) -> list[str]:
        """The names that `table` takes."""
        return list(self._tables)

    def table(self, name: str) -> pl.DataFrame:
        """One of the tables that the data dictionary describes, such as `matches` or `data_issues`."""
        require_known(name, self.tables, "a table of this result")
        return self._tables[name].clone()

    @property
    def checks(self) -> pl.DataFrame:
        """Every check that ran: its `name`, whether it `passed`, and a `message`."""
        return self.table("checks")

    @abstractmethod
    def summary(self) -> Summary:
        """The main figures."""

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _group(self, table: str, chosen: Mapping[str, object]) -> pl.DataFrame:
        """The rows with some values. The LCA and each segment are `All` unless chosen."""
        rows = self.table(table)
        for column, value in (dict.fromkeys(["lca", *self.segments], ALL) | dict(chosen)).items():
            require_known(column, rows.columns, f"a column of {table}")
            require_known(str(value), rows[column].cast(pl.String).unique().sort().to_list(), f"a value of {column}")
            rows = rows.filter(pl.col(column).cast(pl.String) == str(value))
        return rows

    def _warnings(self) -> list[str]:
        failed = self.checks.filter(~pl.col("passed"))["name"].unique(maintain_order=True)
        return [f"Checks that warn (see .checks): {', '.join(failed)}."] if len(failed) else []
