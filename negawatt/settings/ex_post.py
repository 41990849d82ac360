"""The `[ex_post]` and `[matching]` sections."""

from datetime import date
from typing import Literal

from pydantic import Field

from negawatt.settings.base import Section


class ExPostSettings(Section):
    """How past events are measured."""

    method: Literal["auto", "matched_panel", "customer_regression"] = Field(
        default="auto", description="The estimator."
    )
    comparison_days: list[date] | None = Field(
        default=None,
        min_length=1,
        description="Days to use for every event of their day type. Default: chosen from the weather.",
    )
    errors: Literal["scaled", "constant"] = Field(
        default="scaled", description="Placebo errors that grow with the reference load, or one size for all events."
    )
    trigger_temp_f: float | None = Field(
        default=None, description="Days whose maximum temperature reaches this are comparison days too."
    )
    trigger_direction: Literal["above", "below"] = Field(
        default="above", description="With `below`, the trigger is a minimum temperature, for cold-weather events."
    )
    trigger_stations: list[str] = Field(
        default=[], description="Stations averaged for the trigger. Default: all, weighted by enrollment."
    )
    nearest_days: int = Field(default=10, ge=1, description="Days nearest in temperature that each event brings in.")
    season_days: int = Field(
        default=45, ge=1, description="How far from an event its comparison days may lie, while there are enough."
    )


class MatchingSettings(Section):
    """How controls are matched to participants."""

    distance: Literal["auto", "euclidean", "mahalanobis"] = Field(
        default="auto", description="The distance between load shapes."
    )
    controls: int = Field(default=5, ge=1, description="Controls for each participant.")
    exact: list[str] = Field(
        default=["station_id"], description="Customer columns that a control must share, besides the LCA."
    )
    min_coverage: float = Field(
        default=0.75, gt=0, le=1, description="Share of event and comparison hours that a control must have data for."
    )
