"""From a meter file to `meter_hours`."""

from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from support import compute, long_form, write_study

ZONE = "America/Los_Angeles"


def taken_in(folder, *files, meters=""):
    """Runs the intake on frames of readings, one a file."""
    customers = pl.DataFrame({"meter_id": ["007"], "lca": "L", "station_id": "S", "enrolled_on": "2019-01-01"})
    weather = long_form("station_id", ["S"], "2019-07-01", np.full((1, 1, 24), 70.0), "temp_f")
    write_study(folder, customers, files[0], weather, "start,end\n", f"[meters]\n{meters}")
    (folder / "data/meters/readings.parquet").unlink()
    for number, readings in enumerate(files):
        readings.write_csv(folder / f"data/meters/{number}.csv")
    return compute(folder, "ami_loads")


def stored(folder, *files, meters=""):
    return hours_of(taken_in(folder, *files, meters=meters))


def hours_of(results):
    """`meter_hours` in clock time."""
    hours = results.sql("FROM meter_hours ORDER BY timestamp")
    return hours.with_columns(pl.col("timestamp").dt.convert_time_zone(ZONE))


def readings(day, minutes=60, days=1, end=False):
    """One meter's readings, with offsets, in which the nth hour uses n kWh."""
    first = datetime.fromisoformat(day)
    starts = pl.datetime_range(first, first + timedelta(days), f"{minutes}m", closed="left", time_zone=ZONE, eager=True)
    kwh = (np.arange(len(starts)) * minutes // 60 + 1) * minutes / 60
    return pl.DataFrame({"meter_id": "007", "timestamp": starts + timedelta(minutes=minutes * end), "kwh": kwh})


def on_the_clock(rows):
    return rows.with_columns(pl.col("timestamp").dt.replace_time_zone(None))


def issues(results):
    return dict(results.sql("SELECT kind, sum(rows)::INT FROM data_issues GROUP BY kind").rows())


@pytest.mark.parametrize(("minutes", "end"), [(5, False), (15, True), (30, False), (60, True), (60, False)])
@pytest.mark.parametrize(("day", "hours"), [("2019-11-03", 25), ("2019-03-10", 23)])
def test_clock_change_days_keep_every_hour_in_order(tmp_path, day, hours, minutes, end):
    found = stored(tmp_path, on_the_clock(readings(day, minutes, end=end)), meters='timestamps = "end"' * end)
    assert found["kwh"].to_list() == pytest.approx(range(1, hours + 1))
    assert found["timestamp"].to_list() == readings(day)["timestamp"].to_list()
    assert set(found["meter_id"]) == {"007"}


@pytest.mark.parametrize("day", ["2019-11-03", "2019-03-10"])
def test_end_stamps_made_by_adding_an_hour_to_the_clock_are_understood(tmp_path, day):
    rows = on_the_clock(readings(day)).with_columns(pl.col("timestamp") + timedelta(hours=1))
    assert stored(tmp_path, rows, meters='timestamps = "end"')["kwh"].to_list() == readings(day)["kwh"].to_list()


def test_a_file_in_reverse_order_keeps_the_repeated_hours_apart(tmp_path):
    assert stored(tmp_path, on_the_clock(readings("2019-11-03", 30)).reverse())["kwh"].to_list() == list(range(1, 26))


def test_a_gap_stays_a_gap_and_an_incomplete_hour_is_not_understated(tmp_path):
    rows = readings("2019-07-01", 15).with_row_index().filter(~pl.col("index").is_in([8, 9, 10, 11, 21])).drop("index")
    results = taken_in(tmp_path, rows)
    assert hours_of(results)["kwh"].to_list() == [n for n in range(1, 25) if n not in (3, 6)]
    assert issues(results) == {"incomplete_hour": 3}


def test_an_hour_split_across_two_files_is_whole(tmp_path):
    rows = readings("2019-07-01", 15)
    assert stored(tmp_path, rows[:42], rows[42:])["kwh"].to_list() == list(range(1, 25))


def test_a_later_file_restates_an_earlier_one_even_at_another_interval(tmp_path):
    later = readings("2019-07-01", 15)[:16].with_columns(kwh=pl.lit(0.5))
    results = taken_in(tmp_path, readings("2019-07-01"), later)
    assert hours_of(results)["kwh"].to_list() == [2] * 4 + list(range(5, 25))
    assert issues(results) == {"restated_reading": 3, "duplicate_reading": 1}


@pytest.mark.parametrize("end", [False, True])
@pytest.mark.parametrize("minutes", [(60, 15), (15, 60)])
def test_a_meter_may_change_its_interval_at_midday(tmp_path, minutes, end):
    before, after = (readings("2019-07-01", each, days=3, end=end) for each in minutes)
    rows = pl.concat([before[: before.height // 2], after[after.height // 2 :]])
    assert stored(tmp_path, rows, meters='timestamps = "end"' * end)["kwh"].to_list() == list(range(1, 73))


@pytest.mark.parametrize(("unit", "factor"), [("Wh", 1000), ("kW", 4), ("MW", 0.004)])
def test_units_become_kwh(tmp_path, unit, factor):
    rows = readings("2019-07-01", 15).with_columns(pl.col("kwh") * factor)
    assert stored(tmp_path, rows, meters=f'unit = "{unit}"')["kwh"].to_list() == list(range(1, 25))
