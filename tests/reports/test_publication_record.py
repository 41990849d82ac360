from dataclasses import replace
from datetime import date, datetime

import polars as pl

from negawatt.methods.groups import with_totals
from negawatt.reports.edition import Edition
from negawatt.reports.publication_record import conflicts, record_of
from negawatt.reports.suppression import Rule, publishable

NUMBER = pl.int_range(pl.len())
CUSTOMERS = pl.DataFrame({"meter_id": [str(at) for at in range(600)]}).with_columns(
    lca=pl.when(NUMBER < 300).then(pl.lit("A")).when(NUMBER < 540).then(pl.lit("B")).otherwise(pl.lit("C")),
    enrolled_on=date(2025, 1, 1),
    left_on=pl.lit(None, pl.Date),
    kw=1.0 + NUMBER % 7,
    even=(NUMBER % 2 == 0).cast(pl.String),
    nearly_even=((NUMBER % 2 == 0) & (NUMBER > 5)).cast(pl.String),
    third=(NUMBER % 3 == 0).cast(pl.String),
)


def version(customers=CUSTOMERS, segment="even", fewest=100):
    customers, group, rule = customers.with_columns(segment_0=segment), ["lca", "segment_0"], Rule(fewest)
    events = (
        with_totals(customers.filter(pl.col("enrolled_on") < date(2025, 7, 1)), group)
        .group_by(group, maintain_order=True)
        .agg(meters=pl.len(), customers=pl.len() * 1.0, observed_kw=pl.col("kw").mean(), load=pl.col("kw").sum())
        .with_columns(event=pl.lit("2025-07-01"), starts_at=datetime(2025, 7, 1), largest_share=0.0, barred=False)
    )
    full = Edition("T", 2025, True, {"segment_0": segment}, {"ex_post_events": events}, {}, pl.DataFrame())
    public = replace(full, tables={"ex_post_events": events.filter(publishable(events, group, rule))})
    return record_of(full, public, customers, rule)


def found(old, new):
    return " ".join(conflicts(old, new, Rule(100)))


def test_versions_that_reveal_nothing_together_draw_no_warning():
    later = CUSTOMERS.head(3).with_columns(meter_id="new" + pl.col("meter_id"), enrolled_on=date(2025, 8, 1))
    assert found(version(), version()) == ""
    assert found(version(), version(segment="third")) == ""
    assert found(version(), version(pl.concat([CUSTOMERS, later]))) == ""


def test_a_segment_that_moves_a_few_customers_is_found():
    assert "too small" in found(version(), version(segment="nearly_even"))


def test_one_customer_fewer_is_found():
    assert "too small" in found(version(), version(CUSTOMERS.slice(1)))


def test_a_group_that_an_earlier_threshold_showed_is_found():
    assert "too small" in found(version(fewest=50), version())


def test_a_restated_meter_is_found():
    assert "restated" in found(version(), version(CUSTOMERS.with_columns(pl.col("kw") + (NUMBER == 0))))
