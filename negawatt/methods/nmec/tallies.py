"""Adds hourly estimates up by site and month, and by reporting cell and hour."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from negawatt.arrays import HOURS, Array, Dates, Integers, Mask, gaps_as_zero, ratio
from negawatt.methods.groups import Sums, add_sums, add_up
from negawatt.methods.nmec.estimators import Estimate, Sites
from negawatt.methods.nmec.time_of_week import months_of
from negawatt.methods.nmec.towt import normalize

MONTHS = 12
HOURLY = ("hours", "observed", "savings", "normalized")
_CORRECTED_BY = {"savings": "change", "normalized": "normalized_change"}


@dataclass
class Tally:
    """One method's sums, by the name of the measure."""

    by_site: Sums
    """`site x calendar month x time of use`, unweighted."""
    by_hour: Sums
    """`cell x date x 24`, weighted. The hold-out has none."""

    @classmethod
    def empty(cls) -> "Tally":
        return cls({}, {})

    def add(self, more: "Tally", rows: Integers, sites: int) -> None:
        """Takes in the tally of some of the sites."""
        for name, values in more.by_site.items():
            if name not in self.by_site:
                self.by_site[name] = np.zeros((sites, *values.shape[1:]))
            self.by_site[name][rows] = values
        self.by_hour = add_sums(self.by_hour or None, more.by_hour)

    def apply_correction(self, weight: Array, dates: Dates) -> None:
        """Completes a percentage difference in differences, with each month's sizes summed over all the sites."""
        if "change" not in self.by_site:
            return
        own, control = (weight @ self.by_site.pop(name)[..., 0] for name in ("own_size", "control_size"))
        scale = gaps_as_zero(ratio(own, control))
        for sums, factor in ((self.by_site, scale), (self.by_hour, scale[months_of(dates) - 1])):
            for name, change in _CORRECTED_BY.items():
                if change in sums:
                    sums[name] = sums[name] + factor[:, None] * sums.pop(change)


def hourly_measures(sites: Sites, estimate: Estimate, typical_f: Array | None) -> dict[str, Array]:
    """What is to be added up, as `site x measured day x 24` with zero in gaps. `typical_f` is `date x 24`."""
    measured = ~np.isnan(estimate.savings_kw)
    observed_kw = np.where(measured, sites.observed_kw, 0)
    kw = {"savings": estimate.savings_kw}
    if estimate.correction:
        kw |= dict(zip(("change", "own_size", "control_size"), estimate.correction, strict=True))
    measures = {"hours": measured.astype(float), "observed": observed_kw, "size": np.abs(observed_kw)}
    measures |= {name: gaps_as_zero(values) for name, values in kw.items()}
    if typical_f is not None:
        # The second stage is linear, so a correction can be normalized before it is scaled.
        weather = (sites.dates[sites.days], sites.temp_f[sites.days], typical_f[sites.days])
        for name, normalized in (("savings", "normalized"), ("change", "normalized_change")):
            if name in kw and np.isnan(typical_f).all():
                measures[normalized] = np.where(measured, np.nan, 0)
            elif name in kw:
                measures[normalized] = gaps_as_zero(normalize(kw[name], *weather))
    return measures


def by_month(values: Array, dates: Dates, time_of_use: Mask) -> Array:
    """From `site x date x 24` to `site x calendar month x time of use`."""
    daily = values.transpose(1, 0, 2) @ time_of_use.astype(float)
    month = months_of(dates)
    return np.stack([daily[month == each].sum(axis=0) for each in range(1, MONTHS + 1)], axis=1)


def by_cell(values: Array, cells: sparse.csr_array, day: Integers, days: int) -> Array:
    """From `site x some dates x 24` to `cell x every date x 24`."""
    totals = np.zeros((cells.shape[0], days, HOURS))
    totals[:, day] = add_up(cells, values)
    return totals


def cell_sums(reporting: Tally, holdout: Tally, expected_hours: Array, cell: sparse.csr_array, weight: Array) -> Sums:
    """Everything that the results of any group need, by cell. `cell` is `cell x site`, of ones.

    Totals are `cell x period x time of use`, where the periods are the calendar months and then the year.
    """

    def with_year(values: Array) -> Array:
        return np.concatenate([values, values.sum(axis=1, keepdims=True)], axis=1)

    w = weight[:, None, None]
    site = {name: w * with_year(values) for name, values in reporting.by_site.items()}
    counted = site["hours"] > 0
    error, load = (w * holdout.by_site[name] for name in ("savings", "size"))
    site |= {
        "sites": counted.astype(float),
        "customers": w * counted,
        "expected_hours": w * with_year(expected_hours),
        "savings_squared": site["savings"] ** 2,
        "savings_by_size": site["savings"] * site["size"],
        "size_squared": site["size"] ** 2,
        "holdout_error": error,
        "holdout_error_squared": error**2,
        "holdout_size": load,
        "holdout_size_squared": load**2,
    }
    hourly = {f"hourly_{name}": values for name, values in reporting.by_hour.items()}
    return {name: add_up(cell, values) for name, values in site.items()} | hourly
