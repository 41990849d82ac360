"""Evidence drawn from a model whose answers can be worked by hand."""

import numpy as np
import pytest

from negawatt.methods.planning.expected_impacts import Evidence, expected_impacts
from negawatt.methods.planning.ranking import held_out_curves

COUNT, EVENTS, AVERAGE_KW = 3000, 6, 1.0
LASTING_KW, PASSING_KW = 0.3, 0.9


def drawn(slope_kw, real_kw):
    """Half are participants. Everyone's reference load has an error that lasts, and one that does not."""
    rng = np.random.default_rng(0)
    features, takes_part = rng.normal(size=(2 * COUNT, 3)), np.arange(2 * COUNT) < COUNT
    true_kw = AVERAGE_KW + slope_kw * features[:, 0] + real_kw * rng.normal(size=2 * COUNT)
    error_kw = LASTING_KW * rng.normal(size=(2 * COUNT, 1)) + PASSING_KW * rng.normal(size=(2 * COUNT, EVENTS))
    impact_kw = np.where(takes_part[:, None], true_kw[:, None] + error_kw, np.nan)
    return Evidence(features, impact_kw, np.where(takes_part[:, None], np.nan, error_kw), np.ones(2 * COUNT)), true_kw


def top_fifth(evidence, average_se_kw=0.01):
    curves = held_out_curves(evidence, evidence.features[:, 1], np.ones(2 * COUNT), AVERAGE_KW, average_se_kw)
    return curves.filter(share=0.2).row(0, named=True)


def test_a_record_is_trusted_by_the_share_of_its_variance_that_is_real():
    evidence, true_kw = drawn(slope_kw=0.4, real_kw=0.5)
    found = expected_impacts(evidence, AVERAGE_KW, 0.01)
    trust = 0.5**2 / (0.5**2 + LASTING_KW**2 + PASSING_KW**2 / EVENTS)
    alike_kw = AVERAGE_KW + 0.4 * evidence.features[:, 0]
    by_hand_kw = alike_kw + trust * np.nan_to_num(evidence.impact_kw.mean(axis=1) - alike_kw)
    assert np.sqrt(((found.impact_kw - by_hand_kw) ** 2).mean()) < 0.05
    for rows in (slice(COUNT), slice(COUNT, None)):
        assert found.se_kw[rows].mean() == pytest.approx((found.impact_kw - true_kw)[rows].std(), rel=0.1)


def test_the_held_out_curve_gives_what_the_top_fifth_truly_delivers():
    evidence, true_kw = drawn(slope_kw=0.4, real_kw=0.5)
    best = np.argsort(-expected_impacts(evidence, AVERAGE_KW, 0.01).impact_kw[:COUNT])[: COUNT // 5]
    point = top_fifth(evidence)
    assert point["targeted_mw"] == pytest.approx(true_kw[best].sum() / 1000, rel=0.05)
    assert point["random_mw"] == pytest.approx(0.2 * COUNT * AVERAGE_KW / 1000)
    assert point["by_size_mw"] == pytest.approx(point["random_mw"], rel=0.15)


def test_an_error_that_recurs_is_not_taken_for_response():
    evidence, _ = drawn(slope_kw=0, real_kw=0)
    point = top_fifth(evidence)
    assert abs(point["targeted_mw"] - point["random_mw"]) < 2 * point["over_random_se_mw"]
    assert expected_impacts(evidence, AVERAGE_KW, 0.01).impact_kw.std() < 0.05


def test_a_program_whose_impact_is_within_its_error_ranks_nobody():
    point = top_fifth(drawn(slope_kw=0.4, real_kw=0.5)[0], average_se_kw=0.6)
    assert point["targeted_mw"] == point["random_mw"]


def test_a_non_participant_unlike_any_participant_stays_within_their_range_with_a_large_error():
    evidence, _ = drawn(slope_kw=0.4, real_kw=0.5)
    evidence.features[-1], evidence.placebo_kw[-1] = -200, np.nan
    found = expected_impacts(evidence, AVERAGE_KW, 0.01)
    assert found.impact_kw[-1] > -1
    assert found.se_kw[-1] > 2 * found.se_kw[-2]
