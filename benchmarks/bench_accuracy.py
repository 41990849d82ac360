"""How near `auto` comes to the truth on simulated programs, how honest its intervals are, and what it costs."""

import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from benchmarks.measure import Figure, copy_london, run_stages
from benchmarks.workloads import write_smartrate
from negawatt.methods.ex_post.registry import Choice
from negawatt.simulation import battery, cpp
from negawatt.simulation.season import Season
from negawatt.simulation.trials import Trial, accuracy
from negawatt.sql import attach

SEEDS = 40
"""Seeds from 1000 were used to design the methods, so they are not used here."""
LONDON_SPLITS = 10
PUBLISHED = Choice("matched_panel", "mahalanobis", "shape")
_COVERAGE = {
    "hours_all": "event hours, All",
    "hours_lca": "event hours, LCAs",
    "average_all": "average event, All",
    "average_lca": "average event, LCAs",
}


def _pricing(participants: int, pool: int, **plan: object) -> Callable[[int], Season]:
    return lambda seed: cpp.simulate_season(cpp.PeakPricing(participants, pool, seed, years=(2024,), **plan))


PROGRAMS = {
    "hot": _pricing(1500, 7000),
    "cold": _pricing(1000, 4000, cold=True, days=60, lcas=2),
    "solar and battery": lambda seed: battery.simulate_season(battery.BatteryProgram(500, 2500, seed)),
    "100 participants": _pricing(100, 1500, lcas=2),
    "no effect": _pricing(1000, 4000, effect=0, days=60, lcas=2),
}


def run(folder: Path, quick: bool) -> Iterable[Figure]:
    for name in ["100 participants"] if quick else PROGRAMS:
        yield from simulated(name, 3 if quick else SEEDS)
    yield from london_placebo(folder, 1 if quick else LONDON_SPLITS)
    yield from cost(folder, 0.005 if quick else 0.2)


def simulated(name: str, seeds: int) -> Iterator[Figure]:
    """`auto` beside the published method: Mahalanobis distance, the matched panel and constant errors."""
    choices, runs = Counter(), {"auto": [], "published": [], "scaled": []}
    with threadpool_limits(1, "blas"):
        for seed in range(seeds):
            trial = Trial.of(PROGRAMS[name](seed))
            choice = trial.choose()
            choices[choice.estimator] += 1
            runs["auto"] += trial.estimate(choice)
            published, scaled = trial.estimate(PUBLISHED, ("constant", "scaled"))
            runs["published"].append(published)
            runs["scaled"].append(scaled)
    auto, published, scaled = (accuracy(pl.concat(frames)) for frames in runs.values())

    def figure(label: str, key: str, unit: str, scale: float = 1, target: str | None = None, met: bool | None = None):
        return Figure(f"{name}: {label}", scale * auto[key], unit, "published", scale * published[key], target, met)

    if true_kw := auto["true_kw"]:
        yield Figure(f"{name}: true impact", true_kw, "kW")
        yield figure("bias", "bias_kw", "%", 100 / true_kw, "under 2%", abs(auto["bias_kw"]) < 0.02 * true_kw)
        yield figure("standard error of the bias", "bias_se_kw", "%", 100 / true_kw)
    else:
        yield figure("bias", "bias_kw", "kW")
        yield figure("standard error of the bias", "bias_se_kw", "kW")
    for key, label in (("average_rmse_kw", "RMSE, average event"), ("hour_rmse_kw", "RMSE, event hours")):
        target = ("at most half", auto[key] <= published[key] / 2) if name == "hot" else ()
        yield figure(label, key, "kW", 1, *target)
    for key, label in _COVERAGE.items():
        yield figure(f"coverage, {label}", key, "%", 100, "85% to 95%", 0.85 <= auto[key] <= 0.95)
    for key, label in _COVERAGE.items():
        yield Figure(f"{name}: coverage of the published method with scaled errors, {label}", 100 * scaled[key], "%")
    for estimator, count in choices.most_common():
        yield Figure(f"{name}: chose {estimator}", count, "seeds")


def london_placebo(folder: Path, splits: int) -> Iterator[Figure]:
    """London's flat-rate homes, split at random into 54 false participants, as many as the real ones, and a pool."""
    if (study := copy_london(folder)) is None:
        return
    settings = study / "study.toml"
    settings.write_text(settings.read_text().replace('"matched_panel"', '"auto"'))
    customers = pl.read_csv(study / "data/customers.csv", infer_schema=False)
    flat = customers.filter(pl.col("enrolled_on").is_null())
    shares = []
    for seed in range(splits):
        is_case = np.random.default_rng(seed).permutation(flat.height) < customers.height - flat.height
        enrolled_on = pl.when(pl.Series(is_case)).then(pl.lit("2012-01-01"))
        flat.with_columns(enrolled_on=enrolled_on).write_csv(study / "data/customers.csv")
        run_stages(study, "program_impacts")
        share = (
            "SELECT avg((p05 > 0 OR p95 < 0)::INT) FROM {} WHERE lca = 'All' AND acorn = 'All' AND event <> 'Average'"
        )
        with attach(study / "results.duckdb") as database:
            queries = (share.format("ex_post_hourly") + " AND event_share > 0", share.format("ex_post_events"))
            shares.append([database.sql(query).pl().item() for query in queries])
    for label, percent in zip(("event hours", "events"), 100 * np.mean(shares, axis=0), strict=True):
        name = f"London, no true effect: 90% intervals that exclude zero, {label}"
        yield Figure(name, percent, "%", target="5% to 15%", met=5 <= percent <= 15)


def cost(folder: Path, scale: float) -> Iterator[Figure]:
    """From meter files to ex post results. The tournament's sample is capped, so a larger study has a lower ratio."""
    study = write_smartrate(folder / "cost", scale)
    fixed = run_stages(study, "program_impacts")
    shutil.rmtree(study / ".negawatt")
    settings = study / "study.toml"
    settings.write_text(settings.read_text().replace('"matched_panel"', '"auto"').replace('"euclidean"', '"auto"'))
    auto = run_stages(study, "program_impacts")
    name = f"auto, at {scale:g} of SmartRate's size"
    met = auto.cpu_seconds <= 2 * fixed.cpu_seconds
    yield Figure(
        name, auto.cpu_seconds, "CPU s", "matched panel", fixed.cpu_seconds, "at most twice", met, auto.peak_gib
    )
