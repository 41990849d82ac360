"""The forms that the default model weighs: what an impact can be proportional to.

Past events are nearly all on extreme days, where several forms fit alike. They part company on other days, and how
far they do is the forecast's error there.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from negawatt.arrays import Array, Integers, Mask, gaps_as_zero, ratio
from negawatt.methods.ex_ante.load_curves import heat_f, load_parts_kw
from negawatt.methods.weather import cooling_degree_hours, heating_degree_hours

_COOLING_BASE_F, _HEATING_BASE_F = 70.0, 60.0
_LEAST_WEATHER_SHARE = 0.1
_FALL_SPAN_F = 5.0
# How much of the fall comes in an event's first, second and later hours. A setback stops even an air conditioner that
# was running flat out, until the house has warmed. A battery that a hot day has drained runs out last hour first.
_SETBACK_FALL, _BATTERY_FALL = np.array([0.4, 1, 1]), np.array([0, 0.5, 1])
HOURS_OF_FALL = 3


class Form(NamedTuple):
    """A candidate: a curve in the weather-driven load, plus a share of the rest of the load."""

    name: str
    prior: float
    """Its weight before any event is seen."""
    curve: Literal["load", "constant", "degrees", "weather"] = "weather"
    rest_share: float = 0.0
    """The share of the average past impact that comes from load which the weather does not drive."""
    power: float = 1.0
    flattens_at: float = np.inf
    """The weather-driven load at which the curve levels off, as a multiple of its mean in past events."""
    halves_at_f: float = np.inf
    """The temperature at which half of the impact is lost: `heat_f`, or for a constant the day's mean."""


# On a hot day a home has drawn more from its battery before the event begins.
BATTERY_FORMS = (
    Form("constant kW", 0.02, "constant"),
    *(
        Form(f"constant kW, falling on hot days, by half at {f} F", 0.005, "constant", halves_at_f=f)
        for f in (80, 86, 94)
    ),
)
# Where events cannot tell them apart, the forms that claim less on a mild day start ahead.
FORMS = (
    Form("share of the reference load", 0.14, "load"),
    Form("share of the weather-driven load", 0.3),
    Form("shares of the weather-driven load and the rest", 0.12, rest_share=0.15),
    Form("weather-driven load, steepening", 0.09, power=1.5),
    Form("weather-driven load, flattening", 0.07, flattens_at=1.0),
    Form("weather-driven load, flattening, and the rest", 0.07, rest_share=0.2, flattens_at=1.0),
    Form("weather-driven load, flat when hot, and the rest", 0.07, rest_share=0.2, flattens_at=0.4),
    Form("degrees", 0.06, "degrees"),
    *BATTERY_FORMS,
    *(
        Form(f"falling in extreme heat, by half at {f} F", 0.02, rest_share=0.15, halves_at_f=f)
        for f in (84, 88, 92, 97)
    ),
)


@dataclass(frozen=True)
class Loads:
    """A reference load in parts, and its weather. Each array is `... x 24`."""

    rest_kw: Array
    cooling_kw: Array
    heating_kw: Array
    temp_f: Array

    @classmethod
    def of(cls, fitted: Mapping[str, Array], temp_f: Array, month: int) -> "Loads":
        """From the reference model, on a day with `unit x 24` temperatures."""
        total_kw, cooling_kw, heating_kw = load_parts_kw(fitted, temp_f, month)
        return cls((total_kw - cooling_kw - heating_kw).clip(0), cooling_kw, heating_kw, temp_f)

    @classmethod
    def stack(cls, days: Sequence["Loads"]) -> "Loads":
        return cls(*(np.stack(arrays) for arrays in zip(*(vars(day).values() for day in days), strict=True)))


