"""Chooses each group's regression specification once a program year, over all the LCAs."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import polars as pl

from negawatt.arrays import HOURS, Array, Integers, Mask
from negawatt.clock import as_dates
from negawatt.methods.customer_regression import search
from negawatt.methods.customer_regression.dispatch import widest_shares
from negawatt.methods.customer_regression.impacts import clean_mornings
from negawatt.methods.customer_regression.models import Calendar, Model
from negawatt.methods.customer_regression.sensitivity import average_load_kw
from negawatt.methods.customer_regression.specifications import (
    Specification,
    typical_specification,
    weather_specifications,
    weatherless_specifications,
)
from negawatt.methods.customer_regression.summaries import totals
from negawatt.methods.customer_regression.typical_load import TYPICAL_LOAD
from negawatt.methods.customer_regression.weather_variables import WeatherVariables, weather_variables, with_history
from negawatt.methods.customers import event_dates
from negawatt.methods.groups import cell_positions, combine_sums, finest_cells, indicator
from negawatt.methods.weather import Weather
from negawatt.settings.customer_regression import CustomerRegressionSettings
from negawatt.workflows.calendar import around_the_year
from negawatt.workflows.context import Context
from negawatt.workflows.customer_regression import search_checks
from negawatt.workflows.customer_regression.blend_search import search_blend
from negawatt.workflows.customer_regression.calendar import local_months, nearby_events, read_calendar, uses_blend
from negawatt.workflows.customer_regression.typical_loads import has_typical_loads, read_typical_loads
from negawatt.workflows.ex_post.design import read_design
from negawatt.workflows.steps import Key, Output

GROUP = ("model", "search_group", "weather_sensitive")
_PLACE = ["lca", "station_id"]
CHECKS = search_checks.CHECKS


def search_specifications(context: Context) -> Output:
    """Each group's specification, with the scores that it was chosen on."""
    if uses_blend(context):
        return search_blend(context, _sources(context))
    read = context.settings.customer_regression
    settings = CustomerRegressionSettings(terms=read.terms, weather=read.weather)
    design = read_design(context)
    calendar = read_calendar(context, design)
    sources = _sources(context)
    sizes = pl.concat(context.read(key, "stations").with_columns(lca=pl.lit(key.lca), meters=1) for key in sources)
    sizes = totals(sizes, [*GROUP, *_PLACE])
    places, _ = finest_cells(sizes, _PLACE)
    weather = Weather.from_hours(
        around_the_year(context, "weather"), places["station_id"].unique().sort(), with_history(calendar.dates)
    )
    with_weather = {model.name: weather_specifications(settings, model.is_summer) for model in calendar.models}
    names = [name for listed in with_weather.values() for each in listed for name in each.weather]
    by_station = weather_variables([*names, *search.LIKENESS_VARIABLES], weather, calendar.dates)
    variables = {name: values[weather.positions(places["station_id"])] for name, values in by_station.items()}
    typical, has_typical = _typical_loads(context, sources, places, calendar)

    def station_weights(rows: pl.DataFrame) -> Array:
        # A station counts, if barely, even where its customers drew nothing.
        size_kw = rows["size_kw"].to_numpy() + 1e-9
        return np.bincount(cell_positions(rows, places), size_kw, places.height).astype(float)

    event_days, share = calendar.dates[calendar.event_days], widest_shares(design)
    is_clean = clean_mornings(share[None], event_days, is_business=np.array([False]))[0]
    everyone = search.average_weather(variables, station_weights(sizes))
    season_months = local_months(context, "season_months")
    tables = defaultdict(list)
    for model in calendar.models:
        events = np.searchsorted(model.days, calendar.event_days[model.events])
        test_days = _test_days(context, calendar, model, everyone, events)
        for group, customers, kw in _average_loads(context, sources, model):
            rows = sizes.filter(**group)
            weights = station_weights(rows)
            candidates = with_weather[model.name]
            if not group["weather_sensitive"]:
                candidates = weatherless_specifications(settings) + [each for each in candidates if each.weather]
            known = {name for name in set(names) if search.has_inputs(name, variables, weights > 0, model, events)}
            candidates = [each for each in candidates if known.issuperset(each.weather)] or candidates[:1]
            average, hours = search.average_weather(variables, weights), share[model.events].mean(axis=0)
            if weights[has_typical[model.name]].sum() >= weights.sum() / 2:
                average |= search.average_weather(typical, weights * has_typical[model.name])
                candidates = [typical_specification(settings), *candidates]
            if is_clean[model.events].mean() < 0.5:
                candidates = list(dict.fromkeys(each.without("morning_load") for each in candidates))
            trial = search.Search(model, kw, average, test_days, hours, season_months)
            scores = trial.scores(candidates)
            chosen = otherwise = _chosen(candidates, scores)
            if TYPICAL_LOAD in chosen.weather and not has_typical[model.name][weights > 0].all():
                otherwise = _chosen(candidates[1:], trial.scores(candidates[1:]))
            counts = {"customers": pl.lit(customers), "meters": pl.lit(rows["meters"].sum()).cast(pl.Int32)}
            found = {
                "specification_scores": scores.with_columns(**counts, weight=pl.col("chosen") * 1.0),
                "specification_shapes": trial.shapes(chosen).with_columns(**counts),
                "synthetic_events": trial.synthetic_event(chosen, read.confidence).with_columns(**counts),
                "choices": pl.DataFrame(
                    [vars(chosen), vars(otherwise)], dict.fromkeys(vars(chosen), pl.List(pl.String))
                ).with_columns(has_typical_load=pl.Series([True, False])),
            }
            labels = {name: pl.lit(value) for name, value in group.items()}
            for name, frame in found.items():
                tables[name].append(frame.with_columns(**labels))
    joined = {name: pl.concat(frames) for name, frames in tables.items()}
    checks = search_checks.bias_checks(joined["specification_shapes"], joined["synthetic_events"])
    return Output(context.labelled(joined), checks=checks)


