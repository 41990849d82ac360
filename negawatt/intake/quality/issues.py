"""Problems that are recorded and worked around, and the gathering of those that stop a run."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import polars as pl

from negawatt.errors import InputError
from negawatt.intake.quality.messages import sentences


class Issue(NamedTuple):
    """A row of `data_issues`."""

    file: str
    kind: str
    rows: int
    action: str
    example: str
    first_row: int | None = None
    meters: frozenset[str] = frozenset()
    """The ids of those affected, where they are known. They are counted in messages, and not stored."""


def combine(issues: Iterable[Issue]) -> list[Issue]:
    """One issue for each file, kind and action, with the counts added up and the earliest example."""
    combined: dict[tuple[str, str, str], Issue] = {}
    meters: dict[tuple[str, str, str], set[str]] = {}
    for issue in issues:
        key = (issue.file, issue.kind, issue.action)
        meters.setdefault(key, set()).update(issue.meters)
        if earlier := combined.get(key):
            first = min(earlier, issue, key=lambda each: (each.first_row is None, each.first_row, each.example))
            issue = first._replace(rows=earlier.rows + issue.rows)
        combined[key] = issue
    return [combined[key]._replace(meters=frozenset(meters[key])) for key in sorted(combined)]


def issues_frame(issues: Iterable[Issue], year: int | None = None, lca: str | None = None) -> pl.DataFrame:
    """Issues as rows of `data_issues`."""
    schema = {
        "file": pl.String,
        "kind": pl.String,
        "rows": pl.Int64,
        "action": pl.String,
        "example": pl.String,
        "first_row": pl.Int64,
    }
    return pl.DataFrame([each[: len(schema)] for each in combine(issues)], schema=schema, orient="row").with_columns(
        program_year=pl.lit(year, pl.Int32), lca=pl.lit(lca, pl.String)
    )


def summarize(issues: Iterable[Issue]) -> str:
    """Issues as plain sentences, one for each kind, for an asset check."""
    return " ".join(sentences(combine(issues))) or "None found."


class SeveralErrors(InputError):
    """Reads as the first of several errors, and carries them all."""

    def __init__(self, errors: Sequence[InputError]) -> None:
        first = errors[0]
        super().__init__(first.file, first.cause, f"{first.fix} (`negawatt check` lists {len(errors) - 1} more.)")
        self.errors = list(errors)
        self.args = (self.errors,)  # So that it survives pickling.


def each_error(error: InputError) -> list[InputError]:
    return error.errors if isinstance(error, SeveralErrors) else [error]


def raise_all(errors: Sequence[InputError]) -> None:
    if errors:
        raise errors[0] if len(errors) == 1 else SeveralErrors(errors)


@contextmanager
def gather(errors: list[InputError]) -> Iterator[None]:
    """Keeps a block's errors and goes on after it, so that all can be shown at once."""
    try:
        yield
    except InputError as error:
        errors += each_error(error)


def damaged(file: str, detail: object) -> InputError:
    """The error for a file that is cut short or corrupt."""
    text = "".join(filter(str.isprintable, " ".join(str(detail).split())))[:200]
    return InputError(file, f"it cannot be read, and may be truncated or corrupt ({text})", "Export or copy it again.")
