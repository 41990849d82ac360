"""Checks an enrollment forecast, and spreads it over the strata that were modelled."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from negawatt.arrays import Array, Integers
from negawatt.dictionary.ex_ante import ENROLLMENT_CASES
from negawatt.dictionary.schema import ALL, UNKNOWN
from negawatt.errors import InputError
from negawatt.methods.ex_ante.population import DUAL, SIZE_GROUP, dually_enrolled
from negawatt.methods.ex_ante.scenarios import listing
from negawatt.methods.groups import finest_cells
from negawatt.settings.ex_ante import ExAnteSettings

_PERIOD = ("year", "month")


@dataclass(frozen=True)
class Split:
    """How counts of customers fall on strata. A part is one stratum's share of one count."""

    key: Integers
    """Each part's row among the keys."""
    stratum: Integers
    share: Array
    parts: pl.DataFrame
    """The strata's columns, as each part is reported."""
    borrowed: list[str]
    """Keys that have no customers today, and take the values of the most alike."""


@dataclass(frozen=True)
class Enrollment:
    periods: pl.DataFrame
    """`year, month`."""
    customers: Array
    """`period x part`."""
    split: Split
    cases: dict[str, Array] = field(default_factory=dict)
    """`customers` in the low and high cases, where there are any."""

    def in_lca(self, lca: str, strata: pl.DataFrame) -> "Enrollment":
        """One LCA's parts, numbered among its own strata, which are a run of the program's."""
        split, kept = self.split, (self.split.parts["lca"] == lca).to_numpy()
        first = int((strata["lca"] == lca).to_numpy().argmax())
        own = Split(split.key[kept], split.stratum[kept] - first, split.share[kept], split.parts.filter(kept), [])
        return Enrollment(self.periods, self.customers[:, kept], own, {n: v[:, kept] for n, v in self.cases.items()})


def split_by_todays_mix(keys: pl.DataFrame, strata: pl.DataFrame) -> Split:
    """Shares each key (an LCA and some of the strata's other columns; null is any) among the strata that match it.

    Where none does, those of its LCA that match in the most columns stand in, or failing that those of any LCA.
    """
    values = {name: strata[name].to_numpy() for name in keys.columns}
    customers = strata["customers"].to_numpy()
    key, stratum, share, borrowed = [], [], [], []
    for position, row in enumerate(keys.iter_rows(named=True)):
        given = {name: value for name, value in row.items() if value is not None}
        misses = np.zeros(strata.height)
        for name, value in given.items():
            misses += (values[name] != value) * (keys.width if name == "lca" else 1)
        nearest = np.flatnonzero(misses == misses.min())
        key.append(np.full(len(nearest), position))
        stratum.append(nearest)
        share.append(customers[nearest] / customers[nearest].sum())
        if misses.min():
            borrowed.append(", ".join(f"{name} = {value}" for name, value in given.items()))
    key_of, stratum_of = np.concatenate(key), np.concatenate(stratum)
    parts = strata[stratum_of].drop("customers")
    parts = parts.with_columns(keys[name].gather(key_of).fill_null(parts[name]) for name in keys.columns)
    return Split(key_of, stratum_of, np.concatenate(share), parts, borrowed)


def forecast_rows(forecast: pl.DataFrame, program_year: int, months: Sequence[int], file: str) -> pl.DataFrame:
    """The rows that a program year's evaluation uses: its own, for its program months, from that year on."""
    for column, valid, fix in (
        ("year", pl.col("year").is_between(1900, 2200), "Give the calendar year in four digits."),
        ("month", pl.col("month").is_between(1, 12).fill_null(True), "Use 1 to 12, or blank for every month."),
        ("customers", pl.col("customers").is_finite() & (pl.col("customers") >= 0), "Give zero or more."),
        *((name, pl.col(name).fill_null(0) >= 0, "Give zero or more.") for name in _cases(forecast).values()),
    ):
        for value in forecast.filter(~valid.fill_null(False))[column]:
            raise InputError(file, f"a row's {column} is {'blank' if value is None else value}", fix)
    if "program_year" in forecast.columns:
        own = forecast.filter(pl.col("program_year") == program_year)
        forecast = (forecast.filter(pl.col("program_year").is_null()) if own.is_empty() else own).drop("program_year")
    yearly = forecast.filter(pl.col("month").is_null()).drop("month")
    every_month = yearly.join(pl.DataFrame({"month": range(1, 13)}, {"month": forecast["month"].dtype}), how="cross")
    if not every_month.join(forecast, [*_PERIOD, "lca"]).is_empty():
        raise InputError(file, "an LCA has rows with and without a month in one year", "Give one or the other.")
    rows = pl.concat([forecast, every_month], how="diagonal")
    return rows.filter(pl.col("year") >= program_year, pl.col("month").is_in(months))


