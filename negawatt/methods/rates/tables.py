"""Turns the sums of reporting groups into a rate's tables."""

import numpy as np
import polars as pl
from scipy import special

from negawatt.arrays import HOURS, Array, Mask, ratio
from negawatt.dictionary.schema import ALL, PERCENTILE_LEVELS
from negawatt.methods.groups import Sums
from negawatt.methods.rates.months import DAY_TYPES, WEEKDAY, WEEKEND
from negawatt.methods.rates.tariff import (
    ALL_HOURS,
    DAY_SETS,
    NEW_USD,
    OLD_USD,
    REPRICED_USD,
    RateYear,
    calendar_months,
)


def with_percentiles(rows: pl.DataFrame, freedom: Array | None = None) -> pl.DataFrame:
    """Adds the percentiles and MW totals to rows of `customers, reference_kw, impact_kw, se_kw`. Normal by default."""
    levels = np.array(PERCENTILE_LEVELS) / 100
    if freedom is None:
        scores = [pl.lit(score) for score in special.ndtri(levels)]
    else:
        distinct, which = np.unique(freedom, return_inverse=True)
        scores = [pl.lit(pl.Series(each[which])) for each in special.stdtrit(distinct, levels[:, None])]
    return rows.with_columns(
        *(
            (pl.col("impact_kw") + score * pl.col("se_kw")).alias(f"p{level:02}")
            for level, score in zip(PERCENTILE_LEVELS, scores, strict=True)
        ),
        *((pl.col(f"{name}_kw") * pl.col("customers") / 1000).alias(f"{name}_mw") for name in ("reference", "impact")),
    )


def _rows(groups: pl.DataFrame, shown: Mask, axes: dict[str, pl.Series], values: dict[str, Array]) -> pl.DataFrame:
    """One row for each place that is `shown`. The first axis is the group, and `axes` label the rest."""
    group, *places = where = np.nonzero(shown)
    labels = {name: each.gather(at) for (name, each), at in zip(axes.items(), places, strict=True)}
    measures = {name: pl.Series(np.broadcast_to(each, shown.shape)[where]) for name, each in values.items()}
    return groups[group].with_columns(**labels, **measures).fill_nan(None)


def hourly_impacts(groups: pl.DataFrame, sums: Sums, year: RateYear) -> pl.DataFrame:
    """Rows of `rate_impacts`."""
    counted, se_kw = sums["counted"][..., None], np.sqrt(sums["hour_variance"])
    values = {name: ratio(sums[name], counted) for name in ("temp_f", "observed_kw", "impact_kw")}
    values |= {name: sums[name][..., None] for name in ("customers", "meters")}
    values |= {"reference_kw": values["observed_kw"] + values["impact_kw"], "se_kw": ratio(se_kw, counted)}
    axes = {
        "month": pl.Series(calendar_months(year.months.starts), dtype=pl.Int32),
        "day_type": pl.Series(DAY_TYPES),
        "hour_ending": pl.Series(range(1, HOURS + 1), dtype=pl.Int32),
    }
    shown = np.broadcast_to(counted > 0, se_kw.shape)
    period = pl.Series(year.names).gather(np.broadcast_to(year.period, shown.shape)[shown])
    rows = _rows(groups, shown, axes, values).with_columns(pl.col("meters").cast(pl.Int32), period=period)
    return with_percentiles(rows, np.broadcast_to(sums["freedom"][..., None], shown.shape)[shown])


