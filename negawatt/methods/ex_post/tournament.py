"""Tries ways of matching, and then estimators, on comparison days that none of them has seen.

Source: section 2.3 of SDG&E's 2022 Residential CBP evaluation. It leaves out one day at a time, and such errors
average to zero. Here the extreme days are held out together, from the matching as well as from the fit.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, mean_of_known, ratio
from negawatt.methods.ex_post.cohorts import Cohorts, day_shares
from negawatt.methods.ex_post.design import Design
from negawatt.methods.ex_post.estimator import Estimate, EventData
from negawatt.methods.ex_post.registry import ESTIMATORS, Choice
from negawatt.methods.ex_post.sample import Sample
from negawatt.methods.ex_post.series import series_sums
from negawatt.methods.ex_post.tables import percent_of
from negawatt.methods.groups import Sums, add_sums
from negawatt.methods.match_features import FEATURE_SETS
from negawatt.methods.matching import DISTANCES

FEWEST_HELD_OUT_DAYS = 2
BIAS_MARGIN_SE = 2.0
# A later candidate must beat an earlier one by this much, so that a restated reading seldom changes the choice.
_TIE_SHARE = 0.02
_TIE_KW = 1e-9
_MATCHING_JUDGES = ("did_ratio_same_day", "did_same_day", "did_ratio", "did")


@dataclass(frozen=True)
class Entries:
    """What may be chosen. The first of each is the default."""

    estimators: Sequence[str]
    distances: Sequence[str] = DISTANCES
    features: Sequence[str] = tuple(FEATURE_SETS)

    @property
    def matchings(self) -> list[Choice]:
        """Each way of matching, with the estimator that judges it. `summary` mixes units, so it needs standardizing."""
        judge = next(name for name in (*_MATCHING_JUDGES, *self.estimators) if name in self.estimators)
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
    round: str = "estimator"
    chosen: bool = False
    reason: str = ""


def run_tournament(samples: Sequence[Sample], design: Design, entries: Entries) -> list[Score]:
    """Every candidate's score, with one of them `chosen`. Loads on event days are never read, and may be gaps."""
    design = design.holding_out()
    weights = reduce(np.add, (event_weights(sample.participants, design) for sample in samples))

    def scores(matched: Sequence[EventData], choices: Iterable[Choice]) -> list[Score]:
        series = _added(series_sums(data) for data in matched)
        found = []
        for choice in choices:
            estimator = ESTIMATORS[choice.estimator]
            sums = series | _added(estimator.sums(data) for data in matched)
            found.append(score(choice, estimator.solve(sums, design), design, weights))
        return found

    features = {name: [sample.features(design, name) for sample in samples] for name in entries.features}

    def matched(choice: Choice) -> list[EventData]:
        assert choice.distance and choice.features
        each = zip(samples, features[choice.features], strict=True)
        return [sample.matched(design, own, choice.distance) for sample, own in each]

    first = judged([replace(scores(matched(each), [each])[0], round="matching") for each in entries.matchings])
    best = next(each for each in first if each.chosen)
    is_cold = any(day.is_cold for day in design.days)
    rivals = [name for name in entries.estimators if name != best.choice.estimator]
    # Without a cold event, a variant with heating terms is the same as the one without.
    rivals = [name for name in rivals if is_cold or name.replace("_heating", "") not in set(rivals) - {name}]
    if not rivals:
        return first
    second = scores(matched(best.choice), (replace(best.choice, estimator=name) for name in rivals))
    return [each for each in first if not each.chosen] + judged([replace(best, round="estimator"), *second])


def event_weights(participants: pl.DataFrame, design: Design) -> Array:
    """`event day x 24`: the customers under an event in each hour."""
    cohorts = Cohorts.of(participants, np.zeros(participants.height, np.intp), 1, design)
    return day_shares(cohorts, design)[0] * np.array([day.is_whole_day for day in design.days])[:, None]


def score(choice: Choice, estimate: Estimate, design: Design, weights: Array) -> Score:
    """Each event day's held-out slots are scored over that event's hours, for the first group of an estimate."""
    error_kw, observed_kw = estimate.impact_kw[0], estimate.observed_kw[0]
    held_out = design.extreme_slots[..., None] & ~np.isnan(error_kw)
    weight = held_out * weights[:, None]
    by_date = [
        mean_of_known(error_kw[design.slots == day], (0, 1), weight[design.slots == day])
        for day in np.flatnonzero(design.is_extreme)
    ]
    daily_kw = np.array([each for each in by_date if not np.isnan(each)])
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


def judged(scores: Sequence[Score]) -> list[Score]:
    """Narrows to the candidates with the least bias, and chooses the most precise of those. Each gets its reason."""
    bias_kw, se_kw, rmse_kw = np.abs([(each.bias_kw, each.bias_se_kw, each.rmse_kw) for each in scores]).T
    if np.isnan(rmse_kw).all():
        reasons = ["the default: too few comparison days to hold any out", *["not tested"] * (len(scores) - 1)]
        return [replace(each, chosen=at == 0, reason=reasons[at]) for at, each in enumerate(scores)]
    finalist = bias_kw <= np.nanmin(bias_kw) + BIAS_MARGIN_SE * se_kw + _TIE_KW
    is_tied = finalist & (rmse_kw <= rmse_kw[finalist].min() * (1 + _TIE_SHARE) + _TIE_KW)
    winner = int(is_tied.argmax())
    reasons = np.select(
        [np.isnan(rmse_kw), ~finalist, ~is_tied],
        ["could not be estimated on the held-out days", "more biased than the least biased", "less precise"],
        "as good, but later in the order of preference",
    ).tolist()
    reasons[winner] = f"the most precise of the {finalist.sum()} least biased, out of {len(scores)}"
    return [replace(each, chosen=at == winner, reason=reasons[at]) for at, each in enumerate(scores)]


def score_tables(scores: Sequence[Score]) -> dict[str, pl.DataFrame]:
    """`tournament` and `tournament_shapes`, but for the year."""
    rows = [
        {"candidate": each.choice.name, "method": each.choice.method}
        | {name: getattr(each.choice, name) for name in ("distance", "features")}
        | {name: value for name, value in vars(each).items() if name not in ("choice", "observed_kw", "reference_kw")}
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
