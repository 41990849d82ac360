"""Weather and system load as their publishers lay them out. The values are made up."""

import json
from datetime import datetime, timedelta

import numpy as np
import polars as pl
import pytest
from support import save

from negawatt.errors import InputError
from negawatt.intake.tables.customers import read_customers
from negawatt.intake.tables.events import read_events
from negawatt.intake.tables.forecasts import system_load
from negawatt.intake.weather.files import read_weather
from negawatt.settings.inputs import InputSettings

ZONE = "America/Los_Angeles"
HOUR = timedelta(hours=1)
CLOCK = [datetime(2019, 7, 24) + n * HOUR for n in range(96)]


def celsius(at):
    return 25 + round(8 * np.cos((at.hour - 15) * np.pi / 12))


def table(header, row, ahead_hours=0):
    """`row(time, celsius)` writes each hour, with its time so many hours ahead of the clock."""
    return header + "".join(row(at + ahead_hours * HOUR, celsius(at)) + "\n" for at in CLOCK)


def weather(folder, text, **settings):
    save(folder / "S.csv", text)
    return read_weather(folder, ["S.csv"], ZONE, InputSettings(**settings), pl.Series(["S"]))


def open_meteo(offset_s, zone):
    return f"latitude,longitude,utc_offset_seconds,timezone\n36,-119,{offset_s},{zone}\n\ntime,temperature_2m (°C)\n"


UNLABELLED_UTC = table("station,valid,tmpc\n", lambda at, c: f"S,{at},{c}", 7)
WEATHER = {
    "time column in UTC": table("Date,Time (UTC),temp_c\n", lambda at, c: f"{at:%F,%R},{c}", 7),
    "zone above the header": table("# Times are GMT\ntimestamp,temp_c\n", lambda at, c: f"{at},{c}", 7),
    "zone in a column": table("timestamp,timezone,temp_c\n", lambda at, c: f"{at},America/Chicago,{c}", 2),
    "scale in words": table("timestamp,Air Temperature (Celsius)\n", lambda at, c: f"{at},{c}"),
    "scale under the header": table("timestamp,temperature\n,°C\n", lambda at, c: f"{at},{c}"),
    "kelvin": table("valid_time (UTC),t2m\n", lambda at, c: f"{at},{c + 273.15}", 7),
    "hour ending with its date": table("Hour Ending,temp_c\n", lambda at, c: f"{at},{c}", 1),
    "CIMIS": table(
        "Stn Id,Date,Hour (PST),Air Temp (C),qc\n", lambda at, c: f"9,{at:%m/%d/%Y},{at.hour + 1:02}00,{c}, ", -1
    ),
    "Environment Canada": table(
        "Station Name,Climate ID,Date/Time (LST),Year,Month,Day,Time (LST),Temp (°C),Temp Flag\n",
        lambda at, c: f"TOWN,61,{at:%F %R,%Y,%m,%d,%R},{c},",
        -1,
    ),
    "NSRDB": table(
        "Source,Location ID,Latitude,Time Zone,Local Time Zone\nNSRDB,1,36,0,-8\n"
        "Year,Month,Day,Hour,Minute,Temperature\n",
        lambda at, c: f"{at:%Y,%-m,%-d,%-H},30,{c}",
        7,
    ),
    "NASA POWER": table(
        "-BEGIN HEADER-\nDates (month/day/year): 07/24/2019 through 07/28/2019 in UTC\n-END HEADER-\n"
        "YEAR,MO,DY,HR,T2M\n",
        lambda at, c: f"{at:%Y,%-m,%-d,%-H},{c}",
        7,
    ),
    "Open-Meteo in GMT": table(open_meteo(0, "GMT"), lambda at, c: f"{at:%FT%R},{c}", 7),
    "Open-Meteo fetched in winter": table(open_meteo(-28800, ZONE), lambda at, c: f"{at:%FT%R},{c}", -1),
    "Open-Meteo JSON": json.dumps(
        {
            "utc_offset_seconds": 0,
            "hourly_units": {"time": "iso8601", "temperature_2m": "°C"},
            "hourly": {"time": [f"{at + 7 * HOUR:%FT%R}" for at in CLOCK], "temperature_2m": list(map(celsius, CLOCK))},
        }
    ),
    "GHCNh": table(
        "Station_ID|Year|Month|Day|Hour|Minute|temperature|temperature_Quality_Code\nUSW00099901|2019|07|25|12|10|50|3\n",
        lambda at, c: f"USW00099901|{at:%Y|%m|%d|%H}|53|{c}|5",
        7,
    ),
    "GHCNh with one date": table(
        "STATION,DATE,temperature,dew_point_temperature\n", lambda at, c: f"USW00099901,{at:%FT%T},{c},9", 7
    ),
    "ISD-Lite": table("", lambda at, c: f"{at:%Y %m %d %H}{10 * c:6}   100 10130   270    30     0 -9999 -9999", 7),
}


@pytest.mark.parametrize("layout", WEATHER)
def test_weather_lands_in_its_clock_hour_in_fahrenheit(tmp_path, layout):
    hours, _ = weather(tmp_path, WEATHER[layout])
    assert hours.row(0)[:3] == ("S", CLOCK[0].date(), 1)
    assert hours["temp_f"].to_list() == pytest.approx([1.8 * celsius(at) + 32 for at in CLOCK])


def test_a_header_that_says_celsius_outranks_the_name_that_a_setting_gives_it(tmp_path):
    text = table("timestamp,Sensor 4 (°C)\n", lambda at, c: f"{at},{c}")
    with pytest.raises(InputError, match='temperature = "HEADER"'):
        weather(tmp_path, text)
    for name in ("temperature", "temp_f"):
        assert weather(tmp_path, text, columns={name: "Sensor 4 (°C)"})[0]["temp_f"].max() == pytest.approx(91.4)


