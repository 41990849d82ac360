"""Files as their publishers wrote them, against answers worked out apart from this code."""

from datetime import datetime

import polars as pl
import pytest

from negawatt.errors import InputError
from negawatt.intake.formats.archives import unpack
from negawatt.intake.formats.noaa_isd import read_isd
from negawatt.intake.weather.files import parse_weather_file
from negawatt.resources.checking import check_study
from negawatt.resources.study import Study
from negawatt.settings.inputs import InputSettings


@pytest.fixture
def formats(shared_data):
    return shared_data / "formats"


def test_the_uk_export_is_day_first_with_duplicates_and_a_null(formats, read_meters):
    found = read_meters((formats / "ukpn-export.csv").read_bytes(), "Europe/London", timezone="UTC")
    ledger = {outcome: (count, kwh) for outcome, count, kwh in found.ledger.select("outcome", "readings", "kwh").rows()}
    assert (ledger["read"][0], ledger["duplicate_reading"][0], ledger["missing_value"][0]) == (17_458, 12, 1)
    assert ledger["stored"][1] + ledger["incomplete_hour"][1] == pytest.approx(3645.714, abs=5e-4)
    assert found.hours.row(0)[::2] == ("MAC003718", datetime(2012, 10, 17, 13))
    assert {issue.kind: issue.first_row for issue in found.issues}["missing_value"] == 2984


def test_the_uk_export_is_not_taken_for_clock_time(formats, read_meters):
    with pytest.raises(InputError, match="standard_time"):
        read_meters((formats / "ukpn-export.csv").read_bytes(), "Europe/London")


@pytest.mark.parametrize(
    ("name", "hours", "kwh", "first"),
    [("nine-days", 216, 199.563, datetime(2014, 1, 1, 5)), ("year", 8760, 8343.306, datetime(2011, 1, 1, 8))],
)
def test_green_button_samples(formats, read_meters, name, hours, kwh, first):
    found = read_meters({"a.xml": (formats / f"green-button-{name}.xml").read_bytes()})
    assert (len(found.kwh), sum(found.kwh), found.hours["timestamp"][0]) == (hours, pytest.approx(kwh), first)


def test_daily_green_button_readings_are_refused(formats, read_meters):
    with pytest.raises(InputError, match="hourly or finer"):
        read_meters({"a.xml": (formats / "green-button-daily.xml").read_bytes()})


def test_noaa_isd(formats, tmp_path):
    observed = read_isd(*unpack(formats, "noaa-isd-722874-2007.gz", tmp_path), "America/Los_Angeles").frame
    temp_c = (observed["temp_f"] - 32) / 1.8
    assert (observed.height, temp_c.null_count()) == (11_107, 388)
    assert (temp_c.min(), temp_c.max()) == pytest.approx((2.8, 37.8))
    assert observed["timestamp"][0] == datetime(2006, 12, 31, 16, 47)


@pytest.mark.parametrize(("file", "mean_c"), [("cz2010-722880.csv", 17.515), ("pvgis-typical-year.epw", 13.564)])
def test_typical_years_are_kept_apart_from_observations(formats, file, mean_c):
    found = parse_weather_file(formats, file, "America/Los_Angeles", InputSettings())
    assert (found.hours.height, found.typical.height) == (0, 8760)
    assert (found.typical["temp_f"].mean() - 32) / 1.8 == pytest.approx(mean_c, abs=5e-4)
    assert found.typical.select("month", "day", "hour_ending")[[0, -1]].rows() == [(1, 1, 1), (12, 31, 24)]


def test_london_is_accounted_for_to_the_watt_hour(london):
    found = check_study(Study.open(london))
    ledger = found.tables["reading_ledger"].group_by(is_read=pl.col("outcome") == "read").agg(pl.sum("readings", "kwh"))
    assert not found.errors
    assert ledger["readings"].to_list() == [5_390_127] * 2
    assert ledger["kwh"].to_list() == pytest.approx([1_143_780.215] * 2, abs=5e-4)
