"""Meter files as utilities and device makers lay them out. The values are made up."""

import io
from datetime import datetime, timedelta

import polars as pl
import pytest

from negawatt.errors import InputError

DAY = datetime(2019, 7, 25)
HOURS = [DAY + timedelta(hours=hour) for hour in range(24)]
KWH = [1 + hour / 4 for hour in range(24)]
SOLAR = [float(max(6 - abs(hour - 12), 0)) for hour in range(24)]
ONE_HOUR = timedelta(hours=1)


def table(header, row, minutes=60):
    """A day in which `row(start, end, kwh)` writes each interval of the hours in `KWH`."""
    step = timedelta(minutes=minutes)
    starts = [DAY + n * step for n in range(1440 // minutes)]
    return header + "\n" + "".join(row(at, at + step, KWH[at.hour] * minutes / 60) + "\n" for at in starts)


def by_channel(found):
    """Each channel's hours, once they are seen to be those of the day in Los Angeles."""
    assert found.hours["timestamp"].unique().sort().to_list() == [at + 7 * ONE_HOUR for at in HOURS]
    return {channel: pytest.approx(rows["kwh"].to_list()) for (channel,), rows in found.hours.group_by("channel")}


def utc(at):
    return f"{at + 7 * ONE_HOUR:%F %R}"


ONE_CHANNEL = {
    "zone in a header": table(
        "Time Bucket (America/New_York),kWhs", lambda a, b, v: f"{a + 3 * ONE_HOUR:%m/%d/%Y %T},{v}"
    ),
    "offset in a header": table("Timestamp (UTC-05:00),kwh", lambda a, b, v: f"{a + 2 * ONE_HOUR},{v}"),
    "zone on the time column": table("Date,Time (GMT),kwh", lambda a, b, v: f"{utc(a).replace(' ', ',')},{v}"),
    "standard time in a header": table("Timestamp (PST),kwh", lambda a, b, v: f"{a - ONE_HOUR},{v}"),
    "local beside UTC": table("Time (local),Time (UTC),kwh", lambda a, b, v: f"{a},{utc(a)},{v}"),
    "zone above the header": table("Time zone: UTC\ntimestamp,kwh", lambda a, b, v: f"{utc(a)},{v}"),
    "zone in a sentence": table(
        "All times are in Eastern Time\ntimestamp,kwh", lambda a, b, v: f"{a + 3 * ONE_HOUR},{v}"
    ),
    "time of the export": table("Export time: 2019-08-01 10:00 UTC\ntimestamp,kwh", lambda a, b, v: f"{a},{v}"),
    "one zone in a column": table("timestamp,kwh,tz", lambda a, b, v: f"{utc(a)},{v},UTC"),
    "zones in a column": table(
        "timestamp,Time Zone,kwh", lambda a, b, v: f"{a},PDT,{v}" if a.hour % 2 else f"{a + ONE_HOUR},-06:00,{v}"
    ),
    "end in a header": table("Read Date and End Time,kwh", lambda a, b, v: f"{b},{v}", 30),
    "end above the header": table("Timestamps are interval ending\ntimestamp,kwh", lambda a, b, v: f"{b},{v}"),
    "unit above the header": table("UOM,Wh\ntimestamp,Consumption", lambda a, b, v: f"{a},{1000 * v}"),
    "unit under the header": table(
        "Date and time,Consumption\n[dd.MM.yyyy HH:mm],[Wh]", lambda a, b, v: f"{a:%d.%m.%Y %R},{1000 * v}"
    ),
    "unit in words": table("timestamp,Usage (kilowatts)", lambda a, b, v: f"{a},{4 * v}", 15),
    "unit in a label": table(
        "timestamp,Read Value,Read Type", lambda a, b, v: f"{a},{2 * v},Active Import Interval (kW)", 30
    ),
    "range in a cell": table("Time period,Usage", lambda a, b, v: f"{a} to {b},{v}"),
    "range with one date": table("Period,Usage", lambda a, b, v: f"{a:%m/%d/%Y %I:%M %p} - {b:%I:%M %p},{v}"),
    "range beside a date": table("Date,Interval,kwh", lambda a, b, v: f"{a:%F},{a:%R}-{b:%R},{v}", 30),
    "ISO range": table("interval,kwh", lambda a, b, v: f"{a:%FT%T}-07:00/{b:%FT%T}-07:00,{v}"),
    "six digits": table("DATE,HOUR,KW", lambda a, b, v: f"{a:%m%d%y},{a.hour + 1:02}:00,{v}"),
    "six digits less a zero": table("DATE,TIME,kwh", lambda a, b, v: f"{a:%-m%d%y},{a:%R},{v}"),
    "15 for 00:15": table("date,time,kwh", lambda a, b, v: f"{a:%F},{int(f'{b:%H%M}') or 2400},{v}", 15),
    "15 as an interval": table("date,interval,kwh", lambda a, b, v: f"{a:%F},{int(f'{b:%H%M}') or 2400},{v}", 15),
    "minutes of the day": table("date,time,kwh", lambda a, b, v: f"{a:%F},{a.hour * 60 + a.minute},{v}", 15),
    "parts of a date": table("Year,Month,Day,Hour,Minute,kwh", lambda a, b, v: f"{a:%Y,%-m,%-d,%-H,%-M},{v}", 30),
    "parts with hour ending": table("year,month,day,HE,kwh", lambda a, b, v: f"{a:%Y,%b,%d},{a.hour + 1},{v}"),
    "midnight closes its date": table("Date,Interval Ending,kwh", lambda a, b, v: f"{a:%F},{b:%R},{v}", 30),
    "zone under the header": table("timestamp,usage\nUTC,Wh", lambda a, b, v: f"{utc(a)},{1000 * v}"),
    "a recorder's columns": table(
        "RECORDER ID,DATE,HOUR,IN,KW",
        lambda a, b, v: f"b0,{a:%m%d%y},{b:%H%M},15,{4 * v}".replace(",0000,", ",2400,"),
        15,
    ),
    "apostrophe": table("ESIID,USAGE_DATE,USAGE_START_TIME,USAGE_KWH", lambda a, b, v: f"'b0,{a:%F,%R},{v}"),
    "a quantity for a header": table("datetime,equipment load [kWh]", lambda a, b, v: f"{a},{v}"),
    "Octopus": table(
        "Consumption (kwh), Estimated Cost Inc. Tax (p), Standing Charge Inc. Tax (p), Start, End",
        lambda a, b, v: f"{v}, 4.1, 1, {a:%FT%T}-07:00, {b:%FT%T}-07:00",
        30,
    ),
}


@pytest.mark.parametrize("layout", ONE_CHANNEL)
def test_a_download_is_read_as_it_says_of_itself(read_meters, layout):
    found = read_meters({"b0.csv": ONE_CHANNEL[layout]})
    assert set(found.hours["meter_id"]) == {"b0"}
    assert by_channel(found) == {"delivered": KWH}


DRAWN = [max(used - made, 0.0) for used, made in zip(KWH, SOLAR, strict=True)]
SENT = [max(made - used, 0.0) for used, made in zip(KWH, SOLAR, strict=True)]
GRID = {"delivered": DRAWN, "received": SENT}
NET = [drawn - sent for drawn, sent in zip(DRAWN, SENT, strict=True)]
BATTERY = [hour % 3 - 1.0 for hour in range(24)]
CHARGE, DISCHARGE = ([max(sign * kwh, 0.0) + 0.0 for kwh in BATTERY] for sign in (-1, 1))


def columns(named):
    return pl.DataFrame({"Interval Start Date/Time": HOURS} | named).write_csv()


SEVERAL_CHANNELS = {
    "SDG&E": ({"Consumption": DRAWN, "Generation": SENT, "Net": NET}, GRID),
    "BC Hydro": (
        {"Inflow (kWh)": DRAWN, "Outflow (kWh)": SENT, "Net Consumption (kWh)": NET, "Demand (kW)": KWH},
        GRID,
    ),
    "Tesla": (
        {
            "Home (kWh)": KWH,
            "Solar Energy (kWh)": SOLAR,
            "From Powerwall (kWh)": BATTERY,
            "From Grid (kWh)": DRAWN,
            "To Grid (kWh)": SENT,
        },
        GRID | {"inverter": SOLAR, "battery": BATTERY},
    ),
    "signed grid": ({"Home (kW)": KWH, "Solar (kW)": SOLAR, "Grid (kW)": NET}, GRID | {"inverter": SOLAR}),
    "eGauge": ({"use [kW]": KWH, "gen [kW]": SOLAR}, GRID | {"inverter": SOLAR}),
    "no grid columns": ({"Energy Produced (kWh)": SOLAR, "Energy Consumed (kWh)": KWH}, GRID | {"inverter": SOLAR}),
    "charge and discharge": (
        {
            "Imported from Grid (kWh)": KWH,
            "Stored in batteries (kWh)": CHARGE,
            "Discharged from batteries (kWh)": DISCHARGE,
        },
        {"delivered": KWH, "battery": BATTERY},
    ),
    "production alone": ({"Energy Produced (kWh)": SOLAR}, {"inverter": SOLAR}),
    "production in other words": ({"Rooftop PV array (kWh)": SOLAR}, {"inverter": SOLAR}),
    "the customer's view": ({"Received from grid (kWh)": DRAWN, "Delivered to grid (kWh)": SENT}, GRID),
    "who has solar": ({"kwh": KWH, "solar": [1] * 24, "meter_id": ["a"] * 24}, {"delivered": KWH}),
}


@pytest.mark.parametrize("layout", SEVERAL_CHANNELS)
def test_each_column_of_energy_goes_to_its_channel(read_meters, layout):
    named, expected = SEVERAL_CHANNELS[layout]
    found = read_meters(columns(named))
    assert by_channel(found) == expected
    assert "unused_energy_column" not in found.counts


def test_columns_named_for_places_are_meters(read_meters):
    assert set(read_meters(columns({"house": KWH, "garage": KWH})).hours["meter_id"]) == {"house", "garage"}


def test_a_header_that_is_repeated_to_switch_channel_does_so(read_meters):
    sections = (
        f"Energy {name} time period,Usage {name}(Real energy in kilowatt-hours),Reading quality\n"
        + "".join(f"{at} to {at + ONE_HOUR},{value},\n" for at, value in zip(HOURS, kwh, strict=True))
        for name, kwh in (("Delivered", DRAWN), ("Received", SENT))
    )
    found = read_meters("\n".join(sections))
    assert (by_channel(found), found.counts) == (GRID, {"repeated_header": 1})


def test_a_column_that_is_not_read_is_named_and_can_be_mapped(read_meters):
    text = columns({"Usage (kWh)": KWH, "Controlled Load (kWh)": SOLAR, "Cost ($)": KWH})
    named = {issue.kind: issue.example for issue in read_meters(text).issues}
    assert named == {"unused_energy_column": "Controlled Load (kWh)", "unused_column": "Cost ($)"}
    both = read_meters(text, channels={"usage (kwh)": "delivered", "Controlled Load (kWh)": "delivered"})
    assert by_channel(both) == {"delivered": [a + b for a, b in zip(KWH, SOLAR, strict=True)]}


def test_consumption_beside_solar_and_exports_is_asked_about(read_meters):
    text = columns({"Consumption (kWh)": KWH, "Solar (kWh)": SOLAR, "Export (kWh)": SENT})
    with pytest.raises(InputError, match=r"all that the site uses.*channels = "):
        read_meters(text)
    assert by_channel(read_meters(text, channels={"Consumption (kWh)": "home"})) == GRID | {"inverter": SOLAR}


def labelled(header, labels):
    rows = (f"1,{at},{label},{value}\n" for label, kwh in labels.items() for at, value in zip(HOURS, kwh, strict=True))
    return f"meter_id,timestamp,{header},value\n" + "".join(rows)


def test_labels_name_channels_under_any_header_and_any_label_can_be_mapped(read_meters):
    assert by_channel(read_meters(labelled("KIND", {"Consumption": DRAWN, "Surplus Generation": SENT}))) == GRID
    assert by_channel(read_meters(labelled("dwelling", {"Solar": KWH}))) == {"delivered": KWH}
    assert read_meters(labelled("channel", {"Consumption": KWH, "Production": SOLAR})).counts == {
        "consumption_beside_solar": 1
    }
    text = labelled("channel", {"1": DRAWN, "2": SENT, "3": KWH})
    with pytest.raises(InputError, match=r"'1' is not a channel.*channels = "):
        read_meters(text)
    found = read_meters(text, channels={"1": "delivered", "2": "received", "3": "ignore"})
    assert (by_channel(found), found.counts) == (GRID, {"ignored_channel": 24})


@pytest.mark.parametrize("above", ["Resource,Gas", "Unit of measure: CCF", "Natural gas usage"])
def test_gas_named_above_the_header_is_skipped_and_a_utilitys_name_is_not(read_meters, above):
    text = table("timestamp,Consumption", lambda a, b, v: f"{a},{v}")
    gas = text.replace("Consumption", "Consumption (kWh)") if above == "Resource,Gas" else text
    found = read_meters({"gas.csv": f"{above}\n{gas}", "power.csv": f"Coast Gas and Electric usage\n{text}"})
    assert (set(found.hours["meter_id"]), found.counts) == ({"power"}, {"not_electricity": 1})


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("date,HourEnding", [("01:00", "N"), ("02:00", "N"), ("03:00", "Y"), ("03:00", "N")]),
        ("date,HourEnding", [("01:00", "N"), ("02:00", "N"), ("02:00", "Y"), ("03:00", "N")]),
        ("date,HourEnding", [("1", "1"), ("2", "1"), ("2", "0"), ("3", "0")]),
        ("date,time", [("00:00", "N"), ("01:00", "N"), ("01:00", "Y"), ("02:00", "N")]),
        ("date,time", [("00:00", "true"), ("01:00", "true"), ("01:00", "false"), ("02:00", "false")]),
    ],
)
def test_a_flag_places_the_repeated_hour_whatever_the_order_of_the_rows(read_meters, header, times):
    rows = [f"1,2019-11-03,{time},{flag},{n}\n" for n, (time, flag) in enumerate(times)]
    found = read_meters(f"meter_id,{header},DSTFlag,kwh\n" + "".join(rows[n] for n in (0, 2, 1, 3)))
    assert (found.kwh, found.hours["timestamp"][0]) == ([0, 1, 2, 3], datetime(2019, 11, 3, 7))


