"""Reporting groups: every combination of LCA and segment values, each also taking the value `All`."""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
import polars as pl
from scipy import sparse

from negawatt.arrays import Array, Integers
from negawatt.dictionary.schema import ALL

Sums = dict[str, Array]
"""Arrays whose first axis is the cell or group, and which add along it. Those named `max_...` take the maximum."""


def finest_cells(customers: pl.DataFrame, columns: Sequence[str]) -> tuple[pl.DataFrame, Integers]:
    """The distinct combinations of some columns, in order, and the position of each customer's among them."""
    cells = customers.select(columns).unique().sort(columns)
    return cells, cell_positions(customers, cells)


def cell_positions(customers: pl.DataFrame, cells: pl.DataFrame) -> Integers:
    """The row of `cells` that each customer belongs to."""
    numbered = cells.with_columns(pl.int_range(pl.len()).alias("\0"))
    return customers.select(cells.columns).join(numbered, cells.columns, "left", maintain_order="left")["\0"].to_numpy()


def roll_up(cells: pl.DataFrame, all_lcas: bool) -> tuple[pl.DataFrame, sparse.csr_array]:
    """The groups that some cells make, and a `group x cell` matrix of which cells are in each.

    The first column is `lca`. With `all_lcas` it is always `All`; without, it never is.
    """
    segments = cells.columns[1:]
    base = cells.with_columns(lca=pl.lit(ALL)) if all_lcas else cells
    variants = pl.concat(
        base.with_columns(pl.lit(ALL).alias(name) for name, merged in zip(segments, merge, strict=True) if merged)
        for merge in product((False, True), repeat=len(segments))
    )
    groups, group = finest_cells(variants, cells.columns)
    cell = np.arange(variants.height) % max(cells.height, 1)
    return groups, sparse.csr_array((np.ones(len(cell)), (group, cell)), shape=(groups.height, cells.height))


def indicator(positions: Integers, count: int, weights: Array | None = None) -> sparse.csr_array:
    """A `count x item` matrix that adds items up by position."""
    weights = np.ones(len(positions)) if weights is None else weights
    return sparse.csr_array((weights, (positions, np.arange(len(positions)))), shape=(count, len(positions)))


def add_up(membership: sparse.csr_array, values: Array) -> Array:
    """Sums the first axis of an array of any shape."""
    flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
    total: Array = (membership @ flat).reshape(membership.shape[0], *values.shape[1:])
    return total


def combine_sums(membership: sparse.csr_array, sums: Mapping[str, Array]) -> Sums:
    """The sums of groups, from those of their cells."""
    members = np.split(membership.indices, membership.indptr[1:-1])
    return {
        name: np.stack([values[cells].max(axis=0) for cells in members])
        if name.startswith("max_")
        else add_up(membership, values)
        for name, values in sums.items()
    }


def add_sums(total: Sums | None, more: Sums) -> Sums:
    """The sums of the same cells over two shards of customers."""
    if total is None:
        return more
    return {name: (np.maximum if name.startswith("max_") else np.add)(total[name], more[name]) for name in total}


def with_totals(rows: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    """Each row once for every group that it is in, with `All` in some of the columns, ready to be grouped."""
    return pl.concat(
        rows.filter(True, *(pl.col(name) != ALL for name in merged)).with_columns(
            pl.lit(ALL).alias(name) for name in merged
        )
        for merge in product((False, True), repeat=len(columns))
        for merged in [[name for name, is_merged in zip(columns, merge, strict=True) if is_merged]]
    )
