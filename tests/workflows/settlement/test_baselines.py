"""Each rule on examples worked by hand."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from support import compute, long_form, query, write_study

from negawatt.settings.settlement import READY_RULES

FIRST = date(2019, 6, 1)
DAYS = 45
ALL_RULES = 'baselines = ["high-3-of-5", "5-in-10", "10-in-10", "weather-match"]'


def day(text):
    return (date.fromisoformat(f"2019-{text}") - FIRST).days


def settle(folder, kw, events, settings=ALL_RULES, excluded=None):
    """Meters `m0, m1, ...`, all enrolled. The maximum temperature is 60 F plus the day's number."""
    ids = [f"m{n}" for n in range(len(kw))]
    customers = pl.DataFrame(
        {"meter_id": ids, "lca": ["A", "B"][: len(kw)], "station_id": "S", "enrolled_on": "2019-01-01"}
    )
    weather = long_form(
        "station_id", ["S"], FIRST, np.broadcast_to(60.0 + np.arange(DAYS)[:, None], (1, DAYS, 24)), "temp_f"
    )
    write_study(
        folder, customers, long_form("meter_id", ids, FIRST, kw, "kwh"), weather, events, f"[settlement]\n{settings}"
    )
    if excluded:
        (folder / "data/excluded_days.csv").write_text(excluded)
    return compute(folder, "summed_baselines")


def flat(meters=1):
    """Each day's load is flat at the day's number: 1 June is 0 kW, 1 July is 30 kW."""
    return np.tile(np.arange(DAYS, dtype=float)[:, None], (meters, 1, 24))


def traced(results, rule, event, meter="m0"):
    where = f"rule = '{rule}' AND event = '2019-{event}' AND meter_id = '{meter}'"
    row = results.sql(f"FROM baseline_events WHERE {where} AND (meter_id <> 'All' OR lca = 'All')").row(0, named=True)
    return row | {"days": [text[5:] for text in row["days_used"].split()]}


@pytest.fixture(scope="module")
def july(tmp_path_factory):
    """Events on Tuesday 9 and Wednesday 10 July, and Saturday 13 July. 4 July is a holiday and 2 July is excluded."""
    kw = flat(2)
    kw[1] *= 2
    kw[0, day("07-08"), 14:19] = 1  # The latest weekday has the lowest use in the window.
    kw[0, day("07-03"), 3] = np.nan
    kw[0, day("07-09")] = 100
    kw[0, day("07-10")] = 5
    events = "start,end\n" + "".join(f"2019-{each} 14:00,2019-{each} 19:00\n" for each in ("07-09", "07-10", "07-13"))
    return settle(tmp_path_factory.mktemp("july"), kw, events, excluded="date\n2019-07-02\n")


def test_high_3_of_5_skips_holidays_gaps_excluded_days_and_the_event_before(july):
    for event in ("07-09", "07-10"):
        row = traced(july, "high-3-of-5", event)
        assert row["days"] == ["07-05", "07-01", "06-28"]
        assert (row["baseline_kw"], row["adjustment"]) == (pytest.approx((34 + 30 + 27) / 3), 1)


def test_a_weekend_event_takes_the_highest_of_three_weekend_days_or_holidays(july):
    assert traced(july, "high-3-of-5", "07-13")["days"] == ["07-07"]
    assert traced(july, "10-in-10", "07-13")["days"] == ["07-07", "07-06", "07-04", "06-30"]


def test_5_in_10_is_capped_both_ways(july):
    unadjusted = (34 + 30 + 27 + 26 + 25) / 5
    high, low = traced(july, "5-in-10", "07-09"), traced(july, "5-in-10", "07-10")
    assert (high["baseline_kw"], low["baseline_kw"]) == pytest.approx((unadjusted * 1.4, unadjusted / 1.4))
    assert high["adjustment_status"] == low["adjustment_status"] == "capped"
    assert low["reduction_kwh"] == pytest.approx(5 * (unadjusted / 1.4 - 5))


def test_10_in_10_is_capped_at_20_percent_both_ways(july):
    unadjusted = (1 + 34 + 30 + 27 + 26 + 25 + 24 + 23 + 20 + 19) / 10
    found = [traced(july, "10-in-10", event)["baseline_kw"] for event in ("07-09", "07-10")]
    assert found == pytest.approx([unadjusted * 1.2, unadjusted * 0.8])


