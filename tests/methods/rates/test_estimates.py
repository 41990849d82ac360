"""The two designs on monthly loads, against statsmodels and against answers that are known."""

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from pydantic import ValidationError

from negawatt.methods.rates.by_lot import ByLot
from negawatt.methods.rates.comparison import Homes
from negawatt.methods.rates.forecast import PastDays
from negawatt.methods.rates.matched import Matched
from negawatt.methods.rates.months import WEEKDAY, Months, rank_peak_days
from negawatt.methods.rates.sums import group_sums
from negawatt.methods.rates.tables import Totals
from negawatt.methods.rates.tariff import RateYear, period_of_each_hour
from negawatt.settings.rate import RateSettings

RATE = RateSettings(periods=[{"name": "Peak", "hours": [16, 21], "days": "weekdays"}])
JULY_2025, HOUR = 18, 17


def months_between(first, last):
    dates = np.arange(np.datetime64(first), np.datetime64(last))
    days = pl.DataFrame({"date": dates, "is_weekend": ~np.is_busday(dates)})
    return Months.of(rank_peak_days(days.with_columns(is_used=True, temp_f=60.0, mw=1.0)))


MONTHS, YEAR = months_between("2024-01-01", "2026-01-01"), months_between("2025-01-01", "2026-01-01")


def homes_of(monthly_kw, moves, weight=1.0):
    """Flat days of `home x 24 months` loads. Those who move do so on 1 January 2025."""
    moved = np.where(moves, np.datetime64("2025-01-01"), np.datetime64("NaT", "D"))
    customers = pl.DataFrame({"enrolled_on": moved}).with_columns(left_on=pl.lit(None, pl.Date), weight=weight)
    kw = np.broadcast_to(monthly_kw[:, :, None, None], (*monthly_kw.shape, 4, 24))
    return Homes.of(customers, kw, MONTHS, np.zeros(len(kw), int), np.full((1, 24, 4, 24), 62.0), RATE)


def matched(homes):
    return Matched.of(homes, homes.station, 3, "euclidean", 4)


def years_peak(design):
    contrasts = [[design.contrast(month, kind) for kind in range(3)] for month in range(12, 24)]
    year, everyone = RateYear.of(YEAR, RATE), np.ones(len(design.homes.kw), bool)
    sums = group_sums(design.homes, year, contrasts, np.zeros((1, 24, 4, 24)), everyone)
    totals = Totals(pl.DataFrame({"lca": ["All"]}), {name: each[None] for name, each in sums.items()}, year)
    return totals.periods().filter(day_type="Average weekday", period="Peak")


def test_a_months_impact_and_error_are_those_of_weighted_least_squares():
    rng, moves = np.random.default_rng(0), np.arange(60) < 20
    kw = rng.lognormal(0, 0.4, (60, 1)) + rng.normal(0, 0.1, (60, 24))
    design = matched(homes := homes_of(kw, moves, pl.Series(rng.uniform(1, 3, 60))))
    found = design.contrast(JULY_2025, WEEKDAY)(np.ones(60, bool))

    controls = design.control[0, moves]
    weight = homes.weight * moves + np.bincount(controls.ravel(), np.repeat(homes.weight[moves] / 3, 3), 60)
    assert np.bincount(controls.ravel()).max() > 1
    change = kw[:, JULY_2025] - kw[~moves, JULY_2025].sum() / kw[~moves, 6].sum() * kw[:, 6]
    used = weight > 0
    fit = sm.WLS(change[used], sm.add_constant(moves[used] * 1.0), weight[used]).fit(cov_type="HC2")
    assert found.impact_kw[HOUR] == pytest.approx(-fit.params[1], abs=1e-6)
    assert np.linalg.norm(found.error_kw[:, HOUR]) == pytest.approx(fit.bse[1], rel=1e-5)


def test_the_years_error_is_clustered_by_home():
    rng, moves = np.random.default_rng(1), np.arange(400) < 200
    kw = 1 + rng.normal(0, 0.2, (400, 1)) + rng.normal(0, 0.05, (400, 24))
    kw[:, :12] = np.nan
    year = years_peak(ByLot(homes_of(kw, moves), 1 + moves)).filter(months="All")
    home, month = np.indices((400, 12)).reshape(2, -1)
    terms = np.column_stack([moves[home], np.eye(12)[month]])
    fit = sm.WLS(kw[:, 12:].ravel(), terms, YEAR.days[month, WEEKDAY]).fit(
        cov_type="cluster", cov_kwds={"groups": home}
    )
    assert year["impact_kw"].item() == pytest.approx(-fit.params[0], abs=1e-9)
    assert year["se_kw"].item() == pytest.approx(fit.bse[0], rel=0.01)


