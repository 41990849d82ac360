"""`negawatt.Study`. It alone in the library reaches the pipeline, and only when one of its methods is called."""

from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path

import polars as pl

from negawatt.api.display import Summary
from negawatt.api.results import Results
from negawatt.errors import InputError
from negawatt.intake.quality.descriptions import Description, by_kind

_PARTITION = {"asset": pl.String, "year": pl.Int32, "lca": pl.String}


@dataclass(frozen=True, repr=False)
class CheckReport:
    """What `Study.check` found. It is true if the study is ready to run.

    Attributes:
        errors: The problems that stop a run. Each has a `file`, a `cause` and a `fix`.
        issues: The problems that a run works around, as in the table `data_issues`.
        readings: How many readings, and kWh, were read, stored and set aside.
        files: How each kind of file was read: its columns, unit, interval, times, span and total.
    """

    errors: list[InputError]
    issues: pl.DataFrame
    readings: pl.DataFrame
    files: list[Description] = field(default_factory=list)

    def __bool__(self) -> bool:
        return not self.errors

    def summary(self) -> Summary:
        title = f"Errors: {len(self.errors)}. Problems worked around: {self.issues.height}."
        return Summary.of(title, self.issues, [f"Error: {error}" for error in self.errors])

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


@dataclass(frozen=True, repr=False)
class RunReport:
    """What `Study.run` did.

    Attributes:
        computed: The `asset`, `year` and `lca` of each partition that was recomputed.
        run_id: The run in Dagster's UI, or None if everything was up to date.
    """

    computed: pl.DataFrame
    run_id: str | None

    def __repr__(self) -> str:
        return f"Computed {self.computed.height} partitions." if self.run_id else "Everything is up to date."


class Study:
    """A study folder, with the commands `check`, `status` and `run` as methods.

    Args:
        folder: The folder that holds `study.toml` and `data/`.

    Raises:
        InputError: The folder has no `study.toml`.

    Example:
        >>> study = negawatt.Study("demo")
        >>> study.check().errors
        []
        >>> report = study.run(year=2025)
        >>> study.status().filter(year=2025)["state"].unique().to_list()
        ['current']
        >>> with study.results() as results:
        ...     results.polars("ex_post_events", program_year=2025, event="Average", lca="All").is_empty()
        False
    """

    def __init__(self, folder: str | PathLike[str]) -> None:
        from negawatt.resources.study import Study as Folder

        self._study = Folder.open(Path(folder))
        self.folder = self._study.root

    def check(self) -> CheckReport:
        """Reads the inputs and lists every problem, estimating nothing."""
        from negawatt.resources.checking import check_study, findings

        inputs = check_study(self._study)
        return CheckReport(inputs.errors, *findings(inputs), by_kind(inputs.descriptions))

    def status(self) -> pl.DataFrame:
        """Each partition's `asset`, `year`, `lca` and `state` (current, stale or missing), and the `reason`."""
        from negawatt.pipelines.refresh import status

        rows = [(*key, state, reason) for key, state, reason, _ in status(self._study)]
        return pl.DataFrame(rows, _PARTITION | {"state": pl.String, "reason": pl.String}, orient="row")

    def run(
        self, year: int | None = None, lca: str | None = None, *, full: bool = False, scheduler: str | None = None
    ) -> RunReport:
        """Brings the results and reports up to date, through Dagster.

        Args:
            year: Compute only this program year.
            lca: Compute only this LCA.
            full: Recompute even what is up to date.
            scheduler: The address of a Dask scheduler to send the heavy work to.

        Raises:
            InputError: A problem in the files or settings stopped the run, or some partitions. Any others are
                published.
        """
        from negawatt.pipelines.refresh import refresh
        from negawatt.resources.incremental.run_state import Observer, Scope

        outcome = refresh(self._study, Scope(year, lca, full), Observer(), scheduler)
        if outcome.failures:
            causes = " ".join(dict.fromkeys(each.details or each.message for each in outcome.failures))
            left_out = f"{'; '.join(str(each.key) for each in outcome.failures)} could not be computed"
            if outcome.exit_status == 1:
                raise RuntimeError(f"{left_out}.\n{causes}")
            raise InputError(str(self.folder), left_out, causes)
        return RunReport(pl.DataFrame(list(map(tuple, outcome.computed)), _PARTITION, orient="row"), outcome.run_id)

    def results(self) -> Results:
        """The published tables, as `negawatt.open_results` gives them."""
        return Results(self.folder)

    def __repr__(self) -> str:
        return f"Study({str(self.folder)!r})"
