"""Studies with no controls against a known truth: what `auto` does, then the published customer regressions."""

import shutil
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import no_pool
from benchmarks.measure import Figure, copy_london
from negawatt.assets.registry import all_stages
from negawatt.resources.incremental.engine import Engine
from negawatt.resources.study import Study
from negawatt.simulation import bip, ptr
from negawatt.simulation.study_files import TRUTH_FILE
from negawatt.simulation.truth import true_average_event
from negawatt.workflows.steps import Key

AS_PUBLISHED = 'errors = "summed"\nweather = [["CDH65_MA3", "CDH65_MA24"]]\nsearch = false\n'


def _rebates(**plan: object) -> Callable[[Path, int], None]:
    return lambda folder, seed: ptr.write_study(folder, ptr.Rebates(seed=seed, **plan))


PROGRAMS = {
    "bip": (lambda folder, seed: bip.write_study(folder, bip.Interruptible(participants=150, lcas=1, seed=seed)), ""),
    "ptr": (_rebates(), ""),
    "ptr, without the typical load": (_rebates(), "typical_load = false\n"),
    "ptr, the report's model and errors": (_rebates(), AS_PUBLISHED),
}


def run(folder: Path, quick: bool) -> Iterator[Figure]:
    yield from no_pool.run(folder, quick)
    seeds = range(100, 102 if quick else 120)  # No choice in the method was made on these.
    for name, (write, settings) in PROGRAMS.items():
        errors_pct, covered = np.array([_score(folder / "study", write, seed, settings) for seed in seeds]).T
        mean_pct, within = errors_pct.mean(), int((np.abs(errors_pct) < 5).sum())
        target = (None, None) if settings else ("within 5%", abs(mean_pct) < 5)
        yield Figure(f"{name}: mean error", mean_pct, "%", None, None, *target)
        yield Figure(f"{name}: root mean square error", float(np.sqrt((errors_pct**2).mean())), "%")
        target = (None, None) if settings else ("all", within == len(seeds))
        yield Figure(f"{name}: studies within 5%", within, f"of {len(seeds)}", None, None, *target)
        yield Figure(f"{name}: event hours inside their 90% interval", 100 * covered.mean(), "%")
    errors_pct = np.array([_perfect_weather_model(folder / "study", seed) for seed in seeds])
    name = "ptr, a perfect model of the weather"
    yield Figure(f"{name}: mean error", errors_pct.mean(), "%")
    yield Figure(f"{name}: root mean square error", float(np.sqrt((errors_pct**2).mean())), "%")
    yield Figure(f"{name}: studies within 5%", int((np.abs(errors_pct) < 5).sum()), f"of {len(seeds)}")
    if london := copy_london(folder):
        settings_file = london / "study.toml"
        settings_file.write_text(settings_file.read_text().replace("matched_panel", "customer_regression"))
        impact_kw = _mean_kw(_event_hours(london, 2013), "impact_kw")
        yield Figure("London, all high-price hours", impact_kw, "kW", target="a reduction", met=impact_kw > 0)


def _score(folder: Path, write: Callable[[Path, int], None], seed: int, settings: str) -> tuple[float, float]:
    """The percentage error over all event hours, and the share of them whose interval holds the truth."""
    write(folder, seed)
    settings_file, section = folder / "study.toml", "[customer_regression]\n"
    settings_file.write_text(settings_file.read_text().replace(section, section + settings))
    truth = pl.read_csv(folder / TRUTH_FILE).filter(lca="All")
    hours = _event_hours(folder, truth["program_year"][0])
    hours = hours.join(truth.select("event", "hour_ending", true_kw="impact_kw"), ["event", "hour_ending"])
    shutil.rmtree(folder)
    covered = hours.select(pl.col("true_kw").is_between("p05", "p95").mean()).item()
    return 100 * (_mean_kw(hours, "impact_kw") / _mean_kw(hours, "true_kw") - 1), covered


def _perfect_weather_model(folder: Path, seed: int) -> float:
    """The percentage error of a reference that knows all but the shared shocks: the same homes without them."""
    events = []
    for shared_shocks in (True, False):
        _rebates(shared_shocks=shared_shocks)(folder, seed)
        events.append(
            true_average_event(pl.read_csv(folder / TRUTH_FILE)).row(by_predicate=pl.col("lca") == "All", named=True)
        )
        shutil.rmtree(folder)
    true, modelled = events
    return float(100 * (modelled["reference_kw"] - true["reference_kw"]) / true["impact_kw"])


def _event_hours(folder: Path, year: int) -> pl.DataFrame:
    with Engine(Study.open(folder), all_stages()) as engine:
        hourly = engine.table(Key("program_impacts", year), "ex_post_hourly")
        everyone = [pl.col(name) == "All" for name in engine.settings.program.segments]
    return hourly.filter(pl.col("event_share") > 0, pl.col("event") != "Average", *everyone)


def _mean_kw(hours: pl.DataFrame, column: str) -> float:
    return float(np.average(hours[column], weights=hours["event_share"] * hours["customers"]))
