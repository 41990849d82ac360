import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf

from negawatt.methods.conservation import FixedEffects, nearest_by_z_score

DATES = np.concatenate([np.datetime64(f"{year}-08-01") + np.arange(20) for year in (2023, 2024)])
IS_AFTER = np.arange(40) >= 20


def test_the_control_has_the_lowest_sum_of_z_scores():
    rng = np.random.default_rng(0)
    cases, pool = rng.lognormal(size=(8, 24)), rng.lognormal(size=(30, 24))
    hourly = (np.abs(cases[:, None] - pool) / pool.std(axis=0, ddof=1)).mean(axis=2)
    scores = hourly + np.abs(cases.mean(axis=1)[:, None] - pool.mean(axis=1)) / pool.mean(axis=1).std(ddof=1)
    nearest, score = nearest_by_z_score(cases, pool)
    assert nearest.tolist() == scores.argmin(axis=1).tolist() and score == pytest.approx(scores.min(axis=1))


def test_the_two_period_model_gives_the_reports_difference_in_differences():
    kw = np.array([[0.575, 0.671], [0.573, 0.727]]).repeat(20, axis=1)
    is_case = np.array([True, False])
    model = FixedEffects.of("two_period", kw, is_case, DATES, IS_AFTER, np.zeros((2, 1, 40)))
    assert model.savings_kw(np.ones(2), is_case)[0] == pytest.approx(0.058)


@pytest.mark.parametrize(
    ("model", "terms"),
    [
        ("daily", "after + after:case + cdd"),
        ("daily_weather", "after + after:case + cdd + cdd:after + cdd:case + cdd:after:case"),
    ],
)
def test_daily_models_equal_statsmodels_with_an_indicator_for_each_meter(model, terms):
    rng = np.random.default_rng(1)
    is_case, weight, cdd = np.arange(16) < 8, rng.integers(1, 4, 16) * 1.0, rng.gamma(4, 2, (16, 40))
    kw = rng.normal(1, 0.3, (16, 1)) + 0.02 * cdd - 0.1 * is_case[:, None] * IS_AFTER + rng.normal(0, 0.1, (16, 40))
    kw[rng.random(kw.shape) < 0.1] = np.nan
    meter, day = np.nonzero(~np.isnan(kw))
    # Centred on the participants' second period, so that the coefficient of after:case is their mean change.
    centre = np.average(np.nanmean(np.where(np.isnan(kw), np.nan, cdd)[:8, 20:], axis=1), weights=weight[:8])
    columns = {
        "kw": kw[meter, day],
        "cdd": cdd[meter, day] - centre,
        "after": IS_AFTER[day] * 1.0,
        "case": is_case[meter] * 1.0,
    }
    data = pl.DataFrame(columns | {"meter": meter, "weekday": DATES[day].astype(int) % 7}).to_pandas()
    oracle = smf.wls(f"kw ~ C(meter) + C(weekday) + {terms}", data, weights=weight[meter]).fit(
        cov_type="cluster", cov_kwds={"groups": meter, "use_correction": False}
    )
    found = FixedEffects.of(model, kw, is_case, DATES, IS_AFTER, cdd[:, None]).savings_kw(weight, is_case)
    expected = (-oracle.params["after:case"], oracle.bse["after:case"] * np.sqrt(16 / 15))
    assert found == pytest.approx(expected, rel=1e-8)
