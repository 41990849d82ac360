"""Timing and memory measurement, and the figure that every benchmark reports."""

import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import duckdb

NEGAWATT = [sys.executable, "-m", "negawatt"]
_LAUNCHER = """
import resource, subprocess, sys
if limit_bytes := int(sys.argv[1]):
    resource.setrlimit(resource.RLIMIT_DATA, (limit_bytes, limit_bytes))
status = subprocess.call(sys.argv[2:])
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
print("", usage.ru_utime + usage.ru_stime, usage.ru_maxrss, file=sys.stderr)
sys.exit(status)
"""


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


def measure(command: Sequence[object], limit_gib: int = 0) -> Measured:
    """Runs a command from a small launcher, since a process starts with the peak memory of the one that started it.

    With `limit_gib`, Linux refuses the process any memory beyond that, whether it is used or only reserved.
    """
    launcher = [sys.executable, "-c", _LAUNCHER, str(limit_gib * 2**30)]
    started = perf_counter()
    done = subprocess.run([*launcher, *map(str, command)], capture_output=True, text=True)
    elapsed = perf_counter() - started
    if done.returncode:
        raise RuntimeError(f"{command} ended with status {done.returncode}:\n{done.stderr}")
    cpu_seconds, peak = map(float, done.stderr.split()[-2:])
    return Measured(elapsed, cpu_seconds, peak * (1 if sys.platform == "darwin" else 1024) / 2**30, done.stdout)


def duckdb_floor(study: Path) -> float:
    """Seconds for a bare DuckDB scan and sum of a study's Parquet meter files, reading every column."""
    scan = "SELECT meter_id, count(*), sum(kwh), max(timestamp) FROM read_parquet(?) GROUP BY meter_id"
    files = [str(path) for path in study.glob("data/meters/*.parquet")]
    with duckdb.connect() as database:
        database.execute("SET enable_progress_bar = false")
        return seconds(lambda: database.sql(scan, params=[files]).to_arrow_table(), repeats=2)


def megabytes(*paths: Path) -> float:
    """The size of some files and folders."""
    return sum(file.stat().st_size for path in paths for file in (path, *path.rglob("*")) if file.is_file()) / 1e6


def run_stages(study: Path, *stages: str) -> Measured:
    """Brings some stages, and what they read, up to date and publishes them, in a process of its own."""
    return measure([sys.executable, "-m", "benchmarks.stages", study, *stages])


def copy_london(folder: Path) -> Path | None:
    """A writable copy of the London study, if the real data is beside the checkout."""
    source = Path(__file__).resolve().parents[2] / "shared" / "data" / "london-2013"
    if not source.is_dir():
        print(f"Skipped the London figures: {source} is absent.")
        return None
    for path in source.rglob("*.*"):
        target = folder / "london" / path.relative_to(source)
        target.parent.mkdir(parents=True, exist_ok=True)
        target.write_bytes(path.read_bytes())
    return folder / "london"
