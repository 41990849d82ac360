"""Whole studies with known answers."""

import numpy as np
import polars as pl
import pytest
from support import ex_post, query

from negawatt.simulation.cpp import PeakPricing, write_study
from negawatt.simulation.truth import true_average_event

TOTAL = "lca = 'All' AND event = 'Average'"


def average_event(folder, **plan):
    write_study(
        folder,
        PeakPricing(
            **{"participants": 1000, "pool": 4000, "years": (2024,), "lcas": 2, "days": 60, "segments": ()} | plan
        ),
    )
    ex_post(folder)
    truth = true_average_event(pl.read_csv(folder / "true_impacts.csv")).filter(lca="All")["impact_kw"].item()
    return query(folder, f"FROM ex_post_events WHERE {TOTAL}").row(0, named=True), truth


@pytest.mark.parametrize("cold", [False, True])
def test_the_average_event_is_within_five_percent_of_the_truth(tmp_path, cold):
    runs = [average_event(tmp_path / str(seed), seed=seed, cold=cold) for seed in range(3)]
    assert np.mean([row["impact_kw"] / truth for row, truth in runs]) == pytest.approx(1, abs=0.05)


def test_a_program_with_no_effect_finds_none(tmp_path):
    row, truth = average_event(tmp_path / "study", effect=0)
    assert truth == 0
    assert abs(row["impact_kw"]) < 3 * row["se_kw"] < 0.03 * row["reference_kw"]


def test_london_reports_all_69_events_and_a_reduction(london):
    ex_post(london)
    where = "lca = 'All' AND acorn = 'All' AND event <> 'Average'"
    assert query(london, f"SELECT count(impact_kw), count(se_kw) FROM ex_post_events WHERE {where}").row(0) == (69, 69)
    impact_kw, observed_kw = query(
        london, f"SELECT avg(impact_kw), avg(observed_kw) FROM ex_post_hourly WHERE {where} AND event_share > 0"
    ).row(0)
    assert 0.02 < impact_kw < 0.075
    assert observed_kw == pytest.approx(0.43, abs=0.01)
    excluded = pl.read_csv(london / "data/excluded_days.csv", try_parse_dates=True)["date"]
    assert not set(excluded) & set(query(london, "FROM comparison_days")["date"])