@dataclass(frozen=True)
class Drivers:
    """Turns loads into each form's driver, which is one in the average hour of past events."""

    has_cooling: bool
    """Whether past events had cooling to shed. This and the next say which load counts as weather-driven."""
    has_heating: bool
    weather_kw: float
    """The mean weather-driven load in past events."""
    means: Array
    """The mean of each form's curve, and last of the rest of the load, in past events."""

    @classmethod
    def fit(cls, loads: Loads, weights: Array, degrees: str = "auto") -> "Drivers":
        """`weights` has the loads' shape, adds to one, and is zero outside event hours. `degrees` is the setting."""
        rest, cooling, heating = ((kw * weights).sum() for kw in (loads.rest_kw, loads.cooling_kw, loads.heating_kw))
        seen = [bool(kw > _LEAST_WEATHER_SHARE * (rest + cooling + heating)) for kw in (cooling, heating)]
        if degrees != "auto":
            seen = [degrees in (name, "both") for name in ("cooling", "heating")]
        unscaled = cls(seen[0], seen[1], float(seen[0] * cooling + seen[1] * heating), np.zeros(0))
        means = np.tensordot(weights, unscaled._curves(loads), weights.ndim)
        return cls(seen[0], seen[1], unscaled.weather_kw, means)

    @classmethod
    def unpack(cls, row: Array) -> "Drivers":
        return cls(bool(row[0]), bool(row[1]), float(row[2]), row[3:])

    def pack(self) -> Array:
        return np.array([self.has_cooling, self.has_heating, self.weather_kw, *self.means])

    @property
    def usable(self) -> Mask:
        """The forms that past events had something to measure."""
        return np.asarray(self.means[:-1] > 1e-9)

    def values(self, loads: Loads, hour: Integers | int = HOURS_OF_FALL - 1) -> Array:
        """`... x 24 x form`. `hour` counts from an event's start, and stops at the last of `HOURS_OF_FALL`."""
        scaled = gaps_as_zero(ratio(self._curves(loads, hour), self.means))
        rest_share = np.array([form.rest_share for form in FORMS]) * (self.means[-1] > 0)
        return np.asarray((1 - rest_share) * scaled[..., :-1] + rest_share * scaled[..., -1:])

    def unmeasured(self, loads: Loads, has_heating_data: bool) -> Array:
        """From 0 to 1, how much heating or cooling there is of a kind that no past event had."""
        kw = loads.cooling_kw * (not self.has_cooling) + loads.heating_kw * (not self.has_heating)
        share = gaps_as_zero(ratio(kw, self.weather_kw))
        if not has_heating_data:
            share = share + heating_degree_hours(loads.temp_f.mean(axis=-1, keepdims=True), _HEATING_BASE_F) / 20
        return np.asarray(np.tanh(share / 0.4))

    def _curves(self, loads: Loads, hour: Integers | int = HOURS_OF_FALL - 1) -> Array:
        total_kw = loads.rest_kw + loads.cooling_kw + loads.heating_kw
        weather_kw = self.has_cooling * loads.cooling_kw + self.has_heating * loads.heating_kw
        degrees = self.has_cooling * cooling_degree_hours(loads.temp_f, _COOLING_BASE_F)
        degrees = degrees + self.has_heating * heating_degree_hours(loads.temp_f, _HEATING_BASE_F)
        relative, felt_f = gaps_as_zero(ratio(weather_kw, self.weather_kw)), heat_f(loads.temp_f)
        by_day = loads.temp_f.mean(axis=-1, keepdims=True), _BATTERY_FALL[hour]
        plain = {"load": total_kw, "constant": np.ones(total_kw.shape), "degrees": degrees}
        curves = []
        for form in FORMS:
            curve = relative**form.power if np.isinf(form.flattens_at) else np.tanh(relative / form.flattens_at)
            at_f, fall = by_day if form.curve == "constant" else (felt_f, _SETBACK_FALL[hour])
            lost = np.exp((at_f - form.halves_at_f) / _FALL_SPAN_F)
            curves.append(plain.get(form.curve, curve) / (1 + lost) ** fall)
        return np.stack([*curves, total_kw - weather_kw], axis=-1)
