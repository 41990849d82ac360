"""Learns the blend of models that `auto` uses without a pool, once a program year, from all the LCAs' summed load."""

from functools import reduce

import numpy as np
import polars as pl
from scipy import special

from negawatt.arrays import HOURS, Array, gaps_as_zero, mean_of_known, ratio
from negawatt.clock import is_weekend_type
from negawatt.dictionary.schema import ALL
from negawatt.methods.customer_regression.blend import BLEND, Blend, Evidence, Group, model_shares
from negawatt.methods.customer_regression.day_models import MODELS, WITHOUT_WEATHER, Days, Features, weather_features
from negawatt.methods.customer_regression.dispatch import widest_shares
from negawatt.methods.customer_regression.models import Calendar
from negawatt.methods.customer_regression.same_day import Mornings
from negawatt.methods.customer_regression.sensitivity import average_load_kw
from negawatt.methods.customer_regression.summaries import totals
from negawatt.methods.customer_regression.weather_variables import with_history
from negawatt.methods.groups import add_sums
from negawatt.methods.weather import Weather
from negawatt.workflows.calendar import around_the_year
from negawatt.workflows.context import Context
from negawatt.workflows.customer_regression.calendar import read_calendar
from negawatt.workflows.customer_regression.search_checks import bias_checks, morning_check
from negawatt.workflows.ex_post.design import read_design
from negawatt.workflows.packing import pack_arrays
from negawatt.workflows.steps import Key, Output

_LEAST_SHARE_CALLED = 0.8


def search_blend(context: Context, sources: list[Key]) -> Output:
    """The blend, and how each of its models did on the extreme days. `sources` are the LCAs' summed loads."""
    design = read_design(context)
    calendar = read_calendar(context, design)
    sums = reduce(add_sums, (context.read_arrays(key, "summed_load") for key in sources))
    sites = pl.concat(context.read(key, "stations").filter(model=calendar.models[0].name) for key in sources)
    is_weekend = is_weekend_type(calendar.dates, context.settings.program.holidays)
    is_event = np.isin(np.arange(len(calendar.dates)), calendar.event_days)
    group = Group(
        calendar,
        Days.of(calendar.dates, is_weekend),
        _average_features(context, calendar, sites),
        average_load_kw(sums)[0],
        ratio(sums["size_kw"], sums["customers"]).item(),
        widest_shares(design),
        np.isin(calendar.dates, design.dates[design.is_extreme if design.is_extreme.any() else design.is_comparison]),
        Mornings.of(design, calendar, is_weekend),
        is_event[:, None] & (sums["present_kw"] < _LEAST_SHARE_CALLED * sums["size_kw"])[0],
    )
    blend, evidence = group.learn(context.settings.ex_post.same_day)
    shapes = _shapes(group, blend, evidence)
    found = {
        "specification_scores": _scores(group, blend, evidence),
        "specification_shapes": shapes,
        "synthetic_events": _synthetic_event(group, shapes, context.settings.customer_regression.confidence),
    }
    labels = {
        "model": pl.lit(BLEND),
        "search_group": pl.lit(ALL),
        "weather_sensitive": pl.lit(bool(blend.weights[WITHOUT_WEATHER] < 0.5)),
        "customers": pl.lit(sums["customers"].item()),
        "meters": pl.lit(sites.height, pl.Int32),
    }
    tables = {name: frame.with_columns(**labels) for name, frame in found.items()}
    impact_kw = gaps_as_zero(mean_of_known(blend.error[calendar.event_days], (0, 1), group.event_share)) * group.size_kw
    return Output(
        context.labelled(tables) | pack_arrays("blend", blend.arrays()),
        checks=[
            *bias_checks(tables["specification_shapes"], tables["synthetic_events"], float(impact_kw)),
            morning_check(blend, evidence, float(impact_kw)),
        ],
    )


def _average_features(context: Context, calendar: Calendar, sites: pl.DataFrame) -> Features:
    """Over stations, by the size of their customers. A station counts, if barely, even where they drew nothing."""
    sizes = totals(sites.select("station_id", "size_kw"), ["station_id"])
    weather = Weather.from_hours(around_the_year(context, "weather"), sizes["station_id"], with_history(calendar.dates))
    sums: Features = {}
    weights: Array = np.zeros((HOURS, len(calendar.dates), 1))
    for station, size_kw in enumerate(sizes["size_kw"] + 1e-9):
        features = weather_features(weather, calendar.dates, station)
        sums = {name: sums.get(name, 0) + size_kw * gaps_as_zero(values) for name, values in features.items()}
        weights += size_kw * ~np.isnan(features["cooling"])
    return {name: ratio(values, weights) for name, values in sums.items()}


def _scores(group: Group, blend: Blend, evidence: Evidence) -> pl.DataFrame:
    """Percentages are of the mean load in event hours, or of the whole day's if that is more: net load can be zero."""
    kw, share = np.where(group.fitted, group.kw, np.nan), group.event_share.mean(axis=0)
    size_kw = np.fmax(mean_of_known(np.abs(kw[group.is_extreme]), (0, 1), share), group.size_kw)
    error_pct = 100 * ratio((evidence.held_out_kw - kw)[:, group.is_extreme], size_kw)
    total_kw2 = mean_of_known((kw - mean_of_known(kw, (0, 1))) ** 2, (0, 1))
    columns = {
        "specification": list(MODELS),
        "test_hours": (~np.isnan(error_pct) & (share > 0)).sum(axis=(1, 2)),
        "mpe_pct": mean_of_known(error_pct, (1, 2), share),
        "mape_pct": mean_of_known(np.abs(error_pct), (1, 2), share),
        "margin_pct": np.zeros(len(MODELS)),
        "adjusted_r2": 1 - ratio(mean_of_known((evidence.left_out_kw - kw) ** 2, (1, 2)), total_kw2),
        "chosen": np.arange(len(MODELS)) == blend.weights.argmax(),
        "weight": blend.weights,
    }
    return pl.DataFrame(columns, nan_to_null=True)


def _shapes(group: Group, blend: Blend, evidence: Evidence) -> pl.DataFrame:
    days = np.flatnonzero(group.is_extreme)
    predicted_kw = (model_shares(blend.weights, group.has_weather) * evidence.held_out_kw).sum(axis=0)
    columns = {
        "date": np.repeat(group.calendar.dates[days], HOURS),
        "hour_ending": np.tile(np.arange(1, HOURS + 1, dtype=np.int32), len(days)),
        "observed_kw": group.kw[days].ravel(),
        "predicted_kw": np.where(group.fitted, predicted_kw, np.nan)[days].ravel(),
    }
    return pl.DataFrame(columns, nan_to_null=True)


def _synthetic_event(group: Group, shapes: pl.DataFrame, confidence: float) -> pl.DataFrame:
    error_kw = (shapes["predicted_kw"] - shapes["observed_kw"]).to_numpy().reshape(-1, HOURS)
    days, impact_kw = (~np.isnan(error_kw)).sum(axis=0), mean_of_known(error_kw, 0)
    se_kw = np.sqrt(ratio(mean_of_known((error_kw - impact_kw) ** 2, 0), (days - 1).clip(0)))
    margin_kw = (se_kw * special.stdtrit((days - 1).clip(1), (1 + confidence) / 2)).clip(1e-9)
    columns = {
        "hour_ending": np.arange(1, HOURS + 1, dtype=np.int32),
        "event_share": group.event_share.mean(axis=0),
        "impact_kw": impact_kw,
        "se_kw": se_kw,
        "significant": np.abs(impact_kw) > margin_kw,
    }
    return pl.DataFrame(columns, nan_to_null=True)
