"""Each rule on examples worked by hand, and against a plain loop."""

from datetime import date, timedelta

import numpy as np
import polars as pl
import pytest
from support import long_form, query, refresh, write_study

from negawatt.methods.settlement.day_matching import ADJUSTMENT_STATUS, History, Window, day_matching_baseline
from negawatt.settings.settlement import READY_RULES, BaselineRule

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
    refresh(folder, only=["summed_baselines"])
    return folder


def flat(meters=1):
    """Each day's load is flat at the day's number: 1 June is 0 kW, 1 July is 30 kW."""
    return np.tile(np.arange(DAYS, dtype=float)[:, None], (meters, 1, 24))


def traced(folder, rule, event, meter="m0"):
    where = f"rule = '{rule}' AND event = '2019-{event}' AND meter_id = '{meter}'"
    row = query(folder, f"FROM baseline_events WHERE {where} AND (meter_id <> 'All' OR lca = 'All')").row(0, named=True)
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
    folder = settle(tmp_path, kw, events, rules)
    none, short = traced(folder, "5-in-10", "06-03"), traced(folder, "5-in-10", "06-06")
    assert (none["days_status"], none["baseline_kw"], none["reduction_kwh"]) == ("none", None, None)
    assert (short["days_status"], short["days"]) == ("short", ["06-05", "06-04"])
    early, zero = traced(folder, "10-in-10", "07-02"), traced(folder, "10-in-10", "07-03", "m1")
    assert (early["adjustment"], early["adjustment_status"]) == (1, "no_hours")
    assert (zero["adjustment"], zero["adjustment_status"]) == (1, "not_positive")
    assert traced(folder, "5-in-10", "07-09")["event_day_kw"] == 33  # Midnight cuts off the second hour after.
    assert "07-03" in traced(folder, "10-in-10", "07-09")["days"]  # Only LCA B had an event that day.
    overnight = query(folder, "FROM baselines WHERE rule = 'own' AND meter_id = 'm0' AND starts_at > '2019-07-11'")
    assert overnight.select("event", "hour_ending", "baseline_kw", "observed_kw").rows() == [
        ("2019-07-11", 24, 38, 40),
        ("2019-07-12", 1, 38, 41),
    ]
    assert {"no_baseline_days", "few_baseline_days", "no_adjustment"} <= set(query(folder, "FROM data_issues")["kind"])


def plain_loop(kw, temp_f, usable, dates, weekend, event_day, start, end, rule):
    count, pool = rule.day_counts(weekend[event_day])
    days = [
        d
        for d in reversed(range(event_day))
        if weekend[d] == weekend[event_day]
        and usable[d]
        and not np.isnan(kw[d]).any()
        and dates[event_day] - dates[d] <= timedelta(rule.lookback_days)
    ][:pool]
    if rule.choose == "highest":
        days.sort(key=lambda d: -sum(kw[d, start:end]))
    if rule.choose == "weather":
        days.sort(key=lambda d: abs(temp_f[d] - temp_f[event_day]))
    if not days:
        return np.full(24, np.nan)
    shape = sum(kw[d] for d in days[:count]) / len(days[:count])
    before, after = start - rule.buffer_before, end + rule.buffer_after
    hours = [*range(before - rule.hours_before, before), *range(after, after + rule.hours_after)]
    hours = [hour for hour in hours if 0 <= hour < 24 and not np.isnan(kw[event_day, hour])]
    if sum(shape[hours]) <= 1e-9:
        return shape
    return shape * min(max(sum(kw[event_day, hours]) / sum(shape[hours]), rule.cap_low), rule.cap_high or np.inf)


@pytest.mark.parametrize(
    "rule", [*READY_RULES.values(), BaselineRule(days=2, of_days=7, lookback_days=12, hours_after=3)]
)
def test_a_plain_loop_agrees_on_random_data(rule):
    rng = np.random.default_rng(0)
    kw = rng.integers(-3, 7, (25, 120, 24)).astype(float)
    kw[rng.random(kw.shape) < 0.01] = np.nan
    dates = np.datetime64(FIRST) + np.sort(rng.choice(150, 120, replace=False))
    temp_f, usable, weekend = rng.integers(60, 90, (25, 120)) * 1.0, rng.random((25, 120)) < 0.8, ~np.is_busday(dates)
    history = History(dates, weekend, kw, usable & ~np.isnan(kw).any(axis=2), temp_f)
    statuses = set()
    for event_day in range(0, 120, 7):
        start, end = np.sort(rng.choice(25, 2, replace=False))
        fast = day_matching_baseline(history, np.arange(25), Window(event_day, start, end), rule)
        slow = [
            plain_loop(kw[m], temp_f[m], usable[m], dates.tolist(), weekend, event_day, start, end, rule)
            for m in range(25)
        ]
        np.testing.assert_allclose(fast.baseline_kw, slow, atol=1e-12)
        statuses |= {ADJUSTMENT_STATUS[each] for each in fast.adjustment_status}
    assert {"applied", "capped"} <= statuses or not rule.hours_before + rule.hours_after


def test_every_rule_runs_on_london(london):
    with (london / "study.toml").open("a") as file:
        file.write(f"\n[settlement]\n{ALL_RULES}\n")
    refresh(london, only=["baseline_accuracy"])
    settled = query(
        london, "SELECT rule, count(DISTINCT starts_at), count(evaluated_kwh) FROM settlement_events GROUP BY rule"
    )
    assert sorted(settled.rows()) == [(rule, 69, 69) for rule in sorted(READY_RULES)]
    accuracy = query(london, "FROM baseline_accuracy WHERE day_type = 'All' AND days = 'event-like'")
    errors = {(row["rule"], row["level"]): row for row in accuracy.rows(named=True)}
    for rule in READY_RULES:
        assert errors[rule, "summed load"]["mean_abs_error_kw"] < errors[rule, "customer"]["mean_abs_error_kw"] / 2
    assert errors["high-3-of-5", "customer"]["mean_error_kw"] > errors["10-in-10", "customer"]["mean_error_kw"]
