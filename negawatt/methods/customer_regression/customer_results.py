"""Estimates a block of participants, and gives their rows and their part of each cell's sums."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import sparse

from negawatt.arrays import HOURS, Array, Dates, Integers, Mask
from negawatt.methods.customer_regression import firm_service, responders
from negawatt.methods.customer_regression.aggregation import error_sums, impact_sums
from negawatt.methods.customer_regression.attributes import as_label
from negawatt.methods.customer_regression.blended_impacts import BlendedRegressions
from negawatt.methods.customer_regression.customer_errors import EventHours, event_se_kw, hourly_se_kw
from negawatt.methods.customer_regression.dispatch import called_on, event_shares, of_programs
from negawatt.methods.customer_regression.impacts import FITS, Impacts, Regressions, Sample, Windows, clean_mornings
from negawatt.methods.customer_regression.models import Calendar
from negawatt.methods.customer_regression.quarter_hours import quarter_hour_sums
from negawatt.methods.customer_regression.typical_load import MORNING_HOURS
from negawatt.methods.customers import is_business
from negawatt.methods.ex_post.cohorts import Cohorts, describe
from negawatt.methods.ex_post.design import Design
from negawatt.methods.groups import Sums, add_up, cell_positions, finest_cells
from negawatt.methods.weather import Weather
from negawatt.settings.customer_regression import CustomerRegressionSettings

Frames = dict[str, pl.DataFrame]


def usable_days(
    customers: pl.DataFrame, events: pl.DataFrame, calendar: Calendar, settings: CustomerRegressionSettings
) -> Mask:
    """`customer x date`: the days to fit. Another program's event day has its own indicators, so it drops out."""
    if "other_events" not in settings.terms:
        events = events.filter(pl.col("program").is_null())
    return calendar.is_ordinary & ~called_on(customers, events, calendar.dates)


def loads_without_events(
    kw: Array,
    customers: pl.DataFrame,
    events: pl.DataFrame,
    calendar: Calendar,
    design: Design,
    settings: CustomerRegressionSettings,
) -> Array:
    """`customer x date x 24` loads on the days to fit and on event mornings that are clean, with gaps elsewhere."""
    kept = np.repeat(usable_days(customers, events, calendar, settings)[..., None], HOURS, axis=2)
    day_share = _day_shares(event_shares(customers, design), calendar, design)
    is_clean = _clean_mornings(customers, calendar, day_share) & (day_share.sum(axis=2) > 0)
    kept[:, calendar.event_days, :MORNING_HOURS] |= is_clean[..., None]
    return np.where(kept, kw, np.nan)


def _day_shares(share: Array, calendar: Calendar, design: Design) -> Array:
    """`customer x event day x 24` from the shares of each part of each event."""
    day_share = np.zeros((len(share), len(calendar.event_days), HOURS))
    event_day = calendar.event_of(design)[[day for _, day in design.parts]]
    np.maximum.at(day_share.swapaxes(0, 1), event_day, share.swapaxes(0, 1))
    return day_share


def _clean_mornings(customers: pl.DataFrame, calendar: Calendar, day_share: Array) -> Mask:
    return clean_mornings(day_share, calendar.dates[calendar.event_days], is_business(customers).to_numpy())


@dataclass(frozen=True)
class _Block:
    """Some participants' estimates. Arrays are `customer x event day x 24` unless they say otherwise."""

    hours: EventHours
    share: Array
    """`customer x part x 24` event shares."""
    called: Mask
    """`customer x event day`."""
    impacts: Impacts
    loads: dict[str, Array]
    """Observed, reference and impact, after the cap for emergency programs."""
    shared: Mask
    """Event hours on days when an emergency program called too."""
    emergency_kw: Array


