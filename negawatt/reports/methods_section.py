"""The report's methods, written from the results and from the settings that the stages really read."""

import calendar
import json
import re
from collections.abc import Iterator
from typing import Any

import polars as pl

from negawatt.methods.customer_regression.typical_load import TYPICAL_LOAD
from negawatt.reports.blocks import (
    Block,
    Columns,
    Section,
    counted,
    equation,
    listed,
    number,
    table,
    table_of_known,
    under,
)
from negawatt.reports.edition import Edition
from negawatt.reports.everyday_sections import rate_methods
from negawatt.reports.labels import column_label, lowered, value_label
from negawatt.reports.method_texts import (
    BLEND,
    ERRORS,
    EX_ANTE,
    EX_POST,
    NMEC,
    RANDOMIZED_ERRORS,
    REFERENCE_LOAD,
    SAVINGS,
    Method,
)
from negawatt.reports.plain_words import capitalized, each, for_readers, matching_name, method_name, spoken, term_name

_WHY_AUTO = (
    "This form is used because past events fall mostly on extreme days. Tying the impact to the load carries it "
    "to milder days more safely than a line in temperature does."
)
_LEAST_WEIGHT = 0.02
_DRIVERS = {
    "cooling": "cooling degrees",
    "heating": "heating degrees",
    "an_hour": "change for each hour",
    "common": "all customers",
    "before": "hours before",
    "after": "hours after",
    "final_hour": "the last event hour's impact",
}


def methods_sections(edition: Edition) -> Iterator[Section]:
    yield methods_section(edition)
    yield Section("Coefficients of the forecast", list(_coefficients(edition)), is_appendix=True)


def settings_sections(edition: Edition) -> Iterator[Section]:
    yield Section("Settings", list(_settings(edition)), is_appendix=True)


def methods_section(edition: Edition) -> Section:
    if not edition.has_findings:
        return Section("Methods", [], key="methods")
    blocks = [
        " ".join(_data(edition)),
        *under("Ex post impacts", _ex_post(edition)),
        *under("The ex ante forecast", _ex_ante(edition)),
        *under("The rate", rate_methods(edition)),
        *under("Everyday savings", _nmec(edition)),
        *under("Settlement", _settlement(edition)),
    ]
    return Section("Methods", blocks, key="methods")


def _listed(values: Any) -> str:
    return listed(values) if isinstance(values, list) else f"{values:g}" if isinstance(values, float) else str(values)


def _in_symbols(method: Method) -> Iterator[Block]:
    if method.equation:
        yield from (equation(method.equation), method.terms)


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
    if isinstance(zone := edition.settings.get("program.timezone"), str):
        yield f"Times are clock times in {spoken(zone.rpartition('/')[2])}."
    yield from _sentences(edition, meters__load="Loads are {} energy.")


def _ex_post(edition: Edition) -> Iterator[Block]:
    if "ex_post_events" not in edition.tables:
        return
    methods = edition.tables["ex_post_events"]["method"].drop_nulls().unique().sort().to_list()
    for name in methods:
        is_blend = name == "customer_regression" and "blend" in edition.tables
        method = BLEND if is_blend else EX_POST.get(name, Method(method_name(name)))
        yield f"Ex post impacts come from {method.description}."
        yield from _in_symbols(method)
    yield " ".join(_choice(edition, methods))
    yield " ".join([*_comparison_days(edition), *_matching(edition)])
    rule = edition.settings.get("ex_post.errors")
    if "customer_regression" in methods:
        yield "" if "blend" in edition.tables else " ".join(_regressions(edition))
        rule = "summed" if edition.settings.get("customer_regression.errors") == "summed" else rule
    yield RANDOMIZED_ERRORS if "randomized" in methods else ERRORS.get(str(rule), "")


def _choice(edition: Edition, methods: list[str]) -> Iterator[str]:
    """Why this method, and not another."""
    entries, setting = edition.tables.get("tournament"), edition.settings.get("ex_post.method")
    if setting not in (None, "auto"):
        yield "The evaluator chose this method."
    elif "randomized" in methods:
        yield "This method was used because the groups were drawn by lot."
    elif "customer_regression" in methods:
        yield "This method was used because there are no non-participants to serve as controls."
    for winner in () if entries is None or entries.height < 2 else entries.filter("chosen").to_dicts():
        count, used = edition.tables["tournament"].height, method_name(winner["candidate"].partition(", ")[0])
        if setting not in (None, "auto"):
            used = matching_name(winner["distance"], winner["features"])
        yield f"In a tournament, {counted(count, 'candidate')} competed to predict comparison days that were held out."
        yield f"The one used is {used}."
        if reason := winner.get("reason"):
            yield f"It was {for_readers(reason)}." if reason.startswith("the ") else f"Why: {for_readers(reason)}."
        if winner["bias_pct"] is not None:
            yield f"Its bias on those days was {number(winner['bias_pct'], 1)}% of the load."