def test_weather_match_takes_the_four_nearest_in_maximum_temperature(july):
    row = traced(july, "weather-match", "07-09", "m1")
    assert row["days"] == ["07-08", "07-05", "07-03", "07-01"]
    assert row["adjustment"] == pytest.approx(38 / ((37 + 34 + 32 + 30) / 4))


def test_the_summed_load_has_its_own_days_and_a_gap_in_a_third_of_it_is_a_gap(july):
    row = traced(july, "high-3-of-5", "07-09", "All")
    assert row["days"] == ["07-05", "07-01", "06-28"]
    assert (row["baseline_kw"], row["observed_kw"]) == pytest.approx((34 + 30 + 27, 100 + 76))
    hours = query(july, "FROM baselines WHERE meter_id = 'All' AND rule = 'high-3-of-5' AND event = '2019-07-09'")
    assert hours["hour_ending"].to_list() == [15, 16, 17, 18, 19]


def test_edge_cases_each_have_their_documented_result(tmp_path):
    kw = flat(2)
    kw[1, :, :12] = 0
    kw[0, day("07-09"), [15, 16, 23]] = 30, 33, 36
    events = """start,end,lca
2019-06-03 14:00,2019-06-03 16:00,
2019-06-06 14:00,2019-06-06 16:00,
2019-07-02 01:00,2019-07-02 02:00,A
2019-07-03 06:00,2019-07-03 07:00,B
2019-07-09 19:00,2019-07-09 21:00,
2019-07-11 23:00,2019-07-12 01:00,
"""
    rules = 'baselines = ["5-in-10", "10-in-10", "own"]\n[settlement.rules.own]\nchoose = "latest"\ndays = 2'
    results = settle(tmp_path, kw, events, rules)
    none, short = traced(results, "5-in-10", "06-03"), traced(results, "5-in-10", "06-06")
    assert (none["days_status"], none["baseline_kw"], none["reduction_kwh"]) == ("none", None, None)
    assert (short["days_status"], short["days"]) == ("short", ["06-05", "06-04"])
    early, zero = traced(results, "10-in-10", "07-02"), traced(results, "10-in-10", "07-03", "m1")
    assert (early["adjustment"], early["adjustment_status"]) == (1, "no_hours")
    assert (zero["adjustment"], zero["adjustment_status"]) == (1, "not_positive")
    assert traced(results, "5-in-10", "07-09")["event_day_kw"] == 33  # Midnight cuts off the second hour after.
    assert "07-03" in traced(results, "10-in-10", "07-09")["days"]  # Only LCA B had an event that day.
    overnight = results.sql("FROM baselines WHERE rule = 'own' AND meter_id = 'm0' AND starts_at > '2019-07-11'")
    assert overnight.select("event", "hour_ending", "baseline_kw", "observed_kw").rows() == [
        ("2019-07-11", 24, 38, 40),
        ("2019-07-12", 1, 38, 41),
    ]
    assert {"no_baseline_days", "few_baseline_days", "no_adjustment"} <= set(results.sql("FROM data_issues")["kind"])


def test_every_rule_runs_on_london(london):
    with (london / "study.toml").open("a") as file:
        file.write(f"\n[settlement]\n{ALL_RULES}\n")
    results = compute(london, "baseline_accuracy")
    settled = results.sql(
        "SELECT rule, count(DISTINCT starts_at), count(evaluated_kwh) FROM settlement_events GROUP BY rule"
    )
    assert sorted(settled.rows()) == [(rule, 69, 69) for rule in sorted(READY_RULES)]
    accuracy = results.sql("FROM baseline_accuracy WHERE day_type = 'All' AND days = 'event-like'")
    errors = {(row["rule"], row["level"]): row for row in accuracy.rows(named=True)}
    for rule in READY_RULES:
        assert errors[rule, "summed load"]["mean_abs_error_kw"] < errors[rule, "customer"]["mean_abs_error_kw"] / 2
    assert errors["high-3-of-5", "customer"]["mean_error_kw"] > errors["10-in-10", "customer"]["mean_error_kw"]
