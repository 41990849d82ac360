"""Tries ways of matching, and then estimators, on comparison days that none of them has seen.

Source: section 2.3 of SDG&E's 2022 Residential CBP evaluation. It leaves out one day at a time, and such errors
average to zero. Here the extreme days are held out together, from the matching as well as from the fit.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.ex_post.cohorts import Cohorts, day_shares
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.estimator import Estimate, EventData
from negawatt.methods.ex_post.estimators.did import shift_before_events
from negawatt.methods.ex_post.registry import ESTIMATORS, Choice, reads_after_notice
from negawatt.methods.ex_post.sample import Sample
from negawatt.methods.ex_post.series import series_sums
from negawatt.methods.ex_post.tables import percent_of
from negawatt.methods.groups import Sums, add_sums
from negawatt.methods.match_features import FEATURE_SETS
from negawatt.methods.matching import DISTANCES

FEWEST_HELD_OUT_DAYS = 2
MARGIN_SE = 2.0
MOVED = "its same-day term reads hours that the events may have moved"
_TIE_KW = 1e-9
_CLEARLY_WORSE = 1.3
# A handful of days cannot rank close rivals, and the best of many is often just the luckiest. So each round has a
# default, which stays unless it is clearly beaten: the first of these, and of the distances and features, allowed.
_PREFERRED = ("matched_regression", "matched_regression_same_day")
# Quick to fit, so each way of matching is judged with one of these.
_JUDGES = ("did_ratio", "did", "did_ratio_same_day", "did_same_day")
# A low bar: barring a same-day term that was sound costs a little precision, and using one that is not costs a bias.
_MOVED_SE = 1.5


@dataclass(frozen=True)
class Entries:
    """What may be chosen."""

    estimators: Sequence[str]
    distances: Sequence[str] = DISTANCES
    features: Sequence[str] = tuple(FEATURE_SETS)

    @property
    def ranked_estimators(self) -> list[str]:
        return [name for name in dict.fromkeys((*_PREFERRED, *_JUDGES, *self.estimators)) if name in self.estimators]

    @property
    def matchings(self) -> list[Choice]:
        """Each way of matching, with the estimator that judges it. `summary` mixes units, so it needs standardizing."""
        judge = next((name for name in _JUDGES if name in self.estimators), self.ranked_estimators[0])
        every = [Choice(judge, distance, name) for name in self.features for distance in self.distances]
        return [each for each in every if (each.distance, each.features) != ("euclidean", "summary")] or every


@dataclass(frozen=True)
class Score:
    """Errors in event hours on the held-out days, in kW a customer. They are NaN if there was no test."""

    choice: Choice
    bias_kw: float
    bias_se_kw: float
    bias_pct: float
    rmse_kw: float
    observed_kw: Array
    """The mean held-out day's 24 hours."""
    reference_kw: Array
    site_rmse_kw: float = np.nan
    """Of single participants against their own controls. Thousands of these rank matches far better than one mean."""
    round: str = "estimator"
    chosen: bool = False
    reason: str = ""

    def is_biased(self, largest_pct: float) -> bool:
        """Whether the bias is beyond noise, and above a percentage of the load, if that is not near zero."""
        is_small = abs(self.bias_pct) <= largest_pct
        return abs(self.bias_kw) > MARGIN_SE * self.bias_se_kw + _TIE_KW and not is_small

    @property
    def bias_text(self) -> str:
        share = "" if np.isnan(self.bias_pct) else f"{self.bias_pct:+.1f}% of the load; "
        return f"{self.bias_kw:+.3f} kW ({share}standard error {self.bias_se_kw:.3f} kW)"


