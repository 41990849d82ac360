"""Packing never changes a reading, whichever way its day is stored."""

from decimal import Decimal

import numpy as np
import polars as pl
import pytest
from support import long_form, query, refresh, write_study

from negawatt.intake.meters.micro_kwh import count_and_sum, micro_as_wh, micro_kwh, pack, pack_wh, unpack
from negawatt.workflows.steps import Key


@pytest.mark.parametrize("odd", [2147.483648, -2147.483648, 1e9, 1e-7, 1 / 3])
def test_a_day_is_packed_exactly_or_not_at_all(odd):
    kwh = np.random.default_rng(0).uniform(-2000, 2000, (20_000, 25)).round(6)
    kwh[::7, 3], kwh[15_001, 5] = np.nan, odd
    micro, inexact = pack(kwh)
    assert np.flatnonzero(inexact).tolist() == [15_001]
    kwh[15_001] = np.nan
    np.testing.assert_array_equal(unpack(micro), kwh)
    assert count_and_sum(micro) == (np.count_nonzero(~np.isnan(kwh)), micro_kwh(kwh))


@pytest.mark.parametrize("odd", [32.768, -32.768, 65.537, -70, 0.0005, 1.000001, 2000])
def test_readings_are_held_as_wh_exactly_or_not_at_all(odd):
    kwh = np.random.default_rng(0).uniform(-32.767, 32.767, (8000, 25)).round(3)
    kwh[0, :2] = -32.767, 32.767
    np.testing.assert_array_equal(unpack(pack_wh(kwh.ravel())), kwh.ravel())
    kwh[7001, 5] = odd
    assert pack_wh(kwh.ravel()) is None
    kwh[::7, 3] = np.nan
    wh, inexact = micro_as_wh(pack(kwh)[0])
    assert np.flatnonzero(inexact).tolist() == [7001]
    np.testing.assert_array_equal(unpack(wh[~inexact]), kwh[~inexact])
    assert count_and_sum(wh[~inexact]) == (np.count_nonzero(~np.isnan(kwh[~inexact])), micro_kwh(kwh[~inexact]))


@pytest.mark.parametrize("value", ["0.123457", "30000.000001", "999999999"])
def test_energy_adds_up_exactly(value):
    assert micro_kwh(np.full(600_001, float(value))) == 600_001 * Decimal(value) * 10**6


def test_packed_and_unpacked_days_of_one_meter_are_published_whole(tmp_path):
    kwh = np.random.default_rng(1).uniform(0.5, 2, (3, 10, 24)).round(3)
    kwh[0, 4, 7], kwh[1, 2, 3], kwh[2] = 5000.5, 0.123456789, kwh[2] + 3000
    kwh[0, 6, 1], kwh[0, 7, 2], kwh[1, 8] = -40, 0.1234, -kwh[1, 8]
    kwh[0, 4, 9] = kwh[0, 5, 9] = np.nan
    ids = ["a", "b", "c"]
    write_study(
        tmp_path,
        pl.DataFrame({"meter_id": ids, "lca": "A", "station_id": "S", "enrolled_on": "2024-01-01"}),
        long_form("meter_id", ids, "2024-07-01", kwh, "kwh"),
        long_form("station_id", ["S"], "2024-07-01", np.full((1, 10, 24), 80.0), "temp_f"),
        "start,end\n2024-07-09 14:00,2024-07-09 18:00\n",
    )
    packed = refresh(tmp_path, only=["ami_loads"]).table(Key("ami_loads", 2024, "A"), "ami_loads").sort("meter", "date")
    in_floats = np.isin(np.arange(30), [4, 12, *range(20, 30)])
    np.testing.assert_array_equal(unpack(packed["micro_kwh"].to_numpy())[:, :24], kwh.reshape(30, 24)[~in_floats])
    stored = query(tmp_path, "SELECT kwh FROM meter_hours ORDER BY meter_id, timestamp")["kwh"]
    np.testing.assert_array_equal(stored, kwh[~np.isnan(kwh)].round(9))
    assert query(tmp_path, "SELECT rows, example FROM data_issues WHERE kind = 'spike'").rows() == [(1, "a 2024-07-05")]
