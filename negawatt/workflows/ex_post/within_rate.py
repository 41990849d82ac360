"""Keeps an event program's controls on the participants' own rate, so that the rate's effect is not the event's."""

import numpy as np
import polars as pl

from negawatt.arrays import Integers
from negawatt.intake.tables.headers import find_column
from negawatt.methods.groups import finest_cells
from negawatt.workflows.context import Context
from negawatt.workflows.inputs.names import named_columns
from negawatt.workflows.steps import Check

CHECKS = {"controls_share_the_rate": "Participants are compared with controls who are on the same rate."}
_USUAL_NAME = "rate"
_MOST_ON_ANOTHER_RATE = 0.05


def rate_column(context: Context, customers: pl.DataFrame) -> str | None:
    """The customer column that names each one's rate, if there is one."""
    if (name := context.settings.matching.rate_column) is None:
        return find_column(_USUAL_NAME, customers.columns)
    return named_columns(context, customers.columns, "matching.rate_column", [name])[0] if name else None


def split_by_rate(context: Context, customers: pl.DataFrame, strata: Integers) -> Integers:
    """Divides strata by rate.

    Participants with too few controls join the largest stratum of their rate. If their rate has none to offer, they
    join the largest of those that they were divided from.
    """
    if (column := rate_column(context, customers)) is None:
        return strata
    keys = pl.DataFrame({"rate": customers[column].cast(pl.String).fill_null(""), "stratum": strata})
    cells, cell = finest_cells(keys, keys.columns)
    is_pool, wanted = customers["enrolled_on"].is_null().to_numpy(), context.settings.matching.controls
    pool = np.bincount(cell[is_pool], minlength=cells.height)
    same_rate, same_stratum = (
        pool * (each[:, None] == each) for each in (cells[name].to_numpy() for name in keys.columns)
    )
    host = np.where(same_stratum.max(axis=1) >= wanted, same_stratum.argmax(axis=1), np.arange(cells.height))
    host = np.where(same_rate.max(axis=1) >= wanted, same_rate.argmax(axis=1), host)
    return np.where(is_pool | (pool[cell] >= wanted), cell, host[cell])


def check_rates(context: Context, customers: pl.DataFrame, matches: pl.DataFrame) -> list[Check]:
    """For a study that has rates. `matches` has `meter_id` and `control_id`."""
    name, column = "controls_share_the_rate", rate_column(context, customers)
    risk = "Whatever more the rate saves on event days than on comparison days is counted as the event's impact."
    if context.settings.rate is not None:
        advice = "To measure events alone, make them a study of their own, with a pool that is on the rate."
        return [
            Check(name, False, f"Participants are on the rate in [rate], and their controls are not. {risk} {advice}")
        ]
    if column is None:
        return []
    own, theirs = (
        matches[each].replace_strict(customers["meter_id"], customers[column]) for each in ("meter_id", "control_id")
    )
    share = own.ne_missing(theirs).sum() / len(own)
    message = f"{share:.0%} of matched controls are on another {column} than their participant."
    if share <= _MOST_ON_ANOTHER_RATE:
        return [Check(name, True, message)]
    lacking = own.filter(own.ne_missing(theirs)).fill_null("blank").mode().sort()[0]
    return [Check(name, False, f"{message} {risk} Add non-participants whose {column} is {lacking}.")]
