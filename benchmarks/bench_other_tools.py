"""The panel and the matching beside statsmodels, pyfixest and OpenDSM, at a tenth of SmartRate's size."""

import json
from collections.abc import Iterator
from pathlib import Path
from time import perf_counter

import numpy as np
import polars as pl
import statsmodels.formula.api as smf

from benchmarks.environments import run_in_environment
from benchmarks.measure import Figure, seconds
from benchmarks.workloads import write_smartrate
from negawatt.assets.registry import stages_up_to
from negawatt.methods.ex_post.design import Design
from negawatt.methods.matching import nearest_controls, shape_features
from negawatt.resources.incremental.context import RecordedContext
from negawatt.resources.incremental.engine import Engine
from negawatt.resources.incremental.run_state import Observer
from negawatt.resources.store import Manifest
from negawatt.resources.study import Study
from negawatt.workflows.ex_post.design import read_design
from negawatt.workflows.inputs.weather_joins import open_weather
from negawatt.workflows.loads import open_loads
from negawatt.workflows.participants import event_participants
from negawatt.workflows.steps import Key

_FORMULA = "kwh ~ case + event + case_event + cdh + case_cdh + same_day"
_HOUR = 16
_SAMPLED_FITS = 5


class _Stopwatch(Observer):
    def __init__(self) -> None:
        self.moments: list[float] = []

    def computed(self, engine: Engine, manifest: Manifest, seconds: float) -> None:
        if manifest.key.asset in ("event_impacts", "program_impacts"):
            self.moments += [perf_counter() - seconds, perf_counter()]


def run(folder: Path, quick: bool) -> Iterator[Figure]:
    study, stopwatch = write_smartrate(folder / "study", 0.01 if quick else 0.1), _Stopwatch()
    with Engine(Study.open(study), stages_up_to(["program_impacts"]), observer=stopwatch) as engine:
        engine.refresh()
        contexts = [RecordedContext(engine, key) for key in engine.keys("event_impacts")]
        design = read_design(contexts[0])
        rows = pl.concat(_panel_rows(context, design) for context in contexts).drop_nans()
        hourly = engine.table(Key("program_impacts", 2024), "ex_post_hourly")
        participants, pool = (
            np.vstack(role) for role in zip(*(_features(each, design) for each in contexts), strict=True)
        )

    total = hourly.filter(event=str(design.days[0].date), hour_ending=_HOUR + 1, care="All", dual="All", tou="All")
    frame = rows.to_pandas()
    agreement = abs(smf.ols(_FORMULA, frame).fit().params["case_event"] + total["impact_kw"].item())
    yield Figure("Panel: difference from statsmodels", agreement, "kW", target="1e-8", met=agreement < 1e-8)

    # Every customer is in 16 groups (LCA and three segments, each also as All), and a fit's time follows its rows.
    whole_fits = 16 * 24 * sum(1 + len(day.comparison_days) for day in design.days)
    rows.write_parquet(folder / "panel.parquet")
    script = Path(__file__).with_name("other_tools.py")
    fit_seconds = {
        "statsmodels": seconds(lambda: smf.ols(_FORMULA, frame).fit(), _SAMPLED_FITS),
        "pyfixest": json.loads(
            run_in_environment("pyfixest", script, "panel", folder / "panel.parquet", _FORMULA).output
        ),
    }
    for tool, each in fit_seconds.items():
        baseline = f"{tool}: best of {_SAMPLED_FITS} fits of {rows.height:,} rows, times {whole_fits:,}"
        yield Figure(
            "Panel: every group, hour and placebo", float(np.ptp(stopwatch.moments)), "s", baseline, each * whole_fits
        )

    np.savez(folder / "features.npz", participants=participants, pool=pool)
    theirs = run_in_environment("opendsm", script, "matching", folder / "features.npz")
    strata = np.zeros(len(participants), int), np.zeros(len(pool), int)
    ours = seconds(lambda: nearest_controls(participants, pool, *strata, 5, "euclidean"), 3)
    name = f"Matching {len(participants):,} against {len(pool):,}, in one stratum"
    yield Figure(name, ours, "s", f"OpenDSM, {theirs.peak_gib:.1f} GiB", json.loads(theirs.output))


def _panel_rows(context: RecordedContext, design: Design) -> pl.DataFrame:
    """The rows of one LCA for the first event, in one hour."""
    day, slots = design.days[0], design.slots[0][design.slots[0] >= 0]
    roster = context.input("roster", program_year=context.year, lca=context.lca).with_row_index("row")
    enrolled = event_participants(context).filter(
        pl.col("enrolled_on") <= day.date, (pl.col("left_on") > day.date).fill_null(True)
    )
    matches = context.read("matched_controls", "matches").join(enrolled.select("meter_id"), "meter_id")
    cases = matches["meter_id"].unique()
    row = pl.concat([cases, matches["control_id"]]).replace_strict(roster["meter_id"], roster["row"]).to_numpy()
    kw = open_loads(context, design.dates).hourly_kw(roster["meter_id"])[row][:, slots]
    weather = open_weather(context, design.dates)
    cdh = (weather.temp_f[weather.positions(roster["station_id"])[row]][:, slots, _HOUR] - 65).clip(0)
    case, event = np.meshgrid(np.arange(len(row)) < len(cases), np.arange(len(slots)) == 0, indexing="ij")
    columns = {"kwh": kw[..., _HOUR], "case": case, "event": event, "case_event": case * event, "cdh": cdh}
    columns |= {"case_cdh": case * cdh, "same_day": kw[..., 11:13].mean(axis=2)}
    return pl.DataFrame({name: values.ravel() * 1.0 for name, values in columns.items()})


def _features(context: RecordedContext, design: Design) -> tuple[np.ndarray, np.ndarray]:
    roster = context.input("roster", program_year=context.year, lca=context.lca)
    compared = np.setdiff1d(design.dates, design.dates[design.slots[:, 0]])
    features = shape_features(open_loads(context, compared).hourly_kw(roster["meter_id"]))
    enrolled = roster["enrolled_on"].is_not_null().to_numpy()
    return features[enrolled], features[~enrolled]
