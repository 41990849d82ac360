"""Narrows all non-participants to those whose meter data is worth asking for, in two rounds.

Source: "2019 Load Impact Evaluation for Pacific Gas & Electric Company's SmartRate Program", Identify potential
controls.
"""

from collections.abc import Sequence

import numpy as np
import polars as pl

from negawatt.arrays import Array, Integers, mean_of_known
from negawatt.methods.groups import finest_cells
from negawatt.methods.matching import nearest_controls

_BISECTIONS = 100
_SHORTEST_CYCLE_DAYS = 20


def allocate(participants: Integers, available: Integers, total: int, minimum: int) -> Integers:
    """Each stratum's sample: in proportion to its participants, but at least `minimum` and at most what it has.

    A stratum with no participants gets none. The minimums stand even where they add up to more than `total`.
    """
    most = np.where(participants > 0, available, 0)
    least = np.minimum(minimum, most)
    total = int(np.clip(total, least.sum(), most.sum()))
    low, high = 0.0, float(most.max(initial=0))
    for _ in range(_BISECTIONS):
        rate = (low + high) / 2
        low, high = (rate, high) if np.clip(rate * participants, least, most).sum() < total else (low, rate)
    exact = np.clip(high * participants, least, most)
    sizes = exact.astype(np.intp)
    sizes[np.argsort(sizes - exact, kind="stable")[: total - sizes.sum()]] += 1
    return np.asarray(sizes)


def stratified_sample(
    accounts: pl.DataFrame, strata: Sequence[str], total: int, minimum: int, seed: int
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The sampled non-participants, and each stratum's `participants`, `available` and `sampled` counts.

    `accounts` is in order of `meter_id`, and says who `is_participant`.
    """
    cells, cell = finest_cells(accounts, strata)
    is_participant = accounts["is_participant"].to_numpy()
    enrolled, available = (np.bincount(cell[who], minlength=cells.height) for who in (is_participant, ~is_participant))
    sizes = allocate(enrolled, available, total, minimum)
    pool = np.random.default_rng(seed).permutation(np.flatnonzero(~is_participant))
    pool = pool[np.argsort(cell[pool], kind="stable")]
    place = np.arange(len(pool)) - (np.cumsum(available) - available)[cell[pool]]
    counts = pl.DataFrame({"participants": enrolled, "available": available, "sampled": sizes})
    return accounts[np.sort(pool[place < sizes[cell[pool]]])], cells.hstack(counts)


def monthly_kwh(meter_ids: pl.Series, bills: pl.DataFrame) -> Array:
    """`account x month` from rows of `meter_id, month, kwh`, and optionally the date `billed_on`.

    A billing cycle drifts, so two bills can fall in one month and none in another. An account's bills are then
    spread over the months in order. They add up if no month is free, or if they are under 20 days apart.

    A month still missing is the account's own mean, moved by how that month differs for everyone. An account that
    lacks more than half the months stays all gaps.
    """
    rows = bills.join(pl.DataFrame({"meter_id": meter_ids}).with_row_index("row"), "meter_id")
    month_count = rows["month"].n_unique()
    rows = _one_bill_a_month(rows, month_count).group_by("row", "place").agg(pl.col("kwh").sort().sum())
    kwh = np.full((len(meter_ids), max(month_count, 1)), np.nan)
    kwh[rows["row"].to_numpy(), rows["place"].to_numpy()] = rows["kwh"].to_numpy()
    usual_kwh = mean_of_known(kwh, 0)
    filled = np.where(np.isnan(kwh), usual_kwh + mean_of_known(kwh - usual_kwh, 1)[:, None], kwh)
    return np.where(np.isnan(kwh).mean(axis=1, keepdims=True) > 0.5, np.nan, filled)


def _one_bill_a_month(bills: pl.DataFrame, month_count: int) -> pl.DataFrame:
    """Adds each bill's `place` among the months."""
    billed_on = pl.col("billed_on") if "billed_on" in bills.columns else pl.lit(None, pl.Date)
    bills = bills.with_columns(billed_on=billed_on, own=pl.col("month").rank("dense").cast(pl.Int64) - 1)
    bills = bills.sort("row", "own", "billed_on", "kwh")
    own, cycle = pl.col("own"), pl.col("cycle")
    is_part = (own.diff() == 0) & (pl.col("billed_on").diff().dt.total_days() < _SHORTEST_CYCLE_DAYS)
    bills = bills.with_columns(cycle=(~is_part.fill_null(False)).cum_sum().over("row").cast(pl.Int64) - 1)
    # Each bill goes after the one before it, but early enough to leave a month for each that follows.
    spread = pl.min_horizontal((own - cycle).cum_max(), month_count - 1 - cycle.max()) + cycle
    return bills.with_columns(
        place=pl.when(own.n_unique() < month_count).then(spread.clip(0)).otherwise(own).over("row")
    )


def nearest_on_bills(accounts: pl.DataFrame, kwh: Array, count: int) -> Integers:
    """For each account, how many participants have it among their `count` nearest, by Euclidean distance in an LCA."""
    has_bills, is_participant = ~np.isnan(kwh).any(axis=1), accounts["is_participant"].to_numpy()
    times = np.zeros(accounts.height, np.intp)
    for lca in accounts["lca"].unique():
        here = has_bills & (accounts["lca"] == lca).to_numpy()
        cases, pool = np.flatnonzero(here & is_participant), np.flatnonzero(here & ~is_participant)
        if len(cases) and len(pool):
            found = nearest_controls(kwh[cases], kwh[pool], cases * 0, pool * 0, count, "euclidean")
            times += np.bincount(pool[found.control.ravel()], minlength=len(times))
    return times
