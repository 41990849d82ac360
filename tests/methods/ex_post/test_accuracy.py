"""Simulated studies with known answers, run in memory as in the benchmark."""

import polars as pl
import pytest

from negawatt.methods.ex_post.registry import Choice
from negawatt.simulation.cpp import PeakPricing, simulate_season
from negawatt.simulation.trials import Trial, accuracy

PANEL = Choice("matched_panel", "euclidean", "shape")
DEFAULT = Choice("matched_regression", "euclidean", "shape")


def trials(seeds, **plan):
    plan = {"participants": 1000, "pool": 4000, "years": (2024,), "lcas": 2, "days": 60} | plan
    return [Trial.of(simulate_season(PeakPricing(seed=seed, **plan))) for seed in range(seeds)]


def measured(trials, choice=None, errors="scaled"):
    return accuracy(pl.concat(trial.estimate(choice or trial.choose(), (errors,))[0] for trial in trials))


@pytest.fixture(scope="module")
def hot():
    return trials(3)


@pytest.mark.parametrize("cold", [False, True])
def test_the_average_event_is_within_five_percent_of_the_truth(hot, cold):
    found = measured(trials(3, cold=True) if cold else hot, DEFAULT)
    assert abs(found["bias_kw"]) < 0.05 * found["true_kw"]


def test_the_panel_overstates_hot_events_and_only_scaled_intervals_allow_for_it(hot):
    constant, scaled = (measured(hot, PANEL, errors) for errors in ("constant", "scaled"))
    assert scaled["bias_kw"] > 0.04 * scaled["true_kw"]
    assert constant["average_all"] < scaled["average_all"] == 1


def test_intervals_hold_the_truth_about_nine_times_in_ten():
    found = measured(trials(16, participants=100, pool=600), DEFAULT)
    assert 0.85 <= found["hours_all"] <= 0.97  # Sixteen seeds leave about two points of noise.
    assert 0.85 <= found["hours_lca"] <= 0.97


def test_a_program_with_no_effect_finds_none():
    (trial,) = trials(1, effect=0)
    (rows,) = trial.estimate(trial.choose())
    row = rows.filter(pl.col("hour_ending").is_null(), lca="All", event="Average").row(0, named=True)
    assert row["true_kw"] == 0
    assert abs(row["impact_kw"]) < 3 * row["se_kw"] < 0.03 * row["reference_kw"]
