"""The specifications that a customer's regression can have, and their terms as arrays.

Sources: "2012 Load Impact Evaluation of San Diego Gas & Electric's Peak Time Rebate Program", section 3.3 and Table
A-1, and "2023 Load Impact Evaluation of California Statewide Base Interruptible Programs", section 3.2.1 and Tables
A.3 and A.4.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from negawatt.arrays import Array, Integers
from negawatt.methods.customer_regression.hourly_fit import Terms
from negawatt.methods.customer_regression.models import Model, month_of
from negawatt.methods.customer_regression.typical_load import MORNING_HOURS, MORNING_VARIABLES, TYPICAL_LOAD
from negawatt.methods.customer_regression.weather_variables import WeatherVariables
from negawatt.settings.customer_regression import CustomerRegressionSettings

# A slope fitted to a few days just over the base would be stretched far beyond them on an event day.
# A later variable only bends or refines the first, so less is lost without it, and it needs more days.
FEWEST_DAYS_WITH_DEGREES = 5
FEWEST_DAYS_FOR_LATER_VARIABLES = 12
_MONDAY, _FRIDAY, _SATURDAY = 0, 4, 5

# The published sets are straight lines in temperature. Air conditioners reach their limit on the hottest days, so a
# line overstates the reference just when events are called. These can bend. The first is the default for a group
# that has no typical load.
BENDING_WEATHER = (
    "CDH65_MA3 CDD65 CDD75 CDD85",
    "CDH65_MA3 CDH75_MA3 CDH85_MA3 CDH95_MA3 CDH65_MA24",
    "CDD65 CDD75 CDD85",
)
BENDING_WINTER_WEATHER = ("HDH65_MA3 HDD55 HDD45 CDH65_MA3", "HDD65 HDD55 HDD45", "HDH65 CDH65")
PEAK_TIME_REBATE_WEATHER = (
    "HI", "HI HI_MA3", "HI HI_MA3 LagCDD65", "CDH60 LagCDD60", "CDH65 LagCDD65",
    "CDH65 CDD65 LagCDD65", "HI CDD60 LagCDD60", "THI CDD60 LagCDD60", "THI CDD65 LagCDD65",
    "CDH60 CDH60_MA3 LagCDD60", "CDH65 CDH65_MA3 LagCDD65", "THI THI_MA3 LagCDD65", "CDH60_MA3 CDH60_MA24",
    "CDH65_MA3 CDH65_MA24", "THI_MA3 THI_MA24", "CDH60_MA3 LagCDD60", "CDH65_MA3 LagCDD65", "THI_MA3 LagCDD65",
)  # fmt: skip
INTERRUPTIBLE_WEATHER = (
    "THI", "HI", "CDH60", "CDH65", "CDD60", "CDD65", "Mean17", "CDH60_MA3", "CDH65_MA3", "THI LagCDD60",
    "HI LagCDD60", "CDH60 LagCDD60", "CDH65 LagCDD60", "CDH60_MA3 LagCDD60", "CDH65_MA3 LagCDD60", "CDH60 Mean17",
    "CDH65 Mean17",
)  # fmt: skip
WITHOUT_WEATHER = (
    "month day_type_hour morning_load",
    "month_hour",
    "month_hour day_type_hour",
    "month_hour morning_load",
    "month_hour day_type_hour morning_load",
)


@dataclass(frozen=True)
class Specification:
    """Weather variables, each with a slope for each hour, and the other terms by their names in the settings."""

    weather: tuple[str, ...]
    terms: tuple[str, ...]

    @property
    def name(self) -> str:
        return " + ".join((*self.weather, *self.terms)) or "hour"

    def without(self, term: str) -> "Specification":
        return Specification(self.weather, tuple(each for each in self.terms if each != term))


def weather_specifications(settings: CustomerRegressionSettings, is_summer: bool) -> list[Specification]:
    """The candidates for weather-sensitive customers. Winter adds the heating twin of each that uses degrees."""
    terms = tuple(dict.fromkeys(term for term in settings.terms if term not in ("weather", "other_events")))
    if "weather" not in settings.terms:
        return [Specification((), terms)]
    published = [*PEAK_TIME_REBATE_WEATHER, *INTERRUPTIBLE_WEATHER]
    heating = [names.replace("CD", "HD") for names in published if "HI" not in names]
    listed = [*BENDING_WEATHER, *published] if is_summer else [*BENDING_WINTER_WEATHER, *heating, *published]
    sets = settings.weather or [names.split() for names in listed]
    return list(dict.fromkeys(Specification(tuple(names), terms) for names in sets))


def typical_specification(settings: CustomerRegressionSettings) -> Specification:
    """The default where an LCA's customers are many and follow the weather."""
    return Specification((TYPICAL_LOAD,), weather_specifications(settings, is_summer=True)[0].terms)


def weatherless_specifications(settings: CustomerRegressionSettings) -> list[Specification]:
    """The candidates for other customers. They have morning load only if the settings' terms do."""
    published = [Specification((), ("day_of_week", *names.split())) for names in WITHOUT_WEATHER]
    allowed = (each if "morning_load" in settings.terms else each.without("morning_load") for each in published)
    return list(dict.fromkeys(allowed))


def build_terms(
    specification: Specification,
    model: Model,
    kw: Array,
    variables: WeatherVariables,
    station: Integers,
    season_months: Sequence[int],
) -> Terms:
    """`kw` is `customer x 24 x day` on the model's days; `variables` are on the calendar's."""
    weekday = (model.dates.astype(int) + 3) % 7
    day_types = [weekday != _SATURDAY] if model.is_weekend else [weekday == _MONDAY, weekday == _FRIDAY]
    days_of_week = day_types if model.is_weekend else [weekday == day for day in np.unique(weekday)[1:]]
    months = [model.month == month for month in np.unique(model.month)[1:]]
    indicators = {
        "day_type_hour": day_types,
        "day_of_week_hour": days_of_week,
        "month_hour": months,
        "season_hour": [np.isin(month_of(model.month.astype("datetime64[M]")), season_months)],
        "day_of_week": days_of_week,
        "month": months,
    }
    hourly: list[Array] = [np.ones((1, 1, len(weekday)))]
    hourly += [variables[name][:, :, model.days][station] for name in specification.weather]
    if "morning_load" in specification.terms:
        hourly.append(kw[:, :MORNING_HOURS].mean(axis=1, keepdims=True))
        if TYPICAL_LOAD in specification.weather:
            hourly += [variables[name][:, :, model.days][station] for name in MORNING_VARIABLES]
    shared: list[Array] = []
    for name in (name for name in indicators if name in specification.terms):
        varying = [days[None, None] * 1.0 for days in indicators[name] if days.any() and not days.all()]
        (hourly if name.endswith("_hour") else shared).extend(varying)
    fewest = [
        FEWEST_DAYS_FOR_LATER_VARIABLES if at else FEWEST_DAYS_WITH_DEGREES for at in range(len(specification.weather))
    ]
    return Terms(hourly, shared, [0, *fewest])
