"""Events of every shape, on loads with no noise, so that each answer is known exactly."""

from datetime import date, datetime

import numpy as np
import polars as pl
import pytest
from support import compute, long_form, write_study

FIRST = date(2019, 7, 1)
EVENTS = """start,end,lca
2019-07-09 14:30,2019-07-09 17:00,
2019-07-11 07:00,2019-07-11 09:00,
2019-07-11 17:00,2019-07-11 19:00,North
2019-07-16 22:00,2019-07-17 02:00,
2019-07-23 14:00,2019-07-23 18:00,South
2019-07-25 14:00,2019-07-25 18:00,
2019-07-27 14:00,2019-07-27 18:00,
2019-07-30 14:00,2019-07-30 16:00,North
2019-07-30 14:00,2019-07-30 19:00,South
"""
DROP_KW = {"North": 0.2, "South": 0.5}


@pytest.fixture(
    scope="module", params=['method = "matched_panel"', "", 'randomized_by = "lot"'], ids=["panel", "auto", "lots"]
)
def results(tmp_path_factory, request):
    """Four participants an LCA. In North, one joins on 25 July and one leaves on 27 July."""
    customers = pl.DataFrame(
        {
            "meter_id": [f"m{n:02}" for n in range(24)],
            "lca": ["North", "South"] * 12,
            "station_id": "S",
            "enrolled_on": [date(2019, 7, 25), *[date(2019, 1, 1)] * 7, *[None] * 16],
            "left_on": [None, None, date(2019, 7, 27), *[None] * 21],
            "lot": ["treatment"] * 8 + ["control"] * 16,
        }
    )
    rng = np.random.default_rng(0)
    hours = np.tile(1 + np.arange(24) / 24, 42) + np.repeat(rng.uniform(0, 0.5, 42), 24)
    kw = np.tile(hours, (24, 1))
    for event in pl.read_csv(EVENTS.encode(), try_parse_dates=True).rows(named=True):
        start, end = ((event[name] - datetime(2019, 7, 1)).total_seconds() / 3600 for name in ("start", "end"))
        share = np.clip(end - np.arange(len(hours)), 0, 1) - np.clip(start - np.arange(len(hours)), 0, 1)
        for row, customer in enumerate(customers.drop_nulls("enrolled_on").rows(named=True)):
            enrolled = customer["enrolled_on"] <= event["start"].date() < (customer["left_on"] or date.max)
            if enrolled and event["lca"] in (None, customer["lca"]):
                kw[row] -= DROP_KW[customer["lca"]] * share
    folder = write_study(
        tmp_path_factory.mktemp("windows"),
        customers,
        long_form("meter_id", customers["meter_id"], FIRST, kw.reshape(24, 42, 24), "kwh"),
        long_form("station_id", ["S"], FIRST, np.repeat(rng.uniform(50, 60, (1, 42, 1)), 24, axis=2), "temp_f"),
        EVENTS,
        f'[ex_post]\n{request.param}\n[matching]\ndistance = "euclidean"',
    )
    return compute(folder, "program_impacts")


def hours(results, lca, event):
    return results.sql(f"FROM ex_post_hourly WHERE lca = '{lca}' AND event = '{event}' ORDER BY hour_ending")


def events(results, lca, event):
    return results.sql(f"FROM ex_post_events WHERE lca = '{lca}' AND event = '{event}' ORDER BY starts_at")


def test_a_partial_hour_has_its_share_of_the_impact(results):
    day = hours(results, "South", "2019-07-09")
    assert day["event_share"].to_list()[13:18] == [0, 0.5, 1, 1, 0]
    assert day["impact_kw"].to_list() == pytest.approx((0.5 * day["event_share"]).to_list(), abs=1e-7)
    assert events(results, "South", "2019-07-09")["impact_kw"].item() == pytest.approx((0.5 * 0.25 + 1) / 2.5)


def test_two_events_in_a_day_each_count_their_own_customers(results):
    both = events(results, "All", "2019-07-11")
    assert both["customers"].to_list() == [7, 3]
    assert both["impact_kw"].to_list() == pytest.approx([(3 * 0.2 + 4 * 0.5) / 7, 0.2])
    evening = hours(results, "All", "2019-07-11").row(17, named=True)
    assert evening["event_share"] == pytest.approx(3 / 7)
    assert evening["impact_mw"] == pytest.approx(3 * 0.2 / 1000)


def test_an_event_across_midnight_is_one_event_and_marks_both_dates(results):
    event = events(results, "South", "2019-07-16").row(0, named=True)
    assert (event["ends_at"], event["impact_kw"]) == (datetime(2019, 7, 17, 2), pytest.approx(0.5))
    assert events(results, "South", "2019-07-17").is_empty()
    assert hours(results, "South", "2019-07-16")["event_share"].to_list() == [0] * 22 + [1, 1]
    assert hours(results, "South", "2019-07-17")["impact_kw"].to_list() == pytest.approx([0.5] * 2 + [0] * 22, abs=1e-7)


def test_an_lca_that_was_not_dispatched_has_no_rows(results):
    assert hours(results, "North", "2019-07-23").is_empty()
    assert events(results, "All", "2019-07-23")["customers"].item() == 4


def test_customers_count_from_the_day_they_join_until_the_day_before_they_leave(results):
    assert [events(results, "North", f"2019-07-{day}")["customers"].item() for day in (16, 25, 27)] == [3, 4, 3]


def test_dispatches_with_one_start_and_different_ends_keep_their_own_hours(results):
    north = events(results, "North", "2019-07-30").row(0, named=True)
    assert (north["ends_at"].hour, north["impact_kw"]) == (16, pytest.approx(0.2))
    assert events(results, "All", "2019-07-30")["ends_at"].item().hour == 19


def test_the_average_is_the_mean_of_the_events_with_the_most_common_window(results):
    typical = pl.concat(events(results, "All", f"2019-07-{day}") for day in (23, 25, 27))
    average = events(results, "All", "Average").row(0, named=True)
    for column in ("customers", "impact_mw", "reference_mw"):
        assert average[column] == pytest.approx(typical[column].mean())
    assert hours(results, "All", "Average")["impact_mw"][14:18].mean() == pytest.approx(average["impact_mw"])


def test_weekend_events_get_weekend_days_and_holidays_and_no_event_day_is_compared(results):
    pairs = results.sql(
        "SELECT event, date, isodow(date) > 5 OR date = '2019-07-04' AS weekend FROM event_comparison_days"
    )
    assert (pairs["weekend"] == (pairs["event"] == "2019-07-27")).all()
    assert not set(pairs["date"].cast(str)) & set(pairs["event"])
