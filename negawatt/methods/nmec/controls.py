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


def _cohorts(months_used: Mask) -> list[tuple[Integers, Mask]]:
    """The sites that use the same months, and those months."""
    patterns, cohort = np.unique(months_used, axis=0, return_inverse=True)
    return [(np.flatnonzero(cohort == number), used) for number, used in enumerate(patterns)]


def match(
    use: MonthlyUse,
    strata: Integers,
    months: Dates,
    months_used: Mask,
    count: int,
    min_coverage: float,
    peak_months: Sequence[int],
) -> tuple[Integers, Mask]:
    """`site x count` positions in the pool (-1 for none), and which sites had to look beyond their stratum.

    `use` and `strata` have the sites and then the pool. Each site is compared with the pool in its own
    `months_used` (`site x month`), and in no others.
    """
    sites = len(months_used)
    control, fell_back = np.full((sites, count), -1), np.zeros(sites, bool)
    for rows, used in _cohorts(months_used):
        candidates = sites + np.flatnonzero(use.coverage[sites:, used].mean(axis=1) >= min_coverage)
        own, pool = (matching_features(use.part(each, used), months[used], peak_months) for each in (rows, candidates))
        described = ~np.isnan(own).any(axis=1)
        if len(seekers := rows[described]) and len(candidates):
            found = nearest_controls(own[described], pool, strata[seekers], strata[candidates], count, "euclidean")
            control[seekers, : found.control.shape[1]] = candidates[found.control] - sites
            fell_back[seekers] = found.fell_back
    return control, fell_back


def assign(
    use: MonthlyUse, profiles: MonthlyUse, months_used: Mask, mismatch: Integers, min_coverage: float
) -> Integers:
    """Each site's profile (-1 for none): of those with the least `mismatch`, the nearest by month and time of day."""
    profile = np.full(len(months_used), -1)
    for rows, used in _cohorts(months_used):
        own, offered = use.part(rows, used), profiles.part(slice(None), used)
        apart = np.column_stack([mean_of_known((own.blocks_kw - kw) ** 2, (1, 2)) for kw in offered.blocks_kw])
        unusable = np.isnan(apart) | (offered.coverage.mean(axis=1) < min_coverage)
        best = np.lexsort((apart, mismatch[rows], unusable), axis=1)[:, 0]
        profile[rows] = np.where(unusable.all(axis=1), -1, best)
    return profile
