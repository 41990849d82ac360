"""Finds each participant's matched controls and its profile, from whole months of its baseline.

Source: PG&E's "Energy Efficiency Summer Reliability Program Population-Level NMEC M&V Plan", matching methods.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from negawatt.arrays import HOURS, Array, Dates, Integers, Mask, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.matching import nearest_controls
from negawatt.methods.nmec.time_of_week import months_of

_BLOCK_HOURS = 3


@dataclass(frozen=True)
class MonthlyUse:
    """`meter x month` summaries, small enough to hold for a whole pool."""

    blocks_kw: Array
    """Mean load in each three hours of the day, along a third axis."""
    peak_kw: Array
    coverage: Array

    @classmethod
    def of(cls, kw: Array, dates: Dates, months: Dates, peak_hours: Sequence[int]) -> "MonthlyUse":
        in_month = (dates.astype("datetime64[M]") == months[:, None]).astype(float)
        hours_known = in_month @ (~np.isnan(kw)).astype(float)
        mean_day_kw = ratio(in_month @ gaps_as_zero(kw), hours_known)
        days = ((months + 1).astype("datetime64[D]") - months.astype("datetime64[D]")).astype(int)
        summaries = (
            mean_of_known(mean_day_kw.reshape(len(kw), len(months), HOURS // _BLOCK_HOURS, _BLOCK_HOURS), 3),
            mean_of_known(mean_day_kw[..., np.array(peak_hours, int) - 1], 2),
            hours_known.sum(axis=2) / (days * HOURS),
        )
        return cls(*(values.astype(np.float32) for values in summaries))

    @classmethod
    def stack(cls, parts: Sequence["MonthlyUse"]) -> "MonthlyUse":
        return cls(*(np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])))

    def part(self, meters: Integers | slice, months: Mask) -> "MonthlyUse":
        return MonthlyUse(*(values[meters][:, months] for values in vars(self).values()))


def whole_months(first: Dates, until: Dates, months: Dates) -> Mask:
    """`site x month`: the months that lie wholly inside each site's period."""
    starts, ends = months.astype("datetime64[D]"), (months + 1).astype("datetime64[D]")
    return np.asarray((starts >= first[:, None]) & (ends <= until[:, None]))


def matching_features(use: MonthlyUse, months: Dates, peak_months: Sequence[int]) -> Array:
    """Annual, monthly, hourly and peak use in kW, scaled so that the four count equally in a Euclidean distance."""
    annual = mean_of_known(use.blocks_kw, (1, 2))[:, None]
    peak = mean_of_known(use.peak_kw[:, np.isin(months_of(months), peak_months)], 1)[:, None]
    families = (annual, mean_of_known(use.blocks_kw, 2), mean_of_known(use.blocks_kw, 1), peak)
    return np.hstack([np.where(np.isnan(kw), annual, kw) / np.sqrt(kw.shape[1]) for kw in families])


def match(
    own: Array, pool: Array, own_strata: Integers, pool_strata: Integers, eligible: Mask, count: int
) -> tuple[Integers, Mask]:
    """`site x count` positions in the pool (-1 for none), and which sites had to look beyond their stratum."""
    control, fell_back = np.full((len(own), count), -1), np.zeros(len(own), bool)
    sites, candidates = np.flatnonzero(~np.isnan(own).any(axis=1)), np.flatnonzero(eligible)
    if len(sites) and len(candidates):
        found = nearest_controls(
            own[sites], pool[candidates], own_strata[sites], pool_strata[candidates], count, "euclidean"
        )
        control[sites, : found.control.shape[1]] = candidates[found.control]
        fell_back[sites] = found.fell_back
    return control, fell_back


def nearest_profiles(own: MonthlyUse, profiles: MonthlyUse, mismatch: Integers, eligible: Mask) -> Integers:
    """Among the profiles with the least `mismatch` (`site x profile`), the nearest by month and time of day."""
    if not eligible.any():
        return np.full(len(mismatch), -1)
    apart = np.column_stack([mean_of_known((own.blocks_kw - kw) ** 2, (1, 2)) for kw in profiles.blocks_kw])
    unusable = np.isnan(apart) | ~eligible
    best = np.lexsort((apart, mismatch, unusable), axis=1)[:, 0]
    return np.where(unusable.all(axis=1), -1, best)
