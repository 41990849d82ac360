"""One simulated study, written in random combinations of forms, always reads the same."""

import csv
import gzip
import io
import tempfile
import zipfile
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xlsxwriter
from polars.testing import assert_frame_equal
from support import compute

from negawatt.intake.files import list_inputs
from negawatt.intake.inputs import read_inputs
from negawatt.settings import Settings

ZONE = "America/Los_Angeles"
METERS = ["007", "A-1", "b 2", "123456789012"]
STAMPS = ["%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S", "%m/%d/%Y %I:%M %p", "%d/%m/%Y %H:%M", "%d.%m.%Y %H:%M:%S"]
STAMPS += ["%d%b%Y:%H:%M:%S", "%-m/%-d/%y %-H:%M", "serial"]
SYNONYMS = {"meter_id": "Service Point ID", "timestamp": "Date/Time", "kwh": "Usage (kWh)", "station_id": "Station"}
SYNONYMS |= {"enrolled_on": "Enrollment Date", "start": "Start Time", "end": "End Time", "temp_f": "Temp (°F)"}


def pick(rng, options):
    return options[rng.integers(len(options))]


def true_readings(rng, first, minutes, days=4):
    span = pl.datetime_range(first, first + timedelta(days), f"{minutes}m", closed="left", time_zone=ZONE, eager=True)
    rows = pl.DataFrame({"meter_id": METERS}).join(span.to_frame("at"), how="cross", maintain_order="left_right")
    return rows.with_columns(kwh=(rng.permutation(rows.height) - 50) / 1000 + 1e-4).with_columns(pl.col("kwh").round(4))


def true_hours(readings):
    hour = pl.col("at").dt.convert_time_zone("UTC").dt.replace_time_zone(None).dt.truncate("1h")
    return readings.group_by("meter_id", timestamp=hour).agg(pl.col("kwh").sum().round(9)).sort("meter_id", "timestamp")


