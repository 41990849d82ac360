"""Reads the customers file, and gives each customer one row in each program year."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from negawatt.dictionary.schema import ALL, UNKNOWN
from negawatt.errors import InputError
from negawatt.intake.issues import Issue
from negawatt.intake.tables import read_rows

REQUIRED = ("meter_id", "lca", "station_id", "enrolled_on")


def read_customers(root: Path, file: str, timezone: str, segments: Sequence[str]) -> tuple[pl.DataFrame, list[Issue]]:
    """Customers with every optional column present. Attributes are text; a blank segment reads `Unknown`."""
    rows = read_rows(root, file, REQUIRED)
    if absent := [name for name in segments if not rows.has(name)]:
        raise InputError(file, f"the segment column {absent[0]} is missing", "Add it, or edit program.segments.")
    known = [
        *(rows.text(name, required=True) for name in ("meter_id", "lca", "station_id")),
        *(rows.clock_times(name, timezone).dt.date() for name in ("enrolled_on", "left_on")),
        rows.number("program_year").cast(pl.Int32),
        rows.number("weight").fill_null(1.0),
        rows.number("fsl_kw"),
        rows.text("naics"),
        rows.text("programs"),
    ]
    names = {column.name for column in known}
    attributes = [rows.text(name) for name in sorted(rows.frame.columns) if name not in names]
    listed = pl.DataFrame([*known, *attributes])
    listed = listed.with_columns(listed[name].cast(pl.String).fill_null(UNKNOWN) for name in segments)
    customers = listed.unique().sort("meter_id", "program_year")
    _refuse_contradictions(file, customers, segments)
    repeats = listed.filter(listed.is_duplicated())["meter_id"]
    if repeats.is_empty():
        return customers, []
    return customers, [Issue(file, "duplicate_row", listed.height - customers.height, "dropped", repeats[0])]


def _refuse_contradictions(file: str, customers: pl.DataFrame, segments: Sequence[str]) -> None:
    faults = [
        (
            customers.select("meter_id", "program_year").is_duplicated(),
            "has two different rows",
            "Keep one, or tell them apart with program_year.",
        ),
        (customers["left_on"] < customers["enrolled_on"], "left before it enrolled", "Correct the dates."),
        (customers["weight"] <= 0, "has a weight that is not positive", "Correct it, or leave it blank."),
        *(
            (customers[name] == ALL, f"has {name} = {ALL}, which results use for the total", "Rename it.")
            for name in ("lca", *segments)
        ),
    ]
    for wrong, cause, fix in faults:
        if wrong.any():
            raise InputError(file, f"meter {customers.filter(wrong)['meter_id'][0]} {cause}", fix)


def yearly_roster(customers: pl.DataFrame, years: Sequence[int]) -> pl.DataFrame:
    """Each customer's row for each year: that year's, else one with no year, else the last before, else the first."""
    rosters = [customers.clear()]
    for year in years:
        age = year - pl.col("program_year")
        preference = pl.when(age == 0).then(0).when(age > 0).then(age + 1).otherwise(10_000 - age).fill_null(1)
        rows = customers
        if customers["program_year"].is_not_null().any():
            rows = rows.sort("meter_id", preference).unique("meter_id", keep="first", maintain_order=True)
        rosters.append(rows.with_columns(program_year=pl.lit(year, pl.Int32)))
    return pl.concat(rosters)