def run_tournament(samples: Sequence[Sample], design: Design, entries: Entries) -> list[Score]:
    """Every candidate's score, with one of them `chosen`.

    Event days have no part in the scores. They only show whether events move the hours that a same-day term reads;
    if they are gaps, or those hours move, such a term is not chosen.
    """
    design = design.holding_out()
    weights = reduce(np.add, (event_weights(sample.cohorts, design) for sample in samples))

    def scores(matched: Sequence[EventData], choices: Iterable[Choice]) -> list[Score]:
        series = _added(series_sums(data) for data in matched)
        site_rmse_kw, site_se_kw = _site_errors_kw(matched, weights)
        found = []
        for choice in choices:
            estimator = ESTIMATORS[choice.estimator]
            sums = series | _added(estimator.sums(data) for data in matched)
            own = score(choice, estimator.solve(sums, design), design, weights)
            found.append(replace(own, site_rmse_kw=site_rmse_kw, bias_se_kw=max(own.bias_se_kw, site_se_kw)))
        return found

    features = {name: [sample.features(design, name) for sample in samples] for name in entries.features}

    def matched(choice: Choice) -> list[EventData]:
        assert choice.distance and choice.features
        each = zip(samples, features[choice.features], strict=True)
        return [sample.matched(design, own, choice.distance) for sample, own in each]

    first = judged([scores(matched(each), [each])[0] for each in entries.matchings], "matching")
    best = next(each for each in first if each.chosen)
    is_cold = any(day.is_cold for day in design.days)
    rivals = [name for name in entries.ranked_estimators if name != best.choice.estimator]
    # Without a cold event, a variant with heating terms is the same as the one without.
    rivals = [name for name in rivals if is_cold or name.replace("_heating", "") not in set(rivals) - {name}]
    if not rivals:
        return first
    data = matched(best.choice)
    second = [best, *scores(data, (replace(best.choice, estimator=name) for name in rivals))]
    second.sort(key=lambda each: entries.ranked_estimators.index(each.choice.estimator))
    is_barred = _same_day_bar(data, second[0].choice.estimator)
    barred = [replace(each, round="estimator", chosen=False, reason=MOVED) for each in second if is_barred(each)]
    fair = judged([each for each in second if not is_barred(each)], "estimator")
    return [each for each in first if not each.chosen] + fair + barred


def _same_day_bar(matched: Sequence[EventData], default: str) -> Callable[[Score], bool]:
    """Tells which candidates read hours that events may have moved. None do if the settings ask for such a term."""
    design = replace(matched[0].design, holds_out=False)
    sums = _added(
        series_sums(replace(data, design=design)) | {"customers": data.cohorts.customers_by_day()} for data in matched
    )
    shift_kw, se_kw, _ = shift_before_events(sums, design)
    is_unmoved = abs(shift_kw) <= _MOVED_SE * se_kw + _TIE_KW

    def is_barred(candidate: Score) -> bool:
        name = candidate.choice.estimator
        return not (is_unmoved or reads_after_notice(default, design)) and reads_after_notice(name, design)

    return is_barred


def event_weights(cohorts: Cohorts, design: Design) -> Array:
    """`event day x 24`: the customers under an event in each hour."""
    return np.where([[day.is_whole_day] for day in design.days], day_shares(cohorts, design)[0], 0)


def _site_errors_kw(matched: Sequence[EventData], weights: Array) -> tuple[float, float]:
    """From each participant's load less its controls', in event hours: its root mean square on the held-out days,
    and the standard error of the mean change from the other days.

    Hot days come in spells, and so do customers' habits. Scatter between days misses that; between customers, not.
    """
    design, squares, changes = matched[0].design, [], []
    hour_weights = np.zeros((2, len(design.dates), HOURS))
    for by_date, slots in zip(hour_weights, (design.extreme_slots, design.fitted_slots), strict=True):
        # Each event day weighs the same on both sides, so that a difference between seasons does not count.
        each_slot = weights * (design.extreme_slots.sum(axis=1) / np.maximum(slots.sum(axis=1), 1))[:, None]
        np.add.at(by_date, design.slots[slots], each_slot[np.nonzero(slots)[0]])
    day, hour = np.nonzero(hour_weights.sum(axis=0))
    held_out, fitted = hour_weights[:, day, hour]
    for data in matched:
        kw = data.kw[:, day, hour]
        apart_kw = (
            ratio(data.controls @ gaps_as_zero(kw), data.controls @ ~np.isnan(kw)) - kw[: len(data.cohorts.weight)]
        )
        squares.append(mean_of_known(apart_kw**2, 1, held_out))
        changes.append(mean_of_known(apart_kw, 1, held_out) - mean_of_known(apart_kw, 1, fitted))
    change_kw = np.concatenate(changes)
    weight = np.concatenate([data.cohorts.weight for data in matched]) * ~np.isnan(change_kw)
    scatter_kw = gaps_as_zero(change_kw - mean_of_known(change_kw, 0, weight)) * weight
    rmse_kw = np.sqrt(mean_of_known(np.concatenate(squares), 0, weight))
    return float(rmse_kw), float(ratio(np.sqrt((scatter_kw**2).sum()), weight.sum()))


