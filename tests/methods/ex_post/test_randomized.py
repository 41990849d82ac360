"""With other days that say nothing about a customer, the estimator must be the textbook one."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm

from negawatt.simulation.thermostat import Thermostats, simulate_season
from negawatt.simulation.trials import accuracy, estimate_by_lots

PLAN = Thermostats(participants=240, lcas=1, days=30, events=3, gaps=0)


def without_other_days(plan):
    season = simulate_season(plan)
    kw = np.ones(season.kw.shape)
    kw[:, season.event_days] = season.kw[:, season.event_days]
    customers = season.customers.with_columns(pl.col("station_id").min())
    return replace(season, kw=kw, customers=customers), kw[:, season.event_days, plan.window].mean(axis=2)


def events(season):
    return estimate_by_lots(season).filter(pl.col("hour_ending").is_null(), lca="All")


def difference(kw, is_called):
    return sm.OLS(-kw, sm.add_constant(is_called * 1.0)).fit(cov_type="HC1")


def test_a_holdout_is_the_difference_of_means_with_its_robust_error():
    season, kw = without_other_days(PLAN)
    found = events(season)
    for event, resting in enumerate("ABC"):
        expected = difference(kw[:, event], (season.customers["lot"] != resting).to_numpy())
        assert (found["impact_kw"][event], found["se_kw"][event]) == pytest.approx(
            (expected.params[1], expected.bse[1])
        )


def test_the_average_event_of_a_fixed_control_group_has_the_error_of_each_customers_own_average():
    season, kw = without_other_days(replace(PLAN, lots="fixed"))
    expected = difference(kw.mean(axis=1), (season.customers["lot"] != "C").to_numpy())
    average = events(season).row(-1, named=True)
    assert (average["impact_kw"], average["se_kw"]) == pytest.approx((expected.params[1], expected.bse[1]))


def test_an_offer_gives_its_effect_over_the_share_who_joined():
    season, kw = without_other_days(replace(PLAN, lots="offer", pool=360))
    asked = season.customers.with_columns(lot=pl.when(lot="C").then(pl.lit("no")).otherwise(pl.lit("yes")))
    is_asked, joined = (asked["lot"] == "yes").to_numpy(), asked["enrolled_on"].is_not_null().to_numpy()
    take_up = joined[is_asked].mean()
    impact_kw = difference(kw[:, 0], is_asked).params[1] / take_up
    se_kw = difference(kw[:, 0] + impact_kw * joined, is_asked).bse[1] / take_up
    found = events(replace(season, customers=asked))
    assert (found["impact_kw"][0], found["se_kw"][0]) == pytest.approx((impact_kw, se_kw))


def test_other_days_cut_the_noise_and_the_truth_is_recovered():
    plan = replace(PLAN, participants=900, lots="fixed")
    adjusted = estimate_by_lots(simulate_season(plan))
    average = adjusted.filter(pl.col("hour_ending").is_null(), lca="All").row(-1, named=True)
    assert average["se_kw"] < 0.7 * events(without_other_days(plan)[0])["se_kw"][-1]
    assert abs(accuracy(adjusted)["bias_kw"]) < 3 * average["se_kw"]
