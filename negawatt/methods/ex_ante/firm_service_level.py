"""Interruptible customers, who drop some share of the way from their reference load to a firm service level (FSL).

Source: "2023 Load Impact Evaluation of California Statewide Base Interruptible Programs (BIP) for Non-Residential
Customers", 5.2.2.
"""

from collections.abc import Mapping

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.ex_ante.windows import AFTER_1, BEFORE_1, DURING, PLACES, Window
from negawatt.settings.ex_ante import ExAnteSettings

AVERAGE_BASIS = "average"
CHANGED_BASIS = "changed FSL"
# A rate over a gap that the estimate's own error could close is mostly that error.
_LEAST_GAP_IN_SE = 2.0
_IS_OWED = pl.col("owed_kw").fill_nan(None) > _LEAST_GAP_IN_SE * pl.col("se_kw").fill_nan(None).fill_null(0)
_HOUR = pl.col("event").str.to_date().cast(pl.Datetime("us")) + pl.duration(hours=pl.col("hour_ending") - 1)


def latest_informative(events: pl.DataFrame) -> pl.DataFrame:
    """Each customer's last event with a whole hour and a reference load clearly above its FSL.

    `events` has `meter_id, starts_at, full_hours, reference_kw, impact_kw, se_kw, fsl_kw`. Adds `owed_kw`.
    """
    return (
        events.with_columns(owed_kw=pl.col("reference_kw") - pl.col("fsl_kw"))
        .filter(
            pl.col("full_hours") > 0,
            pl.col("impact_kw").is_finite(),
            _IS_OWED,
        )
        .sort("meter_id", "starts_at")
        .unique("meter_id", keep="last", maintain_order=True)
    )


def surrounding_hours(latest: pl.DataFrame, hourly: pl.DataFrame, snapback_hours: int) -> pl.DataFrame:
    """`meter_id, place, impact_kw, se_kw` in the hour before each customer's event and those after its `ends_at`."""
    after = (_HOUR - pl.col("ends_at")).dt.total_minutes() // 60
    is_before = pl.col("starts_at").dt.truncate("1h") - pl.duration(hours=1) == _HOUR
    place = pl.when(is_before).then(BEFORE_1).when(after.is_between(0, snapback_hours - 1)).then(AFTER_1 + after)
    return (
        hourly.join(latest.select("meter_id", "starts_at", "ends_at"), "meter_id")
        .select("meter_id", place.alias("place"), "impact_kw", "se_kw")
        .drop_nulls("place")
    )


def event_hours(latest: pl.DataFrame, hourly: pl.DataFrame) -> pl.DataFrame:
    """`meter_id, place, impact_kw, se_kw, owed_kw` in each place of each customer's event, from its full hours.

    A place that the event was too short to have takes its last hour. One in which the customer was too near its FSL
    for a rate to mean anything is left out. `hourly` has `meter_id, event, hour_ending` and the loads.
    """
    number, count = pl.int_range(1, pl.len() + 1).over("meter_id"), pl.len().over("meter_id")
    full = _full_hours(latest, hourly)
    is_middle = number.is_between(3, count - 1) | ((count <= 3) & (number == count))
    in_place = (number == 1, number == count.clip(upper_bound=2), is_middle, number == count)
    return (
        pl.concat(full.filter(rows).with_columns(place=place) for place, rows in zip(DURING, in_place, strict=True))
        .group_by("meter_id", "place", maintain_order=True)
        .agg(pl.col("impact_kw", "se_kw", "owed_kw").fill_nan(None).mean())
        .filter(pl.col("impact_kw").is_not_null(), _IS_OWED)
    )


def _full_hours(latest: pl.DataFrame, hourly: pl.DataFrame) -> pl.DataFrame:
    return (
        hourly.with_columns(hour=_HOUR)
        .join(latest.select("meter_id", "starts_at", "ends_at", "fsl_kw"), "meter_id")
        .filter(pl.col("hour") >= pl.col("starts_at"), pl.col("hour") + pl.duration(hours=1) <= pl.col("ends_at"))
        .sort("meter_id", "hour")
        .with_columns(owed_kw=pl.col("reference_kw") - pl.col("fsl_kw"))
    )


