from dataclasses import replace

import numpy as np
import pytest

from negawatt.methods.ex_post.registry import ESTIMATORS, Choice
from negawatt.methods.ex_post.tournament import Entries, judged, run_tournament, score_tables, unscored
from negawatt.simulation.cpp import PeakPricing, simulate_season
from negawatt.simulation.trials import Trial

PLAN = PeakPricing(participants=80, pool=320, years=(2024,), lcas=2, days=45, events=4, segments=())


def winner(*rows):
    """The position of the winner among candidates given as bias, its standard error, and RMSE."""
    blank = unscored(Choice("did"))
    scores = [replace(blank, bias_kw=bias, bias_se_kw=se, rmse_kw=rmse) for bias, se, rmse in rows]
    return [each.chosen for each in judged(scores, "estimator")].index(True)


def test_the_default_stays_unless_it_is_biased_or_clearly_less_precise():
    assert winner((0.01, 0.01, 0.05), (0.0, 0.01, 0.045)) == 0
    assert winner((0.01, 0.01, 0.05), (0.0, 0.01, 0.045), (0.0, 0.01, 0.03)) == 2
    assert winner((-0.03, 0.01, 0.04), (0.03, 0.01, 0.035), (0.0, 0.01, 0.05)) == 2
    assert winner((np.nan,) * 3, (0.0, 0.01, 0.05)) == 1
    assert winner((np.nan,) * 3, (np.nan,) * 3) == 0


@pytest.fixture(scope="module")
def trial():
    return Trial.of(simulate_season(PLAN))


def scored(trial, change=lambda sample, cases: None, entries=None):
    samples = [replace(sample, kw=sample.kw.copy()) for sample in trial.samples.values()]
    for sample in samples:
        change(sample, len(sample.cohorts.weight))
    entries = entries or Entries(list(ESTIMATORS), ("euclidean", "propensity"), ("shape", "response"))
    return score_tables(run_tournament(samples, trial.design, entries))["tournament"]


def test_event_days_have_no_part_in_the_scores(trial):
    def scramble(sample, cases):
        sample.kw[:, trial.design.slots[:, 0]] = 99

    assert scored(trial, scramble).equals(scored(trial))


def test_held_out_days_have_no_part_in_the_matching_or_the_fit(trial):
    def raise_load(sample, cases):
        sample.kw[:cases, trial.design.is_extreme, 14:19] += 0.5

    entries = Entries(["did"], ("euclidean", "mahalanobis"), ("shape", "response"))
    before, after = scored(trial, entries=entries), scored(trial, raise_load, entries)
    assert (before["bias_kw"] - after["bias_kw"]).to_list() == pytest.approx([0.5] * 4)


def test_a_rival_wins_where_the_default_is_wrong(trial):
    """Participants have cooling that no control has, which only weather terms of their own can follow."""

    def add_cooling(sample, cases):
        sample.kw[:cases] += 0.2 * (sample.weather.temp_f[sample.station[:cases]] - 65).clip(0) * (np.arange(24) >= 14)

    rows = scored(trial, add_cooling, Entries(list(ESTIMATORS), ["euclidean"], ["shape"]))
    chosen, default = rows.filter("chosen").row(0, named=True), rows.row(0, named=True)
    assert chosen["method"] == "matched_panel"
    assert abs(chosen["bias_kw"]) < abs(default["bias_kw"]) / 2
