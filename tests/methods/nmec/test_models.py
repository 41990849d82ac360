import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_limits

from negawatt.methods.nmec.caltrack import fit_caltrack
from negawatt.methods.nmec.temperature_bins import CUTS_F, degrees_in_bins, kept_cuts
from negawatt.methods.nmec.time_of_week import predict
from negawatt.methods.nmec.towt import fit_towt, normalize

DATES = np.arange(np.datetime64("2023-03-10"), np.datetime64("2024-03-09"))
LATER = DATES + 365


def calendar(dates):
    days = dates.tolist()
    return np.repeat([day.month for day in days], 24), np.add.outer(
        [24 * day.weekday() for day in days], range(24)
    ).ravel()


def weather(seed):
    season = 62 + 20 * np.sin(2 * np.pi * (np.arange(365) - 40) / 365)
    daily = 11 * np.sin(2 * np.pi * (np.arange(24) - 10) / 24)
    rng = np.random.default_rng(seed)
    return (season[:, None] + daily + rng.normal(0, 4, (365, 1)) + rng.normal(0, 1, (365, 24))).round()


@pytest.fixture(autouse=True)
def one_thread():
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="module")
def homes():
    """Two homes with different gaps, so that they keep different cut points."""
    rng, temp_f = np.random.default_rng(1), weather(0)
    kw = 0.5 + 0.8 * (np.arange(24) > 16) + 0.002 * (temp_f - 68).clip(0) ** 2 + rng.gamma(2, 0.2, (2, 365, 24))
    kw[1][(rng.random((365, 24)) < 0.1) | ((temp_f > 90) & (rng.random((365, 24)) < 0.97))] = np.nan
    return kw, temp_f


def cuts_by_hand(temp_f):
    cuts = list(CUTS_F)
    while cuts:
        edges = [-np.inf, *cuts, np.inf]
        thin = [at for at in range(len(cuts) + 1) if ((temp_f > edges[at]) & (temp_f <= edges[at + 1])).sum() < 20]
        if not thin:
            break
        del cuts[min(thin[0], len(cuts) - 1)]
    return cuts


def spline(temp_f, cuts):
    return np.column_stack([temp_f, *((temp_f - cut).clip(0) for cut in cuts)])


@pytest.mark.parametrize(
    ("temp_f", "expected"),
    [
        (25, [25, 0, 0, 0, 0, 0, 0]),
        (47, [30, 15, 2, 0, 0, 0, 0]),
        (65, [30, 15, 10, 10, 0, 0, 0]),
        (83, [30, 15, 10, 10, 10, 8, 0]),
        (101, [30, 15, 10, 10, 10, 15, 11]),
    ],
)
def test_bins_reproduce_table_5(temp_f, expected):
    assert degrees_in_bins(np.array(float(temp_f))).tolist() == expected


def test_a_bin_of_17_hours_joins_the_one_above():
    assert CUTS_F[kept_cuts(np.array([[20, 17, 30, 50, 50, 50, 19]]))[0]].tolist() == [30, 55, 65, 75]


@given(st.lists(st.integers(0, 45), min_size=7, max_size=7))
def test_pruning_follows_the_written_procedure(counts):
    temp_f = np.repeat([20, 40, 50, 60, 70, 80, 100], counts)
    assert CUTS_F[kept_cuts(np.array([counts]))[0]].tolist() == cuts_by_hand(temp_f)


