"""Shows a run's progress on standard error."""

from collections import Counter
from time import perf_counter

from rich.text import Text

from negawatt.pipelines.cli.console import console
from negawatt.resources.incremental.engine import Engine
from negawatt.resources.incremental.run_state import Observer
from negawatt.resources.store import Manifest
from negawatt.workflows.steps import Key

_SECONDS_BETWEEN_LINES = 15


class TerminalProgress(Observer):
    """A spinner that names the partition in hand, and a line for each stage as it finishes.

    A log has no spinner, so it gets a line now and then instead.
    """

    def __init__(self, quiet: bool = False, list_stages: bool = True) -> None:
        self._list_stages = list_stages
        self._console = console(stderr=True)
        self._console.quiet = quiet
        self._spinner = self._console.status("Checking the inputs")
        self._asset: str | None = None
        self._partitions: Counter[str] = Counter()
        self._span: list[float] = []
        self._printed_at = perf_counter()

    def __enter__(self) -> "TerminalProgress":
        if self._console.is_terminal:
            self._spinner.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._finish_stage()
        self._spinner.stop()

    def progress(self, key: Key, message: str) -> None:
        if key.asset != self._asset:
            self._finish_stage()
        line = f"{key}: {message}" if message else str(key)
        self._spinner.update(Text(line))
        if not self._console.is_terminal and perf_counter() - self._printed_at >= _SECONDS_BETWEEN_LINES:
            self._print(f"Working on {line}")

    def _print(self, line: str) -> None:
        self._console.print(line)
        self._printed_at = perf_counter()

    def computed(self, engine: Engine, manifest: Manifest, seconds: float) -> None:
        self._asset = manifest.key.asset
        self._partitions[self._asset] += 1
        self._span += [perf_counter() - seconds, perf_counter()]  # Partitions overlap, so their times do not add up.

    def _finish_stage(self) -> None:
        if self._asset and self._list_stages:
            count, seconds = self._partitions.pop(self._asset), max(self._span) - min(self._span)
            self._print(f"{self._asset:<24}{count:>4} computed{seconds:>8.1f} s")
        self._asset, self._span = None, []
