"""Meter files that are odd, ambiguous or damaged."""

import gzip
import io
import zipfile
from datetime import datetime

import polars as pl
import pytest
import xlsxwriter

from negawatt.errors import InputError


def day(date="2019-07-25", meter="1", value="1.5", hours=range(24), delimiter=","):
    return "".join(delimiter.join([meter, f"{date} {hour:02}:00", value]) + "\n" for hour in hours)


HEADER = "meter_id,timestamp,kwh\n"


def zipped(**members):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def test_a_utility_download_gives_both_channels_and_keeps_no_name_or_address(read_meters):
    hours = [0, 1, 1, *range(2, 24)]
    rows = "".join(f"Electric usage,2019-11-03,{h:02}:00,{h:02}:59,{n}.00,0.25,$0.10,\n" for n, h in enumerate(hours))
    above = '\nName,ACCOUNT HOLDER\nAddress,"1 EXAMPLE ST, TOWN"\nAccount Number,555\nService,0042\n\n'
    found = read_meters(above + "TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh),COST,NOTES\n" + rows)
    assert found.kwh == [*range(25), *[0.25] * 25]
    assert found.hours.select("meter_id", "channel")[[0, -1]].rows() == [("0042", "delivered"), ("0042", "received")]
    assert b"HOLDER" not in found.cache
    assert b"EXAMPLE" not in found.cache


@pytest.mark.parametrize(
    ("labels", "setting", "order"),
    [
        ([1, 2, 25, *range(3, 25)], "last", range(25)),
        (range(1, 26), "last", range(25)),
        (range(1, 26), "repeated", [0, 1, 24, *range(2, 24)]),
    ],
)
def test_hour_25_is_placed_by_its_position_or_the_setting(read_meters, labels, setting, order):
    rows = "".join(f"1,2019-11-03,{label},{n}\n" for n, label in enumerate(labels))
    assert read_meters("meter_id,date,hour_ending,kwh\n" + rows, hour_25=setting).kwh == list(order)


