"""What a stage of the pipeline is, and what it returns. Dagster shows each stage as an asset."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Literal, NamedTuple

import polars as pl

from negawatt.intake.issues import Issue
from negawatt.resources import fingerprints

if TYPE_CHECKING:
    from negawatt.resources.context import Context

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


@dataclass(frozen=True)
class Stage:
    """A step of the pipeline. `compute` must read only through its context, which records what it depends on."""

    name: str
    description: str
    group: str
    grain: Grain
    compute: "Callable[[Context], Output]"
    after: tuple[str, ...]
    """Stages whose output it reads in the same year: the lineage that Dagster draws."""
    applies: "Callable[[Context], bool]" = lambda context: True
    """Whether a partition exists at all. It may read only settings and intake tables."""
    main_table: str | None = None
    """The table that Dagster previews. Default: the one named like the stage."""
    checks: Mapping[str, str] = field(default_factory=dict)
    """The name and description of each check that it returns."""
    prerequisite: bool = False
    """Whether a run limited to one year or LCA may compute it for others, when something in the run reads it."""
    always: bool = False
    """Whether every run brings it up to date, whatever the run is limited to."""

    @property
    def code_version(self) -> str:
        return fingerprints.of_code(self.compute.__module__)
