"""Reads the customers file, and gives each customer one row in each program year."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from negawatt.dictionary.schema import ALL, UNKNOWN
from negawatt.intake.meters.ids import SCIENTIFIC
from negawatt.intake.quality.issues import Issue
from negawatt.intake.tables.categories import unify
from negawatt.intake.tables.customer_columns import OPTIONAL, REQUIRED
from negawatt.intake.tables.files import read_rows
from negawatt.intake.tables.rows import Rows
from negawatt.settings.inputs import InputSettings

COHORT = "cohort"
"""A segment that needs no column: the calendar year of `enrolled_on`."""


def read_customers(
    root: Path, file: str, timezone: str, segments: Sequence[str], settings: InputSettings | None = None
) -> tuple[pl.DataFrame, list[Issue]]:
    """Customers with every optional column present. Attributes are text; a blank segment reads `Unknown`."""
    standard = (*REQUIRED, *OPTIONAL)
    rows = read_rows(root, file, REQUIRED, OPTIONAL, settings, [name for name in segments if name not in standard])
    derives_cohort = COHORT in segments and not rows.has(COHORT)
    rows.require(*(name for name in segments if name != COHORT))
    with rows.all_errors():
        known = [
            rows.text("meter_id", required=True),
            *(_unified(rows, rows.text(name, required=True)) for name in ("lca", "station_id")),
            *(rows.dates(name, timezone) for name in ("enrolled_on", "left_on")),
            rows.whole_number("program_year", 1980, 2100, required=False),
            (weight := rows.number("weight")).fill_null(1.0),
            *map(rows.number, ("fsl_kw", "next_fsl_kw")),
            rows.text("naics"),
            _program_lists(rows.text("programs")),
        ]
        attributes = [_attribute(rows, name, timezone) for name in sorted(rows.frame.columns) if name not in standard]
        listed = pl.DataFrame([*known, *attributes])
        if derives_cohort:
            listed = listed.with_columns(pl.col("enrolled_on").dt.year().alias(COHORT))
        listed = listed.with_columns(listed[name].cast(pl.String).fill_null(UNKNOWN) for name in segments)
        repeats = ~listed.select(pl.struct(pl.all()).is_first_distinct()).to_series()
        _refuse_contradictions(rows, listed, repeats, segments)
    rows.report(repeats, "duplicate_row", "dropped", listed["meter_id"])
    # A pool is often left unweighted beside a weighted sample of participants, so each is judged alone.
    blanks = pl.DataFrame({"weight": weight, "in_pool": listed["enrolled_on"].is_null()}).select(
        pl.col("weight").is_null() & (pl.col("weight") != 1).any().over("in_pool")
    )
    rows.report(blanks.to_series() & ~repeats, "blank_weight", "given a weight of 1", listed["meter_id"])
    never = listed["left_on"].is_not_null() & listed["enrolled_on"].is_null()
    rows.report(never, "left_without_enrolling", "kept in the control pool", listed["meter_id"])
    return _with_next_fsl(listed.filter(~repeats)).sort("meter_id", "program_year"), rows.issues


def _unified(rows: Rows, values: pl.Series) -> pl.Series:
    spelled = unify(values)
    rows.report(spelled != values, "spelling_unified", f"{values.name} respelled", values + " as " + spelled)
    return spelled


def _attribute(rows: Rows, name: str, timezone: str) -> pl.Series:
    """Text. Dates (`_on`) and amounts (`_kw`) are rewritten plainly, as only this file shows how they were written."""
    text = rows.text(name)
    if name.endswith("_on") and text.str.contains(r"\d{2}").all():
        return rows.dates(name, timezone).cast(pl.String)
    is_decimal_comma = rows.table and rows.table.delimiter == ";" and text.str.contains(",").any()
    if (name.endswith("_kw") or is_decimal_comma) and text.str.contains(r"^-?[\d.,]*\d$").all():
        return rows.number(name).cast(pl.String).str.strip_suffix(".0")
    return _unified(rows, text)


def _program_lists(programs: pl.Series) -> pl.Series:
    """Names joined by semicolons, each under one spelling."""
    lists = programs.drop_nulls().unique().sort()
    names = lists.to_frame("list").with_columns(name=pl.col("list").str.extract_all(r"[^;,|\s]([^;,|]*[^;,|\s])?"))
    names = names.explode("name").drop_nulls()
    joined = (
        names.with_columns(name=unify(names["name"])).group_by("list").agg(pl.col("name").unique().sort().str.join(";"))
    )
    return programs.replace_strict(joined["list"], joined["name"], default=None, return_dtype=pl.String)


def _refuse_contradictions(rows: Rows, listed: pl.DataFrame, repeats: pl.Series, segments: Sequence[str]) -> None:
    ids = listed["meter_id"]
    twice = (
        ~listed.select(pl.struct("meter_id", "program_year").is_first_distinct()).to_series()
        & ~repeats
        & ids.is_not_null()
    )
    cut = ids.str.contains(SCIENTIFIC)
    faults = [
        (twice & cut, "is an id that Excel has cut to scientific notation", "Export the ids again as text."),
        (twice & ~cut, "has two different rows", "Keep one, or tell them apart with program_year."),
        (listed["left_on"] < listed["enrolled_on"], "left before it enrolled", "Correct the dates."),
        (listed["weight"] <= 0, "has a weight that is not positive", "Correct it."),
        *(
            (
                listed[name].str.to_lowercase() == ALL.lower(),
                f"has {name} = {ALL}, which results use for the total",
                "Rename it.",
            )
            for name in ("lca", *segments)
        ),
    ]
    for wrong, cause, fix in faults:
        rows.refuse(wrong, f"meter {{}} {cause}", fix, ids)


def _with_next_fsl(customers: pl.DataFrame) -> pl.DataFrame:
    """`next_fsl_kw` as given, or else from the customer's row for the next year."""
    later = customers.select("meter_id", pl.col("program_year") - 1, later_kw="fsl_kw").drop_nulls()
    joined = customers.join(later, ["meter_id", "program_year"], "left")
    return joined.with_columns(pl.col("next_fsl_kw").fill_null(pl.col("later_kw"))).drop("later_kw")


def yearly_roster(customers: pl.DataFrame, years: Sequence[int], file: str) -> tuple[pl.DataFrame, list[Issue]]:
    """Each customer's row for each year: that year's, else one with no year, else the last before, else the first."""
    rosters, issues = [customers.clear()], []
    for year in years:
        age = year - pl.col("program_year")
        preference = pl.when(age == 0).then(0).when(age > 0).then(age + 1).otherwise(10_000 - age).fill_null(1)
        rows = customers
        if customers["program_year"].is_not_null().any():
            preference = pl.when(pl.col("program_year").is_null()).then(1).otherwise(preference)
            rows = rows.sort("meter_id", preference).unique("meter_id", keep="first", maintain_order=True)
        if not (carried := rows.filter(age != 0)).is_empty():
            example = f"{carried['meter_id'][0]} from {carried['program_year'][0]}"
            issues.append(Issue(file, "row_from_another_year", carried.height, f"used for {year}", example))
        rosters.append(rows.with_columns(program_year=pl.lit(year, pl.Int32)))
    return pl.concat(rosters), issues