@dataclass(frozen=True)
class Evaluation:
    """One LCA's regressions in one year."""

    regressions: Regressions | BlendedRegressions
    design: Design
    cells: pl.DataFrame
    events: pl.DataFrame
    """Those of every program."""
    weather: Weather
    """On the calendar's event days."""
    stand_in: Integers
    """The slot that takes each event day's place in the responders' chance test."""

    def results(
        self, participants: pl.DataFrame, kw: Array, quarter_kw: Array, choice: Integers
    ) -> tuple[Frames, Sums]:
        """`kw` is hourly on the calendar's dates, `quarter_kw` is on its event days, and `choice` is as in `Sample`."""
        settings, block = self.regressions.settings, self._estimate(participants, kw, choice)
        hours, ids = block.hours, participants["meter_id"]
        impacts = block.impacts.at_event_size()
        placebo_kw = hours.part_means(impacts.placebo_kw)
        hour_se_kw = hourly_se_kw(impacts, settings.errors)
        se_kw = event_se_kw(impacts, hours, hour_se_kw, placebo_kw, settings.errors)
        means = {name: hours.mean(values) for name, values in block.loads.items()}

        responses = self._responses(kw, block, means)
        responses = responders.classify(responses, settings.confidence, settings.errors).with_columns(
            ids, pl.Series("max_demand_kw", np.fmax.reduce(kw, axis=(1, 2)), nan_to_null=True)
        )
        attributes = self._attributes(participants, responses)
        return {
            "customer_impacts": _hour_rows(ids, self._dates, block.called, block.loads | {"se_kw": hour_se_kw}),
            "customer_events": self._customer_events(participants, block, means | {"se_kw": se_kw}),
            "customer_fsl": self._customer_fsl(participants, block),
            "customer_responses": responses,
            "attributes": attributes,
            "placebos": self._placebos(participants, attributes, hours, hours.by_event(placebo_kw), impacts.shared_kw),
            "quarters": quarter_hour_sums(
                participants, self.cells, self.design, hours, quarter_kw, block.loads["reference_kw"], block.shared
            ),
        }, self._sums(participants, kw, block, hour_se_kw, se_kw)

    @property
    def _dates(self) -> Dates:
        return self.regressions.calendar.dates[self.regressions.calendar.event_days]

    @property
    def _starts_at(self) -> pl.Series:
        return pl.Series("starts_at", [event.starts_at for event in self.design.events])

    def _estimate(self, participants: pl.DataFrame, kw: Array, choice: Integers) -> _Block:
        calendar, settings, dates = self.regressions.calendar, self.regressions.settings, self._dates
        event, day = np.array(self.design.parts).T
        share = event_shares(participants, self.design)
        hours = EventHours.of(event, calendar.event_of(self.design)[day], share)
        day_share = _day_shares(share, calendar, self.design)

        called, station = day_share.sum(axis=2) > 0, self.weather.positions(participants["station_id"])
        is_clean = _clean_mornings(participants, calendar, day_share)
        usable = usable_days(participants, self.events, calendar, settings)
        sample = Sample(kw, station, usable, called, is_clean, choice)
        windows = Windows(hours.event_day, share > 0) if settings.errors == "summed" else None
        impacts = self.regressions.estimate(sample, windows)

        # Load shed below the FSL for an emergency program counts as still being drawn, which keeps the reference.
        also_called = called_on(participants, of_programs(self.events, settings.emergency_programs), dates)
        metered_kw, shared = kw[:, calendar.event_days], also_called[..., None] & (day_share > 0)
        moved_kw = firm_service.emergency_kw(metered_kw, impacts.impact_kw, participants["fsl_kw"].to_numpy(), shared)
        loads: dict[str, Array] = {
            "observed_kw": metered_kw + moved_kw,
            "reference_kw": metered_kw + impacts.impact_kw,
            "impact_kw": impacts.impact_kw - moved_kw,
        }
        return _Block(hours, share, called, impacts, loads, shared, moved_kw)

    def _responses(self, kw: Array, block: _Block, means: dict[str, Array]) -> pl.DataFrame:
        """Errors grow with each customer's own load here, so they start from the placebos as they were found."""
        hours, impacts, rule = block.hours, block.impacts, self.regressions.settings.errors
        placebo_kw = hours.part_means(impacts.placebo_kw)
        se_kw = event_se_kw(impacts, hours, hourly_se_kw(impacts, rule), placebo_kw, rule)
        compared_kw = hours.by_event(hours.part_means(kw[:, self.regressions.calendar.compared] + impacts.placebo_kw))
        growth = responders.error_growth(means["reference_kw"], compared_kw)
        dates = None if rule == "summed" else self._starts_at.dt.date().to_numpy()
        return responders.response(hours, means["impact_kw"], se_kw, placebo_kw, self.stand_in, dates, growth)

    def _sums(self, participants: pl.DataFrame, kw: Array, block: _Block, hour_se_kw: Array, se_kw: Array) -> Sums:
        calendar, design = self.regressions.calendar, self.design
        days, station = calendar.event_of(design), self.weather.positions(participants["station_id"])
        observed_kw, impact_kw = block.loads["observed_kw"], block.loads["impact_kw"]
        cohorts = Cohorts.of(participants, cell_positions(participants, self.cells), self.cells.height, design)
        sums = describe(cohorts, design, observed_kw[:, days], self.weather.temp_f[:, days][station])
        scale, shared_kw = block.impacts.error_scale, block.impacts.shared_kw
        if scale is not None and shared_kw is not None:
            sums |= error_sums(cohorts, scale[days], shared_kw[:, days])
        return sums | impact_sums(
            cohorts,
            np.concatenate([impact_kw[:, :, None], block.impacts.placebo_kw], axis=2)[:, days],
            np.concatenate([observed_kw[:, :, None], kw[:, calendar.compared]], axis=2)[:, days],
            hour_se_kw[:, days],
            se_kw,
        )

    def _customer_events(self, participants: pl.DataFrame, block: _Block, means: dict[str, Array]) -> pl.DataFrame:
        hours = block.hours
        simplest = np.zeros(hours.called.shape, int)
        np.maximum.at(simplest.T, hours.event, block.impacts.fit[:, hours.event_day].T)
        others = called_on(participants, self.events.filter(pl.col("program").is_not_null()), self._dates)
        notes = {
            "fit": np.where(np.isnan(means["impact_kw"]), len(FITS), simplest),
            "other_event": hours.by_event(others[:, hours.event_day] * 1.0) > 0,
        }
        rows = self._event_rows(participants["meter_id"], hours.called, {**means, **notes})
        return rows.with_columns(pl.col("fit").replace_strict(dict(enumerate((*FITS, "none"))), return_dtype=pl.String))

    def _customer_fsl(self, participants: pl.DataFrame, block: _Block) -> pl.DataFrame:
        judged, full_hours = firm_service.judged_hours(block.hours, block.share)
        fsl_kw = np.broadcast_to(participants["fsl_kw"].to_numpy()[:, None], full_hours.shape)
        means = {name: judged.mean(kw) for name, kw in (block.loads | {"emergency_kw": block.emergency_kw}).items()}
        values = {**means, "fsl_kw": fsl_kw, "full_hours": full_hours.astype(np.int32)}
        return self._event_rows(participants["meter_id"], judged.called & ~np.isnan(fsl_kw), values).with_columns(
            firm_service.achievement_rate(pl.col("impact_kw"), pl.col("reference_kw"), pl.col("fsl_kw"))
        )

    def _attributes(self, participants: pl.DataFrame, responses: pl.DataFrame) -> pl.DataFrame:
        """Rows of `meter_id, attribute, value`. The customers' own size or industry group outranks a derived one."""
        settings = self.regressions.settings
        if "size_group" not in participants.columns:
            size = firm_service.size_group(pl.col("max_demand_kw"), settings.size_limits_kw)
            participants = participants.hstack(responses.select(size))
        return pl.concat(
            participants.select("meter_id", attribute=pl.lit(name), value=as_label(name))
            for name in dict.fromkeys(["industry_group", "size_group", *settings.report_by])
        )

    def _placebos(
        self,
        participants: pl.DataFrame,
        attributes: pl.DataFrame,
        hours: EventHours,
        placebo_kw: Array,
        shared_kw: Array | None,
    ) -> pl.DataFrame:
        """Weighted sums of `customer x event x slot` placebo impacts for each value of each attribute."""
        values, value = finest_cells(attributes, ["attribute", "value"])
        customer = np.arange(len(value)) % participants.height
        weight = participants["weight"].to_numpy()[customer]
        members = sparse.csr_array((weight, (value, customer)), shape=(values.height, participants.height))
        known = hours.called[..., None] & ~np.isnan(placebo_kw)
        event, slot = np.indices(known.shape[1:]).reshape(2, -1)
        keys = pl.DataFrame({"starts_at": self._starts_at.gather(event), "slot": slot})
        sums = {"weight": known * 1.0, "placebo_kw": np.where(known, placebo_kw, 0)}
        if shared_kw is not None:
            sums["shared_kw"] = np.where(known, hours.by_event(hours.part_means(shared_kw[:, :, 1:])), 0)
        totals = pl.DataFrame({name: add_up(members, each).ravel() for name, each in sums.items()})
        return values.join(keys, how="cross", maintain_order="left_right").hstack(totals)

    def _event_rows(self, ids: pl.Series, listed: Mask, values: Mapping[str, np.ndarray]) -> pl.DataFrame:
        customer, event = np.nonzero(listed)
        starts_at = self._starts_at.gather(event)
        keys = {"meter_id": ids.gather(customer), "event": starts_at.dt.date().cast(pl.String), "starts_at": starts_at}
        return pl.DataFrame(keys | {name: each[listed] for name, each in values.items()}, nan_to_null=True)


def _hour_rows(ids: pl.Series, dates: Dates, called: Mask, values: dict[str, Array]) -> pl.DataFrame:
    customer, day = (np.repeat(axis, HOURS) for axis in np.nonzero(called))
    keys = {
        "meter_id": ids.gather(customer),
        "event": pl.Series(dates).cast(pl.String).gather(day),
        "hour_ending": np.resize(np.arange(1, HOURS + 1, dtype=np.int32), len(day)),
    }
    return pl.DataFrame(keys | {name: each[called].ravel() for name, each in values.items()}, nan_to_null=True)
