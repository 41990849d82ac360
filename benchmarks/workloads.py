"""The simulated studies that several benchmarks use."""

from pathlib import Path

from negawatt.simulation.cpp import PeakPricing, write_study


def write_smartrate(study: Path, scale: float) -> Path:
    """A study with a fixed method. At scale 1 it has SmartRate's size: 338 million hourly readings."""
    sizes = {"participants": round(66_500 * scale), "pool": round(360_000 * scale)}
    write_study(study, PeakPricing(**sizes, years=(2024,), lcas=8, days=33, segments=("care", "dual", "tou")))
    with (study / "study.toml").open("a") as file:
        file.write('\n[ex_post]\nmethod = "matched_panel"\n\n[matching]\ndistance = "euclidean"\n')
    return study