def _comparison_days(edition: Edition) -> Iterator[str]:
    if "comparison_days" not in edition.tables:
        return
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


def _regressions(edition: Edition) -> Iterator[str]:
    if isinstance(terms := edition.settings.get("customer_regression.terms"), list) and terms:
        yield f"Besides the hour, the regressions could use {listed(map(term_name, terms))}."
    scores = edition.tables.get("specification_scores")
    if scores is not None and scores.filter("chosen")["specification"].str.contains(TYPICAL_LOAD).any():
        yield (
            "The typical load, which some use, is that of the LCA's average participant in the hour's weather, learned "
            "from the other days without events."
        )


def _matching(edition: Edition) -> Iterator[str]:
    if "match_balance" not in edition.tables:
        return
    yield from _sentences(
        edition,
        matching__controls=(
            "Each participant is matched with up to {} non-participants in its local capacity area (LCA)."
        ),
        matching__caliper="Controls further than {} standard deviations away are dropped.",
    )
    if isinstance(exact := edition.settings.get("matching.exact"), list) and exact:
        names = ("weather station" if name == "station_id" else lowered(column_label(edition, name)) for name in exact)
        yield f"Where there are enough, they share its {listed(names)}."
    distance, features = (edition.settings.get(f"matching.{name}") for name in ("distance", "features"))
    if "tournament" in edition.tables:
        distance, features = (
            edition.tables["tournament"].filter("chosen")[name].first() for name in ("distance", "features")
        )
    if distance not in (None, "auto"):
        yield (
            "The nearest are found by "
            f"{matching_name(str(distance), None if features in (None, 'auto') else str(features))}, on comparison "
            "days."
        )


def _ex_ante(edition: Edition) -> Iterator[Block]:
    if "ex_ante_summary" not in edition.tables:
        return
    name, years = str(edition.settings.get("ex_ante.method")), edition.tables["ex_ante_summary"]["forecast_year"].sort()
    method = EX_ANTE.get(name, Method(f"the {spoken(name)} method"))
    yield f"The forecast for {years[0]}{f' to {years[-1]}' * (years[-1] > years[0])} rests on {method.description}."
    yield from _in_symbols(method)
    yield _WHY_AUTO if name == "auto" else "The evaluator chose this method."
    yield from _forms(edition)
    yield REFERENCE_LOAD.description
    yield from _in_symbols(REFERENCE_LOAD)
    yield " ".join(_assumptions(edition, name))


def _assumptions(edition: Edition, method: str) -> Iterator[str]:
    read, summary = edition.settings, edition.tables["ex_ante_summary"]
    if method == "derate":
        yield from _sentences(edition, ex_ante__derate="The share of the load that is dropped is {}.")
    if method == "temperature" and "ex_ante_candidates" in edition.tables:
        reason = ", which best predicted events that were left out" * (read.get("ex_ante.pooling") == "auto")
        for pooling in edition.tables["ex_ante_candidates"].filter("chosen")["pooling"]:
            shared = "pulled toward common ones" if pooling == "partial" else "pooled, with fixed effects"
            yield f"The LCAs' terms are {shared}{reason}."
    yield f"The forecast covers {_months(summary['month'].unique().to_list())}."
    if "ra_window" in summary.columns:
        event, ra = (_windows(summary, name) for name in ("event_window", "ra_window"))
        yield f"The resource adequacy (RA) window is {ra}."
        yield f"Events are called {'in that window' if event == ra else event}."
    if isinstance(share := read.get("ex_ante.dual_kept_share"), float):
        yield f"At the portfolio level, dually enrolled customers keep {100 * share:g}% of their impact."


def _windows(summary: pl.DataFrame, column: str) -> str:
    """The usual hours, and then the months that have others."""
    months = summary.group_by(column, "month").agg(first=pl.col("forecast_year").min())
    spans = months.group_by(column, "first").agg("month").sort(pl.col("month").list.len(), column, descending=True)
    (usual, _, _), *others = spans.rows()
    others.sort(key=lambda span: span[1])
    start = summary["forecast_year"].min()
    exceptions = (f"{hours} in {_months(each)}{f' from {year}' * (year > start)}" for hours, year, each in others)
    return f"{usual}{f', but {listed(exceptions)}' * bool(others)}".replace("-", "\N{EN DASH}")


