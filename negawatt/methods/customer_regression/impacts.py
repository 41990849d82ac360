"""Each customer's event impacts, and its placebo impacts on the comparison days.

Sources: "2012 Load Impact Evaluation of San Diego Gas & Electric's Peak Time Rebate Program", section 3.3, and "2023
Load Impact Evaluation of California Statewide Base Interruptible Programs", section 3.2.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from negawatt.arrays import HOURS, Array, Dates, Integers, Mask
from negawatt.methods.customer_regression.hourly_fit import HourlyFit, Terms
from negawatt.methods.customer_regression.models import Calendar, Model, build_calendar
from negawatt.methods.customer_regression.specifications import (
    Specification,
    build_terms,
    weather_specifications,
)
from negawatt.methods.customer_regression.typical_load import MORNING_HOURS
from negawatt.methods.customer_regression.weather_variables import WeatherVariables, weather_variables
from negawatt.methods.weather import Weather
from negawatt.settings.customer_regression import CustomerRegressionSettings

_LATE_FROM_HOUR = 19
FITS = ("full", "no_morning_load", "no_weather", "few_days")
"""What is tried for a customer and event day, in order, until one gives every hour that has a reading."""
FEWEST_DAYS = 3
FEWEST_SPARE_DAYS = 2
_CUSTOMERS_A_FIT = 16  # Their designs stay in the processor's cache.


@dataclass(frozen=True)
class Sample:
    """Some customers on the dates of a calendar."""

    kw: Array
    """`customer x date x 24`."""
    station: Integers
    usable: Mask
    """`customer x date`: whether the day may be fitted."""
    called: Mask
    """`customer x event day`."""
    morning_is_clean: Mask
    """`customer x event day`: whether no event can have moved the morning's load."""
    choice: Integers
    """`customer x model` positions in `Regressions.specifications`."""


@dataclass(frozen=True)
class Windows:
    """The hours of events, for the model that gives each event a single indicator."""

    event_day: Integers
    covered: Mask
    """`customer x window x 24`."""


@dataclass(frozen=True)
class Impacts:
    """`customer x event day x 24` arrays, with NaN where there is no estimate."""

    impact_kw: Array
    newey_west_kw2: Array
    """The variance of the event x hour coefficient. It leaves out the event hour's own noise."""
    noise_kw2: Array
    placebo_kw: Array
    """`customer x event day x slot x 24`, from the same specification as the event day's impact."""
    window_kw2: Array
    """`customer x window` Newey-West variance of the single indicator's coefficient."""
    fit: Integers
    """`customer x event day` positions in `FITS`, or -1."""
    error_scale: Array | None = None
    """`event day x slot x 24` size of error to expect, with the event day in slot 0, if the model knows it."""
    shared_kw: Array | None = None
    """`customer x event day x slot x 24` placebo errors, scaled to the size of the error that events share."""

    def at_event_size(self) -> "Impacts":
        """With each placebo scaled to the size of error expected on its event day."""
        if self.error_scale is None:
            return self
        return replace(self, placebo_kw=self.placebo_kw * self.error_scale[:, :1] / self.error_scale[:, 1:])


@dataclass(frozen=True)
class Regressions:
    """What all the customers of a year have in common."""

    calendar: Calendar
    variables: WeatherVariables
    specifications: Sequence[Specification]
    settings: CustomerRegressionSettings

    def estimate(self, sample: Sample, windows: Windows | None = None) -> Impacts:
        """Impacts in kW for the customers called. Positive is a reduction."""
        shape = sample.called.shape
        impacts = Impacts(
            impact_kw=np.full((*shape, HOURS), np.nan),
            newey_west_kw2=np.full((*shape, HOURS), np.nan),
            noise_kw2=np.full((*shape, HOURS), np.nan),
            placebo_kw=np.full((*shape, self.calendar.compared.shape[1], HOURS), np.nan),
            window_kw2=np.full((shape[0], len(windows.event_day) if windows else 0), np.nan),
            fit=np.full(shape, -1),
        )
        has_readings = ~np.isnan(sample.kw[:, self.calendar.event_days]).all(axis=2)
        for position, model in enumerate(self.calendar.models):
            in_model = sample.called & has_readings & np.isin(np.arange(shape[1]), model.events)
            for choice in np.unique(sample.choice[:, position]):
                chosen = in_model & (sample.choice[:, position, None] == choice)
                for fit, specification in _fallbacks(self.specifications[choice]):
                    waiting = chosen & (impacts.fit < 0)
                    if "morning_load" in specification.terms:
                        waiting &= sample.morning_is_clean
                    customers = np.flatnonzero(waiting.any(axis=1))
                    for first in range(0, len(customers), _CUSTOMERS_A_FIT):
                        rows = customers[first : first + _CUSTOMERS_A_FIT]
                        self._fit(sample, windows, model, specification, fit, rows, waiting[rows], impacts)
        return impacts

    def _fit(
        self,
        sample: Sample,
        windows: Windows | None,
        model: Model,
        specification: Specification,
        fit: int,
        rows: Integers,
        waiting: Mask,
        impacts: Impacts,
    ) -> None:
        """Fills in the event days that some customers are waiting for, where this specification can."""
        kw = np.ascontiguousarray(sample.kw[np.ix_(rows, model.days)].mT)
        usable = sample.usable[np.ix_(rows, model.days)][:, None]
        terms = build_terms(specification, model, kw, self.variables, sample.station[rows], self.settings.season_months)
        fitted = HourlyFit(kw, usable, terms, model.follows)
        is_last = fit == len(FITS) - 1
        enough = fitted.days >= (FEWEST_DAYS if is_last else self.settings.min_days)
        enough &= fitted.spare_days >= FEWEST_SPARE_DAYS

        events = np.flatnonzero(waiting.any(axis=0))
        days = np.searchsorted(model.days, self.calendar.event_days[events])
        impact_kw = np.where(enough[..., None], fitted.predict_kw(days) - kw[..., days], np.nan)
        missed = np.isnan(impact_kw)
        done = ~missed.all(axis=1) if is_last else (missed == np.isnan(kw[..., days])).all(axis=1)
        customer, event = np.nonzero(done & waiting[:, events])
        at = (rows[customer], events[event])
        impacts.fit[at] = fit
        impacts.impact_kw[at] = impact_kw[customer, :, event]
        impacts.newey_west_kw2[at] = np.where(missed, np.nan, fitted.prediction_kw2(days))[customer, :, event]
        impacts.noise_kw2[at] = fitted.noise_kw2[customer]

        compared = self.calendar.compared[events]
        placebos = np.intersect1d(compared, model.days)
        error_kw = np.full((len(rows), len(placebos) + 1, HOURS), np.nan)
        error_kw[:, :-1] = fitted.left_out_error_kw(np.searchsorted(model.days, placebos)).mT
        slots = np.where(np.isin(compared, placebos), np.searchsorted(placebos, compared), -1)
        impacts.placebo_kw[at] = error_kw[customer[:, None], slots[event]]

        if windows is not None:
            own = np.flatnonzero(np.isin(windows.event_day, events))
            event_of = np.searchsorted(events, windows.event_day[own])
            counted = (done & waiting[:, events])[:, event_of]
            covered = windows.covered[np.ix_(rows, own)] & counted[..., None]
            customer, window = np.nonzero(counted)
            variance_kw2 = window_kw2(kw, usable, terms, model.follows, days[event_of], covered)
            impacts.window_kw2[rows[customer], own[window]] = variance_kw2[customer, window]


