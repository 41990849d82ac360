from datetime import datetime
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

import negawatt

ZONE = "America/Los_Angeles"


def test_quarter_hours_of_kw_that_end_at_their_stamps_are_summed_to_hours():
    stamps = pd.date_range("2024-07-01 07:15", periods=8, freq="15min")
    frame = pd.DataFrame({"meter_id": "007", "kwh": [1, 2, 3, 4, 4, 4, 4, 4.0]}, index=stamps)
    loads = negawatt.read_meters(frame, timezone=ZONE, timestamps="end", unit="kW", meters={"timezone": "UTC"})
    midnight = datetime(2024, 7, 1, tzinfo=ZoneInfo(ZONE))
    assert loads.rows() == [("007", "delivered", midnight, 2.5), ("007", "delivered", midnight.replace(hour=1), 4)]


def test_a_folder_equals_the_studys_meter_hours(finished_study_template):
    loads = negawatt.read_meters(finished_study_template / "data/meters", timezone=ZONE)
    with negawatt.open_results(finished_study_template) as results:
        stored = results.polars("meter_hours")
    assert loads.equals(stored.with_columns(stored["timestamp"].dt.convert_time_zone(ZONE)))


def test_readings_that_are_left_out_raise_a_warning_that_names_the_file(tmp_path):
    stamps = pd.date_range("2024-07-01", periods=7, freq="15min")
    pd.DataFrame({"meter_id": "A", "timestamp": stamps, "kwh": 0.5}).to_csv(tmp_path / "july.csv", index=False)
    with pytest.warns(negawatt.DataWarning, match="july.csv"):
        assert negawatt.read_meters(tmp_path, timezone=ZONE)["kwh"].to_list() == [2.0]
    assert [path.name for path in tmp_path.iterdir()] == ["july.csv"]


def test_an_empty_folder_is_a_clear_error(tmp_path):
    with pytest.raises(negawatt.InputError, match="no readings"):
        negawatt.read_meters(tmp_path, timezone=ZONE)
