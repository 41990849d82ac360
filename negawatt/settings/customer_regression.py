"""The `[customer_regression]` section."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from negawatt.settings.base import Section

WEATHER_VARIABLE = re.compile(r"(Lag)?(?:(CDH|HDH|CDD|HDD)(\d{2})|(HI|THI|Mean17))(?:_MA([1-9]|1\d|2[0-4]))?")

Term = Literal[
    "weather",
    "morning_load",
    "day_type_hour",
    "day_of_week",
    "day_of_week_hour",
    "month",
    "month_hour",
    "season_hour",
    "other_events",
]


def _known_variable(name: str) -> str:
    if not WEATHER_VARIABLE.fullmatch(name):
        raise ValueError(f"{name!r} is not a weather variable; write one such as CDH65, HDH60_MA3, LagCDD65 or Mean17")
    return name


Month = Annotated[int, Field(ge=1, le=12)]
WeatherSet = Annotated[list[Annotated[str, AfterValidator(_known_variable)]], Field(min_length=1)]


class CustomerRegressionSettings(Section):
    """How each customer's own regression is specified."""

    terms: list[Term] = Field(
        default=["weather", "morning_load", "day_type_hour", "month", "season_hour", "other_events"],
        description="The terms besides hour and event x hour. Also: day_of_week, day_of_week_hour, month_hour.",
    )
    weather: list[WeatherSet] | None = Field(
        default=None,
        min_length=1,
        description='Sets of weather variables to choose from, as in [["CDH65", "LagCDD65"]]. Default: the published.',
    )
    typical_load: bool = Field(
        default=True,
        description="Offer the LCA's learned response to weather first. Listing `weather` turns it off.",
    )
    search: bool = Field(
        default=True, description="Choose each group's specification on event-like days. If false, the first is used."
    )
    search_by: list[str] = Field(
        default=["industry_group"], description="Customer columns whose groups each get their own specification."
    )
    event_like_days: int = Field(default=3, ge=1, description="Test days that each event brings to the search.")
    summer_months: list[Month] = Field(
        default=[5, 6, 7, 8, 9, 10], description="Months of the summer models. The rest are winter's."
    )
    season_months: list[Month] = Field(
        default=[6, 7, 8, 9], description="Months that `season_hour` gives a load shape of their own."
    )
    min_days: int = Field(
        default=12, ge=3, description="Non-event days that a customer needs for the whole specification."
    )
    unestimated: Literal["mean", "zero"] = Field(
        default="mean", description="The impact given to a customer who has no estimate: that of its group, or none."
    )
    errors: Literal["placebo", "summed"] = Field(
        default="placebo",
        description="Errors from placebo days, or the customers' Newey-West variances added up, as published.",
    )
    confidence: float = Field(
        default=0.9, ge=0.5, lt=1, description="Two-sided confidence of the responder and synthetic event tests."
    )
    report_by: list[str] = Field(
        default=[], description="Customer columns, such as sub_lap, to report by one at a time, outside the segments."
    )
    size_limits_kw: tuple[float, float] = Field(
        default=(20, 200), description="The maximum demands that divide small, medium and large customers."
    )
    emergency_programs: list[str] = Field(
        default=["ELRP"], description="Programs credited with any reduction below the firm service level."
    )
    conservation_months: list[Month] = Field(
        default=[], description="Months to compare with the year before. Naming some turns conservation on."
    )
    conservation_within: str = Field(
        default="zip", description="The customer column that a conservation control must share."
    )
