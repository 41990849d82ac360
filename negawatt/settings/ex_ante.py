"""The `[ex_ante]` section."""

from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, field_validator, model_validator

from negawatt.settings.base import Section

_EVERY_MONTH = list(range(1, 13))


def _clock_hours(hours: list[int]) -> list[int]:
    if len(hours) != 2 or not (0 <= hours[0] <= 23 and 1 <= hours[1] <= 24) or hours[0] == hours[1]:
        raise ValueError("give the start (0 to 23) and a different end (1 to 24), as in [16, 21] for 4 to 9 pm")
    return hours


Hours = Annotated[list[int], AfterValidator(_clock_hours)]
Months = Annotated[list[Annotated[int, Field(ge=1, le=12)]], Field(min_length=1)]
Share = Annotated[float, Field(ge=0, le=1)]


class MonthlyWindow(Section):
    """Clock hours that hold in some months."""

    hours: Hours = Field(description="Start and end: [16, 21] is 4 to 9 pm.")
    months: Months = Field(default=_EVERY_MONTH, description="The months that it holds in.")
    from_year: int | None = Field(default=None, description="The first forecast year that it holds in. Default: all.")


# California's resource adequacy hours. docs/methods/ex-ante.md gives the source of each row.
RA_WINDOWS = [
    MonthlyWindow(hours=[16, 21]),
    MonthlyWindow(hours=[17, 22], months=[3, 4, 5], from_year=2023),
    MonthlyWindow(hours=[17, 22], months=[1, 2, 11, 12], from_year=2026),
]
_TEMPERATURE_ONLY = {"cooling_base_f", "heating_base_f", "pooling", "weights", "scattered_lcas"}


class Elasticity(Section):
    """One season's equation for the elasticity of substitution between event hours and the rest of the day."""

    months: Months = Field(default=_EVERY_MONTH, description="The months of the season.")
    constant: float = Field(description="The elasticity with no cooling and no air conditioners.")
    per_degree: float = Field(
        default=0.0, description="Its change for each cooling degree by which event hours exceed the other hours."
    )
    per_saturation: float = Field(default=0.0, description="Its change from no homes with air conditioning to all.")
    base_f: float = Field(default=72.0, description="The base of the equation's cooling degrees.")


class Adoption(Section):
    """The assumptions of `negawatt adoption-forecast`."""

    capacity_mw: float | None = Field(
        default=None, gt=0, description="Storage installed in the territory at the end of the last program year."
    )
    growth: float = Field(default=0.58, ge=0, description="Recent annual growth of that capacity; 0.58 is 58%.")
    growth_cap: float = Field(default=1.0, ge=0, description="The highest annual growth assumed.")
    growth_decay: Share = Field(default=0.25, description="The share by which growth slows each year.")
    growth_floor: float = Field(default=0.15, ge=0, description="Growth stops slowing at this rate.")
    site_kw: float = Field(default=7.0, gt=0, description="Storage capacity of the average site.")
    ceiling: Share = Field(default=0.12, description="The share of sites that could ever enroll.")
    annual_share: Share = Field(default=0.5, description="The most of the ceiling that can be recruited in a year.")
    attrition: Share = Field(default=0.05, description="The share of enrolled sites that leave each year.")
    growth_years: int | None = Field(
        default=None, ge=0, description="Years after which enrollment is held level. Default: it never is."
    )


