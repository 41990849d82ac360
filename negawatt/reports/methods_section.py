"""The report's methods, written from the results and from the settings that the stages really read."""

import calendar
import json
from collections.abc import Iterator
from typing import Any

import polars as pl

from negawatt.methods.customer_regression.typical_load import TYPICAL_LOAD
from negawatt.reports.blocks import Section, TableBlock, table
from negawatt.reports.edition import Edition

_EX_POST = {
    "matched_panel": "a panel regression for each hour, which compares participants with their matched controls on "
    "the event day and on comparison days",
    "did": "a difference in differences: the gap between participants and their controls on the event day, against "
    "the same gap on comparison days",
    "synthetic_control": "a synthetic control: a regression of participants' mean load on that of non-participants, "
    "fitted on days with no event",
    "customer_regression": "a regression for each customer, which predicts its load from the calendar and weather of "
    "days with no event",
}
_EX_ANTE = {
    "auto": "a regression of ex post impacts on the load that is there to shed: impact = rate x driver, where the rate "
    "varies by LCA, segment and hour of the event, and the driver is a weighted mean of candidates such as the "
    "reference load and its weather-driven part",
    "battery": "what the batteries were measured to deliver in each hour of an event, within their power and energy",
    "temperature": "a regression of ex post impacts on temperature",
    "percent": "the ex post impact as a percentage of the reference load",
    "firm_service_level": "each customer's past achievement of its firm service level",
    "derate": "an assumed share of the reference load",
}
_NMEC = {
    "caltrack_profile": "CalTRACK hourly models, corrected by the change in a granular profile",
    "towt_profile": "time-of-week and temperature models with a granular profile as a term",
    "matched_did": "a difference in differences with matched controls",
    "caltrack_matched": "CalTRACK hourly models, corrected by the change in matched controls",
    "towt": "time-of-week and temperature models, with no control group",
    "caltrack": "CalTRACK hourly models, with no control group",
}
_ERRORS = {
    "scaled": "Standard errors come from placebo runs on the comparison days, scaled to the event day's reference "
    "load, and intervals from Student's t distribution.",
    "constant": "Standard errors are the root mean square of placebo runs on the comparison days, and intervals are "
    "normal.",
    "summed": "Standard errors add up the customers' own regression variances, as if their errors were independent.",
}


def methods_section(edition: Edition) -> Section:
    paragraphs = (_data(edition), _ex_post(edition), _matching(edition), _ex_ante(edition), _nmec(edition))
    texts = [" ".join(sentences) for sentences in (*paragraphs, _settlement(edition))]
    return Section("Methods", [*filter(None, texts), *_appendix(edition)])


def _listed(values: Any) -> str:
    *most, last = [str(each) for each in values] if isinstance(values, list) and values else [str(values)]
    return f"{', '.join(most)} and {last}" if most else last


def _hours(hours: Any) -> str:
    return f"{hours[0]:02}:00 to {hours[1]:02}:00" if isinstance(hours, list) else str(hours)


def _months(months: Any) -> str:
    if not isinstance(months, list):
        return str(months)
    return "every month" if len(set(months)) == 12 else _listed([calendar.month_name[each] for each in sorted(months)])


def _sentences(edition: Edition, **templates: str) -> Iterator[str]:
    """A sentence for each setting that a stage read and that has a value. `__` in a name stands for the dot."""
    for name, template in templates.items():
        if (value := edition.settings.get(name.replace("__", "."))) not in (None, []):
            yield template.format(_listed(value))


def _data(edition: Edition) -> Iterator[str]:
    yield from _sentences(
        edition, program__timezone="Times are clock times in {}.", meters__load="Loads are {} energy."
    )


def _ex_post(edition: Edition) -> Iterator[str]:
    if "ex_post_events" not in edition.tables:
        return
    methods = edition.tables["ex_post_events"]["method"].drop_nulls().unique().sort().to_list()
    yield f"Ex post impacts come from {'; or '.join(_EX_POST.get(method, method) for method in methods)}."
    if "tournament" in edition.tables:
        entries = edition.tables["tournament"]
        winner = _listed(entries.filter("chosen")["candidate"].to_list())
        yield f"A tournament of {entries.height} candidates on held-out days chose “{winner}”."
    if "comparison_days" in edition.tables:
        days = edition.tables["comparison_days"].height
        if edition.settings.get("ex_post.comparison_days"):
            yield f"The evaluator named the {days} comparison days."
        else:
            yield f"There are {days} comparison days: days with no event that resemble the event days."
            yield from _sentences(
                edition,
                ex_post__nearest_days="Each event brings in the {} nearest days of its day type.",
                ex_post__trigger_temp_f="Days that reach the trigger of {} °F count too.",
            )
    rule = edition.settings.get("ex_post.errors")
    if "customer_regression" in methods:
        yield from _sentences(edition, customer_regression__terms="Besides the hour, the terms offered are {}.")
        scores = edition.tables.get("specification_scores")
        if scores is not None and scores.filter("chosen")["specification"].str.contains(TYPICAL_LOAD).any():
            yield (
                f"{TYPICAL_LOAD} is the load of the LCA's average participant in that hour's weather, learned from "
                "the other days without events."
            )
        rule = "summed" if edition.settings.get("customer_regression.errors") == "summed" else rule
    if rule in _ERRORS:
        yield _ERRORS[rule]


