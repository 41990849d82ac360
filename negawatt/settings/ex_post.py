"""The `[ex_post]` and `[matching]` sections."""

from datetime import date
from typing import Literal

from pydantic import Field

from negawatt.settings.base import Section


class ExPostSettings(Section):
    """How past events are measured."""

    method: Literal[
        "auto", "matched_regression", "matched_panel", "did", "synthetic_control", "customer_regression"
    ] = Field(default="auto", description="The estimator. With `auto`, a tournament picks one for each program year.")
    same_day: bool | None = Field(
        default=None,
        description="Adjust for the hours before an event. Default: `matched_panel` does, the others do not, "
        "and `auto` does only if events leave those hours alone and it clearly helps.",
    )
    heating: bool | None = Field(
        default=None,
        description="On cold event days, give `matched_panel` heating degree hours. Default: only `auto` tries it.",
    )
    proportional: bool | None = Field(
        default=None, description="Make `did` a ratio rather than a difference. Default: only `auto` tries it."
    )
    degree_hours: bool | None = Field(
        default=None,
        description="Give `synthetic_control` cooling degree hours. Default: it has them, and `auto` tries both.",
    )
    comparison_days: list[date] | None = Field(
        default=None,
        min_length=1,
        description="Days to use for every event of their day type. Default: chosen from the weather or system load.",
    )
    errors: Literal["scaled", "constant"] = Field(
        default="scaled", description="Placebo errors that grow with the reference load, or one size for all events."
    )
    randomized_by: str | None = Field(
        default=None,
        description="A customer column whose values were drawn by lot. `auto` then compares the lots with each other.",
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
    use_system_load: bool = Field(
        default=True, description="If data/system_load.* is present, choose the nearest days by the system's peak."
    )
    nearest_days: int = Field(default=10, ge=1, description="The number of nearest days that each event brings in.")
    season_days: int = Field(
        default=45, ge=1, description="How far from an event its comparison days may lie, while there are enough."
    )


class MatchingSettings(Section):
    """How controls are matched to participants."""

    distance: Literal["auto", "euclidean", "mahalanobis", "zscore", "propensity"] = Field(
        default="auto", description="The distance between customers. With `auto`, a tournament picks one."
    )
    features: Literal["auto", "shape", "window", "response", "summary"] = Field(
        default="auto",
        description="What is matched on. `auto` is the tournament's choice if the method is `auto`, else `shape`.",
    )
    caliper: float | None = Field(
        default=None, gt=0, description="Drops controls further away than this many standard deviations."
    )
    controls: int = Field(default=5, ge=1, description="Controls for each participant.")
    exact: list[str] = Field(
        default=["station_id"], description="Customer columns that a control must share, besides the LCA."
    )
    min_coverage: float = Field(
        default=0.75, gt=0, le=1, description="Share of event and comparison hours that a control must have data for."
    )
    rate_column: str | None = Field(
        default=None,
        description="The customer column that names the rate. Controls for events share it. Default: `rate`, if the "
        'file has it; "" for none.',
    )