def test_a_file_labelled_pst_that_changes_its_clock_is_on_the_clock(read_meters):
    rows = "".join(f"2019-03-10 {hour:02}:00,1\n" for hour in range(24) if hour != 2)
    assert read_meters("Timestamp (PST),kwh\n" + rows).hours["timestamp"].diff().max() == ONE_HOUR
    assert read_meters(ONE_CHANNEL["standard time in a header"]).counts == {"standard_time_assumed": 1}


def test_six_digits_that_could_be_two_dates_are_asked_about(read_meters):
    text = table("date,time,kwh", lambda a, b, v: f"{a:%y%m%d,%R},{v}")
    with pytest.raises(InputError, match="could be 2025-07-19 or 2019-07-25"):
        read_meters(text)
    assert by_channel(read_meters(text, inputs={"date_order": "year_first"})) == {"delivered": KWH}


def test_a_setting_for_one_file_leaves_the_others_and_outranks_its_header(read_meters):
    files = {
        "a.csv": table("timestamp,kwh", lambda a, b, v: f"{a},{v}"),
        "vendor.csv": table("Time (UTC),kwh", lambda a, b, v: f"{b},{1000 * v}"),
    }
    own = {"vend*.csv": {"unit": "Wh", "timestamps": "end", "timezone": "America/Los_Angeles"}}
    assert by_channel(read_meters(files, files=own)) == {"delivered": KWH * 2}


