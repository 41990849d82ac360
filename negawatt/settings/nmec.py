"""The `[nmec]` section."""

from typing import Annotated, Literal, get_args

from pydantic import Field

from negawatt.settings.base import Section

Method = Literal["caltrack_profile", "towt_profile", "matched_did", "caltrack_matched", "towt", "caltrack"]
METHODS: tuple[Method, ...] = get_args(Method)
"""In the order of Table 2 of the measurement plan."""

Equipment = Literal["solar", "battery", "vehicle"]
HourEnding = Annotated[int, Field(ge=1, le=24)]


class NmecSettings(Section):
    """How everyday savings are measured."""

    method: Literal["auto", Method] = Field(
        default="auto",
        description="With `auto`, the least uncertain of the three least biased candidates that meet target_fsu.",
    )
    candidates: list[Method] = Field(
        default=list(METHODS), min_length=1, description="The methods that `auto` chooses among."
    )
    difference: Literal["percentage", "standard"] = Field(
        default="percentage", description="How the two CalTRACK methods with controls take out the controls' change."
    )
    uncontrolled_load: Literal["whole_home", "battery"] = Field(
        default="whole_home", description="The data that `towt` and `caltrack` model."
    )
    controls: int = Field(default=2, ge=1, le=10, description="Matched controls for each participant.")

    blackout_days_before: int = Field(
        default=0, ge=0, le=365, description="Days before enrolled_on that are not part of the baseline."
    )
    blackout_days_after: int = Field(
        default=14, ge=0, le=365, description="Days from enrolled_on until the reporting period starts."
    )
    reporting_days: int = Field(default=365, ge=1, le=3660, description="The length of the reporting period.")
    dropouts: Literal["keep", "exclude"] = Field(
        default="keep",
        description="Count a customer who leaves until the day they do, or leave them out of every year.",
    )

    zero_readings: Literal["keep", "gap"] = Field(
        default="keep",
        description="With `gap`, an hour of exactly zero is missing, as in CalTRACK. Keep zeros for solar homes.",
    )
    min_coverage: float = Field(
        default=0.9, gt=0, le=1, description="Share of baseline hours that need a reading and a temperature."
    )
    min_month_coverage: float = Field(
        default=0.5, ge=0, le=1, description="The same share, for each calendar month of the baseline."
    )
    sites: Literal["auto", "homes", "businesses"] = Field(
        default="auto",
        description="Only homes are screened by max_site_share and for vehicle charging. With `auto`, a site is a "
        "business if it has a NAICS code or a firm service level, or if it or the median site averages over 5 kW.",
    )
    max_site_share: float = Field(
        default=0.04, gt=0, le=1, description="Homes with more of the population's baseline use are dropped."
    )
    max_cvrmse: float = Field(default=0.75, gt=0, description="Sites whose baseline CV(RMSE) is higher are dropped.")
    cvrmse_step: Literal["day", "hour"] = Field(default="day", description="The time step of that CV(RMSE).")
    new_equipment: list[Equipment] = Field(
        default=["solar", "battery", "vehicle"],
        description="Equipment that drops a site if it arrives in the baseline, and ends its reporting if later.",
    )
    vehicle_kw: float = Field(
        default=5.0, gt=0, description="Two hours this far above the day's median load count as vehicle charging."
    )

    bootstrap_draws: int = Field(default=200, ge=20, description="Portfolios drawn at each size.")
    portfolio_sizes: list[Annotated[int, Field(ge=1, le=1_000_000)]] = Field(
        default=[5, 10, 25, 50, 100, 150, 200, 500, 1000, 5000],
        description="Sizes at which accuracy is assessed, besides the program's own.",
    )
    expected_savings: float = Field(
        default=0.1, gt=0, le=1, description="Savings, as a share of load, that the assessment's FSU assumes."
    )
    confidence: float = Field(default=0.9, gt=0, lt=1, description="The confidence level of every FSU.")
    target_fsu: float = Field(default=0.25, gt=0, description="The largest acceptable fractional savings uncertainty.")

    peak_months: list[Annotated[int, Field(ge=1, le=12)]] = Field(
        default=[6, 7, 8, 9], description="Months whose business days have peak hours."
    )
    peak_hours: list[HourEnding] = Field(default=[17, 18, 19, 20, 21], description="Peak hours, as hours ending.")
    net_peak_hours: list[HourEnding] = Field(default=[20, 21], description="Net peak hours, as hours ending.")
    net_to_gross: float = Field(default=0.85, gt=0, le=2, description="Net savings as a share of gross savings.")

    def methods(self) -> list[Method]:
        """The methods to run."""
        return [name for name in METHODS if name == self.method or (self.method == "auto" and name in self.candidates)]
