"""Reduces loads to the days that everyday programs are filed by: each month's average days, and its peak day."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Dates, Mask, gaps_as_zero, ratio
from negawatt.dictionary.ex_ante import MONTHLY_PEAK
from negawatt.dictionary.rates import AVERAGE_WEEKDAY, AVERAGE_WEEKEND

DAY_TYPES = (AVERAGE_WEEKDAY, AVERAGE_WEEKEND, MONTHLY_PEAK)
WEEKDAY, WEEKEND, PEAK_DAY, NEAR_PEAK = range(4)
"""Kinds of day. `NEAR_PEAK`, the month's highest weekdays, is a steadier baseline for a peak day than one day is."""

FEWEST_DAYS_A_MONTH = 14
_NEAR_PEAK_DAYS = 5
_LEAST_COVERAGE = 0.5
_COOLING_DAY_F = 70


def rank_peak_days(days: pl.DataFrame) -> pl.DataFrame:
    """Adds `peak_rank` (1 is the month's peak day; only weekdays that are used have one) and `reason`.

    `days` has `date, is_weekend, is_used`, the mean `temp_f` and the system's highest `mw`. A month that lacks system
    load on most of its days is ranked by heat if any weekday averages 70 F, and otherwise by cold.
    """
    month, is_candidate = pl.col("date").dt.month_start(), pl.col("is_used") & ~pl.col("is_weekend")
    by_load = pl.col("mw").is_not_null().mean() > _LEAST_COVERAGE
    by_heat = pl.col("temp_f").filter(is_candidate).max() >= _COOLING_DAY_F
    days = days.sort("date").with_columns(by_load=by_load.over(month), by_heat=by_heat.over(month))
    height = pl.when("by_load").then("mw").when("by_heat").then("temp_f").otherwise(-pl.col("temp_f"))
    reasons = pl.when("by_load").then(pl.lit("highest system load")).when("by_heat").then(pl.lit("hottest"))
    rank = pl.when(is_candidate).then(height).rank("ordinal", descending=True).over(month)
    return days.with_columns(peak_rank=rank, reason=reasons.otherwise(pl.lit("coldest"))).drop("by_load", "by_heat")


@dataclass(frozen=True)
class Months:
    """The months that have enough days with data, and which of their dates are of each kind."""

    starts: Dates
    """In order, as `datetime64[M]`."""
    dates: Dates
    is_of_kind: Mask
    """`kind x date`. Event days and excluded days are of no kind."""
    days: Array
    """`month x day type`: the days that each average stands for, with those that were left out of it."""

    @classmethod
    def of(cls, days: pl.DataFrame) -> "Months":
        """From the rows of `rank_peak_days`."""
        days = days.filter(pl.len().over(pl.col("date").dt.month_start()) >= FEWEST_DAYS_A_MONTH).sort("date")
        dates, weekend, used = (days[name].to_numpy() for name in ("date", "is_weekend", "is_used"))
        rank = days["peak_rank"].cast(pl.Float64).to_numpy()
        starts, month = np.unique(dates.astype("datetime64[M]"), return_inverse=True)
        counts = [np.bincount(month, kind, len(starts)) for kind in (~weekend, weekend, rank == 1)]
        kinds = np.stack([used & ~weekend, used & weekend, rank == 1, rank <= _NEAR_PEAK_DAYS])
        return cls(starts, dates, kinds, np.column_stack(counts))

    def spans(self) -> list[slice]:
        """Where each month lies among the dates."""
        edges = np.searchsorted(self.dates, self.starts.astype("datetime64[D]")).tolist()
        return [slice(*pair) for pair in zip(edges, [*edges[1:], len(self.dates)], strict=True)]

    def means(self, values: Array) -> Array:
        """From `item x date x hour` to `item x month x kind x hour`: the mean of what is known."""
        by_month = []
        for span in self.spans():
            kinds, own = self.is_of_kind[:, span] * 1.0, values[:, span]
            by_month.append(ratio(kinds @ gaps_as_zero(own), kinds @ ~np.isnan(own)))
        return np.stack(by_month, axis=1)

    def mean_loads(self, kw: Array, typical_kw: Array) -> Array:
        """`home x month x kind x 24` mean loads, from `home x date x 24`; a gap unless half of each hour was read.

        A home that misses a hot week would look frugal, so its mean is moved by as much as missing the same hours
        moves the mean of `typical_kw` (`date x 24`), at the home's own size. Hours that it lacks count for no one.
        """
        mean_kw = np.full((len(kw), len(self.starts), len(self.is_of_kind), HOURS), np.nan, np.float32)
        for month, span in enumerate(self.spans()):
            kinds, is_wanted = self.is_of_kind[:, span] * 1.0, ~np.isnan(typical_kw[span])
            known = ~np.isnan(kw[:, span]) & is_wanted
            own_kw, usual_kw = np.where(known, kw[:, span], 0), gaps_as_zero(typical_kw[span])
            read, wanted = kinds @ known.astype(float), kinds @ is_wanted
            means = ratio(kinds @ own_kw, read)
            gappy = np.flatnonzero((read < wanted).any(axis=(1, 2)))
            seen_kw = known[gappy] * usual_kw
            size = gaps_as_zero(ratio(np.abs(own_kw[gappy]).sum(axis=(1, 2)), np.abs(seen_kw).sum(axis=(1, 2))))
            means[gappy] += size[:, None, None] * (
                ratio(kinds @ usual_kw, wanted) - ratio(kinds @ seen_kw, read[gappy])
            )
            is_whole = ((read > 0) & (read >= _LEAST_COVERAGE * wanted)).all(axis=2)
            mean_kw[:, month][is_whole] = means[is_whole]
        return mean_kw

    def share_enrolled(self, customers: pl.DataFrame) -> Array:
        """`customer x month x day type`: the share of the days on which each was enrolled."""
        joined, left = (customers[name].to_numpy()[:, None] for name in ("enrolled_on", "left_on"))
        shares = []
        for span in self.spans():
            enrolled = (self.dates[span] >= joined) & ~(self.dates[span] >= left)
            kinds = self.is_of_kind[: len(DAY_TYPES), span].T * 1.0
            shares.append(gaps_as_zero(ratio(enrolled @ kinds, kinds.sum(axis=0))))
        return np.stack(shares, axis=1)
