"""Each rule against a plain loop."""

from datetime import date, timedelta

import numpy as np
import pytest

from negawatt.methods.settlement.day_matching import ADJUSTMENT_STATUS, History, Window, day_matching_baseline
from negawatt.settings.settlement import CAISO_RULES, READY_RULES, BaselineRule

FIRST = date(2019, 6, 1)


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


def caiso_baseline(rule, event_day, had_event):
    """The unadjusted baseline of a meter that uses as many kW as the number of the day, from Saturday 1 June."""
    dates = np.datetime64(FIRST) + np.arange(event_day + 1)
    kw = np.arange(event_day + 1.0)[None, :, None] * np.ones(24)
    history = History(dates, ~np.is_busday(dates), kw, ~np.isin(np.arange(event_day + 1), had_event)[None], kw[..., 0])
    baseline = day_matching_baseline(history, np.arange(1), Window(event_day, 16, 21), CAISO_RULES[rule])
    return baseline.baseline_kw[0, 17] / baseline.adjustment[0]


def test_caisos_10_in_10_needs_five_days_and_makes_them_up_with_the_highest_event_days():
    assert np.isnan(caiso_baseline("caiso-10-in-10", 6, []))
    assert caiso_baseline("caiso-10-in-10", 11, [3, 4, 5, 10]) == pytest.approx(np.mean([2, 6, 9, 10, 5]))
    assert caiso_baseline("caiso-10-in-10", 11, [10]) == pytest.approx(np.mean([2, 3, 4, 5, 6, 9]))


def test_caisos_5_in_10_weights_three_of_five_weekend_days():
    assert caiso_baseline("caiso-5-in-10", 28, []) == pytest.approx(0.5 * 22 + 0.3 * 21 + 0.2 * 15)
