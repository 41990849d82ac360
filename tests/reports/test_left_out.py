from datetime import datetime

import polars as pl
import pytest

from negawatt.reports.left_out import telling_events
from negawatt.reports.suppression import Rule

WIDE, NARROW = datetime(2025, 7, 1, 16), datetime(2025, 7, 2, 16)


def tells(wide, narrow, rule, public=(), **options):
    """Whether the narrow event's total must be withheld. Each LCA has some meters, each with a load of 1."""
    rows = [
        (lca, start, meters, meters, float(meters), 1 / meters)
        for start, counts in ((WIDE, wide), (NARROW, narrow))
        for lca, meters in {**counts, "All": sum(counts.values())}.items()
    ]
    events = pl.DataFrame(rows, ["lca", "starts_at", "customers", "meters", "load", "largest_share"], orient="row")
    found = telling_events(events, events.filter(pl.col("lca").is_in(["All", *public])), ["lca"], rule, **options)
    return ("All", NARROW) in found.rows()


@pytest.mark.parametrize(("left_out", "wanted"), [(12, True), (15, False), (2, False)])
def test_an_event_that_leaves_out_a_few_businesses_with_a_visible_load_is_withheld(left_out, wanted):
    assert tells({"A": 60, "B": left_out}, {"A": 60}, Rule(15, 0.15)) is wanted


def test_public_groups_are_taken_away_before_judging_who_is_left():
    wide, narrow = {"A": 60, "B": 12, "C": 200}, {"A": 60}
    assert not tells(wide, narrow, Rule(15, 0.15))
    assert tells(wide, narrow, Rule(15, 0.15), public=["C"])


def test_on_one_day_a_single_home_left_out_can_be_seen():
    assert not tells({"A": 500}, {"A": 499}, Rule(100))
    assert tells({"A": 500}, {"A": 499}, Rule(100), same_day=True)
