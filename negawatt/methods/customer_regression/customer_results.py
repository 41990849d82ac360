"""Estimates a block of participants, and gives their rows and their part of each cell's sums."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Integers, Mask
from negawatt.methods.customer_regression import firm_service, responders
from negawatt.methods.customer_regression.aggregation import impact_sums
from negawatt.methods.customer_regression.customer_errors import EventHours, event_se_kw, hourly_se_kw
from negawatt.methods.customer_regression.dispatch import called_on, event_shares, of_programs
from negawatt.methods.customer_regression.impacts import FITS, Regressions, Sample, Windows, clean_mornings
from negawatt.methods.customer_regression.models import Calendar
from negawatt.methods.ex_post.cohorts import Cohorts, describe
from negawatt.methods.ex_post.design import Design
from negawatt.methods.groups import Sums, cell_positions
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


@dataclass(frozen=True)
class Evaluation:
    """One LCA's regressions in one year."""

    regressions: Regressions
    design: Design
    cells: pl.DataFrame
    events: pl.DataFrame
    """Those of every program."""
    weather: Weather
    """On the calendar's event days."""
    stand_in: Integers
    """The slot that takes each event day's place in the responders' chance test."""

    def results(self, participants: pl.DataFrame, kw: Array, choice: Integers) -> tuple[Frames, Sums]:
        """`kw` is `participant x date x 24` on the calendar's dates, and `choice` is as in `Sample`."""
        calendar, settings, design = self.regressions.calendar, self.regressions.settings, self.design
        event_of, dates = calendar.event_of(design), calendar.dates[calendar.event_days]
        event, day = np.array(design.parts).T
        share = event_shares(participants, design)
        hours = EventHours.of(event, event_of[day], share)
        day_share = np.zeros((len(kw), len(dates), HOURS))
        np.maximum.at(day_share.swapaxes(0, 1), hours.event_day, share.swapaxes(0, 1))

        called, station = day_share.sum(axis=2) > 0, self.weather.positions(participants["station_id"])
        the_day_before = called_on(participants, self.events.filter(pl.col("program").is_null()), dates - 1)
        usable = usable_days(participants, self.events, calendar, settings)
        sample = Sample(kw, station, usable, called, clean_mornings(day_share, the_day_before), choice)
        windows = Windows(hours.event_day, share > 0) if settings.errors == "summed" else None
        impacts = self.regressions.estimate(sample, windows)

        # Load shed below the FSL for an emergency program counts as still being drawn, which keeps the reference.
        fsl_kw = participants["fsl_kw"].to_numpy()
        also_called = called_on(participants, of_programs(self.events, settings.emergency_programs), dates)
        metered_kw, shared = kw[:, calendar.event_days], also_called[..., None] & (day_share > 0)
        emergency_kw = firm_service.emergency_kw(metered_kw, impacts.impact_kw, fsl_kw, shared)
        impacts = replace(impacts, impact_kw=impacts.impact_kw - emergency_kw)
        observed_kw = metered_kw + emergency_kw
        reference_kw = observed_kw + impacts.impact_kw
        loads: dict[str, Array] = {
            "observed_kw": observed_kw,
            "reference_kw": reference_kw,
            "impact_kw": impacts.impact_kw,
        }

        placebo_kw = hours.part_means(impacts.placebo_kw)
        hour_se_kw = hourly_se_kw(impacts, settings.errors)
        se_kw = event_se_kw(impacts, hours, hour_se_kw, placebo_kw, settings.errors)
        cohorts = Cohorts.of(participants, cell_positions(participants, self.cells), self.cells.height, design)
        sums = describe(cohorts, design, observed_kw[:, event_of], self.weather.temp_f[:, event_of][station])
        sums |= impact_sums(
            cohorts,
            np.concatenate([impacts.impact_kw[:, :, None], impacts.placebo_kw], axis=2)[:, event_of],
            np.concatenate([observed_kw[:, :, None], kw[:, calendar.compared]], axis=2)[:, event_of],
            hour_se_kw[:, event_of],
            se_kw,
        )

        ids, means = participants["meter_id"], {name: hours.mean(values) for name, values in loads.items()}
        judged, full_hours = firm_service.judged_hours(hours, share)
        at_fsl = {name: judged.mean(values) for name, values in (loads | {"emergency_kw": emergency_kw}).items()}
        at_fsl |= {"fsl_kw": np.broadcast_to(fsl_kw[:, None], se_kw.shape), "full_hours": full_hours.astype(np.int32)}
        fit = np.stack([impacts.fit[:, hours.event_day[event == each]].max(axis=1) for each in np.unique(event)], 1)
        fit = np.where(np.isnan(means["impact_kw"]), len(FITS), fit)
        others = called_on(participants, self.events.filter(pl.col("program").is_not_null()), dates)
        by_event = means | {
            "se_kw": se_kw,
            "fit": fit,
            "other_event": hours.mean(others[..., None] + 0 * day_share) > 0,
        }
        responses = responders.response(hours, means["impact_kw"], se_kw, placebo_kw, self.stand_in)
        return {
            "customer_impacts": _hour_rows(ids, dates, called, loads | {"se_kw": hour_se_kw}),
            "customer_events": self._event_rows(ids, hours.called, by_event).with_columns(
                pl.col("fit").replace_strict(dict(enumerate((*FITS, "none"))), return_dtype=pl.String)
            ),
            "customer_fsl": self._event_rows(ids, hours.called & ~np.isnan(fsl_kw)[:, None], at_fsl).with_columns(
                firm_service.achievement_rate(pl.col("impact_kw"), pl.col("reference_kw"), pl.col("fsl_kw"))
            ),
            "customer_responses": responders.classify(responses, settings.confidence, settings.errors).with_columns(
                ids, pl.Series("max_demand_kw", np.fmax.reduce(kw, axis=(1, 2)), nan_to_null=True)
            ),
        }, sums

    def _event_rows(self, ids: pl.Series, listed: Mask, values: dict[str, np.ndarray]) -> pl.DataFrame:
        customer, event = np.nonzero(listed)
        starts_at = pl.Series("starts_at", [each.starts_at for each in self.design.events]).gather(event)
        keys = {"meter_id": ids.gather(customer), "event": starts_at.dt.date().cast(pl.String), "starts_at": starts_at}
        return pl.DataFrame(keys | {name: each[listed] for name, each in values.items()}, nan_to_null=True)


def _hour_rows(ids: pl.Series, dates: np.ndarray, called: Mask, values: dict[str, Array]) -> pl.DataFrame:
    customer, day = (np.repeat(axis, HOURS) for axis in np.nonzero(called))
    keys = {
        "meter_id": ids.gather(customer),
        "event": pl.Series(dates).cast(pl.String).gather(day),
        "hour_ending": np.resize(np.arange(1, HOURS + 1, dtype=np.int32), len(day)),
    }
    return pl.DataFrame(keys | {name: each[called].ravel() for name, each in values.items()}, nan_to_null=True)
