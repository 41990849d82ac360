from datetime import date

import numpy as np
import polars as pl
import pytest

from negawatt.methods.settlement.accuracy import baseline_accuracy
from negawatt.methods.settlement.bills import protected_if_enrolled_after
from negawatt.methods.settlement.money import to_the_cent
from negawatt.methods.settlement.payments import payment_share
from negawatt.settings.settlement import PerformanceBand


def test_half_a_cent_goes_away_from_zero_even_where_floats_fall_short():
    usd = pl.DataFrame({"usd": [1.005, 2.675, -1.005, 0.004999, 1234567.895]}).select(to_the_cent(pl.col("usd")))
    assert [str(each) for each in usd.to_series()] == ["1.01", "2.68", "-1.01", "0.00", "1234567.90"]


def test_a_performance_table_with_steps():
    bands = [
        PerformanceBand(at_least=0),
        PerformanceBand(at_least=0.5, share=0.5),
        PerformanceBand(at_least=0.75, slope=1),
        PerformanceBand(at_least=1.05, share=1.05),
    ]
    assert payment_share(np.array([-1, 0.49, 0.5, 0.74, 0.9, 2]), bands).tolist() == [0, 0, 0.5, 0.5, 0.9, 1.05]


def test_protection_in_a_winter_season_looks_back_to_the_autumn_before_last():
    assert protected_if_enrolled_after(date(2019, 6, 1), "05-01") == date(2018, 5, 1)
    assert protected_if_enrolled_after(date(2019, 1, 1), "11-01") == date(2017, 11, 1)


def test_payment_for_noise_and_unpaid_reduction():
    keys = {"rule": "r", "days": "event", "day_type": "Weekday", "level": "customer"}
    cases = pl.DataFrame(
        keys | {"weight": [1.0, 1, 2], "baseline_kw": [1.4, 0.5, 1.0], "true_kw": 1.0, "real_kw": [0.1, 0.3, 0.2]}
    )
    row = baseline_accuracy(cases).row(0, named=True)
    expected = {
        "mean_error_kw": -0.025,
        "mean_abs_error_kw": 0.225,
        "paid_for_noise_kw": 0.1,
        "unpaid_kw": 0.075,
        "credited_kw": 0.225,
        "p50": 0,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected)
