"""What names a partition of a step, and what computing it gives."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import polars as pl

from negawatt.intake.quality.issues import Issue

INTAKE = "intake"
Grain = Literal["study", "year", "lca"]
"""One partition for the whole study, one a program year, or one a program year and LCA."""


class Key(NamedTuple):
    """One partition of one stage."""

    asset: str
    year: int | None = None
    lca: str | None = None

    def __str__(self) -> str:
        return " ".join(str(part) for part in self if part is not None)


class Check(NamedTuple):
    """The outcome of an asset check. A failed check warns; it does not stop a run."""

    name: str
    passed: bool
    message: str


@dataclass
class Output:
    """What computing a partition gives."""

    tables: Mapping[str, pl.DataFrame] = field(default_factory=dict)
    """Stored in this order of rows. Those named in the data dictionary are published in `results.duckdb`."""
    batches: Iterable[Mapping[str, pl.DataFrame]] = ()
    """Pieces of tables too large to hold. They are stored first, so they may still add to the fields below."""
    slices: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """Columns that readers filter a table by, in order. A reader is stale only when its own rows change."""
    issues: list[Issue] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    files: list[Path] = field(default_factory=list)
    """Files written into the study folder. Losing one makes the partition stale; unclaimed ones are removed."""
    caches: list[str] = field(default_factory=list)
    """Folders of the store's cache that the partition needs kept."""
    compress: bool = True
    """Packed readings gain little from it, and take twice as long to write."""
    views: Mapping[str, str] = field(default_factory=dict)
    """Tables that are stored as a query of the others. They are read like any table, but in no set order."""


def partition_keys(asset: str, grain: Grain, year_lcas: Callable[[], pl.DataFrame]) -> list[Key]:
    """Every partition that a step could have. The study's years and LCAs are read only if they are needed."""
    if grain == "study":
        return [Key(asset)]
    return sorted({Key(asset, year, lca if grain == "lca" else None) for year, lca in year_lcas().rows()})
