from dataclasses import replace
from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from negawatt.methods.ex_post import day_prediction
from negawatt.methods.ex_post.registry import ESTIMATORS, Choice, reads_after_notice
from negawatt.methods.ex_post.tournament import MOVED, Entries, run_tournament
from negawatt.simulation.thermostat import Thermostats, simulate_season
from negawatt.simulation.trials import Trial

PLAN = Thermostats(participants=200, pool=700, lcas=1, days=50, events=4, lots="none", effect=0, gaps=0)
DEFAULT = Choice("matched_regression", "euclidean", "shape")
SAME_DAY = replace(DEFAULT, estimator="matched_regression_same_day")


@pytest.fixture(scope="module")
def season():
    return simulate_season(PLAN)


def changed(season, days, change_kw):
    """With something added to the participants' loads on some days."""
    kw = season.kw.copy()
    kw[np.ix_(season.customers["enrolled_on"].is_not_null().to_numpy(), days)] += change_kw
    return replace(season, kw=kw)


def told(season, hours_ahead):
    notice = pl.col("starts_at") - timedelta(hours=hours_ahead)
    return replace(season, dispatches=season.events.with_columns(notified_at=notice))


def hourly(season, choice=DEFAULT):
    return Trial.of(season).solve(choice).hourly().filter(lca="All")


def test_the_ridge_is_least_squares_with_a_row_added_for_each_slope():
    rng = np.random.default_rng(0)
    features, kw, weight = rng.normal(size=(60, 24)), rng.normal(size=(60, 24)), np.ones(60)
    slopes = day_prediction.ridge_slopes(features, kw, weight)
    for hour in (0, 17):
        block = hour // 3
        noise = kw[:, 3 * block : 3 * block + 3].mean(axis=1).std()
        prior = np.diag(noise / np.sqrt(day_prediction._SLOPE_VARIANCES[block]))
        rows = np.block([[np.ones((60, 1)), features], [np.zeros((24, 1)), prior]])
        expected = np.linalg.lstsq(rows, np.append(kw[:, hour], np.zeros(24)))[0][1:]
        assert slopes[:, hour] == pytest.approx(expected, abs=1e-8)


def test_whatever_participants_do_on_an_event_day_is_an_impact_and_leaves_the_reference_alone(season):
    change_kw = np.zeros(24)
    change_kw[7:13], change_kw[13:16], change_kw[16:20] = -0.1, 0.4, -0.5
    before, after = hourly(season), hourly(changed(season, season.event_days, change_kw))
    assert after["reference_kw"].to_numpy() == pytest.approx(before["reference_kw"].to_numpy())
    assert (before["impact_kw"] - after["impact_kw"]).to_numpy() == pytest.approx(np.tile(change_kw, 5), abs=1e-6)
    assert after["se_kw"].to_numpy() == pytest.approx(before["se_kw"].to_numpy(), rel=1e-5)


def test_the_same_day_variant_reads_only_the_hours_before_notice(season):
    pre_cooled = changed(season, season.event_days, 0.4 * np.isin(np.arange(24), range(12, 16)))
    before, after = (hourly(told(each, 4), SAME_DAY)["reference_kw"].to_numpy() for each in (season, pre_cooled))
    assert after == pytest.approx(before)
    assert hourly(pre_cooled, SAME_DAY)["reference_kw"][17] > hourly(season, SAME_DAY)["reference_kw"][17] + 0.1
    design = Trial.of(told(season, 4)).design
    assert not reads_after_notice(SAME_DAY.estimator, design)
    assert reads_after_notice("did_same_day", design)


def tournament(season):
    trial = Trial.of(season)
    return run_tournament(
        list(trial.samples.values()), trial.design, Entries(list(ESTIMATORS), ["euclidean"], ["shape"])
    )


def test_a_same_day_term_is_chosen_where_it_helps_unless_events_move_its_hours(season):
    """Participants have good and bad days that their controls do not share."""
    days = np.arange(PLAN.days)
    moody = changed(season, days, np.where(np.isin(days, season.event_days), 0, (days * 7 % 5 - 2) * 0.2)[:, None])
    assert ESTIMATORS[next(each for each in tournament(moody) if each.chosen).choice.estimator].same_day
    scores = tournament(changed(moody, season.event_days, 1.0 * np.isin(np.arange(24), range(13, 16))))
    barred = {each.choice.estimator for each in scores if each.reason == MOVED}
    assert barred == {"matched_regression_same_day", "did_same_day", "did_ratio_same_day", "matched_panel"}
    assert not getattr(ESTIMATORS[next(each for each in scores if each.chosen).choice.estimator], "same_day", False)


def test_an_event_hotter_than_every_other_day_gets_a_wider_interval(season):
    trial = Trial.of(season)
    days = [replace(day, unseen_share=0.0) for day in trial.design.days]
    errors = [
        replace(trial, design=replace(trial.design, days=(replace(days[0], unseen_share=share), *days[1:])))
        .solve(DEFAULT)
        .events()["se_kw"]
        for share in (0.0, 1.0)
    ]
    assert errors[1][0] > errors[0][0]
    assert errors[1][1] == errors[0][1]


def test_degrees_beyond_are_measured_from_the_hottest_day_without_an_event(season):
    temp_f, first = season.weather.temp_f.copy(), season.event_days[0]
    high_f = temp_f[0].max(axis=1)
    temp_f[:] = temp_f[0]
    temp_f[:, first] += np.delete(high_f, season.event_days).max() + 9 - high_f[first]
    assert Trial.of(replace(season, weather=replace(season.weather, temp_f=temp_f))).design.days[0].beyond_f == 9
