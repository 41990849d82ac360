"""Turns the sums and estimates of groups into `ex_post_hourly` and `ex_post_events`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Integers, gaps_as_zero, mean_of_known, ratio
from negawatt.dictionary.schema import AVERAGE
from negawatt.methods.ex_post import errors
from negawatt.methods.ex_post.control_noise import event_correlation, noise_kw
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.estimator import Estimate, Solver
from negawatt.methods.ex_post.estimators.did import DifferenceInDifferences
from negawatt.methods.groups import Sums

Measures = dict[str, Array]
"""Arrays of one shape, `group x row` or `group x row x hour`, by column name."""

_MEANS = ("temp_f", "observed_kw", "impact_kw")
_SMALLEST_REFERENCE_KW = 0.01
_SMALLEST_SHARE_OF_FLOW = 0.1
# Summed errors are taken as known. With this many placebos, t is the normal and events share no error.
_COUNTLESS_PLACEBOS = 1e12
_BEYOND_DOUBT_SE = 2.5


@dataclass(frozen=True)
class ExPost:
    """Everything known about some groups."""

    groups: pl.DataFrame
    design: Design
    sums: Sums
    estimate: Estimate
    error_rule: str
    held_out: Estimate | None = None
    """The same, fitted without the extreme days."""
    second_opinion: Estimate | None = None
    """The ratio difference in differences on the same controls, with a same-day term if the estimate has one."""

    @classmethod
    def solve(cls, groups: pl.DataFrame, design: Design, sums: Sums, solver: Solver, error_rule: str) -> "ExPost":
        """Customer regressions have no controls' series, and are not fitted a second time."""
        results = cls(groups, design, sums, solver.solve(sums, design), error_rule)
        if "series" not in sums:
            return results
        if "scatter" not in sums:
            return replace(results, held_out=solver.solve(sums, design.holding_out()))
        other = DifferenceInDifferences(proportional=True, same_day="swing" in sums)
        return replace(
            results, held_out=solver.solve(sums, design.holding_out()), second_opinion=other.solve(sums, design)
        )

    def hourly(self) -> pl.DataFrame:
        """Rows of `ex_post_hourly`."""
        hours = self._hours
        whole = [position for position, day in enumerate(self.design.days) if day.is_whole_day]
        rows = {name: values[:, whole] for name, values in hours.items()}
        names = [self.design.days[position].date.isoformat() for position in whole]
        labels = pl.DataFrame({"event": [*names, AVERAGE]})
        hour_ending = pl.DataFrame({"hour_ending": np.arange(1, HOURS + 1, dtype=np.int32)})
        measures = _with_average(rows, self._average(self._typical_hours(hours)))
        return self._frame(labels.join(hour_ending, how="cross", maintain_order="left_right"), measures)

    def daily(self) -> pl.DataFrame:
        """Rows of `ex_post_daily`. Each placebo is averaged over its whole day, so errors that cancel do so here."""
        hours = self._hours
        days = {name: hours[name].mean(axis=2) for name in ("customers", *_MEANS)}
        days |= self._errors(lambda values: values.mean(axis=-1))
        typical = [self.design.days_of(event)[0] for event in self.design.typical_events]
        average = self._average({name: values[:, typical] for name, values in days.items()})
        whole = [position for position, day in enumerate(self.design.days) if day.is_whole_day]
        labels = pl.DataFrame({"event": [*(self.design.days[at].date.isoformat() for at in whole), AVERAGE]})
        return self._frame(labels, _with_average({name: values[:, whole] for name, values in days.items()}, average))

    def events(self) -> pl.DataFrame:
        """Rows of `ex_post_events`."""
        events, typical = self._events(), self.design.typical_events
        chosen = {name: values[:, typical] for name, values in events.items()}
        average = self._average(chosen)
        counted = chosen["customers"] > 0
        average["meters"] = np.min(chosen["meters"], axis=1, where=counted, initial=np.inf)
        for name in ("largest_share", "hours"):
            average[name] = np.nanmax(np.where(counted, chosen[name], 0), axis=1, initial=0)
        starts = [event.starts_at for event in self.design.events]
        labels = pl.DataFrame(
            {
                "event": [*(start.date().isoformat() for start in starts), AVERAGE],
                "starts_at": [*starts, starts[typical[0]]],
            }
        )
        measures = _with_average(events, average)
        reference_kw = measures["observed_kw"] + measures["impact_kw"]
        measures["impact_pct"] = percent_of(measures["impact_kw"], reference_kw, measures.pop("flow_kw"))
        return (
            self._frame(labels, measures)
            .with_columns(
                pl.col("meters").cast(pl.Int32),
                ends_at=pl.col("starts_at") + pl.duration(seconds=(pl.col("hours") * 3600).round().cast(pl.Int64)),
            )
            .drop("hours")
        )

    @cached_property
    def _hours(self) -> Measures:
        """`group x event day x hour`."""
        sums = self.sums
        customers = np.broadcast_to(sums["customers"][..., None], sums["day_share"].shape)
        hours = {
            "event_share": ratio(sums["day_share"], customers).round(12),
            "customers": customers,
            "temp_f": ratio(sums["temp_f"], sums["temp_count"]),
            "observed_kw": ratio(sums["observed_kw"], sums["observed_count"]),
            "impact_kw": self.estimate.impact_kw[:, :, 0],
            **self._errors(lambda values: values),
        }
        return self._with_summed(hours, self.estimate.summed.hour_se_kw) if self.estimate.summed else hours

    @cached_property
    def _by_slot(self) -> Measures:
        """`group x event day x slot x hour` values that errors are worked out from."""
        values = {"impact_kw": self.estimate.impact_kw, "size_kw": errors.error_size_kw(self.estimate, self.error_rule)}
        if self.estimate.shared_kw is not None:
            values["shared_kw"] = self.estimate.shared_kw
        if self.held_out is not None:
            values["held_out_kw"] = np.where(self.design.extreme_slots[..., None], self.held_out.impact_kw, np.nan)
        if self.second_opinion is not None:
            values["noise_kw"] = noise_kw(self.sums, self.design)
            apart_kw = (self.estimate.impact_kw - self.second_opinion.impact_kw)[:, :, :1]
            # A granular profile is not matched closely enough for a difference from it to be worth hearing.
            weights = self.sums["customers"][..., None, None] * (self.sums["scatter"][:, :, :1, :, 0] > 0)
            values["apart_kw"] = np.broadcast_to(
                gaps_as_zero(mean_of_known(apart_kw, 1, weights))[:, None], apart_kw.shape
            )
        return values

    def _with_shown_bias(self, measures: Measures, values: Measures) -> Measures:
        """Adds any error on the held-out days that is beyond doubt, for a method that has no second opinion."""
        if self.held_out is None or self.second_opinion is not None or self.error_rule != "scaled":
            return measures
        held_out_kw, size_kw = values["held_out_kw"], values["size_kw"]
        doubt = errors.Uncertainty(_BEYOND_DOUBT_SE * measures["se_kw"], measures["placebos"])
        return measures | {"bias_kw": np.hypot(measures["bias_kw"], errors.unseen_bias_kw(held_out_kw, size_kw, doubt))}

    def _errors(self, reduced: Callable[[Array], Array]) -> Measures:
        """`se_kw` for noise alone, `placebos` and `bias_kw`, for some reduction of values by slot and hour."""
        values = {name: reduced(each) for name, each in self._by_slot.items()}
        return self._with_shown_bias(self._placebo_errors(values), values)

    def _placebo_errors(self, values: Measures) -> Measures:
        noise = errors.placebo_uncertainty(values["impact_kw"], values["size_kw"], slot_axis=2)
        if "shared_kw" in values:
            return vars(noise) | {
                "bias_kw": np.sqrt(gaps_as_zero(mean_of_known(values["shared_kw"][:, :, 1:] ** 2, 2)))
            }
        if self.second_opinion is None or self.error_rule != "scaled":
            return vars(noise) | {"bias_kw": np.zeros_like(noise.se_kw)}
        # Net load can be small on a day when its noise is large, so the controls' own scatter is tried as a size too.
        by_scatter = errors.placebo_uncertainty(values["impact_kw"], values["noise_kw"], slot_axis=2)
        bias_kw, apart_kw = (
            errors.unseen_bias_kw(values["held_out_kw"], values["size_kw"], noise),
            values["apart_kw"][:, :, 0],
        )
        return {
            "se_kw": np.where(by_scatter.se_kw > noise.se_kw, by_scatter.se_kw, noise.se_kw),
            "placebos": noise.placebos,
            "bias_kw": np.where(np.abs(apart_kw) > np.abs(bias_kw), apart_kw, bias_kw),
        }

    def placebos(self) -> pl.DataFrame:
        """Rows of `placebo_impacts`."""
        design, impact_kw = self.design, self.estimate.impact_kw
        slots = design.slots
        whole = np.array([day.is_whole_day for day in design.days])
        day, slot = np.nonzero((slots >= 0) & (np.arange(slots.shape[1]) > 0) & whole[:, None])
        share = self.sums["day_share"]
        weights = ratio(share, share.sum(axis=2, keepdims=True))[:, :, None]
        by_hour = {
            "reference_kw": self.estimate.observed_kw + impact_kw,
            "impact_kw": impact_kw,
            "held_out_impact_kw": self._by_slot.get("held_out_kw", impact_kw * np.nan),
        }
        labels = {
            "event": design.dates[slots[day, 0]].astype(str),
            "date": design.dates[slots[day, slot]],
            "is_extreme": design.extreme_slots[day, slot],
        }
        values = {name: _weighted_sum(kw, weights)[:, day, slot].ravel() for name, kw in by_hour.items()}
        keys = self.groups.join(pl.DataFrame(labels), how="cross", maintain_order="left_right")
        return keys.hstack(pl.DataFrame(values).fill_nan(None)).drop_nulls("impact_kw")

    def _with_summed(self, measures: Measures, se_kw: Array) -> Measures:
        """Takes the summed errors under the rule `summed`, and otherwise where the placebos gave none."""
        taken = np.isnan(measures["se_kw"]) | (self.error_rule == "summed")
        freedom = self.estimate.summed.freedom if self.estimate.summed else None
        placebos = _COUNTLESS_PLACEBOS if freedom is None else 1 + freedom.reshape(-1, *[1] * (se_kw.ndim - 1))
        return measures | {
            "se_kw": np.where(taken, se_kw, measures["se_kw"]),
            "placebos": np.where(taken, placebos, measures["placebos"]),
        }

    def _parts_of(self, event: int) -> tuple[list[int], list[int]]:
        """An event's positions among the parts, and its event days."""
        return [at for at, (owner, _) in enumerate(self.design.parts) if owner == event], self.design.days_of(event)

    def _typical_hours(self, hours: Measures) -> Measures:
        """`group x typical event x hour`. An event's hours after midnight wrap round to the start of its day."""
        events = []
        for event in self.design.typical_events:
            parts, days = self._parts_of(event)
            share = self.sums["part_share"][:, parts]
            part: Integers = share.argmax(axis=1)[:, None]
            measures = {name: np.take_along_axis(values[:, days], part, 1) for name, values in hours.items()}
            events.append(measures | {"event_share": ratio(share.max(axis=1, keepdims=True), measures["customers"])})
        return {name: np.concatenate([event[name] for event in events], axis=1) for name in hours}

    def _events(self) -> Measures:
        """`group x event`: means over each event's hours, weighted by the share of each hour that it covers."""
        hours, sums = self._hours, self.sums
        events = []
        for event in range(len(self.design.events)):
            parts, days = self._parts_of(event)
            weights = sums["part_share"][:, parts]
            weights = ratio(weights, weights.sum(axis=(1, 2), keepdims=True))
            measures = {name: _weighted_sum(hours[name][:, days], weights).sum(axis=1) for name in _MEANS}
            by_day = self._errors(partial(_over_hours, days, weights))
            used = weights.sum(axis=2) > 0
            events.append(
                measures
                | {
                    "customers": sums["customers"][:, days[0]],
                    # The two sides of midnight are taken to err together, which is the safe side.
                    "se_kw": np.sum(by_day["se_kw"], axis=1, where=used),
                    "bias_kw": np.sum(by_day["bias_kw"], axis=1, where=used),
                    "placebos": np.min(
                        by_day["placebos"], axis=1, where=used, initial=self.estimate.impact_kw.shape[2]
                    ),
                    "flow_kw": ratio(sums["day_kwh"], HOURS * sums["meters"])[:, days[0]],
                    "meters": sums["meters"][:, days].min(axis=1),
                    "largest_share": ratio(sums["max_day_kwh"], sums["day_kwh"])[:, days].max(axis=1),
                    "hours": sums["max_hours"][:, event],
                }
            )
        stacked = {name: np.stack([event[name] for event in events], axis=1) for name in events[0]}
        return self._with_summed(stacked, self.estimate.summed.event_se_kw) if self.estimate.summed else stacked

    def _average(self, events: Measures) -> Measures:
        """The mean of the typical events that have an estimate.

        Values for each customer are weighted by customers, so that MW is the plain mean and is still kW x customers.
        """
        weights = np.where(np.isnan(events["impact_kw"]), 0, events["customers"])
        uncertainty = self._uncertainty_of_average(errors.Uncertainty(events["se_kw"], events["placebos"]), weights)
        names = (*_MEANS, "bias_kw", "event_share", "flow_kw")
        means = {name: mean_of_known(events[name], 1, weights) for name in names if name in events}
        return means | vars(uncertainty) | {"customers": ratio(weights.sum(axis=1), (weights > 0).sum(axis=1))}

    def _uncertainty_of_average(self, events: errors.Uncertainty, weights: Array) -> errors.Uncertainty:
        if (measured := self.estimate.event_correlation) is not None and self.error_rule != "constant":
            columns = slice(HOURS) if weights.ndim == 3 else HOURS
            return errors.uncertainty_of_correlated_mean(events, weights, measured[..., columns])
        correlation = event_correlation(self.sums) if self.second_opinion and self.error_rule == "scaled" else None
        return errors.uncertainty_of_mean(events, weights, 1, correlation)

    def _frame(self, labels: pl.DataFrame, measures: Measures) -> pl.DataFrame:
        measures["se_kw"] = np.hypot(measures["se_kw"], measures.pop("bias_kw"))
        uncertainty = errors.Uncertainty(measures["se_kw"], measures.pop("placebos"))
        measures["reference_kw"] = measures["observed_kw"] + measures["impact_kw"]
        measures |= errors.percentiles(measures["impact_kw"], uncertainty, self.error_rule)
        for name in ("reference", "impact"):
            measures[f"{name}_mw"] = measures[f"{name}_kw"] * measures["customers"] / 1000
        keys = self.groups.join(labels, how="cross", maintain_order="left_right")
        values = pl.DataFrame({name: values.ravel() for name, values in measures.items()}).fill_nan(None)
        return keys.hstack(values).filter(pl.col("customers") > 0)


def _weighted_sum(values: Array, weights: Array) -> Array:
    """Over hours. A gap in an hour that has weight makes the sum a gap."""
    total: Array = np.where(weights == 0, 0, values * weights).sum(axis=-1)
    return total


def _over_hours(days: list[int], weights: Array, values: Array) -> Array:
    return _weighted_sum(values[:, days], weights[:, :, None])


def percent_of(impact_kw: Array, reference_kw: Array, flow_kw: Array) -> Array:
    """A gap where the reference is negative, or near zero beside the meters' mean flow in either direction."""
    is_clear = reference_kw > np.fmax(_SMALLEST_REFERENCE_KW, _SMALLEST_SHARE_OF_FLOW * flow_kw)
    return np.where(is_clear, 100 * ratio(impact_kw, reference_kw), np.nan)


def _with_average(rows: Measures, average: Measures) -> Measures:
    return {name: np.concatenate([values, average[name][:, None]], axis=1) for name, values in rows.items()}
