"""Knows that a study is up to date from file times alone, without loading a single stage."""

import time
from collections.abc import Iterable
from pathlib import Path

from negawatt import fingerprints
from negawatt.resources.study import Study


class Stamp:
    """Make one before a run, since it must describe the inputs as the run found them."""

    def __init__(self, study: Study) -> None:
        self._study = study
        self._path = study.state / "up_to_date"
        inputs = _signatures(study.root / name for name in study.watched_files())
        self._settled = all(time.time_ns() - each[2] > fingerprints.CLOCK_TICK_NS for each in inputs.values())
        self._before = [inputs, _signatures(fingerprints.source_files()), fingerprints.libraries()]

    def holds(self) -> bool:
        """Whether no input, code, library or output has been touched since the study was last up to date."""
        return self._path.exists() and self._path.read_text() == self._now()

    def write(self) -> None:
        if self._settled:
            self._path.write_text(self._now())  # A torn write can only fail to match.

    def _now(self) -> str:
        study = self._study
        stored = [*study.state.glob("partitions/*/*/*"), *study.state.glob("cache/*"), study.state / "format_version"]
        return fingerprints.of_value(
            [self._before, _signatures([*stored, study.results, study.results_log, *study.root.glob("reports/**/*")])]
        )


def _signatures(paths: Iterable[Path]) -> dict[str, list[int]]:
    signatures = {}
    for path in paths:
        try:
            signatures[str(path)] = fingerprints.file_signature(path)
        except FileNotFoundError:
            continue
    return signatures