def test_matching_on_a_noisy_year_does_not_bring_regression_to_the_mean():
    rng, moves = np.random.default_rng(2), np.arange(3000) < 1000
    kw = 2 + 0.15 * moves[:, None] + rng.normal(0, 0.15, (3000, 1)) + rng.normal(0, 0.4, (3000, 24))
    year = years_peak(matched(homes_of(kw, moves))).filter(months="All").row(0, named=True)
    # Matched on the very months that are differenced, the impact would be about -0.05 kW.
    assert abs(year["impact_kw"]) < 2.5 * year["se_kw"] < 0.03


def test_an_offer_is_measured_for_those_who_accept_although_they_differ():
    rng, offered = np.random.default_rng(3), np.arange(4000) % 2 == 0
    willing = rng.random(4000) < 0.4
    kw = rng.lognormal(0, 0.3, (4000, 1)) + rng.normal(0, 0.05, (4000, 24))
    kw[:, 12:] += 0.3 * willing[:, None] - 0.2 * (willing & offered)[:, None]
    design = ByLot(homes_of(kw, willing & offered), 1 + offered)
    found = design.contrast(JULY_2025, WEEKDAY)(np.ones(4000, bool))
    assert abs(found.impact_kw[HOUR] - 0.2) < 2.5 * np.linalg.norm(found.error_kw[:, HOUR]) < 0.04
    assert design.contrast(JULY_2025, WEEKDAY)(willing & offered) is None


def test_a_drift_before_the_move_is_measured_in_kw_a_year():
    rng, moves = np.random.default_rng(4), np.arange(900) < 300
    kw = rng.lognormal(0, 0.3, (900, 1)) + rng.normal(0, 0.02, (900, 24)) + 0.1 * moves[:, None] * np.arange(24) / 12
    (gap,) = matched(homes_of(kw, moves)).gaps()
    np.testing.assert_allclose(gap.gap_kw, 0.1, rtol=0.15)


def test_a_home_that_misses_a_hot_week_keeps_its_mean():
    typical_kw = np.ones((len(YEAR.dates), 24))
    typical_kw[5:12] = 3
    kw = np.stack([2 * typical_kw] * 3)
    kw[1, 5:12], kw[2, :20] = np.nan, np.nan
    whole, gappy, empty = YEAR.mean_loads(kw, typical_kw)[:, 0, WEEKDAY, HOUR]
    assert gappy == pytest.approx(whole)
    assert np.isnan(empty)


def test_the_peak_day_is_the_highest_weekday_without_an_event():
    days = pl.DataFrame(
        {
            "date": np.arange(np.datetime64("2025-07-05"), np.datetime64("2025-07-10")),
            "is_weekend": [True, True, False, False, False],
            "is_used": [True, True, False, True, True],
            "temp_f": [99.0, 90, 95, 80, 85],
            "mw": [9.0, 9, 8, 7, 6],
        }
    )
    no_load = days.with_columns(mw=pl.lit(None, pl.Float64))
    for rows, day in ((days, 8), (no_load, 9), (no_load.with_columns(pl.col("temp_f") - 40), 8)):
        assert rank_peak_days(rows).filter(peak_rank=1)["date"].item().day == day


def test_periods_may_cross_midnight_but_not_overlap():
    night = {"name": "Night", "hours": [22, 6], "months": [1]}
    rate = RateSettings(periods=[night, *RATE.model_dump()["periods"]])
    assert rate.period_names() == ["Peak", "Night", "Off peak"]
    assert period_of_each_hour(rate)[0, WEEKDAY].tolist() == [1] * 6 + [2] * 10 + [0] * 5 + [2] + [1] * 2
    with pytest.raises(ValidationError, match="Night and Late both cover 23:00"):
        RateSettings(periods=[night, {"name": "Late", "hours": [23, 24]}])
    with pytest.raises(ValidationError, match="add old_usd_per_kwh, other_usd_per_kwh"):
        RateSettings(periods=[night | {"usd_per_kwh": 0.2}])


def test_a_forecast_follows_the_weather_and_only_months_with_the_same_periods():
    month, temp_f = np.arange(5, 11), np.array([70.0, 75, 85, 80, 78, 72])[:, None] * np.ones(24)
    impact_kw = np.where(np.isin(month, [5, 10])[:, None], 0, 0.1 + 0.01 * (temp_f - 70))
    past = PastDays(month, month < 0, np.ones(6), temp_f, 1 + 0.1 * (temp_f - 70), impact_kw, 0.01 + 0 * temp_f)
    found = past.predict(7, np.full(24, 92.0), np.arange(6, 10))
    assert (found.reference_kw[0], found.impact_kw[0]) == pytest.approx((3.2, 0.32), rel=0.01)
    assert found.temp_outside_data
    assert past.predict(1, np.full(24, 50.0), np.array([1, 2])) is None
