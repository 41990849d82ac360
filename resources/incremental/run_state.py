"""What a run is asked to do, and what it reports."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

from negawatt.resources.store import Manifest
from negawatt.workflows.steps import Key

if TYPE_CHECKING:
    from negawatt.resources.incremental.engine import Engine


class Observer:
    """Is told what the engine does. This one ignores it."""

    def progress(self, key: Key, message: str) -> None:
        """A partition has started, or has got further."""

    def computed(self, engine: "Engine", manifest: Manifest, seconds: float) -> None:
        """A partition has been computed and stored."""

    def finished(self, engine: "Engine", asset: str) -> None:
        """A refresh has done what it can for an asset's partitions."""


@dataclass(frozen=True)
class Scope:
    """What a run may compute."""

    year: int | None = None
    lca: str | None = None
    full: bool = False
    """Recompute even what is current."""

    def covers(self, key: Key) -> bool:
        return all(None in pair or pair[0] == pair[1] for pair in ((self.year, key.year), (self.lca, key.lca)))


@dataclass(frozen=True)
class Failure:
    key: Key
    message: str
    details: str | None
    """The traceback, unless the problem is in the user's files."""


class PartitionState(NamedTuple):
    key: Key
    state: Literal["current", "stale", "missing"]
    reason: str | None
    manifest: Manifest | None
    """What is stored and fit to publish."""


class Unavailable(Exception):
    """A partition cannot be brought up to date in this run."""

    def __init__(self, cause: Key, failed: bool) -> None:
        super().__init__(f"{cause} {'failed' if failed else 'is not up to date'}")
        self.cause = cause
        self.failed = failed