def test_weather_that_peaks_at_night_stops_the_run_and_the_advice_puts_it_right(tmp_path):
    with pytest.raises(InputError, match=r'warmest at about 22:00.*weather_timezone = "UTC".*\[inputs.files."S.csv"\]'):
        weather(tmp_path, UNLABELLED_UTC)
    hours, issues = weather(tmp_path, UNLABELLED_UTC, files={"S.csv": {"weather_timezone": "UTC"}})
    assert (hours.row(0)[2], issues) == (1, [])
    assert weather(tmp_path, UNLABELLED_UTC, check_against_sun=False)[0].row(0)[2] == 8
    _, issues = weather(tmp_path, table("timestamp,temp_c\n", lambda at, c: f"{at},{c}", 4))
    assert [issue.kind for issue in issues] == ["temperature_peaks_oddly"]


def test_a_cold_front_is_not_taken_for_a_wrong_zone_and_sunshine_at_night_is(tmp_path):
    assert weather(tmp_path, table("timestamp,temp_f\n", lambda at, c: f"{at},{(CLOCK[-1] - at) / HOUR}"))[1] == []
    text = table("timestamp,temp_f,ghi\n", lambda at, c: f"{at},70,{max(c - 25, 0) * 100}", 5)
    with pytest.raises(InputError, match="sun is highest"):
        weather(tmp_path, text)


def test_stations_under_an_unknown_header_are_not_averaged(tmp_path):
    text = table("AIRPORT,timestamp,temp_c\n", lambda at, c: f"A,{at},{c}\nB,{at},{c + 5}")
    with pytest.raises(InputError, match='station_id = "AIRPORT"'):
        weather(tmp_path, text)


def load(folder, text, **settings):
    save(folder / "load.csv", text)
    hours, issues = system_load(folder, "load.csv", ZONE, InputSettings(**settings))
    return hours.select("hour_ending", "mw").rows(), [issue.kind for issue in issues]


def test_the_areas_of_a_system_load_file_are_chosen_or_added_and_never_averaged(tmp_path):
    text = '"Time Stamp","Time Zone","Name","PTID","Integrated Load"\n' + "".join(
        f'"07/25/2019 {hour}:00:00","EDT","{name}",{number},{100 * number + hour}\n'
        for hour in (17, 18)
        for number, name in enumerate(("NORTH", "SOUTH", "WEST"), 1)
    )
    with pytest.raises(InputError, match=r"told apart by Name \(NORTH, SOUTH, WEST\)"):
        load(tmp_path, text)
    assert load(tmp_path, text, system_load_areas=["south"]) == ([(15, 217), (16, 218)], [])
    assert load(tmp_path, text, system_load_areas=["NORTH", "WEST"]) == ([(15, 434), (16, 436)], [])
    assert load(tmp_path, "timestamp,mw\n2019-07-25 17:00,1\n2019-07-25 17:00,3\n") == (
        [(18, 2)],
        ["conflicting_values"],
    )


def test_system_load_is_read_in_the_unit_and_at_the_end_that_its_headers_name(tmp_path):
    assert load(tmp_path, "Interval End (UTC),Load (GW)\n2019-07-26 00:00,41.5\n") == ([(17, 41_500)], [])


def test_a_flagged_repeat_of_system_load_joins_its_own_clock_hour(tmp_path):
    rows = [("01", 10, "N"), ("02", 20, "N"), ("03", 30, "Y"), ("03", 40, "N")]
    text = "OperDay,HourEnding,COAST,TOTAL,DSTFlag\n" + "".join(
        f"2019-11-03,{h}:00,1,{mw},{flag}\n" for h, mw, flag in rows
    )
    assert load(tmp_path, text) == ([(1, 10), (2, 25), (3, 40)], [])


@pytest.fixture
def customers(tmp_path):
    rows = "'007,A,S,071819,40\n8,A,S,123118,\n9,A,S,,\n"
    save(tmp_path / "customers.csv", "meter_id,lca,station_id,enrolled_on,weight\n" + rows)
    return read_customers(tmp_path, "customers.csv", ZONE, [])


def test_customers_with_an_apostrophe_six_digit_dates_and_a_blank_weight(customers):
    listed, issues = customers
    assert listed.select("meter_id", pl.col("enrolled_on").cast(str)).rows()[:2] == [
        ("007", "2019-07-18"),
        ("8", "2018-12-31"),
    ]
    assert [(issue.kind, issue.rows, issue.example) for issue in issues] == [("blank_weight", 1, "8")]


@pytest.mark.parametrize(
    "text",
    [
        "Start (ET),End (ET)\n2019-07-25 19:00,2019-07-25 22:00\n",
        "Start (UTC),End\n2019-07-25 23:00,2019-07-26 02:00\n",
        "Time zone,UTC\nstart,end\n2019-07-25 23:00,2019-07-26 02:00\n",
        "start,end,timezone\n2019-07-25 18:00,2019-07-25 21:00,America/Chicago\n",
        "Event Date,Window\n7/25/2019,4:00 PM - 7:00 PM\n",
    ],
)
def test_events_are_read_in_the_zone_that_their_file_names(tmp_path, customers, text):
    save(tmp_path / "events.csv", text)
    events, issues = read_events(tmp_path, "events.csv", ZONE, "T", customers[0])
    assert (events.row(0)[:2], issues) == ((datetime(2019, 7, 25, 16), datetime(2019, 7, 25, 19)), [])