def score(choice: Choice, estimate: Estimate, design: Design, weights: Array) -> Score:
    """Each event day's held-out slots are scored over that event's hours, for the first group of an estimate."""
    error_kw, observed_kw = estimate.impact_kw[0], estimate.observed_kw[0]
    held_out = design.extreme_slots[..., None] & ~np.isnan(error_kw)
    weight = held_out * weights[:, None]
    on_days = [design.slots == day for day in np.flatnonzero(design.is_extreme)]
    daily_kw = np.array([mean_of_known(error_kw[on_day], (0, 1), weight[on_day]) for on_day in on_days])
    daily_kw = daily_kw[~np.isnan(daily_kw)]
    fitted = int((design.is_comparison & ~design.is_extreme).sum())
    if len(daily_kw) < FEWEST_HELD_OUT_DAYS:
        return unscored(choice)
    bias_kw, load_kw, square_kw2 = (mean_of_known(kw, (0, 1, 2), weight) for kw in (error_kw, observed_kw, error_kw**2))
    shape_kw, error_shape_kw = (mean_of_known(kw, (0, 1), held_out) for kw in (observed_kw, error_kw))
    return Score(
        choice,
        bias_kw=float(bias_kw),
        bias_se_kw=float(daily_kw.std(ddof=1) * np.sqrt(1 / len(daily_kw) + ratio(1, fitted))),
        bias_pct=float(percent_of(bias_kw, load_kw, mean_of_known(np.abs(shape_kw), 0))),
        rmse_kw=float(np.sqrt(square_kw2)),
        observed_kw=shape_kw,
        reference_kw=shape_kw + error_shape_kw,
    )


def unscored(choice: Choice) -> Score:
    return Score(choice, np.nan, np.nan, np.nan, np.nan, np.full(HOURS, np.nan), np.full(HOURS, np.nan))


def judged(scores: Sequence[Score], round_name: str) -> list[Score]:
    """Narrows to the least biased, and chooses the most precise of those. Each gets its reason.

    The first stays if it is not clearly worse. Ways of matching are as precise as their single sites.
    """
    by_site = round_name == "matching"
    bias_kw, se_kw, rmse_kw = np.abs(
        [(each.bias_kw, each.bias_se_kw, each.site_rmse_kw if by_site else each.rmse_kw) for each in scores]
    ).T
    if np.isnan(bias_kw).all():
        winner, reasons = 0, ["the default: too few comparison days to hold any out", *["not tested"] * len(scores)]
    else:
        finalist = bias_kw <= np.nanmin(bias_kw) + MARGIN_SE * se_kw + _TIE_KW
        best = int(np.where(finalist, rmse_kw.round(9), np.inf).argmin())
        is_beaten = rmse_kw[0] > _CLEARLY_WORSE * rmse_kw[best] + _TIE_KW
        winner = 0 if finalist[0] and not is_beaten else best
        reasons = np.select(
            [np.isnan(bias_kw), ~finalist, rmse_kw < rmse_kw[winner] - _TIE_KW],
            [
                "could not be estimated on the held-out days",
                "more biased than another, beyond noise",
                "more precise than the default, but not clearly",
            ],
            "no more precise than the round's winner",
        ).tolist()
        merit = "the most precise" if winner == best else "the default, and not clearly worse than the best"
        reasons[winner] = f"{merit} of the {finalist.sum()} least biased, out of {len(scores)}"
    return [replace(each, round=round_name, chosen=at == winner, reason=reasons[at]) for at, each in enumerate(scores)]


def score_tables(scores: Sequence[Score]) -> dict[str, pl.DataFrame]:
    """`tournament` and `tournament_shapes`, but for the year."""
    rows = [
        {"candidate": each.choice.name, "method": each.choice.method}
        | {name: getattr(each.choice, name) for name in ("distance", "features")}
        | {name: value for name, value in vars(each).items() if isinstance(value, str | float | bool)}
        for each in scores
    ]
    shapes = {
        "candidate": np.repeat([each.choice.name for each in scores], HOURS),
        "hour_ending": np.tile(np.arange(1, HOURS + 1, dtype=np.int32), len(scores)),
        **{name: np.concatenate([getattr(each, name) for each in scores]) for name in ("observed_kw", "reference_kw")},
    }
    return {
        "tournament": pl.DataFrame(rows, schema_overrides={"distance": pl.String, "features": pl.String}).fill_nan(
            None
        ),
        "tournament_shapes": pl.DataFrame(shapes).drop_nans(),
    }


def _added(parts: Iterable[Sums]) -> Sums:
    return reduce(add_sums, parts)
