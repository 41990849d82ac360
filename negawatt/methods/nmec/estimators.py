"""The six ways to estimate hourly savings. Each learns from training days and is applied to measured days.

Source: PG&E's "Energy Efficiency Summer Reliability Program Population-Level NMEC M&V Plan", Tables 2 and 3.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from negawatt.arrays import HOURS, Array, Dates, Integers, Mask, mean_of_known, ratio
from negawatt.methods.nmec.caltrack import fit_caltrack, window_weights
from negawatt.methods.nmec.time_of_week import Weeks, months_of, predict, weekdays
from negawatt.methods.nmec.towt import fit_towt
from negawatt.settings.nmec import Method

_SAME_WEEK_LAST_YEAR_DAYS = 364


@dataclass(frozen=True)
class Sites:
    """Participants at one weather station, on consecutive dates. Loads are `site x date x 24` in kW."""

    dates: Dates
    temp_f: Array
    kw: Array
    """Whole-home load, with gaps in the hours that are left out."""
    training: Mask
    """`site x date`."""
    measuring: Mask
    charging_kw: Array | None = None
    """The battery's load, if the uncontrolled methods are to model it."""
    profile_kw: Array | None = None
    """Each site's own profile."""
    regressors_kw: Array | None = None
    """`series x date x 24` profiles that all the sites are regressed on."""
    profile_temp_f: Array | None = None
    """`date x 24` mean temperature where those profiles' accounts are."""
    controls_kw: tuple[Array, ...] = ()
    """Each site's nearest control, its second nearest, and so on."""

    @cached_property
    def days(self) -> Integers:
        """The dates on which any site is measured. Estimates have only these."""
        return np.flatnonzero(self.measuring.any(axis=0))

    @cached_property
    def observed_kw(self) -> Array:
        return np.where(self.measuring[:, self.days, None], self.kw[:, self.days], np.nan)

    @cached_property
    def caltrack_kw(self) -> Array:
        return self.caltrack_prediction(self.kw)

    def training_hours(self, kw: Array) -> Array:
        """A series in only the hours that the site itself trains on, so that both see the same hours."""
        return np.where(self.training[..., None] & ~np.isnan(self.kw), kw, np.nan)

    def measured_hours(self, kw: Array) -> Array:
        return np.where(np.isnan(self.observed_kw), np.nan, kw[:, self.days])

    def caltrack_prediction(self, kw: Array) -> Array:
        dates = self.dates[self.days]
        model = fit_caltrack(self.training_hours(kw), self.dates, self.temp_f, np.unique(months_of(dates)).tolist())
        return predict(model, dates, self.temp_f[self.days])

    def towt_prediction(self, kw: Array, temp_f: Array, regressors_kw: Array | None = None) -> Array:
        model = fit_towt(self.training_hours(kw), self.dates, temp_f, regressors_kw)
        others = None if regressors_kw is None else regressors_kw[:, self.days]
        return predict(model, self.dates[self.days], temp_f[..., self.days, :], others)


class Correction(NamedTuple):
    """The controls' change, still to be scaled by the ratio of two sizes that are first summed over all sites."""

    change_kw: Array
    own_size_kw: Array
    control_size_kw: Array


class Estimate(NamedTuple):
    savings_kw: Array
    """`site x measured day x 24`, with NaN in hours that are not measured."""
    correction: Correction | None = None


def caltrack_profile(sites: Sites, percentage: bool) -> Estimate | None:
    """CalTRACK savings, less the profile's own. As a percentage, it is scaled to the site month by month."""
    if sites.profile_kw is None:
        return None
    expected_kw = sites.caltrack_prediction(sites.profile_kw)
    savings_kw, change_kw = sites.caltrack_kw - sites.observed_kw, sites.profile_kw[:, sites.days] - expected_kw
    if percentage:
        measured, month = ~np.isnan(savings_kw + change_kw), months_of(sites.dates[sites.days])
        for days in (month == each for each in np.unique(month)):
            own, control = (
                np.abs(kw[:, days]).sum(axis=(1, 2), where=measured[:, days]) for kw in (sites.caltrack_kw, expected_kw)
            )
            change_kw[:, days] *= ratio(own, control)[:, None, None]
    return Estimate(savings_kw + change_kw)


