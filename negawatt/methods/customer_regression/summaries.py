"""Results for groups that are built from customers' rows: by attribute, by quarter hour, FSLs and responders."""

from collections.abc import Sequence
from datetime import datetime
from itertools import product

import numpy as np
import polars as pl

from negawatt.arrays import Array
from negawatt.dictionary.schema import ALL, AVERAGE
from negawatt.methods.customer_regression.firm_service import achievement_rate
from negawatt.methods.groups import add_up, finest_cells, indicator

_LOADS = ("observed_kw", "reference_kw", "impact_kw")
_FEWEST_PLACEBOS = 2
_WEIGHT = pl.col("weight")


def totals(rows: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    """Sums every other column for each key, in the rows' order, so that the last digit never varies. Null adds 0."""
    cells, cell = finest_cells(rows, keys)
    values = rows.drop(keys).cast(pl.Float64).fill_null(0)
    sums: Array = add_up(indicator(cell.astype(np.intp), cells.height), values.to_numpy())
    return cells.hstack(pl.DataFrame(sums, values.columns, orient="row"))


def every_group(rows: pl.DataFrame, group: Sequence[str], keys: Sequence[str] = ()) -> pl.DataFrame:
    """`totals` for each combination of the group's columns, each also taking the value `All`."""
    cells = totals(rows, [*group, *keys])
    variants = (
        cells.with_columns(pl.lit(ALL).alias(name) for name, merged in zip(group, merge, strict=True) if merged)
        for merge in product((False, True), repeat=len(group))
    )
    return totals(pl.concat(variants), [*group, *keys])


def fsl_achievement(rows: pl.DataFrame, group: Sequence[str], typical: Sequence[datetime]) -> pl.DataFrame:
    """From rows of `customer_fsl` that also have the group's columns and `weight`."""
    sums = every_group(_fsl_terms(rows, [*group, "starts_at"]), group, ["starts_at"])
    return _fsl_means(_with_average(sums, group, typical))


def _fsl_terms(rows: pl.DataFrame, keys: Sequence[str]) -> pl.DataFrame:
    return rows.drop_nulls("impact_kw").select(
        *keys,
        pl.col(*_LOADS, "emergency_kw", "fsl_kw") * _WEIGHT,
        customers=_WEIGHT,
        meters=pl.lit(1.0),
        met_share=_WEIGHT * (pl.col("observed_kw") <= pl.col("fsl_kw") + 1e-9),
    )


def _fsl_means(sums: pl.DataFrame) -> pl.DataFrame:
    means = sums.with_columns(
        pl.col(*_LOADS, "emergency_kw", "fsl_kw", "met_share") / pl.col("customers"), pl.col("meters").cast(pl.Int32)
    )
    return means.with_columns(
        achievement_rate(pl.col("impact_kw"), pl.col("reference_kw"), pl.col("fsl_kw")),
        *(_megawatts(name) for name in ("reference", "impact", "fsl")),
    )


def _megawatts(name: str) -> pl.Expr:
    return (pl.col(f"{name}_kw") * pl.col("customers") / 1000).alias(f"{name}_mw")


def _with_average(sums: pl.DataFrame, keys: Sequence[str], typical: Sequence[datetime]) -> pl.DataFrame:
    """Names each event, and adds the mean of the typical events' sums, which takes the fewest of their `meters`."""
    chosen = sums.filter(pl.col("starts_at").is_in(typical)).drop("starts_at")
    fewest = chosen.group_by(keys).agg(pl.col("meters").min(), events=pl.len())
    average = totals(chosen.drop("meters"), keys).join(fewest, keys, maintain_order="left")
    average = average.with_columns(
        *(pl.col(name) / pl.col("events") for name in chosen.columns if name not in (*keys, "meters")),
        starts_at=pl.lit(min(typical), pl.Datetime("us")),
        event=pl.lit(AVERAGE),
    )
    named = sums.with_columns(event=pl.col("starts_at").dt.date().cast(pl.String))
    return pl.concat([named, average.select(named.columns)]).sort(*keys, "event", "starts_at")


def attribute_impacts(
    events: pl.DataFrame,
    fsl: pl.DataFrame,
    placebos: pl.DataFrame,
    typical: Sequence[datetime],
    error_rule: str,
    unestimated: str,
) -> pl.DataFrame:
    """One attribute's results, from rows of `customer_events` and `customer_fsl` that have its `value` and `weight`.

    `placebos` has, for each LCA, value, event and slot, the `weight` of the customers and their total `placebo_kw`.
    It may have their `shared_kw` too, as in `Impacts`.
    """
    group, keys = ["lca"], ["value", "starts_at"]
    estimated = _WEIGHT * pl.col("impact_kw").is_not_null()
    terms = events.select(
        *group,
        *keys,
        pl.col("observed_kw", "impact_kw") * _WEIGHT,
        customers=_WEIGHT,
        meters=pl.col("observed_kw").is_not_null(),
        metered=_WEIGHT * pl.col("observed_kw").is_not_null(),
        estimated=estimated if unestimated == "mean" else _WEIGHT,
        variance=(pl.col("se_kw") * _WEIGHT) ** 2,
    )
    customers, at = pl.col("customers"), [*group, *keys]
    by_slot = every_group(placebos, group, [*keys, "slot"]).filter(_WEIGHT > 0)
    common = (pl.col("shared_kw") / _WEIGHT) ** 2 if "shared_kw" in placebos else pl.lit(0.0)
    squares = by_slot.select(*at, square=(pl.col("placebo_kw") / _WEIGHT) ** 2, common=common, placebos=pl.lit(1.0))
    spread = totals(squares, at)
    from_placebos = (pl.col("placebos") >= _FEWEST_PLACEBOS) & (error_rule != "summed")
    total_se_kw = customers * (
        pl.when(from_placebos)
        .then(pl.col("square") / pl.col("placebos"))
        .otherwise(pl.col("variance") / pl.col("estimated") ** 2)
        .sqrt()
    )
    sums = every_group(terms, group, keys).filter(pl.col("estimated") > 0, pl.col("metered") > 0)
    sums = sums.join(spread, at, "left", maintain_order="left").select(
        *at,
        "customers",
        "meters",
        observed_kw=pl.col("observed_kw") / pl.col("metered") * customers,
        impact_kw=pl.col("impact_kw") / pl.col("estimated") * customers,
        variance=total_se_kw**2,
        shared=pl.when(from_placebos).then(total_se_kw / pl.col("placebos").sqrt()).otherwise(0),
        common=customers * (pl.col("common") / pl.col("placebos")).sqrt().fill_null(0),
    )
    # Each event has an error of its own, and all of them share that of the days they are compared with.
    is_average = pl.col("event") == AVERAGE
    count = pl.col("starts_at").is_in(typical).and_(~is_average).sum().over(*group, "value")
    variance = pl.when(is_average).then(pl.col("variance") / count + pl.col("shared") ** 2).otherwise("variance")
    means = _with_average(sums, [*group, "value"], typical).with_columns(
        pl.col("observed_kw", "impact_kw") / customers,
        pl.col("meters").cast(pl.Int32),
        reference_kw=(pl.col("observed_kw") + pl.col("impact_kw")) / customers,
        se_kw=(variance + pl.col("common") ** 2).sqrt() / customers,
    )
    achieved = _with_average(every_group(_fsl_terms(fsl, at), group, keys), [*group, "value"], typical)
    return (
        means.drop("variance", "shared", "common")
        .with_columns(_megawatts("reference"), _megawatts("impact"))
        .join(
            _fsl_means(achieved).select(*at, "event", "fsl_kw", "achievement_rate"),
            [*at, "event"],
            "left",
            maintain_order="left",
        )
    )


def interval_impacts(cell_sums: pl.DataFrame, group: Sequence[str]) -> pl.DataFrame:
    """From each cell's sums for each event and quarter hour."""
    sums = every_group(cell_sums, group, ["starts_at", "interval_starts_at"])
    return (
        sums.with_columns(
            pl.col(*_LOADS, "event_share") / pl.col("customers"),
            pl.col("meters").cast(pl.Int32),
            achievement_rate(pl.col("fsl_impact_kw"), pl.col("fsl_reference_kw"), pl.col("fsl_kw")),
            fsl_kw=pl.when(pl.col("fsl_customers") > 0).then(pl.col("fsl_kw") / pl.col("fsl_customers")),
            event=pl.col("starts_at").dt.date().cast(pl.String),
        )
        .with_columns(_megawatts("reference"), _megawatts("impact"))
        .drop("fsl_impact_kw", "fsl_reference_kw", "fsl_customers")
    )


def responder_shares(rows: pl.DataFrame, group: Sequence[str], confidence: float) -> pl.DataFrame:
    """From rows of `customer_responses` that also have the group's columns and `weight`."""
    reduced, by_chance = (_WEIGHT * (pl.col(name) == "reduced") for name in ("response", "placebo_response"))
    terms = rows.drop_nulls("impact_kw").select(
        *group,
        customers=_WEIGHT,
        meters=pl.lit(1.0),
        total_kw=_WEIGHT * pl.col("impact_kw"),
        reduced=reduced,
        reduced_kw=reduced * pl.col("impact_kw"),
        increased=_WEIGHT * (pl.col("response") == "increased"),
        tested=_WEIGHT * pl.col("placebo_response").is_not_null(),
        by_chance=by_chance,
        by_chance_kw=by_chance * pl.col("placebo_impact_kw"),
    )

    def per(total: str, count: str) -> pl.Expr:
        return pl.when(pl.col(count) > 0).then(pl.col(total) / pl.col(count))

    return every_group(terms, group).select(
        *group,
        "customers",
        pl.col("meters").cast(pl.Int32),
        impact_kw=per("total_kw", "customers"),
        reduced_share=per("reduced", "customers"),
        increased_share=per("increased", "customers"),
        chance_share=pl.lit(round((1 - confidence) / 2, 12)),
        placebo_share=per("by_chance", "tested"),
        responder_impact_kw=per("reduced_kw", "reduced"),
        responder_impact_mw=pl.col("reduced_kw") / 1000,
        placebo_impact_kw=per("by_chance_kw", "by_chance"),
    )
