"""Which customers reduced their load by more than their own noise, over all their events.

Source: "2012 Load Impact Evaluation of San Diego Gas & Electric's Peak Time Rebate Program", section 4.8.
"""

import numpy as np
import polars as pl
from scipy import special

from negawatt.arrays import Array, Integers, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.customer_regression.customer_errors import FEWEST_PLACEBOS, EventHours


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


def response(hours: EventHours, impact_kw: Array, se_kw: Array, placebo_kw: Array, stand_in: Integers) -> pl.DataFrame:
    """A row a customer: its mean impact over its events with its error, and the same on days without events.

    `impact_kw` and `se_kw` are `customer x event`, `placebo_kw` is `customer x part x slot`, and `stand_in` has the
    slot that takes each event day's place.
    """
    known = ~np.isnan(impact_kw) & ~np.isnan(se_kw)
    placebos = np.where(known[:, hours.event], (~np.isnan(placebo_kw)).sum(axis=2), 0).max(axis=1)
    chance_kw = np.full(impact_kw.shape, np.nan)
    if placebo_kw.shape[2]:
        chance_kw = hours.by_event(placebo_kw[:, np.arange(len(hours.event)), stand_in[hours.event_day]])
    columns = {"events": known.sum(axis=1).astype(np.int32), "placebos": placebos}
    for prefix, values in (("", impact_kw), ("placebo_", chance_kw)):
        counted = known & ~np.isnan(values)
        columns[f"{prefix}impact_kw"] = mean_of_known(np.where(counted, values, np.nan), 1)
        columns[f"{prefix}se_kw"] = ratio(
            np.sqrt((gaps_as_zero(se_kw) ** 2 * counted).sum(axis=1)), counted.sum(axis=1)
        )
    return pl.DataFrame(columns).fill_nan(None)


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
