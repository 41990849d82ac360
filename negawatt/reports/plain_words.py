"""What readers call methods, checks and model terms. A name that is not listed is spelled out without underscores."""

import re
from collections.abc import Callable

import polars as pl

METHODS = {
    "matched_panel": "matched panel regression",
    "matched_regression": "bias-corrected matching",
    "did": "difference in differences",
    "did_ratio": "ratio difference in differences",
    "synthetic_control": "synthetic control",
    "customer_regression": "customer regressions",
    "randomized": "randomized comparison",
    "caltrack_profile": "CalTRACK with a granular profile",
    "towt_profile": "time-of-week and temperature with a granular profile",
    "matched_did": "matched difference in differences",
    "caltrack_matched": "CalTRACK with matched controls",
    "towt": "time-of-week and temperature",
    "caltrack": "CalTRACK",
}
_VARIANTS = {
    "no_same_day": "no same-day adjustment",
    "same_day": "a same-day adjustment",
    "heating": "heating degrees",
    "no_degree_hours": "no degree hours",
}
DISTANCES = {
    "euclidean": "Euclidean distance",
    "mahalanobis": "Mahalanobis distance",
    "zscore": "standardized distance",
    "propensity": "propensity score",
}
FEATURE_SETS = {
    "shape": "hourly load shape",
    "window": "event-hour and four-hour loads",
    "response": "load and its response to weather",
    "summary": "summaries of the load",
}
_CHECKS = {
    "both_forecast_files": "Both inputs to the forecast are present",
    "match_balance": "Controls resemble participants",
    "controls_share_the_rate": "Controls are on the participants' rate",
    "everyday_forecast_within_data": "The everyday forecast's months and temperatures were measured",
    "groups_ran_parallel": "Customers on the rate and their comparison group ran parallel before the move",
    "rate_customers_measured": "Most customers on the rate were measured",
    "rate_has_a_year_before": "The rate is compared with the same months before the move",
    "screens_keep_most_use": "The screens keep most of the participants' use",
    "customers_estimated": "Nearly every customer has an estimate",
    "day_types_known": "Every day type in the scenario weather is known",
    "event_window_covers_ra": "Forecast events cover every resource adequacy hour",
    "forecast_within_events": "Past events cover the forecast's months, hours and temperatures",
    "bills_cover_the_season": "Bills rest on readings for the whole season",
    "events_are_settled": "Every event could be measured for payment",
    "events_within_weather": "No event is far hotter or colder than the days without one",
    "lots_are_sound": "Any groups drawn by lot are alike",
    "enough_comparison_days": "There are enough comparison days",
    "enough_events_to_fit": "There are enough events to fit the forecast",
    "event_data_sufficiency": "Event days have enough readings",
    "event_mornings": "The impact does not rest on a rise in load before events",
    "files_are_clean": "The input files needed no repair",
    "forecast_covers_enrollment": "The forecast covers every LCA with enrollment",
    "forecast_months_have_data": "Every month forecast has meter data",
    "has_profiles": "Granular profiles could be built",
    "inverters_match_meters": "Inverters agree with the utility's meters",
    "loads_look_right": "Meter readings look plausible",
    "meters_have_readings": "Listed customers have readings",
    "model_fits_average_event": "The forecast model reproduces the average event",
    "placebo_bias": "Placebo tests show no bias",
    "readings_are_whole": "Every reading could be used",
    "same_day_hours_unmoved": "Events leave the earlier hours that the method reads unchanged",
    "savings_have_controls": "Savings are measured against a control group",
    "savings_within_fsu_target": "Savings meet the target for uncertainty",
    "specification_bias": "The regressions are unbiased on event-like days",
    "subgroups_add_up": "Groups add up to the total",
    "synthetic_events": "The regressions find no impact on days without events",
    "values_look_right": "Units in the input files look plausible",
    "winner_is_unbiased": "The chosen method is unbiased on held-out days",
}
_TERMS = {
    "TypicalLoad": "typical load",
    "morning_load": "morning load",
    "day_type_hour": "day type by hour",
    "season_hour": "season by hour",
    "month_hour": "month by hour",
    "day_of_week_hour": "day of week by hour",
    "other_events": "other programs' events",
    "station_id": "weather station",
    "THI": "temperature-humidity index",
    "HI": "heat index",
    "Mean17": "mean temperature to 17:00",
}
_DEGREES = {
    "CDH": "cooling degree hours",
    "CDD": "cooling degree days",
    "HDH": "heating degree hours",
    "HDD": "heating degree days",
}
_ACRONYMS = {"fsl": "FSL", "fsu": "FSU", "lca": "LCA", "nmec": "NMEC", "wh": "Wh", "id": "ID", "celsius": "Celsius"}


