"""The `[settlement]` section."""

from datetime import date, time
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from negawatt.settings.base import Section


def _month_and_day(text: str) -> str:
    try:
        return f"{date.fromisoformat(f'2001-{text}'):%m-%d}"
    except ValueError:
        raise ValueError("write a month and day, such as 06-01") from None


MonthDay = Annotated[str, AfterValidator(_month_and_day)]


class BaselineRule(Section):
    """A day-matching baseline."""

    choose: Literal["highest", "latest", "weather"] = Field(
        default="highest",
        description="Keep the days of highest event-window use, the latest, or the nearest in weather.",
    )
    days: int = Field(ge=1, description="Days averaged.")
    of_days: int | None = Field(
        default=None, ge=1, description="They come from this many latest eligible days. Default: all in the look-back."
    )
    weekend_days: int | None = Field(default=None, ge=1, description="`days` for weekend and holiday events.")
    weekend_of_days: int | None = Field(default=None, ge=1, description="`of_days` for weekend and holiday events.")
    lookback_days: int = Field(default=180, ge=1, le=730, description="Calendar days before the event to look in.")
    min_days: int = Field(default=1, ge=1, description="With fewer eligible days than this, there is no baseline.")
    hours_before: int = Field(default=0, ge=0, le=24, description="Hours before the event that the adjustment reads.")
    buffer_before: int = Field(default=0, ge=0, le=24, description="Hours between those and the start.")
    hours_after: int = Field(default=0, ge=0, le=24, description="Hours after the event that the adjustment reads.")
    buffer_after: int = Field(default=0, ge=0, le=24, description="Hours between the end and those.")
    cap_low: float = Field(default=0.0, ge=0, le=1, description="The smallest adjustment ratio.")
    cap_high: float | None = Field(default=None, ge=1, description="The largest adjustment ratio. Default: no cap.")
    weekend_min_days: int | None = Field(default=None, ge=1, description="`min_days` for weekend and holiday events.")
    fill_with_event_days: bool = Field(
        default=False, description="Make up `min_days` with the event or excluded days of highest event-window use."
    )
    weekend_weights: list[PositiveFloat] | None = Field(
        default=None, description="For weekend and holiday events, a weight for each day averaged, latest first."
    )

    def fewest_days(self, is_weekend: bool) -> int:
        """The days needed for a baseline."""
        return (is_weekend and self.weekend_min_days) or self.min_days

    def day_counts(self, is_weekend: bool) -> tuple[int, int]:
        """How many days are averaged, and from how many."""
        days = (is_weekend and self.weekend_days) or self.days
        return days, (is_weekend and self.weekend_of_days) or self.of_days or self.lookback_days

    @model_validator(mode="after")
    def _counts_agree(self) -> Self:
        if self.weekend_weights and len(self.weekend_weights) != self.day_counts(True)[0]:
            raise ValueError("weekend_weights needs one weight for each of weekend_days")
        for is_weekend in (False, True):
            days, of_days = self.day_counts(is_weekend)
            if not self.fewest_days(is_weekend) <= days <= of_days:
                raise ValueError("min_days must not be above days, nor days above of_days")
        return self


_FIVE_IN_TEN = BaselineRule(
    days=5, of_days=10, hours_before=2, buffer_before=2, hours_after=2, buffer_after=2, cap_low=1 / 1.4, cap_high=1.4
)
READY_RULES = {
    "high-3-of-5": BaselineRule(days=3, of_days=5, weekend_days=1, weekend_of_days=3),
    "5-in-10": _FIVE_IN_TEN,
    "10-in-10": BaselineRule(
        choose="latest",
        days=10,
        weekend_days=4,
        lookback_days=45,
        hours_before=3,
        buffer_before=1,
        cap_low=0.8,
        cap_high=1.2,
    ),
    "weather-match": _FIVE_IN_TEN.model_copy(
        update={"choose": "weather", "days": 4, "of_days": None, "lookback_days": 90}
    ),
}

# Kept apart, since a study from before these were added may have a rule of its own under one of the names.
CAISO_RULES = {
    "caiso-10-in-10": READY_RULES["10-in-10"].model_copy(
        update={"min_days": 5, "weekend_min_days": 4, "fill_with_event_days": True}
    ),
    "caiso-5-in-10": _FIVE_IN_TEN.model_copy(
        update={
            "lookback_days": 45,
            "min_days": 5,
            "weekend_days": 3,
            "weekend_of_days": 5,
            "weekend_min_days": 3,
            "weekend_weights": [0.5, 0.3, 0.2],
            "fill_with_event_days": True,
        }
    ),
}


class RebateSettings(Section):
    """A rebate for each kWh below the baseline."""

    usd_per_kwh: NonNegativeFloat = Field(default=0.75, description="The rate for customers of no listed class.")
    class_column: str | None = Field(default=None, description="The customer column that holds the class.")
    class_usd_per_kwh: dict[str, NonNegativeFloat] = Field(
        default={}, description="The rate for each class, as in { Yes = 1.25 }."
    )

    @model_validator(mode="after")
    def _classes_have_a_column(self) -> Self:
        if bool(self.class_column) != bool(self.class_usd_per_kwh):
            raise ValueError("give class_column and class_usd_per_kwh together")
        return self


