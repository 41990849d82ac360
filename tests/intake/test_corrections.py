"""Corrections of any shape, and files that hold one meter each, read among a study's other files."""

import json
from datetime import datetime, timedelta

import polars as pl
import pytest
from support import cli, compute

from negawatt.errors import InputError
from negawatt.intake.files import precedence

HEADER = "meter_id,timestamp,kwh\n"
QUARTERS = HEADER + "".join(f"007,{datetime(2019, 7, 21) + timedelta(minutes=15 * n)},1\n" for n in range(5 * 96))


def changed_hours(study_of, files, usual=4, settings=""):
    """The kWh of each hour that is not the usual, by day of the month and hour."""
    results = compute(study_of({"meters/a.csv": QUARTERS} | files, settings), "ami_loads")
    hours = results["meter_hours"].with_columns(pl.col("timestamp").dt.convert_time_zone("America/Los_Angeles"))
    assert hours.height == 5 * 24
    ledger = dict(results.sql("SELECT outcome = 'read', sum(readings) FROM reading_ledger GROUP BY 1").rows())
    assert ledger[True] == ledger[False]
    return {
        (at.day, at.hour): kwh for at, kwh in hours.filter(pl.col("kwh") != usual).select("timestamp", "kwh").rows()
    }


@pytest.mark.parametrize(
    "times",
    [
        [(25, "16:15")],
        [(25, "16:00"), (25, "17:00")],
        [(25, f"{hour}:00") for hour in range(14, 20)],
        [(day, "16:30") for day in range(21, 26)],
        [(21, "03:45"), (22, "00:00"), (24, "23:45"), (25, "10:00"), (25, "11:30")],
    ],
    ids=["one row", "an hour apart", "six an hour apart", "a day apart", "scattered"],
)
def test_a_correction_replaces_only_the_quarter_hours_that_it_lists(study_of, times):
    fix = HEADER + "".join(f"007,2019-07-{day} {time},3\n" for day, time in times)
    assert changed_hours(study_of, {"meters/a-corrected.csv": fix}) == {(day, int(time[:2])): 6 for day, time in times}


def test_a_correction_in_kw_at_the_end_of_its_interval_named_for_its_meter(study_of):
    assert changed_hours(study_of, {"meters/007_2019-07_fix.csv": "interval_end,kW\n2019-07-25 17:00,12\n"}) == {
        (25, 16): 6
    }


def test_a_correction_that_states_its_length_or_runs_all_day_replaces_whole_hours(study_of):
    files = {
        "meters/b.csv": "meter_id,timestamp,duration,kwh\n007,2019-07-25 16:00,60,9\n",
        "meters/c.csv": HEADER + "007,2019-07-25 18:00,7\n",
        "meters/d.csv": HEADER + "".join(f"007,2019-07-22 {hour:02}:00,5\n" for hour in range(24)),
    }
    found = changed_hours(study_of, files, settings='[meters.files."c.csv"]\ninterval_minutes = 60')
    assert found == {(25, 16): 9, (25, 18): 7} | {(22, hour): 5 for hour in range(24)}


def test_a_correction_of_one_numbered_hour_counts_as_the_other_files_do(study_of):
    header = "meter_id,date,hour,kwh\n"
    month = header + "".join(f"007,2019-07-{day},{hour},4\n" for day in range(21, 26) for hour in range(1, 25))
    assert changed_hours(study_of, {"meters/a.csv": month, "meters/b.csv": header + "007,2019-07-25,17,9\n"}) == {
        (25, 16): 9
    }


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("".join(f"007,2019-07-{day} 00:00,96\n" for day in range(21, 26)), "more than an hour apart"),
        ("007,2019-07-25,96\n", "more than an hour apart"),
        ("007,2019-07-25 16:05,1\n", "whole intervals"),
        ("008,2019-07-25 16:00,1\n", "no other file shows"),
    ],
)
def test_daily_totals_and_readings_that_fit_no_interval_are_not_taken_for_corrections(study_of, rows, words):
    with pytest.raises(InputError, match=rf"b\.csv: .*{words}"):
        changed_hours(study_of, {"meters/b.csv": HEADER + rows})