def fit_achievement(
    customers: pl.DataFrame, latest: pl.DataFrame, surroundings: pl.DataFrame, during: pl.DataFrame | None = None
) -> tuple[dict[str, Array], pl.Series]:
    """Each customer's rates by place, as shares of the drop it owes, and what each rests on.

    `customers` has `meter_id, customers, fsl_kw` (the FSL to come) and `current_fsl_kw`. At least one of them
    must be in `latest`. A place in the event that `during`, from `event_hours`, lacks takes the whole event's rate.
    """
    own = customers.join(latest, "meter_id", "left", suffix="_then", maintain_order="left")
    impact_kw, se_kw, owed_kw = np.full((3, customers.height, PLACES), np.nan)
    impact_kw[:, DURING], se_kw[:, DURING], owed_kw[:] = own["impact_kw", "se_kw", "owed_kw"].to_numpy().T[..., None]
    for rows in [surroundings] if during is None else [surroundings, during]:
        hours = rows.join(customers.select("meter_id").with_row_index("row"), "meter_id")
        for values, name in ((impact_kw, "impact_kw"), (se_kw, "se_kw"), (owed_kw, "owed_kw")):
            if name in hours.columns:
                values[hours["row"].to_numpy(), hours["place"].to_numpy()] = hours[name].to_numpy()
    rate, rate_se = impact_kw / owed_kw, gaps_as_zero(se_kw / owed_kw)

    weight = np.where(np.isnan(rate), 0, own["customers"].to_numpy()[:, None] * owed_kw)
    average = gaps_as_zero(mean_of_known(rate, 0, weight))
    share = weight / np.maximum(weight.sum(axis=0), 1e-300)
    average_se = np.sqrt(((share * rate_se) ** 2).sum(axis=0))
    spread = np.sqrt(gaps_as_zero(mean_of_known((rate - average) ** 2, 0, weight)))

    changed = own.select((pl.col("fsl_kw") - pl.coalesce("fsl_kw_then", "current_fsl_kw")).abs() > 1e-9).to_series()
    is_met = changed.fill_null(False).to_numpy()[:, None] & np.isin(np.arange(PLACES), DURING)
    takes_average = np.isnan(rate) & ~is_met
    fitted = {
        "fsl_kw": own["fsl_kw"].to_numpy(),
        "rate": np.where(is_met, 1.0, np.where(takes_average, average, rate)),
        "own_se": np.where(takes_average, spread, rate_se),
        "shared_se": takes_average * average_se,
    }
    dated = own["starts_at"].dt.date().cast(pl.String).fill_null(AVERAGE_BASIS)
    return fitted, pl.select(basis=pl.when(changed).then(pl.lit(CHANGED_BASIS)).otherwise(dated)).to_series()


def uncapped_rates(
    customers: pl.DataFrame, events: pl.DataFrame, hourly: pl.DataFrame, rate: Array
) -> dict[str, Array]:
    """The rates of `fit_achievement` where an emergency program does not take what is shed below the FSL.

    `uncapped_rate` gives that back. `later_rate`, for when the emergency program has ended, gives back only as much
    as the customer beat its FSL by in its latest event without one. Source: footnotes 5, 23 and 24 of the report.
    `events` is as for `latest_informative`, with `emergency_kw`.
    """
    latest, alone = (latest_informative(rows) for rows in (events, events.filter(pl.col("emergency_kw") == 0)))
    own = customers.join(latest, "meter_id", "left", suffix="_then", maintain_order="left")
    was_capped = own.select((pl.col("emergency_kw") > 0) & (pl.col("fsl_kw") == pl.col("fsl_kw_then"))).to_series()
    at_cap = was_capped.fill_null(False).to_numpy()[:, None] & np.isin(np.arange(PLACES), DURING) & (rate > 1 - 1e-6)
    # The event's emergency kW were shed in the hours that sit at the cap.
    at_fsl = pl.col("impact_kw") > pl.col("owed_kw") * (1 - 1e-6)
    capped_kwh = _full_hours(latest, hourly).filter(at_fsl).group_by("meter_id").agg(kwh=pl.col("owed_kw").sum())
    own = own.join(capped_kwh, "meter_id", "left", maintain_order="left")
    taken = gaps_as_zero(ratio(own["emergency_kw"] * own["full_hours"], own["kwh"]))
    shown = np.zeros(rate.shape)
    hours = event_hours(alone, hourly).join(customers.select("meter_id").with_row_index("row"), "meter_id")
    shown[hours["row"].to_numpy(), hours["place"].to_numpy()] = hours["impact_kw"] / hours["owed_kw"]
    return {"uncapped_rate": rate + at_cap * taken[:, None], "later_rate": np.where(at_cap, shown.clip(1), rate)}


def rate_in_force(settings: ExAnteSettings, year: int, level: str) -> str:
    """The name of the rates that a forecast year and level use."""
    if settings.emergency_cap == "portfolio" and (level == "program" or year > settings.emergency_last_year):
        return "uncapped_rate"
    return "later_rate" if year > settings.emergency_last_year else "rate"


def interrupted_kw(
    fitted: Mapping[str, Array], reference_kw: Array, window: Window, snapback_hours: int
) -> tuple[Array, Array]:
    """`customer x 24 x variant` impacts, and the `customer x 24` standard errors that are each customer's own.

    In event hours the rate applies to that hour's load above the FSL, and around them to the event's mean. A last
    variant is added for the error of the average rate.
    """
    above_kw = (reference_kw - fitted["fsl_kw"][:, None, None]).clip(0)
    owed_kw = np.where(window.mask[:, None], above_kw, above_kw[:, window.mask].mean(axis=1, keepdims=True))
    rate, own_se, shared_se = (
        fitted[name][:, window.places(snapback_hours)].reshape(-1, HOURS, 1) for name in ("rate", "own_se", "shared_se")
    )
    # A customer who beats its FSL still cannot drop more than it uses.
    impact_kw = np.minimum(rate * owed_kw, reference_kw.clip(0))
    uncertain_kw = impact_kw[..., :1] + shared_se * owed_kw[..., :1]
    return np.concatenate([impact_kw, uncertain_kw], axis=-1), (own_se * owed_kw)[..., 0]
