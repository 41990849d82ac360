"""Warns when the reference loads of a study without controls may be off by enough to matter."""

import numpy as np
import polars as pl
from scipy import special

from negawatt.methods.customer_regression.blend import Blend, Evidence
from negawatt.workflows.steps import Check

_GROUP = ["model", "search_group", "weather_sensitive"]
_LARGEST_SHARE_OF_LOAD = 0.03
_LARGEST_SHARE_OF_IMPACT = 0.25
_TOO_LARGE_TO_IGNORE = 0.25
_LARGEST_SIGNIFICANT_SHARE = 0.5
# Neighbouring days err alike, and a study runs many checks, so the level is strict.
_FALSE_ALARM_RATE = 0.005
_FEWEST_DAYS = 2
_FIX = "Add non-participants as controls, or more days without events; and list unusual days in excluded_days."
CHECKS = {
    "specification_bias": f"On event-like days, the reference load is within {_LARGEST_SHARE_OF_LOAD:.0%}, or noise.",
    "synthetic_events": "An event that never happened shows no sizeable impact in most of its hours.",
    "event_mornings": "The impact does not rest on reading a rise in the load before events as weather.",
}


def bias_checks(shapes: pl.DataFrame, synthetic: pl.DataFrame, impact_kw: float = 0.0) -> list[Check]:
    """From rows of `specification_shapes` and `synthetic_events`. Groups count by their load, so there is one test.

    An error is let pass if it is small beside the load, or beside `impact_kw`, the mean impact a customer if known.
    """
    rows = shapes.join(synthetic.select(*_GROUP, "hour_ending", "event_share"), [*_GROUP, "hour_ending"])
    rows = rows.drop_nulls(["observed_kw", "predicted_kw"]).sort(*_GROUP, "date", "hour_ending")
    weight = pl.col("customers") * pl.col("event_share")
    days = rows.group_by("model", "date", maintain_order=True).agg(
        error_kw=((pl.col("predicted_kw") - pl.col("observed_kw")) * weight).sum() / weight.sum(),
        load_kw=pl.max_horizontal(
            (pl.col("observed_kw").abs() * each).sum() / each.sum() for each in (weight, pl.col("customers"))
        ),
    )
    error_kw, load_kw = days.fill_nan(None).drop_nulls()["error_kw", "load_kw"].to_numpy().T
    if len(error_kw) < _FEWEST_DAYS:
        untested = "There are too few days without events to test the reference loads on. Add meter data for more days."
        return [Check("specification_bias", False, untested), Check("synthetic_events", True, untested)]
    bias_kw, se_kw = error_kw.mean(), error_kw.std(ddof=1) / np.sqrt(len(error_kw))
    share = abs(bias_kw) / max(load_kw.mean(), 1e-9)
    is_clear = abs(bias_kw) > se_kw * special.stdtrit(len(error_kw) - 1, 1 - _FALSE_ALARM_RATE / 2)
    matters = share > _LARGEST_SHARE_OF_LOAD and abs(bias_kw) > _LARGEST_SHARE_OF_IMPACT * abs(impact_kw)
    is_biased = bool(matters and (is_clear or share > _TOO_LARGE_TO_IGNORE))
    message = (
        f"On {len(error_kw)} event-like days without events, the reference load is {abs(bias_kw):.3f} kW a customer "
        f"too {'high' if bias_kw > 0 else 'low'} ({share:.1%} of the load; standard error {se_kw:.3f} kW)."
    )
    advice = f" Impacts may be {'over' if bias_kw > 0 else 'under'}stated by as much. {_FIX}"
    significant = synthetic.select((pl.col("significant").fill_null(False) * weight).sum() / weight.sum()).item()
    is_found = is_biased and significant > _LARGEST_SIGNIFICANT_SHARE
    found = (
        f"An event that never happened shows {bias_kw:+.3f} kW a customer, significant in {significant:.0%} of hours."
    )
    return [
        Check("specification_bias", not is_biased, message + advice * is_biased),
        Check("synthetic_events", not is_found, found + f" Real events may show as much. {_FIX}" * is_found),
    ]


def morning_check(blend: Blend, evidence: Evidence, impact_kw: float) -> Check:
    """Says which hours of event days were read. `impact_kw` is the mean impact a customer before they were."""
    if not blend.read_until.any():
        return Check("event_mornings", True, "No hour of an event day is used in its reference load.")
    message = "The hours before events show no reaction to them."
    if hours := evidence.moved_hours:
        message = (
            f"The load steps {hours} hour{'s' * (hours > 1)} before events. Those hours are reported as impacts, "
            "and are not used in the reference load."
        )
    at_stake = evidence.rise_kw > _LARGEST_SHARE_OF_IMPACT * abs(impact_kw + evidence.rise_kw)
    if evidence.rise_kw > 0:
        message += (
            " Event mornings rose gradually above the model. That is taken to be weather, and adds "
            f"{evidence.rise_kw:.3f} kW a customer to the mean impact."
        )
    advice = " If customers use more ahead of events, set ex_post.same_day = false; if not, give notified_at."
    return Check("event_mornings", not at_stake, message + advice * at_stake)
