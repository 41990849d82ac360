import numpy as np
import pytest
import statsmodels.api as sm
from scipy.spatial.distance import cdist

from negawatt.methods.match_features import MatchingDays, features_of
from negawatt.methods.matching import balance, nearest_controls, propensity_logit, shape_features


@pytest.mark.parametrize("distance", ["euclidean", "mahalanobis"])
def test_the_nearest_controls_are_those_of_a_search_of_every_pair(distance):
    rng = np.random.default_rng(1)
    mixing = rng.normal(size=(13, 13))
    cases, pool = rng.normal(0.4, 1, (40, 13)) @ mixing, rng.normal(size=(300, 13)) @ mixing
    case_strata, pool_strata = rng.integers(3, size=40), rng.integers(3, size=300)
    pooled = (39 * np.cov(cases.T) + 299 * np.cov(pool.T)) / 338
    apart = cdist(cases, pool, distance, **({"VI": np.linalg.inv(pooled)} if distance == "mahalanobis" else {}))
    apart[case_strata[:, None] != pool_strata] = np.inf
    found = nearest_controls(cases, pool, case_strata, pool_strata, 5, distance)
    assert (found.control == np.argsort(apart, axis=1)[:, :5]).all()
    assert found.distance == pytest.approx(np.sort(apart, axis=1)[:, :5])


def test_ties_go_to_the_earlier_id():
    found = nearest_controls(np.ones((1, 2)), np.zeros((200, 2)), np.zeros(1, int), np.zeros(200, int), 5, "euclidean")
    assert found.control.tolist() == [[0, 1, 2, 3, 4]]


def test_features_are_the_morning_mean_and_each_later_hour_ignoring_gaps():
    kw = np.stack([np.arange(24.0), np.arange(24.0) + 2, np.full(24, np.nan)])[None]
    assert shape_features(kw).tolist() == [[6.5, *range(13, 25)]]


def test_balance_counts_a_control_once_for_each_match():
    row = balance(np.array([[1.0], [3.0]]), np.array([[0.0], [3.0], [9.0]]), np.array([[0, 1], [1, 1]]), ("x",)).row(0)
    assert row == ("x", 2, 4, 2.25, -2, -0.25)


def test_z_score_distance_ignores_each_features_unit():
    rng = np.random.default_rng(2)
    cases, pool = rng.normal(size=(30, 3)) * [1, 10, 1000], rng.normal(size=(200, 3)) * [1, 10, 1000]
    apart = cdist(cases, pool, "seuclidean", V=np.vstack([cases, pool]).var(axis=0))
    found = nearest_controls(cases, pool, np.zeros(30, int), np.zeros(200, int), 5, "zscore")
    assert found.distance == pytest.approx(np.sort(apart, axis=1)[:, :5])


def test_propensity_scores_equal_statsmodels_even_with_a_repeated_feature():
    rng = np.random.default_rng(2)
    cases, pool = rng.gamma(2, 1.3, (80, 3)), rng.gamma(2, 1, (400, 3))
    model = sm.Logit(np.arange(480) < 80, sm.add_constant(np.vstack([cases, pool]))).fit(disp=False, tol=1e-12)
    assert propensity_logit(cases[:, [0, 1, 2, 0]], pool[:, [0, 1, 2, 0]]) == pytest.approx(
        model.fittedvalues, abs=1e-8
    )


def test_groups_that_do_not_overlap_still_get_their_nearest_propensity_match():
    pool = np.arange(10.0)[:, None]
    found = nearest_controls(pool[:3] + 50, pool, np.zeros(3, int), np.zeros(10, int), 1, "propensity")
    assert found.control.tolist() == [[9]] * 3


def test_controls_within_the_caliper_stand_for_those_beyond_it():
    cases, pool = np.array([[0.0], [10.0]]), np.array([[0.5], [3.0], [6.0]])
    caliper = 1 / np.vstack([cases, pool]).std()
    found = nearest_controls(cases, pool, np.zeros(2, int), np.zeros(3, int), 2, "euclidean", caliper)
    assert found.weight.tolist() == [[2, 0], [0, 0]]


def test_summary_features_are_use_load_factor_event_share_and_weather_response():
    kw = np.ones((1, 2, 24))
    kw[0, :, 12:] = [[2], [4]]
    days = MatchingDays(np.ones(2, bool), (np.arange(24) >= 12) / 12, np.array([[-1.0, 1.0]]))
    assert features_of(kw, np.zeros(1, int), "summary", days)[0] == pytest.approx([2, 2 / 3, 1.5, 1])