def _forms(edition: Edition) -> Iterator[Block]:
    rows = edition.tables.get("ex_ante_candidates", pl.DataFrame())
    if "weight" in rows.columns and rows["form"].n_unique() > 1:
        rows = rows.sort("weight", "form", descending=True).filter(pl.col("weight") >= _LEAST_WEIGHT)
        columns: Columns = {
            "The impact follows": each("form", lambda form: re.sub(r"(\d) F\b", r"\1 °F", form)),
            "Weight (%)": 100 * pl.col("weight"),
            "Error on events left out (kW each)": "rmse_kw",
        }
        note = f"Weights follow how well each fits past events. Those under {_LEAST_WEIGHT:.0%} are not shown."
        yield table_of_known("The drivers that the forecast weighs.", rows, columns, note=note)


def _nmec(edition: Edition) -> Iterator[Block]:
    if "nmec_savings" not in edition.tables:
        return
    methods = edition.tables["nmec_savings"]["method"].drop_nulls().unique().sort()
    chosen = " That method was chosen by its errors on held-out baseline months." * (
        edition.settings.get("nmec.method") == "auto"
    )
    yield f"Everyday savings come from {'; or '.join(NMEC.get(name, method_name(name)) for name in methods)}.{chosen}"
    yield from _in_symbols(SAVINGS)
    rules = _sentences(
        edition,
        nmec__blackout_days_after="The baseline is the year before enrollment, and reporting starts {} days after it.",
        nmec__reporting_days="It lasts up to {} days.",
        nmec__max_cvrmse="Sites with a baseline CV(RMSE) above {} are dropped.",
        nmec__net_to_gross="The net-to-gross ratio is {}.",
    )
    yield " ".join(rules)


def _settlement(edition: Edition) -> Iterator[str]:
    if "settlement_events" in edition.tables:
        first, *others = edition.tables["settlement_events"]["rule"].unique(maintain_order=True)
        if isinstance(rules := edition.settings.get("settlement.baselines"), list) and rules:
            first, *others = rules
        yield f"Payments use the {first} baseline." + f" It is compared with {listed(others)}." * bool(others)


def _coefficients(edition: Edition) -> Iterator[Block]:
    if "ex_ante_coefficients" in edition.tables:
        columns: Columns = {
            "Period": each("period", lambda name: {"event": "during"}.get(name, spoken(name))),
            "Term": each("term", lambda term: _term(edition, term)),
            "Estimate": "estimate",
            "Standard error": "standard_error",
        }
        is_detail = ~pl.col("term").is_in(["common", "constant", "cooling", "heating"])
        rows = edition.tables["ex_ante_coefficients"].sort(
            pl.col("period") != "event",
            pl.col("period") == "after",
            pl.col("term").str.count_matches("="),
            is_detail,
            "term",
        )
        units = "Terms are in kW for each customer, at the mean load of past events."
        if edition.settings.get("ex_ante.method") == "temperature":
            units = "A constant is in kW for each customer, and a slope in kW a degree F."
        note = f"{units} Every term that applies to a customer and hour is added."
        yield table(
            "The fitted terms of the forecast's impact model.",
            rows,
            columns,
            note=note,
        )


def _term(edition: Edition, term: str) -> str:
    """`cooling:first_hour:care=Yes` reads `cooling degrees; first hour; CARE`."""

    def part(text: str) -> str:
        column, _, values = text.partition("=")
        if values:
            return " or ".join(value_label(edition, column, value) for value in values.split("|"))
        if hour := re.fullmatch(r"(before|after)_?(\d+)", text):
            return f"hour {hour[2]} {hour[1]}"
        return _DRIVERS.get(text, re.sub(r"hour(\d)", r"hour \1", spoken(text)))

    return capitalized("; ".join(map(part, term.split(":"))))


def _settings(edition: Edition) -> Iterator[Block]:
    """Not in public: a setting can hold any of the user's text."""
    if not edition.is_public:
        values = [
            json.dumps(value, ensure_ascii=False) for value in edition.settings.values() if value not in (None, [], {})
        ]
        names = [name for name, value in edition.settings.items() if value not in (None, [], {})]
        rows = pl.DataFrame({"name": names, "value": values}, dict.fromkeys(("name", "value"), pl.String))
        yield table(
            "Every setting that this year's results depend on, as study.toml names it.",
            rows,
            {"Setting": "name", "Value": "value"},
        )
