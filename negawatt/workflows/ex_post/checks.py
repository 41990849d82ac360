"""Checks of ex post results. Each warns only when a number that would be filed is at stake, and says what to do."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from scipy import special

from negawatt.arrays import ratio
from negawatt.dictionary.schema import ALL, AVERAGE
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.estimator import Estimate
from negawatt.methods.ex_post.estimators.did import shift_before_events
from negawatt.methods.ex_post.registry import RANDOMIZED, Choice, reads_after_notice
from negawatt.methods.ex_post.tables import ExPost
from negawatt.methods.ex_post.tournament import score
from negawatt.workflows.context import Context
from negawatt.workflows.steps import Check

_LEAST_COVERAGE = 0.9
_SHARE_OF_IMPACT_AT_STAKE = 0.05
_GROSS_SHARE_OF_LOAD = 0.15
_LARGEST_GAP_IN_SE = 2.0
_FAR_BEYOND_F = 8.0
# A study runs each check for the whole program and for every LCA, and a clean one should pass them all.
_FALSE_ALARMS = {"program": 0.01, "lca": 0.001}

CHECKS = {
    "event_data_sufficiency": f"On every event day, at least {_LEAST_COVERAGE:.0%} of the hours have readings.",
    "placebo_bias": "On the most extreme days without events, the method finds no impact large enough to matter.",
    "same_day_hours_unmoved": "Events do not move the load in the hours that a same-day term reads.",
    "subgroups_add_up": "Subgroups' customers add up to the total exactly, and their MW to within sampling error.",
}
WEATHER_CHECKS = {
    "events_within_weather": f"No event is over {_FAR_BEYOND_F:.0f} °F hotter, or colder, than every day without one."
}


def beyond_chance_se(context: Context, days: int | None = None) -> float:
    """How many standard errors make a finding, in this partition. `days` is how many the error was measured on."""
    level = 1 - _FALSE_ALARMS["program" if context.key.lca is None else "lca"] / 2
    return float(special.ndtri(level) if days is None else special.stdtrit(max(days - 1, 1), level))


@dataclass(frozen=True)
class Findings:
    """The results of an LCA, or of the whole program."""

    context: Context
    results: ExPost
    total: int
    """The position of the group that holds everyone."""
    estimator: str
    events: pl.DataFrame

    def checks(self) -> list[Check]:
        return [self._sufficiency(), self._placebo_bias(), self._same_day_hours(), self._additivity()]

    def _average_kw(self, column: str) -> float:
        average = self.events.filter(event=AVERAGE, **self.results.groups.row(self.total, named=True))
        return abs(float(average[column].sum()))

    def _of_impact(self, kw: float) -> str:
        impact_kw = self._average_kw("impact_kw")
        return (
            f"{abs(kw) / impact_kw:.0%} of the average impact"
            if abs(kw) < impact_kw
            else "more than the average impact"
        )

    def _sufficiency(self) -> Check:
        sums, total = self.results.sums, self.total
        counted = np.flatnonzero(sums["customers"][total] > 0)
        coverage = sums["observed_count"][total, counted].mean(axis=1) / sums["customers"][total, counted]
        day, passed = self.results.design.days[counted[coverage.argmin()]].date, coverage.min() >= _LEAST_COVERAGE
        message = f"The lowest share of participants' hours with readings is {coverage.min():.1%}, on {day}."
        advice = " The rest are counted in MW at the same impact. Add their readings, or confirm that they are alike."
        return Check("event_data_sufficiency", passed, message if passed else message + advice)

    def _placebo_bias(self) -> Check:
        """Placebos average to zero over all days by construction, so this takes the extreme days, held out together."""
        results, total, design = self.results, self.total, self.results.design
        estimate = results.held_out or results.estimate
        own = Estimate(estimate.impact_kw[[total]], estimate.observed_kw[[total]])
        found = score(Choice(""), own, design, results.sums["day_share"][total])
        if np.isnan(found.bias_kw):
            message = "There are too few comparison days to test the method for bias."
            return Check(
                "placebo_bias", self.estimator == RANDOMIZED, f"{message} Add meter data for more of the season."
            )
        # Scatter between days misses what lasts through a spell of weather, which the average event's error includes.
        margin_kw = max(
            beyond_chance_se(self.context, int(design.is_comparison.sum())) * found.bias_se_kw,
            _LARGEST_GAP_IN_SE * self._average_kw("se_kw"),
        )
        bias_kw, impact_kw = abs(found.bias_kw), self._average_kw("impact_kw")
        is_shown = bias_kw > max(margin_kw, _SHARE_OF_IMPACT_AT_STAKE * impact_kw) + 1e-9
        is_gross = bias_kw > max(_GROSS_SHARE_OF_LOAD * float(np.nanmean(np.abs(found.observed_kw))), impact_kw / 2)
        message = f"On the most extreme days without events, the method finds a false impact of {found.bias_text}"
        if not (is_shown or is_gross):
            why = "within chance" if bias_kw <= margin_kw else "too small to matter"
            return Check("placebo_bias", True, f"{message}, which is {why}.")
        direction = "overstated" if found.bias_kw > 0 else "understated"
        advice = (
            f"Impacts may be {direction} by about that much."
            if is_shown
            else "The days vary too much to tell whether that is bias, so the impacts are as uncertain."
        )
        return Check(
            "placebo_bias",
            False,
            f"{message}, which is {self._of_impact(bias_kw)}. {advice} Look for unusual days in the table "
            "placebo_impacts and list them in excluded_days, or add non-participants who are like the participants.",
        )

    def _same_day_hours(self) -> Check:
        """Pre-cooling, or a low price before an event, would be taken for a day of high load and inflate the impact."""
        name, design = "same_day_hours_unmoved", self.results.design
        if not reads_after_notice(self.estimator, design):
            return Check(name, True, "No same-day term is checked against controls, or none reads hours after notice.")
        shift_kw, se_kw, load_kw = shift_before_events(
            {n: s[[self.total]] for n, s in self.results.sums.items()}, design
        )
        if np.isnan(shift_kw):
            return Check(name, True, "No event has a same-day term.")
        message = (
            f"Before events, participants use {shift_kw:+.3f} kW ({ratio(shift_kw, load_kw):+.1%}; standard error "
            f"{se_kw:.3f} kW) beyond what their controls imply."
        )
        margin_kw = beyond_chance_se(self.context, int(design.is_comparison.sum())) * se_kw
        if abs(shift_kw) <= max(margin_kw, _SHARE_OF_IMPACT_AT_STAKE * self._average_kw("impact_kw")) + 1e-9:
            return Check(name, True, message)
        cause, direction = ("pre-cooling", "overstates") if shift_kw > 0 else ("saving early", "understates")
        return Check(
            name,
            False,
            f"{message} That is {self._of_impact(shift_kw)}. If the event causes it, as {cause} would, the same-day "
            f"term {direction} the impact by up to that much: set ex_post.same_day = false.",
        )

    def _additivity(self) -> Check:
        """Each group is its own regression, so parts and their total may differ, but not by more than their errors."""
        segments = self.context.settings.program.segments
        events = self.events.filter(pl.col("event") != AVERAGE)

        def totals_but_for(rows: pl.DataFrame, kept: str | None) -> pl.DataFrame:
            return rows.filter(True, *((pl.col(name) == ALL) != (name == kept) for name in segments))

        splits = [totals_but_for(events, name) for name in segments]
        if self.context.key.lca is None:
            by_lca = pl.concat(self.context.read_all("event_impacts", "ex_post_events"))
            splits.append(totals_but_for(by_lca.filter(pl.col("event") != AVERAGE), None))
        se_mw = pl.col("se_kw") * pl.col("customers") / 1000
        worst, counts_agree = 0.0, True
        for parts in splits:
            added = parts.group_by("starts_at").agg(
                count=pl.col("customers").sum(),
                mw=pl.col("impact_mw").sum(),
                se_mw=se_mw.sum(),
                is_whole=pl.col("impact_mw").is_not_null().all(),
            )
            both = totals_but_for(events, None).join(added, "starts_at")
            counts_agree &= bool(np.allclose(both["count"], both["customers"]))
            gaps = both.filter("is_whole", pl.col("se_mw") > 1e-12).select(
                ((pl.col("mw") - pl.col("impact_mw")).abs() / pl.col("se_mw")).max()
            )
            worst = max(worst, gaps.item() or 0.0)
        passed = counts_agree and worst <= _LARGEST_GAP_IN_SE
        message = (
            f"Subgroups' customers {'add up' if counts_agree else 'do not add up'} to the total, and their MW differ "
            f"from it by at most {worst:.2f} standard errors."
        )
        advice = " Each is estimated on its own, so file the total rather than the sum of its parts."
        return Check("subgroups_add_up", passed, message if passed else message + advice)


def check_weather(design: Design, estimator: str) -> Check:
    """Lots share the event's weather, so comparing them extrapolates nothing."""
    name, worst = "events_within_weather", max(design.days, key=lambda day: day.beyond_f)
    if not worst.beyond_f:
        return Check(name, True, "No event was hotter, or colder, than every day without one.")
    count = len({day.date for day in design.days if day.beyond_f})
    message = (
        f"The event of {worst.date} was {worst.beyond_f:.1f} °F {'colder' if worst.is_cold else 'hotter'} than every "
        f"day without one{f', and {count - 1} more went beyond those days too' if count > 1 else ''}."
    )
    if worst.beyond_f <= _FAR_BEYOND_F or estimator == RANDOMIZED:
        return Check(name, True, message)
    return Check(
        name,
        False,
        f"{message} The method could not be tested in such weather. File that event with its interval, which `auto` "
        "widens for this, and consider holding a random group out of future events.",
    )