def window_kw2(kw: Array, usable: Mask, terms: Terms, follows: Mask, days: Integers, covered: Mask) -> Array:
    """`customer x window` Newey-West variance when each window's hours, on its day, have one indicator between them.

    `covered` is `customer x window x 24`. The event day's other hours keep their own indicators.
    """
    indicators = covered.transpose(1, 0, 2)[..., None] & (np.arange(kw.shape[2]) == days[:, None, None, None])
    widened = replace(terms, shared=[*terms.shared, *(indicators * 1.0)])
    covariance = HourlyFit(kw, usable | indicators.any(axis=0), widened, follows).covariance
    return np.diagonal(covariance[:, 0], axis1=1, axis2=2)[:, -len(days) :].clip(0)


def _fallbacks(specification: Specification) -> Iterator[tuple[int, Specification]]:
    without_morning = specification.without("morning_load")
    simpler = [specification, without_morning, Specification((), without_morning.terms)]
    yield from ((fit, each) for fit, each in enumerate(simpler) if each not in simpler[:fit])
    yield len(FITS) - 1, Specification(specification.weather[:1], ())


def clean_mornings(share: Array, event_dates: Dates, is_business: Mask) -> Mask:
    """Whether no event can have moved each morning, from `customer x event day x 24` event shares.

    A business's response can last into the next morning, and so can a home's if the event ran late.
    """
    lasts = np.where(is_business[:, None], share.any(axis=2), share[..., _LATE_FROM_HOUR:].any(axis=2))
    carried_over = lasts @ (event_dates[:, None] + 1 == event_dates)
    return np.asarray(~carried_over & (share[..., :MORNING_HOURS].sum(axis=2) == 0))


def held_out_reference_kw(
    kw: Array,
    station: Integers,
    weather: Weather,
    dates: Dates,
    is_weekend: Mask,
    usable: Mask,
    held_out: Mask,
    settings: CustomerRegressionSettings,
    morning_load: bool = True,
) -> Array:
    """`customer x held-out date x 24` reference loads from the first specification, the days all left out together.

    `kw` is `customer x date x 24`, and `usable` (`date`, or `customer x date`) marks the days without events.
    The weather's dates are `with_history(dates)`. It is for scoring this method against others on placebo days.
    """
    usable = np.broadcast_to(usable & ~held_out, kw.shape[:2])
    compared = dict.fromkeys(dates[held_out], dates[:0])
    calendar = build_calendar(
        dates, np.asarray(usable.any(axis=0)), is_weekend, compared, settings.summer_months, settings.min_days
    )
    specifications = [weather_specifications(settings, model.is_summer)[0] for model in calendar.models]
    variables = weather_variables((name for each in specifications for name in each.weather), weather, calendar.dates)
    days, everyone = np.searchsorted(dates, calendar.dates), np.ones((len(kw), len(compared)), bool)
    choice = np.tile(np.arange(len(specifications)), (len(kw), 1))
    sample = Sample(kw[:, days], station, usable[:, days], everyone, everyone & morning_load, choice)
    return kw[:, held_out] + Regressions(calendar, variables, specifications, settings).estimate(sample).impact_kw
