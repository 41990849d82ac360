"""The `[rate]` section."""

from collections.abc import Sequence
from itertools import combinations
from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, model_validator

from negawatt.settings.base import Section

Month = Annotated[int, Field(ge=1, le=12)]
ClockHour = Annotated[int, Field(ge=0, le=24)]


class PricePeriod(Section):
    """Hours that share a price."""

    name: str = Field(min_length=1, description="As results show it. Several entries may share a name.")
    hours: list[ClockHour] = Field(
        min_length=2, max_length=2, description="Its start and end: [16, 21] is 4 to 9 pm. It may cross midnight."
    )
    days: Literal["all", "weekdays", "weekends"] = Field(default="all", description="Holidays count as weekend days.")
    months: list[Month] = Field(default=list(range(1, 13)), min_length=1, description="The months that it applies in.")
    usd_per_kwh: NonNegativeFloat | None = Field(default=None, description="Its price, if bills are wanted.")

    def slots(self) -> set[tuple[int, bool, int]]:
        """Each month, whether the day is a weekend day, and clock hour (0 to 23) that the period covers."""
        start, end = self.hours
        hours = [hour % 24 for hour in range(start, end if end > start else end + 24)]
        weekend = {"all": (False, True), "weekdays": (False,), "weekends": (True,)}[self.days]
        return {(month, kind, hour) for month in self.months for kind in weekend for hour in hours}

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if self.hours[0] == self.hours[1] or self.hours == [24, 0]:
            raise ValueError("hours are a start and a different end, such as [16, 21]; a whole day is [0, 24]")
        if self.name.lower() == "all":
            raise ValueError("results use All for the whole day; give the period another name")
        return self


class RateSettings(Section):
    """A time-of-use rate. The section's presence turns it on; `enrolled_on` is the day a customer moved to the rate."""

    periods: list[PricePeriod] = Field(
        min_length=1,
        description='The price periods, as in [{ name = "Peak", hours = [16, 21], days = "weekdays" }]. Each may also '
        "have months and usd_per_kwh. The peak is the one named Peak, or else the first.",
    )
    other_hours: str = Field(default="Off peak", min_length=1, description="The name of the hours in no period.")
    other_usd_per_kwh: NonNegativeFloat | None = Field(default=None, description="The price of those hours.")
    old_usd_per_kwh: NonNegativeFloat | None = Field(
        default=None, description="The price on the rate that customers left. With the other prices, it turns on bills."
    )
    old_periods: list[PricePeriod] = Field(
        default=[], description="Any hours in which the old rate had another price, written like `periods`."
    )
    added_usd_per_month: float = Field(default=0.0, description="The new rate's fixed charge, less the old rate's.")
    summer_months: list[Month] = Field(default=[6, 7, 8, 9], description="The months that results sum up as Summer.")
    min_months_before: int = Field(
        default=4, ge=2, le=12, description="Months of readings before its move that a matched customer needs."
    )

    def period_names(self) -> list[str]:
        """Each name once, with the peak first."""
        names = [*(period.name for period in self.periods), self.other_hours]
        return sorted(dict.fromkeys(names), key=lambda name: name.lower() != "peak")

    @model_validator(mode="after")
    def _periods_and_prices_are_whole(self) -> Self:
        for periods in (self.periods, self.old_periods):
            _refuse_overlaps(periods)
        if self.other_hours.lower() == "all":
            raise ValueError("results use All for the whole day; give other_hours another name")
        prices = [(f"usd_per_kwh in {each.name}", each.usd_per_kwh) for each in (*self.periods, *self.old_periods)]
        prices.append(("old_usd_per_kwh", self.old_usd_per_kwh))
        if sum(len(each.slots()) for each in self.periods) < 12 * 2 * 24:
            prices.append(("other_usd_per_kwh", self.other_usd_per_kwh))
        missing = [name for name, price in prices if price is None]
        if 0 < len(missing) < len(prices):
            raise ValueError(f"bills need every price; add {', '.join(missing)}, or give none")
        return self


def _refuse_overlaps(periods: Sequence[PricePeriod]) -> None:
    for first, second in combinations(periods, 2):
        if shared := first.slots() & second.slots():
            month, _, hour = min(shared)
            raise ValueError(
                f"{first.name} and {second.name} both cover {hour}:00 in month {month}; an hour can be in one period"
            )
