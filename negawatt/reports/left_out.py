"""Finds events that, set beside a wider one, would give away the customers whom they did not call."""

from itertools import permutations

import numpy as np
import polars as pl

from negawatt.arrays import Array, Mask, gaps_as_zero, ratio
from negawatt.dictionary.schema import ALL
from negawatt.reports.suppression import Rule, membership

# On different days, loads differ anyway. Those left out stand clear of that once they are this share of the load.
_VISIBLE_BUSINESSES, _VISIBLE_HOMES = 0.1, 0.25
_STRANGERS = 0.05


def telling_events(
    events: pl.DataFrame, shown: pl.DataFrame, group: list[str], rule: Rule, *, same_day: bool = False
) -> pl.DataFrame:
    """The group and `starts_at` of each row of `shown` whose difference from another fails the rule.

    `events` has every group's `customers`, `meters`, `load` and `largest_share` for each `starts_at`. With `same_day`,
    the loads are the same ones, so any difference can be seen.
    """
    finest = events.filter(pl.col(name) != ALL for name in group)
    cells, groups = finest.select(group).unique().sort(group), shown.select(group).unique().sort(group)
    found = [shown.select(*group, "starts_at").clear()]
    if cells.is_empty() or groups.is_empty():
        return found[0]
    members = membership(groups, cells, group).toarray()
    sizes = {
        start: gaps_as_zero(
            cells.join(rows, group, "left", maintain_order="left")
            .select("customers", "meters", "load", largest=pl.col("load") * pl.col("largest_share"))
            .to_numpy()
            .T
        )
        for (start,), rows in finest.partition_by("starts_at", as_dict=True).items()
    }
    public = {
        start: groups.join(rows, group, "left", maintain_order="left")["starts_at"].is_not_null().to_numpy()
        for (start,), rows in shown.partition_by("starts_at", as_dict=True).items()
    }
    visible = 0.0 if same_day else _VISIBLE_HOMES if rule.max_share is None else _VISIBLE_BUSINESSES
    for wide, narrow in permutations(sorted(public.keys() & sizes.keys()), 2):
        tells = public[wide] & public[narrow] & _tells(members, public[wide], sizes[wide], sizes[narrow], rule, visible)
        if tells.any():
            found.append(groups.filter(tells).with_columns(starts_at=pl.lit(narrow, shown.schema["starts_at"])))
    return pl.concat(found).unique()


def _tells(members: Array, is_public: Mask, wide: Array, narrow: Array, rule: Rule, visible: float) -> Mask:
    """For each group, whether those in the wide event alone are too few or too uneven, and yet can be seen."""
    customers, meters, load, largest = wide
    absent = gaps_as_zero(1 - ratio(narrow[0], customers)).clip(0).round(9)
    is_within = members @ (narrow[0] - customers).clip(0) <= _STRANGERS * (members @ narrow[0])
    # A public group that the narrow event did not call can be taken away as well.
    known = members[is_public & (members @ narrow[0] == 0)].any(axis=0)
    tells = np.zeros(len(members), bool)
    for left in (members * absent, members * absent * ~known):
        left_load = left @ load
        fails = left @ meters < rule.min_meters
        if rule.max_share is not None:
            fails |= ((left > 0) * largest).max(axis=1) > rule.max_share * left_load
        tells |= fails & (left_load > visible * (left_load + members @ narrow[2]))
    tells &= is_within
    return tells
