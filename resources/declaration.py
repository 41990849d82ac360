"""The `asset` decorator, which takes the arguments of Dagster's own.

Importing Dagster takes seconds, and `negawatt status` or a run with nothing to do has no need of it. So a
declaration is plain data, and `pipelines.asset_definitions` makes the Dagster asset from it.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING

from negawatt.resources.incremental.stage import Stage
from negawatt.workflows.steps import Grain, Output

if TYPE_CHECKING:
    from negawatt.resources.incremental.context import RecordedContext

BY_YEAR: Grain = "year"
BY_YEAR_AND_LCA: Grain = "lca"


class AnyYear(str):
    """In `deps`: an asset that is read in other program years too. Dagster maps it with `AllPartitionMapping`."""


def asset(
    *,
    group_name: str,
    tables: Sequence[str],
    partitions_def: Grain = "study",
    deps: Sequence[str] = (),
    checks: Mapping[str, str] | None = None,
    applies: "Callable[[RecordedContext], bool]" = lambda context: True,
    prerequisite: bool = False,
    always: bool = False,
) -> "Callable[[Callable[[RecordedContext], Output]], Stage]":
    """Declares an asset, named for its function and described by its docstring.

    Args:
        group_name: Its group in Dagster's UI, which is also its folder.
        tables: The table to preview, then any others that it adds rows to in `results.duckdb`.
        partitions_def: `BY_YEAR` or `BY_YEAR_AND_LCA`. By default there is one partition for the study.
        deps: Every asset that it may read.
        checks: What must hold for each of its checks to pass, by name.
        applies: Whether a partition has anything to compute. A study hides an asset that never has.
        prerequisite: Whether a run limited to one year or LCA may compute it for others that the run reads.
        always: Whether every run brings it up to date, whatever the run is limited to.
    """

    def declare(compute: "Callable[[RecordedContext], Output]") -> Stage:
        return Stage(
            compute.__name__,
            compute.__doc__ or "",
            group_name,
            partitions_def,
            compute,
            after=tuple(map(str, deps)),
            applies=applies,
            main_table=tables[0],
            checks=checks or {},
            prerequisite=prerequisite,
            always=always,
            across_years=tuple(str(name) for name in deps if isinstance(name, AnyYear)),
            tables=tuple(tables),
        )

    return declare