@pytest.mark.parametrize("minutes", [60, 30, 15])
@pytest.mark.parametrize("first", [0, 1])
def test_interval_columns_may_be_headed_by_their_starts_or_their_ends(read_meters, minutes, first):
    places = [(n + first) * minutes for n in range(1440 // minutes)]
    header = ",".join(f"{at // 60:02}:{at % 60:02}" for at in places)
    values = ",".join(str((n * minutes // 60) * minutes / 60) for n in range(len(places)))
    assert read_meters(f"Meter,Date,{header},Total\n1,2019-07-25,{values},999\n").kwh == list(range(24))


def test_standard_time_is_asked_about_and_then_keeps_every_hour(read_meters):
    text = HEADER + day("2019-03-10")
    with pytest.raises(InputError, match=r"a\.csv.*2019-03-10 02:00, row 4.*standard_time = true"):
        read_meters(text)
    assert len(read_meters(text, standard_time=True).kwh) == 24
    assert read_meters(text, standard_time=False).counts == {"nonexistent_time": 1}


def test_the_date_order_comes_from_the_whole_file_or_is_asked_for(read_meters):
    with pytest.raises(InputError, match="date_order"):
        read_meters(HEADER + day("04/07/2019"))
    april = read_meters(HEADER + day("04/07/2019"), inputs={"date_order": "month_first"})
    assert april.hours["timestamp"][0] == datetime(2019, 4, 7, 7)
    many = "".join(day("04/07/2019", str(meter)) for meter in range(1200))
    july = read_meters(HEADER + many + day("13/07/2019"), inputs={"date_order": "month_first"})
    assert july.hours["timestamp"][0] == datetime(2019, 7, 4, 7)
    with pytest.raises(InputError, match="mixes day-first and month-first"):
        read_meters(HEADER + day("13/07/2019") + day("07/14/2019"))


@pytest.mark.parametrize(
    ("delimiter", "value", "kwh"),
    [
        (",", '"1,234"', 1234),
        (",", '"1,234.5"', 1234.5),
        (";", "1,234", 1.234),
        (";", "1.234,5", 1234.5),
        ("\t", "(0,5)", -0.5),
    ],
)
def test_numbers_as_people_type_them(read_meters, delimiter, value, kwh):
    assert read_meters(HEADER.replace(",", delimiter) + day(value=value, delimiter=delimiter)).kwh == [kwh] * 24


def test_a_number_that_could_be_read_two_ways_is_asked_about(read_meters):
    text = HEADER.replace(",", "\t") + day(value="1,234", delimiter="\t")
    with pytest.raises(InputError, match="decimal_mark"):
        read_meters(text)
    assert read_meters(text, inputs={"decimal_mark": ","}).kwh == [1.234] * 24


def test_a_daily_meter_among_hourly_ones_is_not_stored_as_hours(read_meters):
    daily = "".join(day(f"2019-07-{n}", "2", "30", [0]) for n in range(20, 26))
    found = read_meters(HEADER + day() + daily + day(meter="3", hours=[5]))
    assert (found.counts, found.hours["meter_id"].unique().sort().to_list()) == ({"interval_too_long": 6}, ["1", "3"])


def test_months_pasted_end_to_end_read_the_same_in_parts(read_meters):
    text = HEADER + "".join(
        day(date, str(meter)) for date in ("2019-07-25", "2019-07-26", "2019-07-25") for meter in range(9)
    )
    whole, cut = read_meters(text), read_meters(text, memory_bytes=60_000)
    assert (len(whole.kwh), whole.counts) == (9 * 48, {"duplicate_reading": 9 * 24})
    assert (cut.hours.rows(), cut.issues) == (whole.hours.rows(), whole.issues)


def test_a_later_member_of_a_zip_restates_and_no_name_is_used_as_a_path(read_meters, tmp_path):
    members = {f"../../../../{tmp_path}/a.csv": HEADER + day(), "b.csv": HEADER + day(value="2"), "README.txt": "Hello"}
    assert read_meters({"a.zip": zipped(**members)}).kwh == [2] * 24
    assert not list(tmp_path.iterdir())


def green_button(*points):
    def entry(address, content, related=""):
        return f'<entry><link rel="self" href="{address}"/><link rel="related" href="{related}"/><content>{content}</content></entry>'  # noqa: E501

    reading = "<IntervalReading><timePeriod><duration>3600</duration><start>1564038000</start></timePeriod><value>5</value></IntervalReading>"  # noqa: E501
    entries = [
        entry(f"c/7/UsagePoint/{point}", f"<UsagePoint><ServiceCategory><kind>{kind}</kind></ServiceCategory></UsagePoint>")  # noqa: E501
        + entry(f"c/7/UsagePoint/{point}/MeterReading/{n}", "<MeterReading/>", f"type/{n}")
        + entry(f"c/7/UsagePoint/{point}/MeterReading/{n}/IntervalBlock/1", f"<IntervalBlock>{reading}</IntervalBlock>")
        + entry(f"type/{n}", f"<ReadingType><uom>{uom}</uom><flowDirection>{flow}</flowDirection><powerOfTenMultiplier>{power}</powerOfTenMultiplier></ReadingType>")  # noqa: E501
        for n, (point, kind, uom, flow, power) in enumerate(points)
    ]  # fmt: skip
    return f"<feed>{''.join(entries)}</feed>"


def test_green_button_multipliers_flows_usage_points_and_gas(read_meters):
    found = read_meters(
        {"a.xml": green_button((1, 0, 72, 1, 3), (1, 0, 72, 19, 0), (2, 0, 72, 1, -1), (3, 1, 169, 1, 0))}
    )
    expected = [("7-1", "delivered", 5.0), ("7-1", "received", 0.005), ("7-2", "delivered", 0.0005)]
    assert (found.hours.drop("timestamp").rows(), found.counts) == (expected, {"not_electricity": 1})


def binary(write):
    write(pl.read_csv((HEADER + day()).encode()), out := io.BytesIO())
    return out.getvalue()


def vast_sheet():
    with xlsxwriter.Workbook(out := io.BytesIO()) as workbook:
        sheet = workbook.add_worksheet()
        sheet.write(0, 0, 1)
        sheet.write(1_000_000, 16_000, 1)
    return out.getvalue()


REFUSED = {
    "cut.csv": (lambda: HEADER + day() + "1,2019-07-2", "middle of row 26"),
    "quote.csv": (lambda: HEADER + '1,2019-07-24 23:00,"1\n' + day(), "quote in row 2"),
    "zeros.csv": (lambda: HEADER + day() + "\0" * 99, "corrupt"),
    "extra.csv": (lambda: HEADER + day() + "1,2019-07-26 00:00,1,234\n", "row 26 has 4 cells"),
    "empty.csv": (lambda: "", "empty"),
    "cut.csv.gz": (lambda: gzip.compress((HEADER + day()).encode())[:-9], "truncated"),
    "cut.zip": (lambda: zipped(a=HEADER + day())[:-30], "truncated"),
    "cut.parquet": (lambda: binary(pl.DataFrame.write_parquet)[:-30], "truncated"),
    "cut.xlsx": (lambda: binary(pl.DataFrame.write_excel)[:-300], "truncated"),
    "cut.dta": (lambda: binary(lambda rows, out: rows.to_pandas().to_stata(out))[:-60], "truncated"),
    "junk.sas7bdat": (lambda: "junk" * 500, "truncated"),
    "cut.xml": (lambda: green_button((1, 0, 72, 1, 0))[:-9], "truncated"),
    "long.csv": (lambda: HEADER + "1" * 3_000_000, "line is longer"),
    "wide.csv": (lambda: "timestamp" + ",a" * 20_001 + "\n", "20,002 columns"),
    "deep.xml": (lambda: "<a>" * 100, "nested deeper"),
    "entity.xml": (lambda: '<!DOCTYPE a [<!ENTITY e SYSTEM "other.txt">]><a>&e;</a>', "entities"),
    "large.gz": (lambda: gzip.compress(b"0" * 2**20) * 80, "expands"),
    "large.zip": (lambda: zipped(a=b"0" * 70_000_000), "expands"),
    "nested.zip": (lambda: zipped(a=zipped(b=zipped(c=HEADER))), "nested deeper"),
    "vast.xlsx": (vast_sheet, "100,000,000 cells"),
    "unnamed.csv": (lambda: "KEY,timestamp,kwh\n" + day(), "meter_id is missing"),
    "rivals.csv": (lambda: "meter_id,timestamp,usage,value\n" + day(value="1,2"), "both usage and value"),
    "one_id.csv": (lambda: HEADER + day(meter="1.23E+11") + day(meter="1.23E+11", value="2"), "Excel has cut"),
}


@pytest.mark.parametrize("file", REFUSED)
def test_a_damaged_ambiguous_or_oversized_file_is_refused_by_name(read_meters, file):
    content, words = REFUSED[file]
    with pytest.raises(InputError, match=f"^{file}: .*{words}"):
        read_meters({file: content()})


def test_hours_that_count_to_24_are_ends_even_where_the_first_rows_do_not_show_it(read_meters):
    rows = "".join(f"{meter:030},2019-07-25,{hour},{hour}\n" for hour in range(1, 25) for meter in range(900))
    found = read_meters("meter_id,date,hour,kwh\n" + rows)
    assert found.hours.row(0)[2:] == (datetime(2019, 7, 25, 7), 1)


def test_parquet_may_have_numeric_ids_and_single_precision(read_meters):
    def write(rows, out):
        rows.with_columns(pl.col("meter_id").cast(pl.Float64), kwh=pl.lit(0.1, pl.Float32)).write_parquet(out)

    found = read_meters({"a.parquet": binary(write)})
    assert (found.hours["meter_id"][0], found.kwh) == ("1", [0.1] * 24)


def test_a_windows_letter_pasted_into_unicode_spoils_nothing_else(read_meters):
    found = read_meters((HEADER + day(meter="é")).encode() + day(meter="ñ").encode("cp1252"))
    assert (set(found.hours["meter_id"]), found.counts) == ({"é", "ñ"}, {"encoding_assumed": 1})


def test_parquet_in_time_order_with_more_meters_than_the_first_rows_hold(read_meters):
    ids = pl.int_range(40_000, eager=True).cast(pl.String)
    hours = [pl.DataFrame({"meter_id": ids, "timestamp": datetime(2019, 7, 25, n), "kwh": n + 0.5}) for n in range(4)]
    pl.concat(hours).write_parquet(out := io.BytesIO(), row_group_size=30_000)
    assert read_meters({"a.parquet": out.getvalue()}).kwh == [0.5, 1.5, 2.5, 3.5] * 40_000
