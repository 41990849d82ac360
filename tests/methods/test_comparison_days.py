import numpy as np
import polars as pl
import pytest

from negawatt.methods.comparison_days import Calendar, choose_comparison_days, mark_days
from negawatt.methods.weather import Weather
from negawatt.settings.ex_post import ExPostSettings


def choose(daily_f, events, enrollment=None, ineligible=(), peak_mw=None, **settings):
    """The chosen days and each event's days, as positions. `daily_f` is `station x day`; every day is a weekday."""
    temp_f = np.repeat(np.array(daily_f, float)[..., None], 24, axis=2)
    position = np.arange(temp_f.shape[1])
    dates = np.datetime64("2019-01-01") + position
    weather = Weather(pl.Series([f"S{n}" for n in range(len(temp_f))]), dates, temp_f, temp_f, temp_f)
    calendar = Calendar(dates, np.isin(position, events), ~np.isin(position, [*events, *ineligible]), position < 0)
    enrollment = np.array(enrollment or [1] * len(temp_f), float)
    days, pairs = choose_comparison_days(calendar, weather, enrollment, ExPostSettings(**settings), peak_mw)
    day_number = pl.col(pl.Date).dt.ordinal_day() - 1
    return dict(days.with_columns(day_number).rows()), pairs.with_columns(day_number)


def test_the_nearest_day_follows_the_enrollment_weighted_profile():
    daily_f = [[100, 99, 80], [70, 50, 70]]
    assert choose(daily_f, [0], [9, 1], nearest_days=1)[0] == {1: "nearest"}
    assert choose(daily_f, [0], [1, 9], nearest_days=1)[0] == {2: "nearest"}


def test_a_day_that_is_nearest_at_three_stations_joins_but_not_at_two():
    assert choose([[90, 92, 90]] * 3 + [[90, 90, 60]], [0], nearest_days=1)[0] == {1: "nearest", 2: "stations"}
    assert choose([[90, 92, 90]] * 2 + [[90, 90, 60]] * 2, [0], nearest_days=1)[0] == {1: "nearest"}


@pytest.mark.parametrize(("direction", "trigger_f", "day"), [("above", 98, 2), ("below", 30, 3)])
def test_the_trigger_adds_eligible_extreme_days(direction, trigger_f, day):
    days, _ = choose(
        [[70, 71, 99, 25, 104, 20]],
        [0],
        ineligible=[4, 5],
        nearest_days=1,
        trigger_temp_f=trigger_f,
        trigger_direction=direction,
    )
    assert days == {1: "nearest", day: "trigger"}


def test_events_spread_over_a_year_are_each_compared_with_their_own_season():
    daily_f = [55 - 25 * np.cos(2 * np.pi * np.arange(365) / 365)]
    _, pairs = choose(daily_f, [20, 100, 190])
    assert (pairs["date"] - pairs["event_date"]).abs().max() <= 45
    assert pairs["distance_f"].max() < 5
    assert pairs.group_by("event_date").len()["len"].min() >= 10


def test_listed_days_are_all_used_unless_they_are_ineligible():
    days, pairs = choose(
        [[90, 50, 89, 60, 70]], [0], ineligible=[3], comparison_days=["2019-01-02", "2019-01-04", "2019-01-05"]
    )
    assert days == {1: "listed", 4: "listed"}
    assert pairs["date"].to_list() == [1, 4]


def test_system_load_chooses_the_days_of_each_event_that_has_it():
    daily_f, peak_mw = [[90, 90, 70, 60, 61]], np.array([4000, 3000, 3900, np.nan, 2000])
    assert choose(daily_f, [0, 3], peak_mw=peak_mw, nearest_days=1)[0] == {2: "system load", 4: "nearest"}


@pytest.mark.parametrize(("daily_f", "extreme"), [([99, 80, 90, 70], 2), ([20, 30, 40, 50], 1)])
def test_the_extreme_days_are_the_hottest_for_a_hot_event_and_the_coldest_for_a_cold_one(daily_f, extreme):
    dates, temp_f = np.datetime64("2019-01-01") + np.arange(4), np.repeat(np.array([daily_f], float)[..., None], 24, 2)
    pairs = pl.DataFrame({"event_date": dates[[0, 0, 0]], "date": dates[1:]})
    marks = mark_days(dates, Weather(pl.Series(["S"]), dates, temp_f, temp_f, temp_f), np.ones(1), pairs)
    assert marks["is_extreme"].arg_true().to_list() == [extreme]
    assert marks["is_cold"][0] == (daily_f[0] < 60)
