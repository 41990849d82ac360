"""An asset as the engine knows it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from negawatt import fingerprints
from negawatt.workflows.steps import Grain, Output

if TYPE_CHECKING:
    from negawatt.resources.incremental.context import RecordedContext


@dataclass(frozen=True)
class Stage:
    """A step of the pipeline. `compute` must read only through its context, which records what it depends on."""

    name: str
    description: str
    group: str
    grain: Grain
    compute: "Callable[[RecordedContext], Output]"
    after: tuple[str, ...]
    """Stages whose output it reads: the lineage that Dagster draws."""
    applies: "Callable[[RecordedContext], bool]" = lambda context: True
    """Whether a partition exists at all. It may read only settings and intake tables."""
    main_table: str | None = None
    """The table that Dagster previews. Default: the one named like the stage."""
    checks: Mapping[str, str] = field(default_factory=dict)
    """The name and description of each check that it returns."""
    prerequisite: bool = False
    """Whether a run limited to one year or LCA may compute it for others, when something in the run reads it."""
    always: bool = False
    """Whether every run brings it up to date, whatever the run is limited to."""
    across_years: tuple[str, ...] = ()
    """Those of `after` that it reads in other program years too."""
    tables: tuple[str, ...] = ()
    """The main table, and those that it adds rows to in `results.duckdb`."""

    @property
    def code_version(self) -> str:
        return fingerprints.of_code(self.compute.__module__)