class PerformanceBand(Section):
    """From a performance ratio upward, the share of the full payment is `share + slope x ratio`."""

    at_least: float = Field(description="The ratio of delivered to nominated kW at which the band starts.")
    share: float = Field(default=0.0, description="The fixed part of the share.")
    slope: float = Field(default=0.0, description="The part that grows with the ratio.")


class CapacitySettings(Section):
    """A monthly payment for the kW in `data/nominations.*`."""

    usd_per_kw_month: NonNegativeFloat = Field(description="The price of a nominated kW for a month.")
    usd_per_kwh: NonNegativeFloat = Field(default=0.0, description="An energy payment for each event's reduction.")
    performance: list[PerformanceBand] = Field(
        default=[PerformanceBand(at_least=-1, slope=1), PerformanceBand(at_least=1, share=1)],
        min_length=1,
        description="The performance table. The default pays in proportion, from -100% (a penalty) to 100%.",
    )


class BatterySettings(Section):
    """A monthly payment for daily battery discharge."""

    first_day: MonthDay = Field(default="08-01", description="The first payable day of each year.")
    last_day: MonthDay = Field(default="10-31", description="The last payable day of each year.")
    start: time = Field(default=time(19), description="The start of the payable window.")
    end: time = Field(default=time(21), description="Its end, on the same day; 00:00 is midnight.")
    usd_per_kw_month: NonNegativeFloat = Field(default=35.0, description="The price of a kW of mean discharge.")
    cap_kw: float = Field(default=30_000.0, gt=0, description="The most that the whole program is paid for.")
    inverter_tolerance_pct: float = Field(
        default=2.0, gt=0, description="How far inverter and utility meter may differ."
    )

    @property
    def quarter_hours(self) -> slice:
        start, end = (moment.hour * 4 + moment.minute // 15 for moment in (self.start, self.end))
        return slice(start, end or 96)

    @model_validator(mode="after")
    def _window_is_whole_quarter_hours(self) -> Self:
        if self.start.minute % 15 or self.end.minute % 15 or self.quarter_hours.start >= self.quarter_hours.stop:
            raise ValueError("start and end must be on the quarter hour, with start first")
        return self


class BillSettings(Section):
    """A critical peak rate: a surcharge in events, a credit for the rest of the summer, and bill protection."""

    surcharge_usd_per_kwh: NonNegativeFloat = Field(default=0.60, description="Added to each kWh in an event.")
    credit_usd_per_kwh: NonNegativeFloat = Field(default=0.024, description="Taken off each other summer kWh.")
    first_day: MonthDay = Field(default="06-01", description="The first day of the credit.")
    last_day: MonthDay = Field(default="09-30", description="The last day of the credit.")
    season_start: MonthDay = Field(default="05-01", description="A summer is full for those enrolled by this day.")
    min_months: int = Field(default=3, ge=0, description="Summer months with readings needed to count in the summary.")


class SettlementSettings(Section):
    """How the program pays its customers. The section's presence turns settlement on."""

    rules: dict[str, BaselineRule] = Field(default={}, description="A tariff's own baselines: [settlement.rules.NAME].")
    baselines: list[str] = Field(
        default=["5-in-10"],
        description="Rules to run: high-3-of-5, 5-in-10, 10-in-10, weather-match, caiso-10-in-10, caiso-5-in-10, "
        "or your own. Payments use the first.",
    )
    min_coverage: float = Field(
        default=0.8, gt=0, le=1, description="An hour of the summed load is a gap if less of it than this was metered."
    )
    rebate: RebateSettings | None = Field(default=None, description="Turns on rebates: [settlement.rebate].")
    capacity: CapacitySettings | None = Field(
        default=None, description="Turns on capacity payments: [settlement.capacity]."
    )
    battery: BatterySettings | None = Field(
        default=None, description="Turns on battery payments: [settlement.battery]."
    )
    bills: BillSettings | None = Field(default=None, description="Turns on critical peak bills: [settlement.bills].")

    @field_validator("rules")
    @classmethod
    def _own_names(cls, rules: dict[str, BaselineRule]) -> dict[str, BaselineRule]:
        for name in rules.keys() & READY_RULES.keys():
            raise ValueError(f"{name} is a ready rule; give yours another name")
        return rules

    @model_validator(mode="after")
    def _rules_exist(self) -> Self:
        known = [*READY_RULES, *(CAISO_RULES | self.rules)]
        for name in set(self.baselines) - set(known):
            raise ValueError(f"baselines names {name!r}; choose from {', '.join(known)}")
        for name in self.rules.keys() - set(self.baselines):
            raise ValueError(f"the rule {name!r} is defined but not run; add it to baselines")
        if not self.baselines and (self.rebate or self.capacity):
            raise ValueError("rebates and capacity payments need a baseline")
        return self