def test_files_named_as_corrections_or_later_versions_win():
    names = [
        "2024-07-old.csv",
        "2024-06.csv",
        "2024-07.parquet",
        "2024-07 (2).csv",
        "2024-07 (10).csv",
        "2024-07-v2.csv",
    ]
    names += ["2024-08.csv.gz", "2024-07-corrected.csv", "Corrections/july.csv", "fix2.csv", "fix10.csv"]
    assert sorted(sorted(names), key=precedence) == names


def one_meter(header, kwh, more=""):
    return f"{header}\n" + "".join(f"2019-07-25 {hour:02}:00,{kwh}{more}\n" for hour in range(24))


CUSTOMERS = "meter_id,lca,station_id,enrolled_on\nb0,Kern,S,2019-01-01\nb2,Kern,S,\n"


@pytest.mark.parametrize(
    ("names", "header", "more"),
    [
        (("b0.csv", "b2.csv"), "datetime,equipment load [kWh]", ""),
        (("b0.csv", "b2.csv"), "datetime,main,Cost ($)", ",0.3"),
        (("b0.csv", "b2.csv"), "datetime,kwh,feeder", ",F1"),
        (("b0_2019-07.csv", "b2/2019-07.csv"), "datetime,mains", ""),
    ],
)
def test_the_customers_file_decides_that_a_file_is_one_meters(study_of, names, header, more):
    files = {f"meters/{name}": one_meter(header, kwh, more) for kwh, name in enumerate(names, 1)}
    results = compute(study_of(files | {"meters/a.csv": None, "customers.csv": CUSTOMERS}), "ami_loads")
    assert results.sql("SELECT meter_id, sum(kwh) FROM meter_hours GROUP BY 1 ORDER BY 1").rows() == [
        ("b0", 24),
        ("b2", 48),
    ]


def test_a_column_for_each_meter_may_carry_a_unit_and_stand_beside_a_cost(study_of):
    files = {"meters/a.csv": one_meter("time,b0 (Wh),b2 (Wh),Cost", 1000, ",2000,0.3"), "customers.csv": CUSTOMERS}
    results = compute(study_of(files), "ami_loads")
    assert results.sql("SELECT meter_id, sum(kwh) FROM meter_hours GROUP BY 1 ORDER BY 1").rows() == [
        ("b0", 24),
        ("b2", 48),
    ]


def test_a_setting_for_a_file_that_is_not_there_is_reported(study_of):
    results = compute(study_of(settings='[meters.files."z.csv"]\nunit = "Wh"'), "intake")
    assert results["data_issues"].select("kind", "example").rows() == [("unused_file_setting", "z.csv")]


def test_check_is_not_ready_when_no_participant_has_a_reading(study_of, capsys):
    assert cli("check", study_of({"customers.csv": CUSTOMERS})) == 2
    shown = capsys.readouterr()
    assert "ready" not in shown.out and "no participant has a reading" in shown.err


def test_check_shows_how_each_kind_of_file_was_read_and_each_problem_once_in_customers(study_of, capsys):
    files = {
        f"meters/{name}.csv": one_meter("Time (UTC),Usage (Wh),Cost", 500, ",1").replace("05:00,500", "05:00,")
        for name in ("b0", "b2")
    }
    folder = study_of(files | {"meters/a.csv": None, "customers.csv": CUSTOMERS})
    assert cli("check", folder, "--json") == cli("check", folder) == 0
    as_json, text = capsys.readouterr().out.split("\n", 1)
    assert json.loads(as_json)["files"][-1] == {
        "files": ["data/meters/b0.csv", "data/meters/b2.csv"],
        "columns": ["the name of the file as meter_id", "Time (UTC) as timestamp", "Usage (Wh) as delivered"],
        "unused": ["Cost"],
        "unit": "Wh",
        "times": "UTC; each is the start of its interval",
        "interval_minutes": [60],
        "first": "2019-07-24 17:00",
        "last": "2019-07-25 16:00",
        "rows": 46,
        "total_kwh": {"delivered": 23},
    }
    assert text.count("no value") == 1 and "2 rows of 2 customers have no value" in text
    assert "46 readings; 23.000 kWh delivered" in text
