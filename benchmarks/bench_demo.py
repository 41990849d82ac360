"""`negawatt demo` beside that of release 0.1.0, and the disk that it takes."""

import compileall
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import NEGAWATT, Figure, measure, megabytes

_RELEASE = "8a2c434"


def run(folder: Path, quick: bool) -> Iterator[Figure]:
    """The two take turns, and the quickest run of each counts."""
    commands, study = {"now": NEGAWATT} | _released(folder / "released"), folder / "demo"
    runs = {name: [] for name in commands}
    for _ in range(1 if quick else 3):
        for name, command in reversed(commands.items()):
            shutil.rmtree(study, ignore_errors=True)
            runs[name].append(measure([*command, "demo", study]))
    now, *before = (min(each, key=lambda run: run.seconds) for each in runs.values())
    before_s = before[0].seconds if before else None
    met = before_s and now.seconds <= before_s / 2
    yield Figure("The demo", now.seconds, "s", "release 0.1.0", before_s, "half", met, now.peak_gib)
    stored, given = megabytes(study / ".negawatt", study / "results.duckdb"), megabytes(study / "data")
    yield Figure("Its store and results", stored, "MB", "input", given, "4 times", stored <= 4 * given)


def _released(folder: Path) -> dict[str, list[str]]:
    """The command of that release, from this checkout's history, with today's libraries."""
    checkout = Path(__file__).resolve().parents[1]
    archive = subprocess.run(["git", "archive", _RELEASE], cwd=checkout, capture_output=True)
    if archive.returncode:
        print(f"Skipped the comparison: this checkout's history does not reach {_RELEASE}.")
        return {}
    folder.with_suffix(".tar").write_bytes(archive.stdout)
    shutil.unpack_archive(folder.with_suffix(".tar"), folder, filter="data")
    for name in ("pipelines", "assets", "resources"):
        (folder / name).rename(folder / "negawatt" / name)
    compileall.compile_dir(folder / "negawatt", quiet=1)
    return {"before": ["env", f"PYTHONPATH={folder}", sys.executable, "-P", "-m", "negawatt"]}
