"""The terms of the temperature model, and the predictor that their coefficients drive.

Source: "2019 Load Impact Evaluation for Pacific Gas & Electric Company's SmartRate Program", Appendix B.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl

from negawatt.arrays import Array, Mask
from negawatt.methods.ex_ante.windows import AFTER_1, BEFORE, DURING, FIRST, LAST, PLACES, SECOND, Window
from negawatt.methods.weather import cooling_degree_hours, heating_degree_hours

DRIVERS = ("constant", "cooling", "heating", "final_hour")
"""What a coefficient can multiply: one, degrees F, or the impact predicted for the event's last hour."""

HOUR_SETS = {
    "event": DURING,
    "first_hour": (FIRST,),
    "first_two_hours": (FIRST, SECOND),
    "last_hour": (LAST,),
    "before2": BEFORE[:1],
    "before1": BEFORE[1:],
    **{f"after{place - AFTER_1 + 1}": (place,) for place in range(AFTER_1, PLACES)},
}


@dataclass(frozen=True)
class Term:
    """A driver, in some hours, for the customers who have one of the listed values in each column of `where`."""

    driver: str
    hours: str = "event"
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)

    @property
    def name(self) -> str:
        limits = (f"{column}={'|'.join(values)}" for column, values in self.where.items())
        return ":".join([self.driver, *([] if self.hours == "event" else [self.hours]), *limits])

    def applies_to(self, customers: pl.DataFrame) -> Mask:
        applies = np.ones(customers.height, bool)
        for column, values in self.where.items():
            applies &= customers[column].is_in(list(values)).to_numpy()
        return applies


def driver_values(temp_f: Array, cooling_base_f: float, heating_base_f: float) -> Array:
    """`... x 3`: the drivers that the weather sets."""
    degrees = cooling_degree_hours(temp_f, cooling_base_f), heating_degree_hours(temp_f, heating_base_f)
    return np.stack([np.ones(temp_f.shape), *degrees], axis=-1)


def add_up_terms(terms: Sequence[Term], coefficients: Array, customers: pl.DataFrame) -> Array:
    """`customer x place x driver x variant`: the sums of the `term x variant` coefficients that apply."""
    sums = np.zeros((customers.height, PLACES, len(DRIVERS), coefficients.shape[1]))
    for term, coefficient in zip(terms, coefficients, strict=True):
        rows = np.flatnonzero(term.applies_to(customers))[:, None]
        sums[rows, HOUR_SETS[term.hours], DRIVERS.index(term.driver)] += coefficient
    return sums


def predict_impacts(
    sums: Array,
    temp_f: Array,
    window: Window,
    snapback_hours: int = 5,
    cooling_base_f: float = 70.0,
    heating_base_f: float = 60.0,
) -> Array:
    """`customer x 24 x variant` impacts in kW, from `add_up_terms` and `customer x 24` temperatures."""
    by_hour = sums[:, window.places(snapback_hours)]
    drivers = driver_values(temp_f, cooling_base_f, heating_base_f)
    impact_kw: Array = (drivers[:, :, None] @ by_hour[:, :, :-1])[:, :, 0]
    return impact_kw + by_hour[:, :, -1] * impact_kw[:, window.last_hour, None]
