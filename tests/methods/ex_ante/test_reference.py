import numpy as np
import pytest
import statsmodels.api as sm

from negawatt.methods.ex_ante.reference import fit_reference, outside_temperatures, reference_kw, steady_mean_kw

SUMMER = np.arange("2024-06-01", "2024-09-01", dtype="datetime64[D]")


def test_reference_loads_agree_with_statsmodels():
    rng = np.random.default_rng(0)
    temp_f = 78 + rng.normal(0, 6, (1, len(SUMMER) + 1, 1)) + rng.normal(0, 3, (1, len(SUMMER) + 1, 24))
    kw = 1 + 0.002 * (temp_f - 60) ** 2 + rng.normal(0, 0.1, temp_f.shape)
    kw[0, 5, 3] = np.nan
    fitted = fit_reference(kw[:, :-1], temp_f[:, :-1], SUMMER)

    mean_f, month = temp_f[0].mean(axis=1), np.append(SUMMER.astype("datetime64[M]").astype(int) % 12 + 1, 7)
    degrees = [(temp_f[0, :, 17] - 65).clip(0), (mean_f - 65).clip(0), (mean_f - 80).clip(0)]
    x = np.column_stack([*degrees, *(month == each for each in (6, 7, 8))])
    days = np.delete(np.arange(len(SUMMER)), 5)
    expected_kw = sm.OLS(kw[0, days, 17], x[days]).fit().predict(x[-1:])[0]
    assert reference_kw(fitted, temp_f[:, -1], 7)[0, 17, 0] == pytest.approx(expected_kw)


def test_a_month_without_data_takes_the_nearest_level_and_a_few_cool_days_give_no_heating_slope():
    temp_f = np.full((1, len(SUMMER), 24), 63.0)
    kw = np.ones(temp_f.shape) * (SUMMER.astype("datetime64[M]").astype(int) % 12 + 1)[:, None]
    temp_f[0, 40:42], kw[0, 40:42] = 57, 7.5
    fitted = fit_reference(kw, temp_f, SUMMER)
    cold_f = np.full((1, 24), 30.0)
    assert [reference_kw(fitted, cold_f, month)[0, 0, 0] for month in (3, 11)] == pytest.approx([6, 8])
    assert outside_temperatures(fitted, cold_f).all()
    assert not outside_temperatures(fitted, cold_f + 30).any()


def test_a_large_customer_with_half_a_season_does_not_look_like_weather():
    day_kw = np.linspace(0, 2, 20)[:, None] * np.ones(24)
    kw = np.array([1.0, 2.0, 30.0])[:, None, None] + day_kw
    present, weight = np.ones((3, 20), bool), np.array([1.0, 3.0, 2.0])
    present[2, :10] = False
    sum_kw = (kw * (weight[:, None] * present)[..., None]).sum(axis=0, keepdims=True)
    own_kw = np.array([each[known].mean(axis=0) for each, known in zip(kw, present, strict=True)])
    mean_kw = steady_mean_kw(sum_kw, own_kw, present, np.zeros(3, int), weight)
    assert mean_kw[0] == pytest.approx(np.average(kw, axis=0, weights=weight), abs=1e-5)