def _chosen(candidates: list[Specification], scores: pl.DataFrame) -> Specification:
    return candidates[scores["chosen"].to_list().index(True)]


def _typical_loads(
    context: Context, sources: list[Key], places: pl.DataFrame, calendar: Calendar
) -> tuple[WeatherVariables, dict[str, Mask]]:
    """The learned variables at each place, and for each model the places where they can be used."""
    variables: WeatherVariables = defaultdict(lambda: np.full((places.height, HOURS, len(calendar.dates)), np.nan))
    usable = {model.name: np.zeros(places.height, bool) for model in calendar.models}
    for key in sources if has_typical_loads(context) else []:
        models, stations, learned = read_typical_loads(context, key._replace(asset="typical_loads"))
        here = (places["lca"] == key.lca).to_numpy()
        for name, values in learned.items():
            variables[name][here] = values[cell_positions(places.filter(here), stations.to_frame())]
        for model in models:
            usable[model] |= here
    return dict(variables), usable


def _sources(context: Context) -> list[Key]:
    """The LCAs' partitions to read. One that failed is passed over, unless all did: it must not hold back the rest."""
    keys = context.partitions("weather_sensitivity", context.year)
    # A run limited to one LCA computes the others' loads only if a partition within its limits asks for them.
    needs = ["ami_loads", "weather_joins", "weather_sensitivity"]
    needs += ["typical_loads"] if has_typical_loads(context) else []
    return [key for key in keys if all(context.available(key._replace(asset=name)) for name in needs)] or keys


def _test_days(
    context: Context, calendar: Calendar, model: Model, variables: dict[str, Array], events: Integers
) -> Integers:
    """Days on which no program had an event: the study's own list if it has one, and otherwise the most alike."""
    eligible: Mask = calendar.is_ordinary[model.days]
    eligible = eligible & ~np.isin(model.dates, event_dates(nearby_events(context, calendar)))
    listed = eligible & np.isin(model.dates, as_dates(context.settings.ex_post.comparison_days or []))
    if listed.any():
        return np.flatnonzero(listed)
    return search.event_like_days(
        variables, model, events, eligible, context.settings.customer_regression.event_like_days
    )


def _average_loads(
    context: Context, sources: list[Key], model: Model
) -> Iterator[tuple[dict[str, object], float, Array]]:
    """Each group that has customers, their number, and the `day x 24` load of their average."""
    listed = pl.concat(context.read(key, "groups") for key in sources)
    groups, group = finest_cells(listed, listed.columns)
    by_lca = [context.read_arrays(key, "sums") for key in sources]
    own = {name.partition("/")[2]: name for name in by_lca[0] if name.startswith(f"{model.name}/")}
    stacked = {short: np.concatenate([each[name] for each in by_lca]) for short, name in own.items()}
    sums = combine_sums(indicator(group, groups.height), stacked)
    for labels, customers, kw in zip(
        groups.iter_rows(named=True), sums["customers"], average_load_kw(sums), strict=True
    ):
        if customers > 0:
            yield {"model": model.name, **labels}, float(customers), kw.reshape(-1, HOURS)
