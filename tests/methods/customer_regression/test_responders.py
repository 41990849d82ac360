import numpy as np
import polars as pl
import pytest

from negawatt.methods.customer_regression import responders
from negawatt.methods.customer_regression.customer_errors import EventHours

CUSTOMERS, PLACEBOS = 6000, 20
DAYS = np.array([0, 1, 2, 20, 21, 40, 41, 60])


def shares(dates, growth):
    """Of customers who do nothing. Events are noisier than other days, run together, and share a model's error."""
    rng, events = np.random.default_rng(0), np.arange(len(DAYS))
    days_kw = rng.multivariate_normal(0 * DAYS, 0.4 ** np.abs(DAYS[:, None] - DAYS), CUSTOMERS)
    impact_kw = 1.3 * (days_kw + rng.normal(0, np.sqrt(2 / PLACEBOS), (CUSTOMERS, 1)))
    impact_kw += rng.normal(0, 0.6, (CUSTOMERS, 1))  # Of reaching 30% beyond the load of other days.
    placebo_kw = rng.normal(size=(CUSTOMERS, 1, PLACEBOS)).repeat(len(DAYS), axis=1)
    hours = EventHours.of(events, events, np.ones((CUSTOMERS, len(DAYS), 24)))
    se_kw = np.sqrt((placebo_kw**2).mean(axis=2))
    rows = responders.response(hours, impact_kw, se_kw, placebo_kw, events, dates, growth)
    verdicts = responders.classify(rows, 0.9, "placebo")
    return verdicts.select((pl.col("response", "placebo_response") == "reduced").mean()).row(0)


def test_the_test_picks_one_in_twenty_who_did_nothing():
    growth = responders.error_growth(np.full((CUSTOMERS, len(DAYS)), 2.6), np.full((CUSTOMERS, len(DAYS), 3), 2.0))
    assert shares(np.datetime64("2024-07-01") + DAYS, growth) == pytest.approx((0.05, 0.05), abs=0.012)


def test_taking_events_as_independent_picks_far_more():
    assert shares(None, None)[0] > 0.15