def _matching(edition: Edition) -> Iterator[str]:
    if "match_balance" not in edition.tables:
        return
    yield from _sentences(
        edition,
        matching__controls="Each participant is matched with up to {} non-participants in its LCA.",
        matching__exact="Where there are enough, they share its {}.",
        matching__caliper="Controls further than {} standard deviations away are dropped.",
    )
    distance = edition.settings.get("matching.distance")
    if "tournament" in edition.tables:
        distance = edition.tables["tournament"].filter("chosen")["distance"].first()
    if distance not in (None, "auto"):
        yield f"Nearness is the {distance} distance between their loads on comparison days."


def _ex_ante(edition: Edition) -> Iterator[str]:
    if "ex_ante_summary" not in edition.tables:
        return
    read, summary = edition.settings, edition.tables["ex_ante_summary"]
    method, years = str(read.get("ex_ante.method")), summary["forecast_year"].sort()
    yield f"The forecast for {years[0]} to {years[-1]} rests on {_EX_ANTE.get(method, method)}."
    if method == "derate":
        yield from _sentences(edition, ex_ante__derate="That share is {}.")
    if method == "temperature" and "ex_ante_candidates" in edition.tables:
        for pooling in edition.tables["ex_ante_candidates"].filter("chosen")["pooling"]:
            yield (
                "Each LCA's terms are pulled toward common ones."
                if pooling == "partial"
                else "LCAs are pooled, with fixed effects."
            )
    hours = read.get("ex_ante.event_window") or (
        "ra" if method in ("percent", "firm_service_level", "derate") else "past"
    )
    when = (
        "in the most common past window"
        if hours == "past"
        else "in the RA window"
        if hours == "ra"
        else f"from {_hours(hours)}"
    )
    yield f"It covers {_months(summary['month'].unique().to_list())}, with events called {when}."
    if isinstance(windows := read.get("ex_ante.ra_windows"), list):
        first, *later = windows
        others = "".join(
            f", but {_hours(each['hours'])} in {_months(each['months'])}"
            + (f" from {each['from_year']}" if each.get("from_year") else "")
            for each in later
        )
        yield f"The RA window is {_hours(first['hours'])} in {_months(first['months'])}{others}."
    if isinstance(share := read.get("ex_ante.dual_kept_share"), float):
        yield f"At the portfolio level, dually enrolled customers keep {100 * share:g}% of their impact."


def _nmec(edition: Edition) -> Iterator[str]:
    if "nmec_savings" not in edition.tables:
        return
    methods = edition.tables["nmec_savings"]["method"].drop_nulls().unique().sort()
    yield f"Everyday savings come from {'; or '.join(_NMEC.get(method, method) for method in methods)}."
    if edition.settings.get("nmec.method") == "auto":
        yield "That method was chosen by its errors on held-out baseline months."
    yield from _sentences(
        edition,
        nmec__blackout_days_after="The baseline is the year before enrollment, and reporting starts {} days after it.",
        nmec__reporting_days="It lasts up to {} days.",
        nmec__max_cvrmse="Sites with a baseline CV(RMSE) above {} are dropped.",
        nmec__net_to_gross="The net-to-gross ratio is {}.",
    )


def _settlement(edition: Edition) -> Iterator[str]:
    if "settlement_events" in edition.tables:
        yield from _sentences(edition, settlement__baselines="The settlement baselines are {}; payments use the first.")


def _appendix(edition: Edition) -> Iterator[TableBlock]:
    """Not in public: a setting can hold any of the user's text."""
    if not edition.is_public:
        values = [json.dumps(value, ensure_ascii=False) for value in edition.settings.values() if value is not None]
        names = [name for name, value in edition.settings.items() if value is not None]
        rows = pl.DataFrame({"name": names, "value": values}, dict.fromkeys(("name", "value"), pl.String))
        yield table("Every setting that this year's stages read.", rows, {"Setting": "name", "Value": "value"})
