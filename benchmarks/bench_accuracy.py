"""How near `auto` comes to the truth when there are controls, how honest its intervals are, and what it costs."""

import shutil
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import polars as pl
from threadpoolctl import threadpool_limits

from benchmarks.known_cuts import EVENTS, REAL_DATA, RealYear
from benchmarks.measure import Figure, run_stages
from benchmarks.no_pool import AFTERNOON, EVENING, YEAR, run_study
from benchmarks.workloads import write_smartrate
from negawatt.methods.ex_post.registry import Choice
from negawatt.simulation import battery, cpp, thermostat
from negawatt.simulation.season import Season
from negawatt.simulation.trials import Trial, accuracy, estimate_by_lots

SEEDS, SPLITS = 30, 15
"""Seeds from 1000 were used to design the methods, so they are not used here."""
PUBLISHED = Choice("matched_panel", "mahalanobis", "shape")
_COVERAGE = {
    "hours_all": "event hours, All",
    "hours_lca": "event hours, LCAs",
    "average_all": "average event, All",
    "average_lca": "average event, LCAs",
}


def _pricing(participants: int, pool: int, **plan: object) -> Callable[[int], Season]:
    return lambda seed: cpp.simulate_season(cpp.PeakPricing(participants, pool, seed, years=(2024,), lcas=2, **plan))


def _thermostats(participants: int, pool: int, first_seed: int, **plan: object) -> Callable[[int], Season]:
    """Each program has seeds of its own, or those that differ only on event days would have the same errors."""
    return lambda seed: thermostat.simulate_season(
        thermostat.Thermostats(participants, pool, first_seed + seed, **plan)
    )


PROGRAMS = {
    "thermostats, plain": _thermostats(1000, 4000, 0, lots="none", pre_cooling_hours=0),
    "thermostats, pre-cooled": _thermostats(1000, 4000, 100, lots="none"),
    "thermostats, saving all day": _thermostats(1000, 4000, 200, lots="none", pre_cooling_hours=0, all_day_saving=0.05),
    "rotating holdouts": _thermostats(3000, 0, 300),
    "an offer by lot": _thermostats(2000, 2500, 400, lots="offer"),
    "peak pricing, summer": _pricing(800, 3200),
    "peak pricing, winter": _pricing(500, 2000, cold=True, days=60),
    "solar and battery": lambda seed: battery.simulate_season(battery.BatteryProgram(200, 1000, seed)),
}
CLEAN_STUDIES = (
    lambda folder, seed: cpp.write_study(folder, cpp.PeakPricing(300, 1200, seed, (YEAR,), days=70, events=6)),
    lambda folder, seed: thermostat.write_study(folder, thermostat.Thermostats(300, 1200, seed, days=70, lots="none")),
    lambda folder, seed: thermostat.write_study(folder, thermostat.Thermostats(600, 0, seed, days=70)),
)


def run(folder: Path, quick: bool) -> Iterable[Figure]:
    yield from real(1 if quick else SPLITS)
    for name, draw in PROGRAMS.items():
        yield from compared(name, map(draw, range(2 if quick else SEEDS)))
    yield from clean_studies(folder, 3 if quick else SEEDS)
    yield from cost(folder, 0.005 if quick else 0.2)


def real(splits: int) -> Iterator[Figure]:
    """Real loads, split at random into a pool and participants who are given a known cut and a rise before it."""
    if not REAL_DATA.is_dir():
        print(f"Skipped the real loads: {REAL_DATA} is absent.")
        return
    london = RealYear.read("london-2013", 2013)
    cambridge = [RealYear.read("cambridge-buildings", year) for year in (2019, 2022)]  # Developed on the other two.
    cases = {
        "London homes": [(london, False, EVENING), (london, True, AFTERNOON)],
        "Cambridge buildings": [(year, True, AFTERNOON) for year in cambridge],
    }
    for name, studies in cases.items():
        seasons = (
            year.split(year.weekdays(hot)[:EVENTS], window, 0.3, 100 + seed)
            for year, hot, window in studies
            for seed in range(splits)
        )
        yield from compared(name, seasons)


def compared(name: str, seasons: Iterable[Season]) -> Iterator[Figure]:
    """`auto`, beside the published method if there is a pool: Mahalanobis distance, the panel and constant errors."""
    choices, ours, theirs = Counter(), [], []
    with threadpool_limits(1, "blas"):
        for season in seasons:
            if "lot" in season.customers:
                ours.append(estimate_by_lots(season))
                continue
            trial = Trial.of(season)
            choice = trial.choose()
            choices[choice.estimator] += 1
            ours += trial.estimate(choice)
            theirs += trial.estimate(PUBLISHED, ("constant",))
    auto, published = accuracy(pl.concat(ours)), accuracy(pl.concat(theirs)) if theirs else None

    def figure(label: str, key: str, unit: str, scale: float = 1) -> Figure:
        return Figure(f"{name}: {label}", scale * auto[key], unit, "published", published and scale * published[key])

    yield Figure(f"{name}: true impact", auto["true_kw"], "kW")
    yield figure("bias", "bias_kw", "%", 100 / auto["true_kw"])
    yield figure("standard error of the bias", "bias_se_kw", "%", 100 / auto["true_kw"])
    yield figure("RMSE, average event", "average_rmse_kw", "kW")
    yield figure("RMSE, event hours", "hour_rmse_kw", "kW")
    for key, label in _COVERAGE.items():
        yield figure(f"coverage, {label}", key, "%", 100)
    for estimator, count in choices.most_common():
        yield Figure(f"{name}: chose {estimator}", count, "studies")


def clean_studies(folder: Path, count: int) -> Iterator[Figure]:
    """From files to ex post results, with every check on the way."""
    warned = [run_study(folder / "clean", CLEAN_STUDIES[seed % len(CLEAN_STUDIES)], seed)[2] for seed in range(count)]
    yield Figure("clean studies with no warning", sum(not each for each in warned), f"of {count}")
    for check, studies in Counter(check for each in warned for check in each).most_common():
        yield Figure(f"clean studies warned by {check}", studies, f"of {count}")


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
