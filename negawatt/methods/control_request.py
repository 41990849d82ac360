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
    """`account x month` from rows of `meter_id, month, kwh`. Bills in one month add up.

    A missing month is the account's own mean, moved by how that month differs for everyone. An account that lacks
    more than half the months stays all gaps.
    """
    rows = bills.join(pl.DataFrame({"meter_id": meter_ids}).with_row_index("row"), "meter_id")
    rows = rows.group_by("row", "month").agg(pl.col("kwh").sort().sum())
    months, month = np.unique(rows["month"].to_numpy(), return_inverse=True)
    kwh = np.full((len(meter_ids), max(len(months), 1)), np.nan)
    kwh[rows["row"].to_numpy(), month] = rows["kwh"].to_numpy()
    usual_kwh = mean_of_known(kwh, 0)
    filled = np.where(np.isnan(kwh), usual_kwh + mean_of_known(kwh - usual_kwh, 1)[:, None], kwh)
    return np.where(np.isnan(kwh).mean(axis=1, keepdims=True) > 0.5, np.nan, filled)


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
