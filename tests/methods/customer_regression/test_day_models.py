import numpy as np
import pytest
import statsmodels.api as sm

from negawatt.methods.customer_regression import day_models, same_day

DAYS = 30


@pytest.fixture
def covariance():
    x = np.random.default_rng(0).normal(size=(DAYS, 4))
    return x @ x.T + 0.3 * np.eye(DAYS)


def test_each_day_is_predicted_as_if_it_and_the_gaps_had_never_been_there(covariance):
    rng = np.random.default_rng(1)
    fitted = rng.random((4, DAYS)) > np.array([0, 0.1, 0.1, 0.6])[:, None]
    fitted[2] = fitted[1]
    kw = np.where(fitted, rng.normal(5, 1, fitted.shape), np.nan)
    (found,) = day_models.left_out_kw(np.linalg.inv(covariance)[None], kw, fitted)
    for customer, day in np.ndindex(kw.shape):
        used, level = fitted[customer] & (np.arange(DAYS) != day), np.nanmean(kw[customer])
        weights = np.linalg.solve(covariance[np.ix_(used, used)], covariance[used, day])
        assert found[customer, day] == pytest.approx(level + weights @ (kw[customer, used] - level))


def test_errors_of_days_left_out_have_the_conditional_covariance(covariance):
    fitted = np.arange(DAYS) > 2
    (found,) = day_models.error_covariance(np.linalg.inv(covariance)[None], fitted)

    def given(days, used):
        across = covariance[np.ix_(days, used)]
        return covariance[np.ix_(days, days)] - across @ np.linalg.solve(covariance[np.ix_(used, used)], across.T)

    np.testing.assert_allclose(found[:3, :3], given([0, 1, 2], range(3, DAYS)))
    assert found[3, 3] == pytest.approx(given([3], range(4, DAYS)).item())


def test_what_a_morning_foresees_is_a_weighted_regression_without_that_day(monkeypatch):
    monkeypatch.setattr(same_day, "_RIDGE", 0)
    monkeypatch.setattr(same_day, "_RIDGE_DAYS", 0)
    rng = np.random.default_rng(2)
    signal, error, weights = rng.normal(size=(DAYS, 3)), rng.normal(size=DAYS), rng.uniform(0.1, 1, DAYS)
    slopes, foreseen = same_day.foreseen_kw(signal[None], error[None, :, None], weights)
    np.testing.assert_allclose(slopes.ravel(), sm.WLS(error, signal, weights).fit().params)
    assert foreseen[0, 0, 0] == pytest.approx(sm.WLS(error[1:], signal[1:], weights[1:]).fit().params @ signal[0])
