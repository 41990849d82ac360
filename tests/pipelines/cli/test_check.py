"""`negawatt check`, and the problems that it finds across files."""

import json
from datetime import datetime

import numpy as np
import polars as pl
import pytest
from support import cli, compute, long_form, query, refresh

from negawatt.errors import InputError
from negawatt.resources.checking import check_study
from negawatt.resources.study import Study

CUSTOMERS = "meter_id,lca,station_id,enrolled_on"


def checked(folder):
    found = check_study(Study.open(folder))
    assert not found.errors
    return found


def issues(folder):
    return {issue.kind: issue for issue in checked(folder).issues}


def test_a_clean_study_has_no_problems_and_check_estimates_nothing(study_of, capsys):
    folder = study_of({"meters/~$a.xlsx": "lock", "meters/.DS_Store": "x"}, folder='it\'s [a] "study" *')
    assert cli("check", folder) == 0
    assert "Errors: 0. Problems worked around: 0." in capsys.readouterr().out
    assert not (folder / "results.duckdb").exists()


def test_every_error_is_listed_at_once(study_of, capsys):
    files = {
        "customers.csv": f"{CUSTOMERS},weight\n007,Kern,S,soon,heavy\n",
        "events.csv": "start,end\n2019-07-25 19:00,2019-07-25 14:00\n",
        "meters/b.parquet": "PAR1",
        "meters/c.csv": "meter_id,timestamp,kwh\n1,2019-07-25 00:00,1\n1,2019-07-25 01:00,1\n1,2019-07-25 01:00,1\n",
        "weather/b.csv": "station_id,timestamp,temp\nS,2019-01-01 00:00,12\n",
    }
    assert cli("check", study_of(files, "segmnets = []\n[matching]\ncontrols = 'x'"), "--json") == 2
    found = json.loads(capsys.readouterr().out)
    expected = ["segmnets", "matching.controls", "'soon'", "'heavy'", "Fahrenheit or Celsius", "(row 2)", "truncated"]
    assert all(words in error["cause"] for words, error in zip(expected, found["errors"], strict=True))
    assert [(each["kind"], each["first_row"], each["rows"]) for each in found["issues"]] == [
        ("duplicate_reading", 4, 1)
    ]


def test_odd_lca_names_and_no_participants_work_and_a_corrupt_file_leaves_the_results(study_of):
    names = ["=1+1", 'a"b', "*", "North Coast / North Bay"]
    customers = pl.DataFrame({"meter_id": ["007", *"abc"], "lca": names, "station_id": "S", "enrolled_on": None})
    folder = study_of({"customers.csv": customers.write_csv()}, folder='it\'s [a] "study"')
    refresh(folder, only=["ami_loads"])
    assert query(folder, "SELECT lca, kwh FROM reading_ledger ORDER BY outcome").rows() == [(None, 288), ("=1+1", 288)]
    failed = query(folder, "SELECT lca FROM checks WHERE name = 'readings_are_whole' AND NOT passed")
    assert set(failed["lca"]) == set(names[1:])
    (folder / "data/meters/b.gz").write_bytes(b"\x1f\x8b\x08")
    with pytest.raises(InputError, match=r"b\.gz"):
        refresh(folder, only=["ami_loads"])
    assert query(folder, "SELECT sum(kwh) FROM meter_hours").item() == 288


@pytest.mark.parametrize(("listed", "words"), [("7", "leading zeros are lost"), ("1.23E+11", "Excel has cut it")])
def test_an_id_that_excel_changed_is_named_as_the_cause(study_of, listed, words):
    (error,) = check_study(Study.open(study_of({"customers.csv": f"{CUSTOMERS}\n{listed},Kern,S,\n"}))).errors
    assert (error.file, words in error.cause) == ("data/customers.csv", True)


def test_thousands_separators_in_an_id_are_named_as_the_cause(study_of):
    files = {"meters/b.csv": 'meter_id,timestamp,kwh\n"1,234",2019-07-25 00:00,1\n"1,234",2019-07-25 01:00,1\n'}
    assert "id_has_separators" in issues(study_of(files | {"customers.csv": f"{CUSTOMERS}\n007,K,S,\n1234,K,S,\n"}))


def test_a_download_is_matched_by_its_account_number(study_of):
    download = "Account Number,007\nService,99\nDATE,START TIME,END TIME,USAGE,UNITS\n2019-07-25,00:00,00:59,2,kWh\n"
    folder = study_of({"meters/a.csv": download})
    assert compute(folder, "ami_loads").sql("SELECT meter_id, kwh FROM meter_hours").rows() == [("007", 2)]


def test_a_row_carried_from_another_year_is_reported_and_the_next_fsl_is_found(study_of):
    found = checked(study_of({"customers.csv": f"{CUSTOMERS},program_year,fsl_kw\n007,A,S,,2020,5\n007,B,S,,2021,6\n"}))
    assert found.tables["roster"].select("program_year", "lca", "next_fsl_kw").rows() == [(2019, "A", 6)]
    assert [(issue.kind, issue.example) for issue in found.issues] == [("row_from_another_year", "007 from 2020")]


