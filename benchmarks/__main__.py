"""`make bench`: runs the benchmarks, or those named, and prints each figure beside its baseline."""

import argparse
import importlib
import os
import platform
import tempfile
import traceback
from pathlib import Path
from time import perf_counter

from benchmarks.measure import Figure


def main() -> None:
    known = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of: {', '.join(known)}")
    parser.add_argument("--quick", action="store_true", help="small workloads, to see that the benchmarks work")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(known):
        parser.error(f"no benchmark is named {unknown.pop()}; choose from {', '.join(known)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    if failed := [name for name in arguments.names or known if not report(name, arguments.quick)]:
        raise SystemExit(f"\nThese did not finish: {', '.join(failed)}.")


def report(name: str, quick: bool) -> bool:
    """Prints a benchmark's figures, and says whether it finished. One that fails does not cost the others their run."""
    started, figures, finished = perf_counter(), list[Figure](), True
    with tempfile.TemporaryDirectory(prefix="negawatt-bench-") as folder:
        try:
            figures.extend(importlib.import_module(f"benchmarks.bench_{name}").run(Path(folder), quick))
        except Exception:
            traceback.print_exc()
            finished = False
    print(f"\n## {name} ({perf_counter() - started:.0f} s{'' if finished else ', FAILED'})\n")
    print(f"| Figure | Measured | Baseline | Ratio | Peak GiB | Target |\n{'| --- ' * 6}|")
    print(*map(row, figures), sep="\n", flush=True)
    return finished


def row(figure: Figure) -> str:
    verdict = {True: ": met", False: ": MISSED", None: ""}[None if figure.met is None else bool(figure.met)]
    cells = [
        figure.name,
        f"{figure.value:.4g} {figure.unit}",
        "" if figure.baseline is None else f"{figure.baseline:.4g} {figure.unit} ({figure.baseline_name})",
        f"{figure.value / figure.baseline:.3g}" if figure.baseline else "",
        "" if figure.peak_gib is None else f"{figure.peak_gib:.2f}",
        f"{figure.target}{verdict}" if figure.target else "",
    ]
    return f"| {' | '.join(cells)} |"


main()
