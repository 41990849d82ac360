from datetime import datetime

import numpy as np
import polars as pl
import pytest

from negawatt.methods.dead_meters import dead_hours, has_flat_hours

DATES = np.arange("2024-06-01", "2024-08-30", dtype="datetime64[D]")
EVENTS = pl.DataFrame({"starts_at": [datetime(2024, 7, 11, 14)], "ends_at": [datetime(2024, 7, 11, 18)]})
MIDNIGHT = 40 * 24


def site(size_kw=100):
    return size_kw * np.random.default_rng(0).uniform(0.5, 1.5, (1, len(DATES), 24))


def found(kw):
    dead = dead_hours(kw, DATES, EVENTS)
    assert has_flat_hours(kw).item() or not dead.any()
    return (np.flatnonzero(dead) - MIDNIGHT).tolist()


@pytest.mark.parametrize(
    ("first", "last", "value"),
    [(1, 23, 0), (1, 23, 77.7), (9, 16, 0), (14, 90, 0), (-300, 400, 0), (-30, -25, 0)],
    ids=["all day", "stuck", "from the morning", "never restarts", "for a month", "another day"],
)
def test_a_failure_is_a_gap_from_end_to_end(first, last, value):
    kw = site()
    kw.reshape(-1)[MIDNIGHT + first : MIDNIGHT + last] = value
    assert found(kw) == list(range(first, last))


@pytest.mark.parametrize(("first", "last", "value"), [(14, 18, 0), (12, 20, 0), (13, 31, 0), (14, 24, 20)])
def test_a_shutdown_for_the_event_counts(first, last, value):
    kw = site()
    kw.reshape(-1)[MIDNIGHT + first : MIDNIGHT + last] = value
    assert found(kw) == []


def test_a_site_that_is_often_off_keeps_its_zeros():
    kw = site()
    kw[0, np.random.default_rng(1).random(len(DATES)) < 0.3] = kw[0, 40] = 0
    assert found(kw) == []


@pytest.mark.parametrize("sunny_share", [0.06, 0.8])
def test_a_solar_home_keeps_its_zeros_by_day_but_not_through_the_night(sunny_share):
    kw = site(1)
    kw[0, np.arange(0, len(DATES), 1 / sunny_share).astype(int), 9:16] = kw[0, 40, 9:16] = 0
    assert found(kw) == []
    kw[0, 40] = 0
    assert found(kw) == list(range(24))


def test_an_empty_home_is_not_a_stuck_meter():
    kw = site(1)
    kw[0, 38:45] = 0.3
    assert found(kw) == []
    kw[0, 38:45] = 0.9
    assert len(found(kw)) == 7 * 24
