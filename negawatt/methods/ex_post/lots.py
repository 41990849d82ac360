"""Who is compared with whom when groups were drawn by lot. It depends on the customers and events, not on loads."""

import json
from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import Array, Integers, Mask, gaps_as_zero, ratio
from negawatt.methods.ex_post.cohorts import hours_dispatched
from negawatt.methods.ex_post.design import Design
from negawatt.methods.groups import finest_cells

# The usual bar for an instrument: below it, lots differ in who was called little more than chance would have them.
_LEAST_F_STATISTIC = 10
_ROUNDING = 1e-9


def limiting_columns(design: Design) -> set[str]:
    """The customer columns that some dispatch is limited by."""
    return {name for event in design.events for _, limits in event.dispatches for name in json.loads(limits)}


def is_holdout(customers: pl.DataFrame, column: str, design: Design) -> bool:
    """Whether lots decide who is called among the enrolled, rather than who enrolls."""
    lots = customers.drop_nulls(column).group_by(column).agg(pl.col("enrolled_on").count())
    return bool(limiting_columns(design) & {column, "meter_id"}) and bool((lots["enrolled_on"] > 0).all())


def in_trial(customers: pl.DataFrame, column: str, design: Design) -> pl.DataFrame:
    """The customers who have a lot. Of a holdout, only the enrolled: no lot could have had the others called."""
    drawn = customers.drop_nulls(column)
    return drawn.drop_nulls("enrolled_on") if is_holdout(customers, column, design) else drawn


@dataclass(frozen=True)
class Contrasts:
    """`customer x event day` arrays, but for `stratum`."""

    is_called: Mask
    score: Array
    """How much likelier the customer's lot was to be called than the others of its stratum; a gap if it is not used.

    It is scaled so that its sum over those called is their number. Strata then count by the customers that they call.
    """
    is_offered: Mask
    """Whether the customer's lot was called well above the rate of the least called lot."""
    stratum: Integers
    """Customers are compared only within one value of the other columns that dispatches are limited by."""

    @classmethod
    def of(cls, customers: pl.DataFrame, column: str, design: Design) -> "Contrasts":
        """For the customers of one LCA. Those with a blank lot are not used."""
        others = sorted(limiting_columns(design) - {column, "meter_id"} | {"lca"})
        stratum = finest_cells(customers.with_columns(pl.col(others).cast(pl.String).fill_null("")), others)[1]
        lot = customers[column].rank("dense").fill_null(0).to_numpy().astype(np.intp)
        hours, weight = hours_dispatched(customers, design.events), customers["weight"].to_numpy()
        is_called = np.column_stack([(hours[:, list(day.events)] > 0).any(axis=1) for day in design.days])
        score, is_offered = np.full(is_called.shape, np.nan), np.zeros(is_called.shape, bool)
        for position, day in enumerate(design.days):
            called = is_called[:, position]
            # A lot that had another event that day is no control for this one.
            same_date = [at for at, other in enumerate(design.days) if other.date == day.date]
            busy = np.setdiff1d(lot[is_called[:, same_date].any(axis=1)], lot[called])
            for each in np.unique(stratum[called]):
                rows = np.flatnonzero((stratum == each) & (lot > 0) & ~np.isin(lot, busy))
                score[rows, position], is_offered[rows, position] = lot_scores(lot[rows], called[rows], weight[rows])
        return cls(is_called, score, is_offered, stratum)

    def __getitem__(self, rows: Integers) -> "Contrasts":
        return Contrasts(**{name: values[rows] for name, values in vars(self).items()})


def lot_scores(lot: Integers, is_called: Mask | Array, weight: Array) -> tuple[Array, Mask]:
    """Each customer's `score` and `is_offered`, as in `Contrasts`, within one stratum."""
    lots, lot = np.unique(lot, return_inverse=True)
    if len(lots) < 2:
        return np.full(len(lot), np.nan), np.zeros(len(lot), bool)
    share = gaps_as_zero(ratio(np.bincount(lot, weight * is_called), np.bincount(lot, weight)))[lot]
    excess = share - np.average(is_called, weights=weight)
    between, within = weight @ excess**2, weight @ (is_called - share) ** 2
    if between * (len(lot) - len(lots)) <= _LEAST_F_STATISTIC * within * (len(lots) - 1) + _ROUNDING:
        return np.full(len(lot), np.nan), np.zeros(len(lot), bool)
    return excess * (weight @ is_called) / between, share - share.min() > (share.max() - share.min()) / 4