class ExAnteSettings(Section):
    """How future events are forecast."""

    method: Literal["auto", "temperature", "percent", "firm_service_level", "derate", "battery"] = Field(
        default="auto",
        description="How impacts are forecast. `auto` ties them to the load that is there to shed. A study that names "
        "no method, but gives a setting that only `temperature` reads, gets `temperature`.",
    )
    months: Months = Field(default=_EVERY_MONTH, description="Months in which the program can be called.")
    event_window: Hours | Literal["ra", "past"] | None = Field(
        default=None,
        description="Start and end of future events, such as [16, 21] for 4 to 9 pm; `ra` for each month's RA window; "
        "or `past` for the most common past window. Default: `ra` for percent, firm_service_level and derate, "
        "else `past`.",
    )
    ra_windows: list[MonthlyWindow] = Field(
        default=RA_WINDOWS,
        min_length=1,
        description="Resource adequacy windows. A later entry replaces an earlier one in its months and years.",
    )
    earlier_years: int | None = Field(
        default=None,
        ge=0,
        le=30,
        description="Earlier program years whose events are fitted too. Default: 2 for auto, battery and "
        "firm_service_level, else 0.",
    )
    snapback_hours: int = Field(default=5, ge=0, le=12, description="Hours after an event that have an impact.")
    backtest: bool = Field(
        default=False, description="Fit the model and back-test it even if the study has no forecast files."
    )

    dual_kept_share: Share | None = Field(
        default=None,
        description="The share of their impact that dually enrolled customers keep in the portfolio. Default: all.",
    )
    dual_months: Months = Field(default=_EVERY_MONTH, description="Months in which the other programs run.")
    dual_column: str = Field(
        default="dual",
        description="The customer column that marks dual enrollment. Without it, another program in `programs` does.",
    )
    dual_values: list[str] = Field(
        default=["yes", "y", "true", "1", "dual"], description="Values of that column that mean dually enrolled."
    )

    degrees: Literal["auto", "cooling", "heating", "both"] = Field(
        default="auto",
        description="auto and temperature: whether cooling or heating drives impacts. Default: what past events had.",
    )
    cooling_base_f: float = Field(default=70.0, description="temperature: cooling degrees are those above this.")
    heating_base_f: float = Field(default=60.0, description="temperature: heating degrees are those below this.")
    pooling: Literal["auto", "fixed", "partial"] = Field(
        default="auto", description="temperature: how LCAs share terms. `auto` chooses by cross-validation."
    )
    weights: Literal["inverse_se", "inverse_variance"] = Field(
        default="inverse_se", description="temperature: how ex post impacts are weighted in the fit."
    )
    scattered_lcas: list[str] = Field(
        default=["Other"], description="temperature: LCAs whose customers are modelled with their station's LCA."
    )

    elasticities: list[Elasticity] = Field(
        default=[],
        description="percent: elasticity equations by season, as in [{constant = -0.03, "
        "per_degree = -0.002}]. Default: the percent impact is not adjusted.",
    )
    ac_saturation: Share | dict[str, Share] = Field(
        default=0.0, description="percent: the share of homes with central air conditioning, overall or by LCA."
    )

    derate: Share = Field(default=0.5, description="derate: the share of the reference load that is dropped.")
    derate_se: float = Field(default=0.0, ge=0, description="derate: the standard error of that share.")
    battery_kw: float | None = Field(
        default=None, gt=0, description="battery, derate: the most that a site can discharge."
    )
    battery_kwh: float | None = Field(
        default=None,
        gt=0,
        description="battery, derate: a site's energy for one event. Default for battery: the most that an event gave.",
    )
    adoption: Adoption = Field(default=Adoption(), description="The assumptions of `negawatt adoption-forecast`.")
    reference_population: Literal["participants", "everyone"] = Field(
        default="participants",
        description="derate: whose loads are the reference. `everyone` is all in the customers file, by their weights.",
    )

    emergency_cap: Literal["both", "portfolio"] = Field(
        default="both",
        description="firm_service_level: the levels at which load shed for an emergency program is left out.",
    )
    emergency_last_year: int = Field(
        default=2027, description="firm_service_level: the last forecast year in which the emergency program runs."
    )

    @property
    def future_window(self) -> list[int] | str:
        """`event_window`, or the method's default for it."""
        return self.event_window or ("ra" if self.method in ("percent", "firm_service_level", "derate") else "past")

    @model_validator(mode="before")
    @classmethod
    def _temperature_settings_imply_the_method(cls, given: Any) -> Any:
        """`temperature` was once the default, so a study that tunes it may not name it."""
        is_implied = isinstance(given, dict) and "method" not in given and given.keys() & _TEMPERATURE_ONLY
        return given | {"method": "temperature"} if is_implied else given

    @field_validator("ra_windows", "elasticities")
    @classmethod
    def _cover_the_year(cls, entries: list[MonthlyWindow | Elasticity]) -> list[MonthlyWindow | Elasticity]:
        undated = [entry for entry in entries if not getattr(entry, "from_year", None)]
        missing = sorted(set(_EVERY_MONTH) - {month for entry in undated for month in entry.months})
        if entries and missing:
            raise ValueError(f"no entry covers month {missing[0]}; start with one that has no `months` or year")
        return entries