class Totals:
    """`group x span x day set x measure` totals over the customers counted, and the tables made of them."""

    def __init__(self, groups: pl.DataFrame, sums: Sums, year: RateYear) -> None:
        self._groups, self._sums, self._year = groups, sums, year
        weights, has_estimate = year.hour_weights(), sums["counted"] > 0

        def total(values: Array) -> Array:
            by_hour = np.broadcast_to(values, sums["impact_kw"].shape)
            return year.over_spans(np.einsum("gmth,mthk->gmtk", by_hour, weights))

        self._observed, self._impact = total(sums["observed_kw"]), total(sums["impact_kw"])
        self._counted_hours = total(sums["counted"][..., None])
        self._customer_hours = total((sums["customers"] * has_estimate)[..., None])
        self._customers = ratio(self._customer_hours, total(has_estimate[..., None] * 1.0))
        self._se = np.sqrt(sums["span_variance"])
        freedom = ratio(year.over_spans(sums["freedom"]), year.over_spans(has_estimate * 1.0)).round()
        self._freedom = np.broadcast_to(freedom[..., None], self._se.shape)
        self._spans = {"months": pl.Series(list(year.spans))}

    def periods(self) -> pl.DataFrame:
        """Rows of `rate_periods`."""
        own = (..., slice(len(self._year.names) + 1))
        hours, reference = self._counted_hours[own], (self._observed + self._impact)[own]
        values = {
            "customers": self._customers[own],
            "observed_kw": ratio(self._observed[own], hours),
            "reference_kw": ratio(reference, hours),
            "impact_kw": ratio(self._impact[own], hours),
            "se_kw": ratio(self._se[own], hours),
            "impact_pct": 100 * ratio(self._impact[own], reference.clip(0)),
        }
        axes = self._spans | {"day_type": pl.Series(DAY_SETS), "period": pl.Series([*self._year.names, ALL])}
        return with_percentiles(_rows(self._groups, hours > 0, axes, values), self._freedom[own][hours > 0])

    def energy(self) -> pl.DataFrame:
        """Rows of `rate_energy`."""
        scale = ratio(self._customer_hours, self._counted_hours)[:, :, -1, ALL_HOURS]
        observed, impact = (scale[..., None] * each[:, :, -1] for each in (self._observed, self._impact))
        savings, peak = impact[..., ALL_HOURS], impact[..., 0]
        reference = observed[..., ALL_HOURS] + savings
        values = {
            "customers": self._customers[:, :, -1, ALL_HOURS],
            "observed_kwh": observed[..., ALL_HOURS],
            "counterfactual_kwh": reference,
            "savings_kwh": savings,
            "margin_kwh": scale * self._margin(ALL_HOURS),
            "savings_pct": 100 * ratio(savings, reference.clip(0)),
            "peak_savings_kwh": peak,
            "peak_margin_kwh": scale * self._margin(0),
            "shifted_kwh": (peak - savings).clip(0, peak.clip(0)),
        }
        return _rows(self._groups, ~np.isnan(scale), self._spans, values)

    def bills(self) -> pl.DataFrame:
        """Rows of `rate_bills`, in dollars a customer a month."""
        year, (billed, *sides) = self._year, np.moveaxis(self._sums["winners"], -1, 0)
        starts = year.months.starts
        length = ((starts + 1).astype("datetime64[D]") - starts.astype("datetime64[D]")).astype(float)
        months = year.over_spans(self._sums["counted"] * year.months.days / length[:, None])[:, :, -1]
        reference, impact = (ratio(each[:, :, -1], months[..., None]) for each in (self._observed, self._impact))
        reference += impact
        alone = reference[..., REPRICED_USD] + year.added_usd_per_month
        values = {
            "customers": self._customers[:, :, -1, ALL_HOURS],
            "old_bill_usd": reference[..., OLD_USD],
            "rate_change_usd": alone,
            "response_change_usd": -impact[..., NEW_USD],
            "response_margin_usd": ratio(self._margin(NEW_USD), months),
            "bill_change_usd": alone - impact[..., NEW_USD],
            "bill_margin_usd": ratio(self._margin(OLD_USD), months),
        }
        names = ("rate_gain_pct", "rate_lose_pct", "gain_pct", "lose_pct")
        values |= {name: 100 * ratio(side, billed) for name, side in zip(names, sides, strict=True)}
        has_both = year.over_spans(self._sums["counted"])[:, :, [WEEKDAY, WEEKEND]].all(axis=2)
        return _rows(self._groups, np.asarray(has_both), self._spans, values)

    def _margin(self, measure: int) -> Array:
        """Half the 90% interval of a total over all days."""
        return np.asarray(special.stdtrit(self._freedom[:, :, -1, measure], 0.95) * self._se[:, :, -1, measure])
