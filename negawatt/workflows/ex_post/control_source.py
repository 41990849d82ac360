"""Where controls come from: the pool's meters, or granular profiles that stand in for them."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from negawatt.arrays import Array, Dates, Integers
from negawatt.intake.quality.issues import Issue
from negawatt.intake.tables.equipment import home_traits
from negawatt.methods.customers import control_pool, mask_excluded_days
from negawatt.methods.ex_post.estimators.synthetic_control import trailing_mean_f
from negawatt.methods.groups import finest_cells
from negawatt.methods.profiles.families import OTHER_CLIMATE, mismatch, segment_of
from negawatt.methods.profiles.series import Profiles
from negawatt.methods.weather import Weather
from negawatt.workflows.context import Context
from negawatt.workflows.ex_post.within_rate import split_by_rate
from negawatt.workflows.inputs.names import has_input, input_file, named_columns
from negawatt.workflows.inputs.weather_joins import open_weather
from negawatt.workflows.profiles import open_profiles
from negawatt.workflows.screened_loads import ScreenedLoads, open_screened_loads

_PROFILE = "profile:"


def has_pool(context: Context) -> bool:
    """Whether any of the year's non-participants has meter data."""
    pool = control_pool(context.input("roster", program_year=context.year))
    return not pool.join(context.input("stored_meters", program_year=context.year), "meter_id", "semi").is_empty()


def uses_lots(context: Context) -> bool:
    """Whether the controls are customers drawn by lot. A method that is named finds its own."""
    return context.settings.ex_post.method == "auto" and context.settings.ex_post.randomized_by is not None


def uses_profiles(context: Context) -> bool:
    """Whether the controls are granular profiles. Only `synthetic_control` can use them, so `auto` then means that."""
    if context.settings.ex_post.method not in ("auto", "synthetic_control") or uses_lots(context):
        return False
    if context.settings.profiles.event_controls:
        return True
    return has_input(context, "published_profiles") and not has_pool(context)


@dataclass(frozen=True)
class ControlSource:
    """Reads one LCA's participants and candidate controls. It can be sent to a worker."""

    loads: ScreenedLoads
    excluded_days: pl.DataFrame
    profiles: Profiles | None

    @classmethod
    def open(cls, context: Context, dates: Dates, lca: str | None = None) -> "ControlSource":
        excluded = context.input("excluded_days", program_year=context.year)
        profiles = open_profiles(context, dates, lca) if uses_profiles(context) else None
        return cls(open_screened_loads(context, dates, lca), excluded, profiles)

    @classmethod
    def of_meters(cls, context: Context, dates: Dates, lca: str) -> "ControlSource":
        """With no profiles, whatever the study's controls are."""
        excluded = context.input("excluded_days", program_year=context.year)
        return cls(open_screened_loads(context, dates, lca), excluded, None)

    def pool(self, roster: pl.DataFrame) -> pl.DataFrame:
        """The candidate controls, in order of id, as rows like the roster's."""
        if self.profiles is None:
            return control_pool(roster)
        ids = pl.Series("meter_id", [_PROFILE + name for name in self.profiles.names], pl.String)
        return roster.clear(len(ids)).with_columns(ids, station_id=pl.lit(roster["station_id"].min()))

    def metered_kw(self, customers: pl.DataFrame) -> Array:
        """`customer x date x 24`, with gaps where a meter had failed."""
        return self._with_profiles(self.loads.hourly_kw(customers["meter_id"]), customers)

    def _with_profiles(self, kw: Array, customers: pl.DataFrame) -> Array:
        if self.profiles is not None:
            rows = np.flatnonzero(customers["enrolled_on"].is_null())
            names = customers["meter_id"].gather(rows).str.strip_prefix(_PROFILE)
            kw[rows] = self.profiles.kw[[self.profiles.names.index(name) for name in names]]
        return kw

    def usable_kw(self, customers: pl.DataFrame) -> Array:
        """The same, with gaps on the days that are excluded for a customer, such as those of an outage."""
        kw = self.metered_kw(customers)
        mask_excluded_days(kw, customers, self.loads.dates, self.excluded_days)
        return kw

    def usable_kw_and_failures(self, customers: pl.DataFrame) -> tuple[Array, list[Issue]]:
        """The same, with rows of `data_issues` for the meters that had failed."""
        kw, dead = self.loads.screened_kw(customers["meter_id"])
        mask_excluded_days(self._with_profiles(kw, customers), customers, self.loads.dates, self.excluded_days)
        return kw, self.loads.issues(customers["meter_id"], dead)


def controls_each(context: Context) -> int:
    """A profile is already the mean of many homes, so one is enough."""
    return 1 if uses_profiles(context) else context.settings.matching.controls


def exact_strata(context: Context, customers: pl.DataFrame) -> Integers:
    """A number for each combination of the columns that a control must share; or, with profiles, for each climate."""
    if uses_profiles(context):
        return _climates(context, customers)
    exact = named_columns(context, customers.columns, "matching.exact", context.settings.matching.exact)
    as_text = customers.with_columns(pl.col(exact).cast(pl.String).fill_null(""))
    return split_by_rate(context, customers, finest_cells(as_text, list(dict.fromkeys(["lca", *exact])))[1])


def _climates(context: Context, customers: pl.DataFrame) -> Integers:
    """Participants come first. One with no profile in its climate is left in a stratum that has no controls."""
    participants = customers.drop_nulls("enrolled_on")
    names = customers["meter_id"][participants.height :].str.strip_prefix(_PROFILE).to_list()
    climates = [segment.climate if segment else "" for segment in map(segment_of, names)]
    stratum = np.append(np.unique(climates, return_inverse=True)[1], len(names))
    traits = home_traits(input_file(context, "customers"), participants, context.settings.profiles.climate_groups)
    suits = np.column_stack([mismatch(traits, names) < OTHER_CLIMATE, np.ones(participants.height, bool)])
    return np.concatenate([stratum[suits.argmax(axis=1)], stratum[:-1]])


def weather_and_trailing_f(context: Context, dates: Dates, lca: str | None = None) -> tuple[Weather, Array]:
    """The weather on some dates, and its 18-hour moving average temperature."""
    weather = open_weather(context, dates, lca)
    return weather, trailing_mean_f(open_weather(context, dates - 1, lca).temp_f, weather.temp_f)
