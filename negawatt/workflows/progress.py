"""Says how far a long step has got."""

from collections.abc import Callable, Iterable, Iterator
from time import monotonic

from negawatt.workflows.workers import Result

Progress = Callable[[str], None]

_SECONDS_BETWEEN = 1.0


def with_progress(results: Iterable[Result], count: int, what: str, progress: Progress) -> Iterator[Result]:
    """Passes results on, and says how many have come, at most once a second. A quick step says nothing."""
    told_at = monotonic()
    for done, result in enumerate(results, 1):
        if monotonic() - told_at >= _SECONDS_BETWEEN:
            progress(f"{done} of {count} {what}")
            told_at = monotonic()
        yield result
