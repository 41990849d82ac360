"""Which customers reduced their load by more than their own noise, over all their events.

Source: "2012 Load Impact Evaluation of San Diego Gas & Electric's Peak Time Rebate Program", section 4.8.
"""

import numpy as np
import polars as pl
from scipy import special

from negawatt.arrays import Array, Dates, Integers, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.customer_regression.customer_errors import FEWEST_PLACEBOS, EventHours

# A customer who is away for one day of a heat wave is often away for the next.
_NEXT_DAY_CORRELATION = 0.4
# All of a customer's events share its model's error: that of a level and a slope, each learned from the placebo days.
_SHARED_DAYS = 2.0
# They share the error of reaching beyond those days too, as when an air conditioner is already at its limit.
_EXTRAPOLATION = 2.0
_MOST_GROWTH = 3.0


def stand_in_slots(compared: Integers, distance_f: Array) -> Integers:
    """For each event day, the slot of its nearest comparison day that no earlier event day has taken."""
    taken: set[int] = set()
    slots = np.zeros(len(compared), int)
    for event, days in enumerate(compared):
        listed = [slot for slot in np.argsort(distance_f[event], kind="stable") if days[slot] >= 0]
        if listed:
            slots[event] = next((slot for slot in listed if days[slot] not in taken), listed[0])
            taken.add(days[slots[event]])
    return slots


def response(
    hours: EventHours,
    impact_kw: Array,
    se_kw: Array,
    placebo_kw: Array,
    stand_in: Integers,
    event_dates: Dates | None = None,
    growth: Array | None = None,
) -> pl.DataFrame:
    """A row a customer: its mean impact over its events with its error, and the same on days without events.

    `impact_kw` and `se_kw` are `customer x event`, `placebo_kw` is `customer x part x slot`, and `stand_in` has the
    slot that takes each event day's place. Events are taken to err independently, as published, unless each one's
    date is given. `growth` is how many times `se_kw` the error of each event is taken to be.
    """
    known = ~np.isnan(impact_kw) & ~np.isnan(se_kw)
    placebos = np.where(known[:, hours.event], (~np.isnan(placebo_kw)).sum(axis=2), 0).max(axis=1)
    chance_kw = np.full(impact_kw.shape, np.nan)
    if placebo_kw.shape[2]:
        chance_kw = hours.by_event(placebo_kw[:, np.arange(len(hours.event)), stand_in[hours.event_day]])
    chance_kw = np.where(known, chance_kw, np.nan)
    own_kw, chance_kw2 = np.where(known, se_kw, 0), se_kw**2
    total_kw2 = (own_kw**2).sum(axis=1)
    if event_dates is not None:
        beyond_kw = own_kw * (0 if growth is None else growth - 1)
        own_kw = own_kw + beyond_kw
        alike = _NEXT_DAY_CORRELATION ** np.abs(event_dates[:, None] - event_dates).astype(int)
        total_kw2 = np.vecdot(own_kw @ alike, own_kw) + _SHARED_DAYS * own_kw.sum(axis=1) ** 2 / placebos.clip(1)
        total_kw2 += (_EXTRAPOLATION * beyond_kw.sum(axis=1)) ** 2
        # A stand-in day is among those that its error was measured on, which would hide its own size.
        days = placebos[:, None]
        without_kw2 = (days * chance_kw2 - chance_kw**2).clip(0) / (days - 1).clip(1)
        chance_kw2 = np.where(days >= FEWEST_PLACEBOS, without_kw2, chance_kw2)
    tested = ~np.isnan(chance_kw)
    columns = {
        "events": known.sum(axis=1).astype(np.int32),
        "placebos": placebos,
        "impact_kw": mean_of_known(np.where(known, impact_kw, np.nan), 1),
        "se_kw": ratio(np.sqrt(total_kw2), known.sum(axis=1)),
        "placebo_impact_kw": mean_of_known(chance_kw, 1),
        "placebo_se_kw": ratio(np.sqrt(np.sum(chance_kw2, axis=1, where=tested)), tested.sum(axis=1)),
    }
    return pl.DataFrame(columns).fill_nan(None)


def error_growth(reference_kw: Array, compared_kw: Array) -> Array:
    """How many times noisier a customer's event is than its comparison days: as many as its load is larger.

    `reference_kw` is `customer x event`, and `compared_kw` is `customer x event x slot`.
    """
    growth = ratio(np.abs(reference_kw), mean_of_known(np.abs(compared_kw), 2))
    return gaps_as_zero(growth).clip(1, _MOST_GROWTH)


def classify(responses: pl.DataFrame, confidence: float, rule: str) -> pl.DataFrame:
    """Adds `response` and `placebo_response`: `reduced`, `increased` or `neither`, and null with no estimate."""
    level, placebos = (1 + confidence) / 2, responses["placebos"].to_numpy()
    critical = np.full(len(placebos), special.ndtri(level))
    if rule != "summed":
        critical = np.where(placebos >= FEWEST_PLACEBOS, special.stdtrit(np.maximum(placebos, 1), level), critical)

    def verdict(prefix: str) -> pl.Expr:
        impact_kw = pl.col(f"{prefix}impact_kw")
        # The floor keeps rounding error in a perfectly flat load from counting as a response.
        margin_kw = (pl.col(f"{prefix}se_kw") * pl.Series(critical)).clip(1e-9)
        return (
            pl.when(impact_kw > margin_kw)
            .then(pl.lit("reduced"))
            .when(impact_kw < -margin_kw)
            .then(pl.lit("increased"))
            .when(impact_kw.is_not_null())
            .then(pl.lit("neither"))
            .alias(f"{prefix}response")
        )

    return responses.with_columns(verdict(""), verdict("placebo_")).drop("placebos", "placebo_se_kw")