def spread_enrollment(
    rows: pl.DataFrame, strata: pl.DataFrame, listed: pl.DataFrame, settings: ExAnteSettings, file: str
) -> Enrollment:
    """Customers in each part and period, from `forecast_rows`.

    `listed` has the values of every customer in the customers file. Rows for an LCA that is listed, but has no
    strata, are left out.
    """
    columns = [name for name in strata.columns if name in rows.columns and name != "customers"]
    rows = _with_null_for_any(rows, columns, file)
    for name in columns:
        known = set(strata[name]) | set(listed[name] if name in listed.columns else ())
        known |= {"Small", "Medium", "Large"} if name == SIZE_GROUP else set()
        if strangers := sorted(set(rows.filter(pl.col("customers") > 0)[name].drop_nulls()) - known):
            raise InputError(
                file,
                f"no customer has {name} = {listing(strangers)}",
                f"Use the spelling of the customers file: {listing(sorted(known - {None}))}.",
            )
    periods, _ = finest_cells(rows, _PERIOD)
    _refuse_gaps(rows, periods, strata["lca"].unique(), file)

    rows = rows.filter(pl.col("lca").is_in(strata["lca"].implode()).fill_null(True))
    keys = rows.select(columns).unique().sort(columns)
    cell = rows.join(keys.with_row_index("(key)"), columns, nulls_equal=True).join(
        periods.with_row_index("(period)"), _PERIOD
    )
    cell = cell.sort("(period)", "(key)", "customers")
    cases, where = _cases(rows), (cell["(period)"].to_numpy(), cell["(key)"].to_numpy())
    counts = np.zeros((periods.height, keys.height, 1 + len(cases)))
    np.add.at(counts, where, cell.select("customers", pl.col(cases.values()).fill_null(pl.col("customers"))).to_numpy())
    used = (counts.sum(axis=(0, 2)) > 0) | (counts.sum() == 0)
    split = split_by_todays_mix(keys.filter(used), strata)
    if settings.dual_column in columns:
        parts = split.parts.with_columns(dually_enrolled(split.parts, settings.dual_column, settings.dual_values))
        split = Split(split.key, split.stratum, split.share, parts, split.borrowed)
    base, *others = counts.transpose(2, 0, 1)[..., used][..., split.key] * split.share
    return Enrollment(periods, base, split, dict(zip(cases, others, strict=True)))


def _cases(rows: pl.DataFrame) -> dict[str, str]:
    return {case: f"customers_{case}" for case in ENROLLMENT_CASES if f"customers_{case}" in rows.columns}


def portfolio_shares(parts: pl.DataFrame, settings: ExAnteSettings, month: int) -> Array:
    """The share of each part's impact that is left when the other programs are called too."""
    kept = 1.0 if settings.dual_kept_share is None else settings.dual_kept_share
    return np.where(parts[DUAL].to_numpy() & (month in settings.dual_months), kept, 1.0)


def _with_null_for_any(rows: pl.DataFrame, columns: Sequence[str], file: str) -> pl.DataFrame:
    """`All` means any value. So does a blank, unless the rows beside it have values, where it is `Unknown`."""
    rows = rows.with_columns(
        pl.when(pl.col(name).is_not_null().any().over(*_PERIOD, "lca"))
        .then(pl.col(name).fill_null(UNKNOWN))
        .replace(ALL, None)
        for name in columns
    )
    for name in columns:
        is_total = pl.col(name).is_null()
        among = _PERIOD if name == "lca" else (*_PERIOD, "lca")
        for year, month in rows.filter(is_total, (~is_total).any().over(among)).select(_PERIOD).sort(_PERIOD).rows():
            cause = f"month {month} of {year} has a row with {name} = {ALL} beside its parts, which would count twice"
            raise InputError(file, cause, "Remove the totals.")
    return rows


def _refuse_gaps(rows: pl.DataFrame, periods: pl.DataFrame, lcas: pl.Series, file: str) -> None:
    by_lca = periods.join(rows.filter(pl.col("lca").is_null()), _PERIOD, "anti")
    gaps = by_lca.join(lcas.to_frame(), how="cross").join(rows, [*_PERIOD, "lca"], "anti").sort("lca", *_PERIOD)
    if not gaps.is_empty():
        own = gaps.filter(pl.col("lca") == gaps["lca"][0])
        when = listing(f"{year}-{month:02}" for year, month in own.select(_PERIOD).rows())
        raise InputError(
            file,
            f"LCA {gaps['lca'][0]} has no rows" + ("" if own.height == periods.height else f" for {when}"),
            "Add them, with 0 customers if it should count for nothing.",
        )
