"""Timing and memory measurement, and the figure that every benchmark reports."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from time import perf_counter

NEGAWATT = [sys.executable, "-m", "negawatt"]


@dataclass(frozen=True)
class Figure:
    """A measurement beside its baseline from the same run."""

    name: str
    value: float
    unit: str
    baseline_name: str | None = None
    baseline: float | None = None
    target: str | None = None
    met: bool | None = None
    peak_gib: float | None = None


@dataclass(frozen=True)
class Measured:
    seconds: float
    cpu_seconds: float
    peak_gib: float
    output: str


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The shortest wall time of some repeats, in this process."""
    times = []
    for _ in range(repeats):
        started = perf_counter()
        work()
        times.append(perf_counter() - started)
    return min(times)


def measure(command: Sequence[object]) -> Measured:
    """Runs a command in a process of its own, so that its peak resident memory is its alone."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = perf_counter()
        process = subprocess.Popen([str(part) for part in command], stdout=output, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        elapsed = perf_counter() - started
        process.returncode = os.waitstatus_to_exitcode(status)
        output.seek(0)
        errors.seek(0)
        if process.returncode:
            raise RuntimeError(f"{command} ended with status {process.returncode}:\n{errors.read()}")
        peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return Measured(elapsed, usage.ru_utime + usage.ru_stime, peak_bytes / 2**30, output.read())