def spoken(name: str) -> str:
    return " ".join(_ACRONYMS.get(word, word) for word in name.split("_"))


def capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]


def each(column: str, words: Callable[[str], str]) -> pl.Expr:
    """A column of names, in words that start with a capital."""

    def translated(names: pl.Series) -> pl.Series:
        return names.replace({name: capitalized(words(name)) for name in names.drop_nulls().unique()})

    return pl.col(column).map_batches(translated, pl.String)


def method_name(name: str) -> str:
    """`did_ratio_same_day` reads `ratio difference in differences, with a same-day adjustment`."""
    base = max((known for known in METHODS if f"{name}_".startswith(f"{known}_")), key=len, default=name)
    rest = name.removeprefix(base).strip("_")
    variants = [_VARIANTS.get(part, spoken(part)) for part in re.split(f"_?({'|'.join(_VARIANTS)})_?", rest) if part]
    return METHODS.get(base, spoken(base)) + f", with {' and '.join(variants)}" * bool(variants)


def matching_name(distance: str | None, features: str | None) -> str:
    """Such as `Euclidean distance on hourly load shape`."""
    parts = (
        distance and DISTANCES.get(distance, spoken(distance)),
        features and FEATURE_SETS.get(features, spoken(features)),
    )
    return " on ".join(filter(None, parts))


def candidate_name(candidate: str) -> str:
    """From a tournament's `estimator, distance, features`."""
    estimator, distance, features, *_ = (*candidate.split(", "), None, None)
    return "; ".join(filter(None, (method_name(str(estimator)), matching_name(distance, features))))


def check_name(name: str) -> str:
    """What holds if a check passes."""
    return _CHECKS.get(name, capitalized(spoken(name)))


def feature_name(name: str) -> str:
    """`he01_12` reads `hours 1-12`."""
    if hours := re.fullmatch(r"he(\d+)(?:_(\d+))?", name):
        return f"hours {int(hours[1])}\N{EN DASH}{int(hours[2])}" if hours[2] else f"hour {int(hours[1])}"
    return spoken(name)


def term_name(name: str) -> str:
    """A customer regression's term: `CDH65_MA3` reads `cooling degree hours (65 °F), 3-hour mean`."""
    lag, base, hours = re.fullmatch(r"(Lag)?(.*?)(?:_MA(\d+))?", name, re.DOTALL).groups()  # type: ignore[union-attr]
    degrees = re.fullmatch(r"([CH]D[HD])(\d+)", base)
    words = f"{_DEGREES[degrees[1]]} ({degrees[2]} °F)" if degrees else _TERMS.get(base, spoken(base))
    return "the previous day's " * bool(lag) + f"{hours}-hour mean of " * bool(hours) + words


def specification_name(specification: str) -> str:
    return ", ".join(map(term_name, specification.split(" + ")))


def for_readers(message: str) -> str:
    """A message to the analyst, without its advice, and with code names spelled out."""
    is_advice = re.compile(
        r"^(?:Add|Check|Compare|Confirm|Give|Remove|Set|Try|Use) |`|"
        r"\b(?:ex_post|ex_ante|matching|meters|nmec|customer_regression|settlement|program|profiles)\.[a-z_]+"
    )
    kept = [sentence for sentence in re.split(r"(?<=\.) (?=[A-Z])", message) if not is_advice.search(sentence)]
    text = " ".join(kept) or message.replace("`", "")
    code = r"(?<![\w/.'\"-])[a-z]+(?:_[a-z]+)+(?![\w/'\"-]|\.\w)"
    return re.sub(code, lambda found: _TERMS.get(found[0]) or method_name(found[0]), text)
