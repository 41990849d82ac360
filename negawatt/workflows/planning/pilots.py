"""Plans a randomized pilot from a study's own loads. It stores nothing, and needs no events."""

from dataclasses import dataclass, replace
from datetime import datetime, time
from functools import partial
from math import ceil, sqrt
from pathlib import Path

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Dates, Integers, Mask, mean_of_known
from negawatt.clock import as_dates, day_hours, is_weekend_type
from negawatt.errors import InputError
from negawatt.methods.comparison_days import Calendar
from negawatt.methods.customers import EVERYONE, control_pool
from negawatt.methods.ex_post.design import group_dispatches, in_commonest_window
from negawatt.methods.ex_post.false_events import default_design
from negawatt.methods.planning.pilots import FEWEST_A_SIDE, FalseEvents, assign_lots, detectable_multiple
from negawatt.methods.weather import Weather
from negawatt.settings import Settings
from negawatt.workflows.calendar import is_ordinary, measurable_events
from negawatt.workflows.context import Context
from negawatt.workflows.ex_post.control_source import ControlSource
from negawatt.workflows.in_memory import Run
from negawatt.workflows.inputs.intake import read_study_files
from negawatt.workflows.sequences import EX_POST
from negawatt.workflows.steps import INTAKE, Key

DEFAULT_HOURS = (16, 21)
DEFAULT_EVENTS = 8
LOTS = ("treatment", "control")
_MOST_METER_DAYS = 280_000
_FEWEST_CUSTOMERS, _FEWEST_IN_POOL, _FEWEST_WEEKDAYS = 20, 60, 12
_SIZE_CLASSES = 5


@dataclass(frozen=True)
class PilotDesign:
    """One size of pilot. Errors and impacts are for the average event, in kW a participant."""

    participants: int
    controls: int
    events: int
    se_kw: float
    detectable_kw: float
    extrapolated: bool
    """Whether it has more customers, or more events, than the study's loads can show."""


def open_year(root: Path, settings: Settings, scratch: Path) -> Context:
    """The latest program year that has about as many days of readings as any, or a season's worth."""
    steps = {name: EX_POST[name] for name in (INTAKE, "ami_loads")}
    steps[INTAKE] = steps[INTAKE]._replace(compute=partial(read_study_files, needs_events=False))
    run = Run(steps, settings, root, scratch)
    days = run.output(Key(INTAKE)).tables["data_days"].group_by("program_year").len()
    enough = days.filter(pl.col("len") >= (0.75 * pl.col("len").max()).clip(upper_bound=270))
    return run.context(Key("plan", max(enough["program_year"])))