def test_a_file_with_no_header_is_told_so(read_meters):
    with pytest.raises(InputError, match="no header row"):
        read_meters("".join(f"{at},1.5\n" for at in HOURS))


def test_solar_output_at_night_stops_the_run_and_exports_at_night_only_warn(read_meters):
    late = SOLAR[-7:] + SOLAR[:-7]
    with pytest.raises(InputError, match="solar output peaks at about 19:00"):
        read_meters(columns({"Solar (kWh)": late}))
    assert read_meters(columns({"Export (kWh)": late})).counts == {"exports_peak_oddly": 1}


def test_a_register_that_only_climbs_is_reported(read_meters):
    rows = "".join(f"{DAY + n * ONE_HOUR},{9000 + n / 2}\n" for n in range(72))
    assert "likely_running_total" in read_meters("timestamp,reading\n" + rows).counts


def test_typed_parts_of_a_date_in_parquet(read_meters):
    parts = pl.DataFrame({"id": 7, "year": 2019, "month": 7, "day": 25, "hour": range(24), "kwh": KWH})
    parts.write_parquet(out := io.BytesIO())
    assert by_channel(read_meters({"a.parquet": out.getvalue()})) == {"delivered": KWH}


def nem_day(values, quality="A", updated="20190726030000"):
    return f"300,20190725,{','.join(map(str, values))},{quality},,,{updated},\n"