def test_suspect_loads_are_flagged_and_kept(study_of):
    shape = 1 + np.exp(-(((np.arange(24) - 17) / 3) ** 2))
    kw = shape * np.random.default_rng(0).uniform(0.9, 1.1, (14, 8, 24))
    kw[1, 2, 3], kw[2, 4], kw[3, 5:7], kw[4], kw[5], kw[6] = (
        90,
        0.7,
        0,
        np.roll(kw[4], 8, 1),
        (1000 * kw[5]).round(),
        -kw[6],
    )
    ids = [f"m{n}" for n in range(14)]
    files = {
        "customers.csv": CUSTOMERS + "".join(f"\n{each},Kern,S," for each in ids),
        "meters/a.csv": long_form("meter_id", ids, "2019-07-20", kw[:6], "kwh").write_csv(),
        "meters/b.csv": long_form("meter_id", ids[7:], "2019-07-20", kw[7:], "kwh").write_csv(),
        "weather/a.csv": long_form("station_id", ["S"], "2019-07-20", np.full((1, 8, 24), 31.0), "temp_f").write_csv(),
    }
    found = issues(study_of(files))
    assert {kind: (issue.rows, issue.example.split()[0]) for kind, issue in found.items()} == {
        "spike": (1, "m1"),
        "stuck_meter": (24, "m2"),
        "run_of_zeros": (48, "m3"),
        "shifted_load": (1, "m4"),
        "likely_wh": (192, "m5"),
        "customer_without_readings": (1, "m6"),
        "likely_celsius": (192, "S"),
    }


def test_short_weather_gaps_are_interpolated_and_long_ones_reported(study_of):
    temp_f = 60.0 + np.arange(24).reshape(1, 1, 24)
    temp_f[..., 2:4] = temp_f[..., 10:17] = np.nan
    found = checked(
        study_of({"weather/a.csv": long_form("station_id", ["S"], "2019-07-25", temp_f, "temp_f").write_csv()})
    )
    assert found.tables["weather"].filter("interpolated").select("hour_ending", "temp_f").rows() == [(3, 62), (4, 63)]
    assert {issue.kind: issue.rows for issue in found.issues} == {"weather_gap": 2, "long_weather_gap": 7}


LCD = "STATION,DATE,REPORT_TYPE,HourlyDryBulbTemperature,HourlyRelativeHumidity,REPORT_TYPE\n"


@pytest.mark.parametrize(
    "text",
    [
        LCD + "72287493134,2019-07-25T12:47:00,FM-15,77s,50,x\n72287493134,2019-07-25T23:59:00,SOD  ,,,x\n",
        LCD + "USW00093134,2019-07-25T12:47:00,FM-15,25.0,50,x\nUSW00093134,2019-07-25T13:47:00,FM-15,*,*,x\n",
        'STATION,DATE,TMP,DEW\n72287493134,2019-07-25T20:47:00,"+0250,5","+0139,5"\n72287493134,2019-07-25T21:00:00,"+9999,9",\n',
        "Date,Hour Ending,Temp (C),RH\n7/25/2019,14,25,50%\n",
    ],
)
def test_weather_layouts_land_in_the_right_clock_hour(study_of, text):
    weather = checked(study_of({"weather/a.csv": None, "weather/S.csv": text})).tables["weather"]
    assert weather.select("station_id", "hour_ending", "temp_f").rows() == [("S", 14, 77)]
    assert weather["humidity"][0] == pytest.approx(50, abs=0.3)


def test_events_may_be_a_date_and_two_times_and_the_optional_inputs_are_read(study_of):
    files = {
        "events.csv": "Event Date,Start Time,End Time\n7/25/2019,2:00 PM,6:59 PM\n7/26/2019,23:00,02:00\n",
        "nominations.csv": "month,kw\n2019-07,5\nAug-19,6\n",
        "profiles.csv": "profile,timestamp,kw,lca\nP,2019-07-25 14:00,2,KERN\n",
        "typical_weather.csv": "station_id,month,day,hour_ending,temp_c\nS,7,25,15,25\n",
    }
    tables = checked(study_of(files)).tables
    assert tables["events"]["starts_at"].dt.hour().to_list() == [14, 23]
    assert tables["events"]["ends_at"].to_list() == [datetime(2019, 7, 25, 19), datetime(2019, 7, 27, 2)]
    assert tables["nominations"]["month"].cast(pl.String).to_list() == ["2019-07-01", "2019-08-01"]
    assert tables["published_profiles"].select("program_year", "lca", "hour_ending", "kw").rows() == [
        (2019, "Kern", 15, 2)
    ]
    assert tables["typical_weather"].rows() == [("S", 7, 25, 15, 77, None, None)]


def test_a_row_of_units_is_skipped_and_accents_match_however_they_are_stored(study_of):
    text = f"{CUSTOMERS},weight\n,,,,homes\n007,Pe\u00f1a,S,,2\n008,Pen\u0303a.,S,,3\n009,Pen\u0303a,S,,4\n"
    roster = checked(study_of({"customers.csv": text})).tables["roster"]
    assert roster.select("lca", "weight").rows() == [("Pe\u00f1a", weight) for weight in (2, 3, 4)]


def test_a_meter_that_is_not_listed_is_stored_and_in_the_ledger(study_of):
    folder = study_of({"meters/b.csv": "meter_id,timestamp,kwh\n7,2019-07-25 00:00,1\n7,2019-07-25 01:00,2\n"})
    refresh(folder, only=["ami_loads", "unlisted_loads"])
    ledger = query(folder, "SELECT outcome, readings, kwh FROM reading_ledger WHERE file LIKE '%b.csv' ORDER BY 1")
    assert ledger.rows() == [("read", 2, 3), ("stored", 2, 3)]
    assert set(query(folder, "FROM data_issues")["kind"]) == {"meter_not_in_customers", "id_lost_leading_zeros"}
