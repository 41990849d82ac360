"""Turns customers' loads into what targeting learns from: their traits, and what each did in each event."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import Array, Integers, Mask, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.ex_post.day_prediction import DayPredictor, Predictors, mean_temperature_f
from negawatt.methods.ex_post.design import Design
from negawatt.methods.weather import Weather

SIZE, RESPONSE = 0, 1
"""The columns of `Records.traits` that hold the load in the events' hours, and its response to the weather."""
_FEWEST_NOT_CALLED = 20
_MOST_VALUES, _FEWEST_WITH_VALUE = 12, 10


@dataclass(frozen=True)
class Records:
    """The first axis is the customer, and loads are in kW."""

    traits: Array
    apparent_kw: Array
    """`customer x event`: prediction less load in the event's hours, whether or not the customer was called."""
    extreme_kw: Array
    """`customer x extreme day`: the same for comparison days that are predicted from the milder ones."""
    noise_kw2: Array


def customer_records(design: Design, kw: Array, is_called: Mask, station: Integers, weather: Weather) -> Records:
    """From `customer x date x 24` loads on the dates of a design with its other days, and `customer x event` calls.

    Each day is predicted by a fit on those who were not called. If they are too few it is fitted on everyone, and then
    shows only who did more than customers with similar loads.
    """
    share = design.event_share.sum(axis=0) / design.event_share.sum()
    predictor, mean_f = DayPredictor(kw, np.ones(len(kw)), design.is_fitted), mean_temperature_f(weather, station)
    apparent_kw = np.zeros(is_called.shape)
    for event, called in enumerate(is_called.T):
        among = ~called if (~called).sum() >= _FEWEST_NOT_CALLED else None
        days = (Predictors.of(design, design.slots[day, 0], mean_f) for day in design.days_of(event))
        residual_kw = np.stack([predictor.residual_kw(each, among=among) for each in days], axis=1)
        apparent_kw[:, event] = -design.hours_and_mean(event, gaps_as_zero(residual_kw))[:, -1]
        apparent_kw[design.hours_and_mean(event, np.isnan(residual_kw) * 1.0)[:, -1] > 0, event] = np.nan
    held_out, extreme = design.holding_out(), np.flatnonzero(design.is_extreme)
    extreme_kw = np.zeros((len(kw), len(extreme)))
    for column, date in enumerate(extreme.tolist()):
        extreme_kw[:, column] = -mean_of_known(predictor.residual_kw(Predictors.of(held_out, date, mean_f)), 1, share)

    window_kw = mean_of_known(kw, 2, share)
    is_cold = sum(day.is_cold for day in design.days) > len(design.days) / 2
    ordinary = np.flatnonzero(design.is_ordinary & ~np.isnan(mean_f))
    mild, _, harsh = np.array_split(ordinary[np.argsort((-mean_f if is_cold else mean_f)[ordinary], kind="stable")], 3)
    size_kw, shape_kw = (
        mean_of_known(window_kw[:, design.is_comparison], 1),
        mean_of_known(kw[:, design.is_comparison], 1),
    )
    response_kw = mean_of_known(window_kw[:, harsh], 1) - mean_of_known(window_kw[:, mild], 1)
    noise_kw2 = mean_of_known((window_kw[:, design.is_comparison] - size_kw[:, None]) ** 2, 1)
    lowest_kw, highest_kw = np.fmin.reduce(shape_kw, 1), np.fmax.reduce(shape_kw, 1)
    event_f = mean_of_known(weather.temp_f[:, design.slots[:, 0]], (1, 2), design.event_share)[station]
    traits = [
        size_kw,
        response_kw,
        np.sqrt(noise_kw2),
        lowest_kw,
        highest_kw,
        np.fmax.reduce(window_kw[:, ordinary], 1),
    ]
    traits += [*mean_of_known(shape_kw.reshape(len(kw), 6, -1), 2).T, event_f, ratio(lowest_kw, highest_kw).clip(-1, 1)]
    return Records(np.column_stack(traits), apparent_kw, extreme_kw, noise_kw2)


def features_of(traits: Array, attributes: pl.DataFrame) -> Array:
    """The traits, bends in size and response, and each common value of an attribute: alone, and times size."""
    main = gaps_as_zero(traits[:, [SIZE, RESPONSE]])
    bends = [(main - knot).clip(0) for knot in np.quantile(main, [0.25, 0.5, 0.75], axis=0)]
    flags = [
        (column == value).fill_null(False).to_numpy() * 1.0
        for column in attributes
        if 1 < column.n_unique() <= _MOST_VALUES
        for value, count in column.drop_nulls().value_counts().sort(column.name).rows()
        if count >= _FEWEST_WITH_VALUE
    ]
    return np.column_stack([traits, *bends, *flags, *(flag * main[:, SIZE] for flag in flags)])