def towt_profile(sites: Sites, percentage: bool) -> Estimate | None:
    """Seasonal TOWT with profiles as regressors.

    The profiles' own temperature is in the model too. Without it, other stations' weather is noise in the
    regressors: their coefficients shrink, and part of any change in the population is counted as savings.
    """
    if sites.regressors_kw is None or sites.profile_temp_f is None:
        return None
    temp_f = np.stack([sites.temp_f, sites.profile_temp_f])
    return Estimate(sites.towt_prediction(sites.kw, temp_f, sites.regressors_kw) - sites.observed_kw)


def matched_did(sites: Sites, percentage: bool) -> Estimate | None:
    """The gap to the matched control in the same hour and week of the training year, less the gap now."""
    if not sites.controls_kw:
        return None
    each = [_usual_gap_kw(sites, kw) - (sites.observed_kw - kw[:, sites.days]) for kw in sites.controls_kw]
    return Estimate(mean_of_known(np.stack(each), 0))


def _usual_gap_kw(sites: Sites, control_kw: Array) -> Array:
    """Where the matching hour is unknown: the mean at that hour of the week, over its month and the two beside it."""
    gap_kw = sites.training_hours(sites.kw - control_kw)
    last_trained = len(sites.dates) - 1 - sites.training[:, ::-1].argmax(axis=1)
    years_back = np.ceil((sites.days - last_trained[:, None]) / _SAME_WEEK_LAST_YEAR_DAYS).clip(1).astype(int)
    source = sites.days - _SAME_WEEK_LAST_YEAR_DAYS * years_back
    usual_kw: Array = gap_kw[np.arange(len(gap_kw))[:, None], source.clip(0)]
    usual_kw[source < 0] = np.nan
    dates, trained = sites.dates[sites.days], sites.training.any(axis=0)
    for month in np.unique(months_of(dates)).tolist():
        weeks = Weeks.of(sites.dates, trained & (window_weights(sites.dates, month) > 0))
        days = months_of(dates) == month
        mean_kw = mean_of_known(weeks.arrange(gap_kw), 2).reshape(-1, 7, HOURS)[:, weekdays(dates[days])]
        usual_kw[:, days] = np.where(np.isnan(usual_kw[:, days]), mean_kw, usual_kw[:, days])
    return usual_kw


def caltrack_matched(sites: Sites, percentage: bool) -> Estimate | None:
    """CalTRACK savings, less the matched controls' own. One home's percent change is unstable, so it is pooled."""
    if not sites.controls_kw:
        return None
    expected_kw = np.stack([sites.caltrack_prediction(kw) for kw in sites.controls_kw])
    changes_kw = np.stack([kw[:, sites.days] for kw in sites.controls_kw]) - expected_kw
    savings_kw, change_kw = sites.caltrack_kw - sites.observed_kw, mean_of_known(changes_kw, 0)
    if not percentage:
        return Estimate(savings_kw + change_kw)
    gaps = 0 * (savings_kw + change_kw)
    control_size_kw = mean_of_known(np.abs(expected_kw) + 0 * changes_kw, 0)
    correction = Correction(change_kw + gaps, np.abs(sites.caltrack_kw) + gaps, control_size_kw + gaps)
    return Estimate(savings_kw + gaps, correction)


def towt(sites: Sites, percentage: bool) -> Estimate:
    """Seasonal TOWT with no controls."""
    kw = sites.kw if sites.charging_kw is None else sites.charging_kw
    return Estimate(sites.towt_prediction(kw, sites.temp_f) - sites.measured_hours(kw))


def caltrack(sites: Sites, percentage: bool) -> Estimate:
    """CalTRACK with no controls."""
    if sites.charging_kw is None:
        return Estimate(sites.caltrack_kw - sites.observed_kw)
    return Estimate(sites.caltrack_prediction(sites.charging_kw) - sites.measured_hours(sites.charging_kw))


ESTIMATORS: dict[Method, Callable[[Sites, bool], Estimate | None]] = {
    "caltrack_profile": caltrack_profile,
    "towt_profile": towt_profile,
    "matched_did": matched_did,
    "caltrack_matched": caltrack_matched,
    "towt": towt,
    "caltrack": caltrack,
}
"""Each gives None if the sites lack its kind of control."""

WITH_PROFILES: tuple[Method, ...] = ("caltrack_profile", "towt_profile")
WITH_MATCHES: tuple[Method, ...] = ("matched_did", "caltrack_matched")
UNCONTROLLED: tuple[Method, ...] = ("towt", "caltrack")