def lay_out(rng, readings, minutes):
    """The readings in a random layout, and the settings that it needs."""
    clock, day = pl.col("at").dt.replace_time_zone(None), pl.col("at").dt.date().cast(pl.Datetime)
    ends = (pl.col("at") + timedelta(minutes=minutes)).dt.replace_time_zone(None)
    elapsed = pl.int_range(1, pl.len() + 1).over("meter_id", day)
    if rng.random() < 0.5:
        readings = readings.sort("at", "meter_id")
    layouts = ["long", "end", "offset", "standard", "utc", "wide", "by_meter", "download", "Wh", "kW", "interval"]
    match pick(rng, layouts + ["hour_ending", "clock_hour_ending"] * (minutes == 60)):
        case "long":
            return readings.select("meter_id", timestamp=clock, kwh="kwh"), {}
        case "end":
            return readings.select("meter_id", timestamp=ends, kwh="kwh"), {"timestamps": "end"}
        case "offset":
            return readings.select("meter_id", "kwh", timestamp=pl.col("at").dt.to_string("%Y-%m-%dT%H:%M%:z")), {}
        case "standard" | "utc" as kind:
            at = pl.col("at").dt.convert_time_zone("UTC" if kind == "utc" else "Etc/GMT+8").dt.replace_time_zone(None)
            settings = {"timezone": "UTC"} if kind == "utc" else {"standard_time": True}
            return readings.select("meter_id", timestamp=at, kwh="kwh"), settings
        case "wide":
            cells = readings.select("meter_id", "kwh", date=day, name=pl.format("kwh{}", elapsed))
            return cells.pivot("name", index=["meter_id", "date"], values="kwh"), {}
        case "by_meter":
            return readings.pivot("meter_id", index="at", values="kwh").select(clock.alias("timestamp"), *METERS), {}
        case "download":
            last_minute = (clock + timedelta(minutes=minutes - 1)).dt.to_string("%H:%M")
            return readings.select("meter_id", "kwh", date=day, start=clock.dt.to_string("%H:%M"), end=last_minute), {}
        case "Wh":
            return readings.select("meter_id", timestamp=clock, Wh=(pl.col("kwh") * 1000).round(1)), {}
        case "kW":
            return readings.select("meter_id", timestamp=clock, kW=pl.col("kwh") * (60 // minutes)), {}
        case "interval":
            return readings.select("meter_id", "kwh", date=day, interval=elapsed), {}
        case "hour_ending":
            return readings.select("meter_id", "kwh", date=day, hour_ending=elapsed), {}
    return readings.select("meter_id", "kwh", date=day, HE=pl.format("{}:00", clock.dt.hour() + 1)), {}


def saved(rng, table):
    """A table's bytes and extension, in a random format and with random habits."""
    headers = [SYNONYMS.get(name, name) if rng.random() < 0.5 else name for name in table.columns]
    case = pick(rng, [str, str.upper, str.title])
    table = table.rename(
        {old: old if old in METERS else case(new) for old, new in zip(table.columns, headers, strict=True)}
    )
    kind, out = pick(rng, ["csv"] * 4 + ["xlsx", "parquet", "dta"]), io.BytesIO()
    if kind == "dta" and not all(name.isidentifier() for name in table.columns):
        kind = "csv"
    rows = [table.columns, *table.rows()]
    if rng.random() < 0.5:
        totals = ["Total", *(table[name].sum() if table[name].dtype.is_float() else None for name in table.columns[1:])]
        rows = [["Simulated export"], [], *rows[:2], [], *rows[2:], totals]
    if kind == "parquet":
        table.write_parquet(out, row_group_size=int(rng.integers(20, 400)))
    elif kind == "dta":
        table.with_columns(pl.col(pl.String).fill_null("")).to_pandas().to_stata(out, write_index=False, version=118)
    elif kind == "xlsx":
        with xlsxwriter.Workbook(out, {"default_date_format": "m/d/yy h:mm", "in_memory": True}) as workbook:
            sheet = workbook.add_worksheet()
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    else:
        delimiter, stamp, pad = pick(rng, ",;\t"), pick(rng, STAMPS), pick(rng, ["", " "])

        def typed(cell):
            if isinstance(cell, datetime) and stamp != "serial":
                return cell.strftime(stamp)
            cell = round((cell - datetime(1899, 12, 30)) / timedelta(1), 6) if isinstance(cell, datetime) else cell
            return f"{cell:.6f}".replace(".", "," if delimiter == ";" else ".") if isinstance(cell, float) else cell

        text, blank = io.StringIO(), pick(rng, ["", "NA", "Null"])
        writer = csv.writer(text, delimiter=delimiter, lineterminator=pick(rng, ["\n", "\r\n", "\r"]))
        writer.writerows(
            [blank * (row[0] != "Total") if cell is None else f"{pad}{typed(cell)}{pad}" for cell in row]
            for row in rows
        )
        out.write(text.getvalue().encode(pick(rng, ["utf-8", "utf-8-sig", "utf-16", "cp1252"])))
    wrapper = pick(rng, ["", "", ".gz", ".zip"])
    if wrapper == ".zip":
        with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(f"export/table.{kind}", out.getvalue())
        return packed.getvalue(), "zip"
    return gzip.compress(out.getvalue()) if wrapper else out.getvalue(), kind + wrapper


@pytest.mark.parametrize("seed", range(48))
def test_meter_readings_are_the_same_in_any_form_and_however_the_work_is_cut(read_meters, seed):
    rng = np.random.default_rng(seed)
    # Each span has a date past the 12th, so the file itself shows the order of its dates.
    first = pick(rng, [datetime(2019, 3, 10), datetime(2020, 10, 31), datetime(2019, 7, 29)])
    readings = true_readings(rng, first, minutes := pick(rng, [60, 60, 30, 15]))
    table, settings = lay_out(rng, readings, minutes)
    content, extension = saved(rng, table)
    found = read_meters({f"a.{extension}": content}, memory_bytes=pick(rng, [2**30, 2**30, 90_000]), **settings)
    assert_frame_equal(found.hours.drop("channel"), true_hours(readings), check_exact=True)


def other_inputs(rng):
    """Every other input. With no generator, they are spelled plainly."""

    def spelled(*options):
        return pick(rng, options) if rng else options[0]

    day = datetime(2019, 7, 25)
    hours = [day + timedelta(hours=hour) for hour in range(24)]
    return {
        "customers": {
            "meter_id": METERS,
            "lca": ["Kern", spelled("Kern", "KERN ", "kern"), "Peñasco", "Peñasco"],
            "station_id": ["S", "S", "S", "S"],
            "enrolled_on": [datetime(2019, 1, 20), datetime(2019, 2, 3), None, None],
            "Care": [spelled("Yes", "yes", "Y"), spelled("Yes", "YES", "y"), spelled("No", "n"), None],
            "weight": [1.5, 1200.25, 1.0, None],
        },
        "events": {
            "start": hours[14:16],
            "end": hours[18:20],
            "lca": [spelled("Kern", "KERN"), spelled(None, "All", "ALL")],
            "Care": [None, spelled("Yes", "y", "TRUE")],
        },
        "excluded_days": {
            "date": [day - timedelta(2)],
            "reason": ["Outage, north"],
            "lca": [spelled("Peñasco", "PEÑASCO")],
        },
        "weather/a": {"station_id": [spelled("S", "s")] * 24, "timestamp": hours, "temp_f": np.arange(24) + 70.5},
        "system_load": {"timestamp": hours, "mw": np.arange(24) + 20_000.5},
        "scenario_weather": {
            "scenario": ["1-in-2"],
            "day_type": [spelled("Monthly peak", "MONTHLY PEAK")],
            "month": [spelled("7", "Jul", "July")],
            "hour_ending": [spelled("18", "18:00", "HE18")],
            "lca": [spelled("Kern", "kern")],
            "temp_f": [101.5],
        },
        "enrollment_forecast": {
            "year": [2020],
            "month": [8],
            "lca": [spelled("Kern", "KERN")],
            "Care": [spelled("No", "N")],
            "customers": [1200.5],
        },
    }


def write_inputs(root, rng):
    for name, columns in other_inputs(rng).items():
        table = pl.DataFrame(columns)
        content, extension = saved(rng, table) if rng else (table.write_csv().encode(), "csv")
        (root / "data" / name).parent.mkdir(parents=True, exist_ok=True)
        (root / f"data/{name}.{extension}").write_bytes(content)
    readings = true_readings(np.random.default_rng(0), datetime(2019, 7, 24), 60)
    table, settings = lay_out(rng, readings, 60) if rng else (readings.rename({"at": "timestamp"}), {})
    content, extension = saved(rng, table) if rng else (table.write_csv().encode(), "csv")
    (root / "data/meters").mkdir()
    (root / f"data/meters/a.{extension}").write_bytes(content)
    meters = "".join(f"{key} = {'true' if value is True else repr(value)}\n" for key, value in settings.items())
    (root / "study.toml").write_text(
        f'[program]\nname = "T"\ntimezone = "{ZONE}"\nsegments = ["Care"]\n[meters]\n{meters}'
    )
    return root


def tables_of(rng):
    with tempfile.TemporaryDirectory() as name:
        root = write_inputs(Path(name), rng)
        settings = Settings(program={"name": "T", "timezone": ZONE, "segments": ["Care"]})
        return read_inputs(root, list_inputs(root), settings).tables


@pytest.fixture(scope="module")
def plain_tables():
    tables = tables_of(None)
    assert tables["customers"]["Care"].to_list() == ["Yes", "Unknown", "Yes", "No"]
    assert tables["events"]["applies_to"].to_list() == ['{"lca": "Kern"}', '{"Care": "Yes"}']
    return tables


@pytest.mark.parametrize("seed", range(10))
def test_the_other_inputs_are_the_same_in_any_form(plain_tables, seed):
    found = tables_of(np.random.default_rng(seed))
    assert found.keys() == plain_tables.keys()
    for name, table in plain_tables.items():
        assert_frame_equal(found[name], table, check_exact=True)


def test_whole_studies_in_any_form_publish_the_same_hours(tmp_path):
    published = []
    for number, rng in enumerate([None, np.random.default_rng(1), np.random.default_rng(2)]):
        results = compute(write_inputs(tmp_path / str(number), rng), "ami_loads")
        published.append(results.sql("FROM meter_hours ORDER BY ALL"))
    assert published[0].height == 4 * 96
    assert all(each.equals(published[0]) for each in published)


@pytest.mark.parametrize("seed", range(6))
def test_rows_read_are_rows_stored_plus_rows_dropped_by_reason(read_meters, seed):
    rng = np.random.default_rng(seed)
    clean = true_readings(rng, datetime(2019, 7, 1), 30).with_columns(pl.col("at").dt.replace_time_zone(None))
    # Each fault gets hours of its own, so its count is known.
    counts = rng.integers(1, 9, 8)
    chosen = np.split(2 * rng.permutation(clean.height // 2)[: counts.sum()], counts.cumsum()[:-1])
    repeat, conflict, blank, junk, absent, restated, off_grid, nameless = (clean[rows] for rows in chosen)
    text = pl.col("kwh").cast(pl.String)
    pieces = [
        clean.join(pl.concat([blank, junk, absent]), ["meter_id", "at"], "anti"),
        repeat,
        conflict.with_columns(kwh=9.0),
        blank.with_columns(kwh=pl.lit(pick(rng, ["-9999", "Null", ""]))),
        junk.with_columns(kwh=pl.lit("ERR")),
        off_grid.with_columns(pl.col("at") + timedelta(minutes=7)),
        nameless.with_columns(meter_id=pl.lit("")),
    ]
    first = pl.concat(piece.with_columns(text) for piece in pieces).rename({"at": "timestamp"})
    first = pick(rng, [first.sort("meter_id", "timestamp"), first[rng.permutation(first.height)]])
    later = clean.join(restated.select("meter_id"), "meter_id", "semi").join(restated, ["meter_id", "at"], "semi")
    later = later.select("meter_id", start="at", end=pl.col("at") + timedelta(minutes=30), kwh=pl.lit(5.0))
    files = {"a.csv": first.write_csv(), "b.csv": later.write_csv()}
    found, finely_cut = read_meters(files), read_meters(files, memory_bytes=40_000)

    ledger = found.ledger.group_by("outcome").agg(pl.col("readings", "kwh").sum())
    readings, kwh = (dict(ledger.select("outcome", name).rows()) for name in ("readings", "kwh"))
    gaps = conflict.height + blank.height + junk.height + absent.height
    assert readings == {
        "read": first.height + later.height,
        "stored": clean.height - 2 * gaps,
        "duplicate_reading": repeat.height,
        "conflicting_readings": 2 * conflict.height,
        "missing_value": blank.height,
        "unreadable_value": junk.height,
        "off_grid_time": off_grid.height,
        "missing_meter_id": nameless.height,
        "restated_reading": restated.height,
        "incomplete_hour": gaps,
    }
    assert sum(readings.values()) == 2 * readings["read"]
    assert sum(kwh.values()) == pytest.approx(2 * kwh["read"], abs=1e-6)
    assert kwh["stored"] == pytest.approx(sum(found.kwh), abs=1e-6)
    assert (finely_cut.issues, finely_cut.ledger.rows(), finely_cut.kwh) == (
        found.issues,
        found.ledger.rows(),
        found.kwh,
    )