@pytest.mark.parametrize("with_profiles", [False, True])
def test_towt_equals_statsmodels(homes, with_profiles):
    kw, temp_f = homes
    temps = np.stack([temp_f, (temp_f + weather(5)) / 2]) if with_profiles else temp_f[None]
    later = np.stack([weather(2), weather(3)])[: len(temps)]
    profiles, later_profiles = np.random.default_rng(4).random((2, 2 * with_profiles, 365, 24))
    model = fit_towt(kw, DATES, temps, profiles if with_profiles else None)
    ours = predict(model, LATER, later, later_profiles if with_profiles else None)
    (month, hour), (later_month, later_hour) = calendar(DATES), calendar(LATER)

    def design(hour, temps, cuts, profiles):
        splines = [spline(each.ravel(), kept) for each, kept in zip(temps, cuts, strict=True)]
        return np.hstack([np.eye(168)[hour], *splines, profiles.reshape(-1, 8760).T])

    for home, found in zip(kw.reshape(2, -1), ours.reshape(2, -1), strict=True):
        for season in [(6, 7, 8, 9), (12, 1, 2, 3), (4, 5, 10, 11)]:
            rows, wanted = np.isin(month, season) & ~np.isnan(home), np.isin(later_month, season)
            cuts = [cuts_by_hand(each.ravel()[rows]) for each in temps]
            fit = sm.OLS(home[rows], design(hour, temps, cuts, profiles)[rows]).fit()
            expected = fit.predict(design(later_hour, later, cuts, later_profiles)[wanted])
            assert np.abs(found[wanted] - expected).max() < 1e-8


@pytest.mark.filterwarnings("ignore:The design matrix is rank-deficient")
@pytest.mark.parametrize("target", [1, 3, 7])
def test_caltrack_equals_the_specification_in_statsmodels(homes, target):
    kw, temp_f = homes
    found = predict(fit_caltrack(kw, DATES, temp_f), LATER, weather(2))[1].ravel()
    (month, hour), (later_month, later_hour) = calendar(DATES), calendar(LATER)
    weight = (month == target) + 0.5 * np.isin(month, [target % 12 + 1, (target - 2) % 12 + 1])
    rows = (weight > 0) & ~np.isnan(kw[1].ravel())
    y, temp, hour, weight = (each.ravel()[rows] for each in (kw[1], temp_f, hour, weight))
    plain = sm.WLS(y, np.column_stack([np.ones(len(y)), (50 - temp).clip(0), (temp - 65).clip(0)]), weight).fit()
    occupied = np.array([(plain.resid[hour == each] > 0).mean() > 0.65 for each in range(168)])
    assert 0 < occupied.sum() < 168
    cuts = {mode: cuts_by_hand(temp[occupied[hour] == mode]) for mode in (True, False)}

    def design(hour, temp):
        return np.hstack([np.eye(168)[hour], *(spline(temp, cuts[m]) * (occupied[hour] == m)[:, None] for m in cuts)])

    wanted = later_month == target
    expected = sm.WLS(y, design(hour, temp), weight).fit().predict(design(later_hour, weather(2).ravel())[wanted])
    assert np.abs(found[wanted] - expected).max() < 1e-8


def test_an_hour_of_the_week_that_was_never_seen_is_not_predicted(homes):
    kw, temp_f = homes[0][:1].copy(), homes[1]
    kw[:, :, 3] = np.nan
    for fit in (fit_towt, fit_caltrack):
        gaps = np.isnan(predict(fit(kw, DATES, temp_f), DATES, temp_f))
        assert gaps[..., 3].all() and gaps.sum() == 365


def test_normalized_savings_follow_typical_weather_but_for_a_short_season():
    actual_f, typical_f = weather(0), weather(0) - 3
    savings_kw = (0.1 + 0.02 * (actual_f - 65).clip(0))[None].copy()
    month = calendar(DATES)[0][::24]
    summer, short = np.isin(month, (6, 7, 8, 9)), month == 4
    savings_kw[:, ~summer & ~(short & (np.cumsum(short) <= 20))] = np.nan
    found = normalize(savings_kw, DATES, actual_f, typical_f)
    np.testing.assert_allclose(found[0, summer], 0.1 + 0.02 * (typical_f[summer] - 65).clip(0), atol=1e-9)
    np.testing.assert_array_equal(found[0, ~summer], savings_kw[0, ~summer])
