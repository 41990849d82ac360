"""Chooses the groups that can be published, so that no sum or difference of them gives away a small one.

Every group's total is a sum of finest cells, so it is a vector of zeros and ones over them. A reader can work out
exactly the vectors in the span of the published ones. Groups are offered from the broadest to the narrowest, and
one is refused if the span would then hold something too small.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
import polars as pl
from scipy import sparse

from negawatt.arrays import Array, Integers, Mask
from negawatt.dictionary.schema import ALL
from negawatt.methods.groups import indicator

_ZERO = 1e-8


@dataclass(frozen=True)
class Rule:
    """What a set of customers must be for its results to be public."""

    min_meters: int
    max_share: float | None = None
    """The largest share of the load that one meter may have, if that matters."""

    def passes(self) -> pl.Expr:
        """For rows with `meters` and `largest_share`. What is not known does not pass."""
        enough = pl.col("meters") >= self.min_meters
        spread = pl.lit(True) if self.max_share is None else pl.col("largest_share") <= self.max_share
        return (enough & spread).fill_null(False)

    def __str__(self) -> str:
        dominated = f", or in which one has over {100 * self.max_share:g}% of the load" if self.max_share else ""
        return f"groups of fewer than {self.min_meters} customers{dominated}"


def publishable(rows: pl.DataFrame, columns: Sequence[str], rule: Rule, occasion: str | None = None) -> Mask:
    """Which rows of a table of groups can be published together.

    Each of `columns` takes the value `All` in totals. Rows also have `meters`, `largest_share`, `load` (in any
    unit), and `barred`, which hides a row whatever its size. `occasion` names the one column, if any, whose values
    count the same customers again, as months do.
    """
    allowed = rows.select(rule.passes() & ~pl.col("barred")).to_series().to_numpy()
    if allowed.all() or not allowed.any():
        return allowed
    detail = rows.select(pl.col(name) != ALL for name in columns).to_numpy()
    cells = rows.filter(pl.col(name) != ALL for name in columns).sort(
        "meters", *columns, descending=True, nulls_last=True
    )
    if cells.is_empty():
        return np.zeros(rows.height, bool)
    members = membership(rows, cells, columns)
    sizes = _Sizes(cells, rule, occasion)
    has_cells = members.sum(axis=1) > 0
    too_small = members[~allowed & has_cells]
    siblings, parents = _siblings(rows, columns)
    span = _Span(np.zeros((0, cells.height)), [], np.random.default_rng(0).normal(size=(cells.height, 2)))
    known = span.holds(members)
    # Broad groups first; among equals, LCAs before segments, and the large before the small.
    order = np.lexsort((-rows["meters"].fill_null(0).to_numpy(), *(~detail.T[::-1]), detail.sum(axis=1)))
    for row in order[allowed[order]]:
        if known[row]:
            continue
        wider, changed = span.plus(members[[row]].toarray()[0])
        if wider.holds(too_small).any() or not sizes.pass_rule(sparse.csr_array(np.abs(changed) > _ZERO)):
            continue
        then_known = wider.holds(members)
        # A known total, less its known parts, leaves the sum of its hidden parts.
        remainders = siblings[then_known[parents]].multiply(~then_known).tocsr() @ members
        if sizes.pass_rule(remainders):
            span, known = wider, then_known
    published: Mask = known & allowed & has_cells
    return published


def publishable_together(tables: Sequence[pl.DataFrame], columns: Sequence[str], rule: Rule) -> pl.DataFrame:
    """The groups that are safe in every one of some tables, for results that the tables have in common."""
    groups = pl.concat(rows.select(columns) for rows in tables).unique(maintain_order=True)
    hidden = groups.clear()
    while True:
        refused = [hidden]
        for rows in tables:
            marked = rows.join(hidden.with_columns(hidden=True), columns, "left", maintain_order="left")
            barred = marked.with_columns(pl.col("barred") | pl.col("hidden").is_not_null())
            refused.append(rows.filter(~publishable(barred, columns, rule)).select(columns))
        before, hidden = hidden.height, pl.concat(refused).unique()
        if hidden.height == before or len(tables) == 1:
            return groups.join(hidden, columns, "anti", maintain_order="left")


def reveals(known: Array, meters: Array, secrets: Array, min_meters: int) -> bool:
    """Whether some `group x cell` sums give away one of the `secrets`, or any set of cells with too few meters."""
    order = np.argsort(-meters.astype(float), kind="stable")
    known, meters, secrets = known[:, order], meters[order], secrets[secrets.any(axis=1)][:, order]
    span = _Span(np.zeros((0, len(meters))), [], np.random.default_rng(0).normal(size=(len(meters), 2)))
    for row in known:
        if not span.holds(sparse.csr_array(row[None]))[0]:
            span, _ = span.plus(row)
    apart = (known @ meters)[:, None] + known @ meters - 2 * (known * meters) @ known.T
    sizes = np.concatenate([(np.abs(span.basis) > _ZERO) @ meters, apart.ravel()])
    return bool(span.holds(sparse.csr_array(secrets)).any() or ((sizes > 0) & (sizes < min_meters)).any())


@dataclass(frozen=True)
class _Span:
    """The sums of cells that can be worked out, in reduced row echelon form.

    Cells run from the largest to the smallest, so each row is a smallest set that can be isolated.
    """

    basis: Array
    pivots: list[int]
    noise: Array

    def holds(self, vectors: sparse.csr_array) -> Mask:
        """A vector is in the span if it is orthogonal to the null space, which two random vectors stand for."""
        null = self.noise.copy()
        null[self.pivots] -= self.basis @ self.noise
        held: Mask = (np.abs(vectors @ null) < _ZERO).all(axis=1)
        return held

    def plus(self, vector: Array) -> tuple["_Span", Array]:
        """The span with one more vector, and the rows that this changes."""
        rest = vector - vector[self.pivots] @ self.basis
        pivot = int(np.argmax(np.abs(rest) > _ZERO))
        basis = np.vstack([self.basis, rest / rest[pivot]])
        touched = np.flatnonzero(np.abs(self.basis[:, pivot]) > _ZERO)
        basis[touched] -= np.outer(basis[touched, pivot], basis[-1])
        return _Span(basis, [*self.pivots, pivot], self.noise), basis[[*touched, -1]]


class _Sizes:
    """Applies the rule to any set of cells."""

    def __init__(self, cells: pl.DataFrame, rule: Rule, occasion: str | None) -> None:
        self._rule = rule
        position = (cells[occasion].rank("dense") - 1).to_numpy() if occasion else np.zeros(cells.height, np.intp)
        on_occasion = indicator(position, position.max() + 1).T.toarray()
        meters, load, share = (cells[name].fill_null(0).to_numpy() for name in ("meters", "load", "largest_share"))
        self._meters, self._load = on_occasion * meters[:, None], on_occasion * load[:, None]
        self._largest = self._load * share[:, None]

    def pass_rule(self, sets: sparse.csr_array) -> bool:
        """Whether each set is empty, or is large enough on some occasion."""
        passes = sets @ self._meters >= self._rule.min_meters
        if self._rule.max_share is not None and sets.shape[0]:
            largest = np.column_stack([sets.multiply(each).max(axis=1).toarray() for each in self._largest.T])
            passes &= largest <= self._rule.max_share * (sets @ self._load)
        return bool((passes.any(axis=1) | (sets.sum(axis=1) == 0)).all())


def membership(rows: pl.DataFrame, cells: pl.DataFrame, columns: Sequence[str]) -> sparse.csr_array:
    """`row x cell`: which cells each group adds up."""
    numbered = cells.select(columns).with_row_index("cell")
    totals = pl.concat(
        numbered.with_columns(pl.lit(ALL).alias(name) for name, merged in zip(columns, merge, strict=True) if merged)
        for merge in product((False, True), repeat=len(columns))
    )
    pairs = totals.join(rows.select(columns).with_row_index("row"), columns)
    where = (pairs["row"].to_numpy(), pairs["cell"].to_numpy())
    return sparse.csr_array((np.ones(pairs.height), where), shape=(rows.height, cells.height))


def _siblings(rows: pl.DataFrame, columns: Sequence[str]) -> tuple[sparse.csr_array, Integers]:
    """`family x row`: each set of rows that add up to one total along one column; and the row of that total."""
    numbered = rows.select(columns).with_row_index("row")
    pairs = pl.concat(
        numbered.filter(pl.col(name) != ALL)
        .with_columns(pl.lit(ALL).alias(name))
        .join(numbered.rename({"row": "parent"}), columns)
        .select("row", family=pl.col("parent").cast(pl.Int64) * len(columns) + position)
        for position, name in enumerate(columns)
    )
    families, family = np.unique(pairs["family"].to_numpy(), return_inverse=True)
    matrix = sparse.csr_array((np.ones(pairs.height), (family, pairs["row"].to_numpy())), (len(families), rows.height))
    return matrix, families // len(columns)