class Planner:
    """Draws pilots from a sample of a year's customers, with false events on its peak days.

    Those are the study's own event days, if it has enough customers who never enrolled; then its hottest ordinary
    weekdays, or its coldest where loads are higher on those.
    """

    def __init__(self, context: Context, hours: tuple[int, int] | None, power: float, confidence: float) -> None:
        self._context, self._multiple = context, detectable_multiple(power, confidence)
        program, days = context.settings.program, context.input("data_days", program_year=context.year)
        self._dates: Dates = days.filter("well_covered")["date"].to_numpy()
        self._is_weekend = is_weekend_type(self._dates, program.holidays)
        self._is_ordinary = is_ordinary(context, self._dates) & (day_hours(self._dates, program.timezone) == HOURS)
        real_dates, real_hours = _typical_events(context)
        self.hours = hours or real_hours or DEFAULT_HOURS
        self.usual_events = len(real_dates) or DEFAULT_EVENTS

        stored = context.input("stored_meters", program_year=context.year)
        self.listed = context.input("roster", program_year=context.year).join(stored, "meter_id", "semi")
        is_real = np.isin(self._dates, real_dates) & (control_pool(self.listed).height >= _FEWEST_IN_POOL)
        self.customers = control_pool(self.listed) if is_real.any() else self.listed
        is_weekday = self._is_ordinary & ~self._is_weekend
        if self.customers.height < _FEWEST_CUSTOMERS or is_weekday.sum() < _FEWEST_WEEKDAYS:
            raise InputError(
                "data/meters",
                f"{context.year} has readings for {self.customers.height} customers on {is_weekday.sum()} ordinary "
                f"weekdays, and a plan needs {_FEWEST_CUSTOMERS} on {_FEWEST_WEEKDAYS}",
                "Add meter data for the season in which the pilot would run.",
            )
        count = max(_MOST_METER_DAYS // len(self._dates), 1000)
        order = np.random.default_rng(0).permutation(self.customers.height)
        sample = self.customers.sort("meter_id")[order[:count]].sort("lca", "meter_id")
        self._kw = self._usable_kw(sample, self._dates)
        stations = sample["station_id"].unique().sort()
        self._weather = Weather.from_hours(context.input("weather", program_year=context.year), stations, self._dates)
        self._station = self._weather.positions(sample["station_id"])
        self.is_cold, self._peak_days = self._ranked_days(is_real, is_weekday)
        self._false_events: dict[int, FalseEvents] = {}

    def _usable_kw(self, customers: pl.DataFrame, dates: Dates) -> Array:
        """For customers in order of their LCA."""
        return np.concatenate(
            [
                ControlSource.of_meters(self._context, dates, lca).usable_kw(own)
                for (lca,), own in customers.partition_by("lca", as_dict=True).items()
            ]
        )

    def _ranked_days(self, is_real: Mask, is_weekday: Mask) -> tuple[bool, Integers]:
        """Up to a third of the ordinary weekdays can be false events; the rest are needed to compare them with."""
        high_f = mean_of_known(np.fmax.reduce(self._weather.temp_f, 2), 0, np.bincount(self._station)[:, None])
        load_kw = mean_of_known(self._kw[..., slice(*self.hours)], (0, 2))
        weekdays = np.flatnonzero(is_weekday)
        by_heat = weekdays[np.argsort(-np.nan_to_num(high_f[weekdays], nan=float(np.nanmean(high_f))), kind="stable")]
        coldest, hottest = by_heat[::-1][: len(by_heat) // 3], by_heat[: len(by_heat) // 3]
        is_cold = bool(np.nanmean(load_kw[coldest]) > np.nanmean(load_kw[hottest]))
        real = np.flatnonzero(is_real)
        return is_cold, np.concatenate([real, coldest if is_cold else hottest])

    def false_events(self, events: int) -> FalseEvents:
        """With as many of that number of events as the year has peak days for."""
        events = min(events, len(self._peak_days))
        if events not in self._false_events:
            dates, days = self._dates, np.sort(self._peak_days[:events])
            is_event = np.isin(np.arange(len(dates)), days)
            start, end = (dates[days].astype("datetime64[us]") + np.timedelta64(hour, "h") for hour in self.hours)
            design = default_design(
                pl.DataFrame({"starts_at": start, "ends_at": end, "applies_to": EVERYONE}),
                Calendar(dates, is_event, self._is_ordinary & ~is_event, self._is_weekend),
                self._weather,
                np.bincount(self._station) * 1.0,
                np.ones(len(dates), bool),
            )
            kw = self._kw[:, np.searchsorted(dates, design.dates)]
            self._false_events[events] = FalseEvents(design, kw, self._station, self._weather.on(design.dates))
        return self._false_events[events]

    def design(self, participants: int, controls: int, events: int) -> PilotDesign:
        """More events than the year has peak days are credited with no gain, since events share much of their error."""
        se_kw = self.false_events(events).standard_error_kw(participants, controls)
        if not np.isfinite(se_kw):
            cause = "too few of the customers have readings on the peak days to compare two groups"
            raise InputError("data/meters", cause, "Add meter data, or plan a larger pilot.")
        extrapolated = participants + controls > self.customers.height or events > len(self._peak_days)
        return PilotDesign(participants, controls, events, se_kw, self._multiple * se_kw, extrapolated)

    def designs_around(self, asked: PilotDesign) -> list[PilotDesign]:
        """The design that was asked for, then half and twice its size, and half and twice its events."""
        participants, controls, events = asked.participants, asked.controls, asked.events
        sizes = [(participants // 2, controls // 2, events), (2 * participants, 2 * controls, events)]
        sizes += [(participants, controls, each) for each in (events // 2, 2 * events) if each]
        return [asked, *(self.design(*each) for each in sizes if min(each[:2]) >= FEWEST_A_SIDE)]

    def size_for(self, impact_kw: float, like: PilotDesign) -> PilotDesign:
        """The smallest pilot that can detect an impact, with the same events and share of controls as another."""

        def scaled(design: PilotDesign) -> tuple[int, int]:
            factor = (design.detectable_kw / impact_kw) ** 2
            factor = max(factor, FEWEST_A_SIDE / min(design.participants, design.controls))
            return ceil(factor * design.participants), ceil(factor * design.controls)

        # The error falls with the square root of the size only roughly, so a distant guess is tried and corrected.
        is_near = 1 / 2 < scaled(like)[0] / like.participants < 2
        guess = like if is_near else self.design(*scaled(like), like.events)
        participants, controls = scaled(guess)
        se_kw = guess.se_kw * sqrt((1 / participants + 1 / controls) / (1 / guess.participants + 1 / guess.controls))
        extrapolated = participants + controls > self.customers.height or like.events > len(self._peak_days)
        return replace(
            guess,
            participants=participants,
            controls=controls,
            se_kw=se_kw,
            detectable_kw=self._multiple * se_kw,
            extrapolated=extrapolated,
        )

    def lots(self, participants: int, controls: int, seed: int) -> pl.DataFrame:
        """`meter_id, lot` for those drawn: from the enrolled if there are enough, and otherwise from everyone.

        Lots are balanced on LCA, weather station and size in the events' hours on ordinary peak days.
        """
        enrolled = self.listed.filter(pl.col("enrolled_on").is_not_null(), pl.col("left_on").is_null())
        customers = (enrolled if enrolled.height >= participants + controls else self.listed).sort("lca", "meter_id")
        if customers.height < participants + controls:
            cause = f"the pilot has {participants + controls:,} customers, and only {customers.height:,} have readings"
            raise InputError("--assign", cause, "Plan a smaller pilot, or add customers.")
        days = np.sort(self._peak_days[self._is_ordinary[self._peak_days]][:DEFAULT_EVENTS])
        size_kw = mean_of_known(self._usable_kw(customers, self._dates[days])[..., slice(*self.hours)], (1, 2))
        size = pl.Series(size_kw).rank("ordinal").to_numpy() * _SIZE_CLASSES // (customers.height + 1)
        places = [customers[name].rank("dense").to_numpy() for name in ("lca", "station_id")]
        lot = assign_lots([*places, size], participants, controls, seed)
        return customers.select("meter_id").filter(lot >= 0).with_columns(lot=pl.Series(LOTS).gather(lot[lot >= 0]))


def _typical_events(context: Context) -> tuple[Dates, tuple[int, int] | None]:
    """The dates of the events that share the most common window, and its whole hours within the day."""
    listed = group_dispatches(measurable_events(context))
    typical = [listed[each] for each in in_commonest_window(listed)]
    if not typical:
        return as_dates([]), None
    first = typical[0]
    end = (first.ends_at - datetime.combine(first.starts_at.date(), time())).total_seconds() / 3600
    return as_dates(each.starts_at.date() for each in typical), (first.starts_at.hour, min(ceil(end), HOURS))
