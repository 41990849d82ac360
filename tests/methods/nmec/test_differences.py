import numpy as np
import pytest

from negawatt.methods.nmec import estimators
from negawatt.methods.nmec.estimators import Sites
from negawatt.methods.nmec.tallies import Tally, by_month, hourly_measures

DATES = np.arange(np.datetime64("2023-01-01"), np.datetime64("2024-03-01"))
BEFORE = DATES.astype("datetime64[Y]") == np.datetime64("2023")
TEMP_F = np.random.default_rng(0).uniform(40, 90, (len(DATES), 24))


def step(before_kw, after_kw):
    return np.where(BEFORE[:, None], np.reshape(before_kw, (-1, 1, 1)), np.reshape(after_kw, (-1, 1, 1))) * np.ones(24)


def sites(kw, **controls):
    return Sites(DATES, TEMP_F, kw, np.tile(BEFORE, (len(kw), 1)), np.tile(~BEFORE, (len(kw), 1)), **controls)


@pytest.mark.parametrize(("percentage", "expected_kw"), [(True, 2.2 - 1.5), (False, 2.1 - 1.5)])
def test_a_profile_that_rises_a_tenth_raises_the_counterfactual(percentage, expected_kw):
    found = estimators.caltrack_profile(sites(step(2, 1.5), profile_kw=step(1, 1.1)), percentage)
    np.testing.assert_allclose(found.savings_kw, expected_kw)


def test_percentage_difference_keeps_its_sign_for_a_home_that_exports():
    found = estimators.caltrack_profile(sites(step(-2, -1.8), profile_kw=step(-1, -0.9)), True)
    np.testing.assert_allclose(found.savings_kw, 0, atol=1e-9)


def test_matched_percentage_difference_pools_the_sites_before_dividing():
    group = sites(step([2, 4], [1.5, 3.5]), controls_kw=(step([1, 3], [1.4, 3.0]),))
    measures = hourly_measures(group, estimators.caltrack_matched(group, True), None)
    every_hour = np.ones((len(group.days), 24, 1), bool)
    tally = Tally({name: by_month(kw, DATES[group.days], every_hour) for name, kw in measures.items()}, {})
    tally.apply_correction(np.ones(2), DATES)
    assert tally.by_site["savings"][:, 0].sum() == pytest.approx((6 * 4.4 / 4 - 5) * 31 * 24)


def test_matched_difference_compares_the_same_hour_52_weeks_before():
    kw, control_kw = np.random.default_rng(1).random((2, 1, len(DATES), 24))
    found = estimators.matched_did(sites(kw, controls_kw=(control_kw,)), True).savings_kw
    now, then = slice(365, None), slice(1, len(DATES) - 364)
    np.testing.assert_allclose(found, (control_kw[:, now] - control_kw[:, then]) - (kw[:, now] - kw[:, then]))


def test_a_gap_last_year_and_a_control_that_leaves_cause_no_jump():
    kw, leaver = step(2, 1.5), step(5, 5.1)
    kw[:, 20], leaver[:, 380:] = np.nan, np.nan
    found = estimators.matched_did(sites(kw, controls_kw=(leaver, step(1, 1.1))), True)
    np.testing.assert_allclose(found.savings_kw, 0.6)


@pytest.mark.parametrize("method", [estimators.towt, estimators.caltrack])
def test_battery_methods_see_only_the_battery(method):
    found = method(sites(step(2, 9), charging_kw=step(0.1, -0.4)), True)
    np.testing.assert_allclose(found.savings_kw, 0.5)
