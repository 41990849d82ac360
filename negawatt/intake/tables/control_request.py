"""Reads the accounts and monthly bills that a request for meter data is drawn from."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from negawatt.dictionary.schema import UNKNOWN
from negawatt.errors import InputError
from negawatt.intake.tables.files import read_rows
from negawatt.intake.tables.rows import Rows


def _rows(path: Path, required: Sequence[str]) -> Rows:
    if not path.is_file():
        raise InputError(str(path), "the file is missing", "Check the path.")
    return read_rows(Path(), str(path), required)


def read_accounts(path: Path, attributes: Sequence[str]) -> pl.DataFrame:
    """`meter_id, lca, is_participant` and some attributes, in order of id. Participants have an `enrolled_on`."""
    others = [name for name in dict.fromkeys(attributes) if name not in ("meter_id", "lca")]
    rows = _rows(path, ("meter_id", "lca", "enrolled_on", *others))
    accounts = pl.DataFrame(
        [
            *(rows.text(name, required=True) for name in ("meter_id", "lca")),
            rows.text("enrolled_on").is_not_null().alias("is_participant"),
            *(rows.text(name).fill_null(UNKNOWN) for name in others),
        ]
    ).unique()
    for meter_id in accounts.filter(pl.col("meter_id").is_duplicated())["meter_id"].sort():
        raise InputError(str(path), f"meter {meter_id} has two different rows", "Keep one.")
    if accounts["is_participant"].n_unique() < 2:
        cause = "it must list both participants and non-participants"
        raise InputError(str(path), cause, "Fill in enrolled_on for participants, and leave it blank for the others.")
    return accounts.sort("meter_id")


def read_bills(path: Path) -> pl.DataFrame:
    """`meter_id, month, kwh`, and any `billed_on`, without repeats. A month is 2019-07, or any date in it."""
    rows = _rows(path, ("meter_id", "month", "kwh"))
    written = rows.text("month", required=True)
    dates = written.str.replace(r"^((?:19|20)\d\d)[-/]?(0?[1-9]|1[0-2])$", "${1}-${2}-01")
    billed_on = Rows(rows.file, dates.to_frame(), rows.row_numbers).clock_times("month", "UTC").dt.date()
    bills = pl.DataFrame(
        {
            "meter_id": rows.text("meter_id", required=True),
            "month": billed_on.dt.month_start(),
            "kwh": rows.number("kwh"),
            "billed_on": billed_on.set((dates != written).fill_null(False), None),
        }
    )
    return bills.drop_nulls(["month", "kwh"]).unique()