NEM12 = "100,NEM12,201907260400,FROM,TO\n" + "".join(
    f"200,NMI1,E1E2B1Q1,1,{suffix},N1,SERIAL9,{unit},{minutes},\n{days}"
    for suffix, unit, minutes, days in (
        ("E1", "kWh", 30, nem_day([0.5] * 48, updated="20190727000000") + nem_day([9] * 48)),
        ("E2", "WH", 15, nem_day([100] * 96, "V") + "400,1,4,N,,\n400,5,8,S14,,\n400,9,96,A,,\n"),
        ("B1", "KWH", 30, nem_day([0.25] * 48) + "500,O,S1,20190726,\n"),
        ("Q1", "kvarh", 30, nem_day([7] * 48)),
    )
)


def test_nem12_adds_registers_in_market_time_and_heeds_quality_and_updates(read_meters):
    found = read_meters(NEM12 + "900\n", zone="Australia/Sydney")
    delivered, received = found.hours.partition_by("channel")
    assert (delivered["kwh"].to_list(), received["kwh"].to_list()) == ([1.4] * 23, [0.5] * 24)
    assert received.row(0)[:3] == ("NMI1", "received", datetime(2019, 7, 24, 14))
    assert found.counts == {"restated_reading": 48, "missing_value": 2, "estimated_reading": 4, "not_electricity": 48}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (NEM12, "lacks the 900"),
        (NEM12.replace("0.25,", "", 1) + "900", "whole NEM12"),
        ("100,NEM13,1,A,B\n900", "NEM13"),
    ],
)
def test_a_nem_file_that_is_cut_or_has_no_intervals_is_refused_by_name(read_meters, text, words):
    with pytest.raises(InputError, match=words):
        read_meters(text)


@pytest.mark.parametrize("wrapper", ["<entry><content>{}</content></entry>", "<usage>{}</usage>"])
def test_green_button_blocks_may_state_their_own_meter_unit_and_interval(read_meters, wrapper):
    readings = "".join(
        f"<IntervalReading><timePeriod><start>{1564038000 + 1800 * n}</start></timePeriod>"
        "<value>2</value></IntervalReading>"
        for n in range(2)
    )
    blocks = "".join(
        f"<IntervalBlock><interval><servicePointId>{meter}</servicePointId><serviceType>{fuel}</serviceType>"
        f"<unitOfMeasure>{unit}</unitOfMeasure><secondsPerInterval>1800</secondsPerInterval></interval>{readings}</IntervalBlock>"
        for meter, fuel, unit in (("1", "ELECTRIC", "kWH"), ("2", "ELECTRIC", "Wh"), ("3", "GAS", "CCF"))
    )
    found = read_meters({"a.xml": wrapper.format(blocks)})
    assert (found.hours.select("meter_id", "kwh").rows(), found.counts) == (
        [("1", 4), ("2", 0.004)],
        {"not_electricity": 2},
    )
