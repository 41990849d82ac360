"""The report's evidence that the estimates can be trusted, and its account of the data."""

from collections.abc import Iterator

import polars as pl

from negawatt.reports import charts
from negawatt.reports.blocks import (
    Block,
    Columns,
    Figure,
    Section,
    amount,
    counted,
    number,
    table,
    table_of_known,
    under,
)
from negawatt.reports.edition import Edition
from negawatt.reports.event_minutes import IS_AVERAGE
from negawatt.reports.labels import one_way
from negawatt.reports.plain_words import (
    candidate_name,
    check_name,
    each,
    feature_name,
    for_readers,
    matching_name,
    method_name,
    specification_name,
    spoken,
)
from negawatt.reports.public import specification_errors, whole_attrition

_ANALYSES = {
    "ex_post": "Ex post",
    "ex_ante": "Ex ante",
    "nmec": "NMEC",
    "rate": "Rate",
    "profiles": "Granular profiles",
}


def evidence_sections(edition: Edition) -> Iterator[Section]:
    blocks = [
        *under("How alike the controls are", _balance(edition)),
        *under("Placebo tests", _placebos(edition)),
        *under("Precision", _precision(edition)),
        *under("The methods compared", _tournament(edition)),
        *under("The regressions", _regressions(edition)),
    ]
    yield Section("Validity", blocks, key="validity")
    tables = [*_comparison_days(edition), *_attrition(edition), *_issues(edition), *_checks(edition)]
    yield Section("Data and checks", tables, is_appendix=True)


def _balance(edition: Edition) -> Iterator[Block]:
    if "match_balance" not in edition.tables:
        return
    rows = edition.tables["match_balance"]
    before, after = rows.select(pl.col("smd_before", "smd_after").abs().max()).row(0)
    yield (
        f"On comparison days, participants differ from the whole pool by up to {number(before, 2)} standard "
        f"deviations, and from their matched controls by up to {number(after, 2)}."
    )
    names = {"smd_before": "Against the whole pool", "smd_after": "Against matched controls"}
    points = rows.unpivot(list(names), index=["lca", "feature"], variable_name="series")
    points = points.with_columns(pl.col("series").replace(names), each("feature", feature_name))
    caption = "Match balance: participants' mean load minus that of the others."
    yield Figure(caption, {"": charts.balance()}, points, {"lca": "LCA"}, printed=points["lca"][0])


def _placebos(edition: Edition) -> Iterator[Block]:
    if (rows := edition.whole_program("placebo_impacts")).is_empty():
        return
    days = rows.group_by("date").agg(value=pl.col("impact_kw").sort().mean()).drop_nulls().sort("date")
    mean, spread = days.select(mean=pl.col("value").mean(), spread=(pl.col("value") ** 2).mean().sqrt()).row(0)
    yield (
        "A placebo treats a comparison day as an event, so its true impact is zero. Over "
        f"{counted(days.height, 'day')}, the placebos average {amount(mean, 'kW')} a customer, and their root mean "
        f"square is {amount(spread, 'kW')}."
    )
    chart = charts.columns("Comparison day", "Placebo impact (kW per customer)", intervals=False)
    caption = "The placebo impact on each comparison day, averaged over the events that use the day."
    yield Figure(caption, {"": chart}, days.select("value", label=pl.col("date").cast(pl.String)))


def _precision(edition: Edition) -> Iterator[Block]:
    if "ex_post_events" not in edition.tables:
        return
    events = one_way(edition, edition.tables["ex_post_events"].filter(~IS_AVERAGE).drop_nulls("se_kw"))
    rows = events.group_by("by", "label", maintain_order=True).agg(
        pl.col("customers").median().round().cast(pl.Int64),
        pl.col("se_kw").median(),
        events=pl.len(),
        clear=(pl.col("p05") > 0).sum(),
    )
    columns = {
        "Group": "label",
        "Customers (median)": "customers",
        "Standard error (kW each, median)": "se_kw",
        "Events": "events",
        "With a significant reduction": "clear",
    }
    note = (
        "A reduction is significant if its 90% interval lies above zero."
        + " Withheld events are not counted." * bool(edition.withheld)
    )
    yield table("The precision of single events' impacts.", rows, columns, pl.col("by") == "", note)


def _tournament(edition: Edition) -> Iterator[Block]:
    if len(edition.tables.get("tournament", ())) < 2:
        return
    rows = edition.tables["tournament"].sort(~pl.col("chosen"), "rmse_kw", nulls_last=True, maintain_order=True)
    yield (
        "Each candidate predicted the most extreme comparison days, which were held out from its fit. A positive bias "
        "would overstate the impact. RMSE is the root mean square of the hourly errors."
    )
    errors: Columns = {"Bias (%)": "bias_pct", "Bias (kW each)": "bias_kw", "RMSE (kW each)": "rmse_kw"}
    estimators = rows.filter((pl.col("round") != "matching") | pl.col("chosen"))
    columns: Columns = {"Method": each("candidate", lambda name: method_name(name.partition(", ")[0])), **errors}
    caption = "Each method's errors on held-out days. The first gave the results."
    if estimators.height > 1:
        yield table_of_known(caption, estimators, columns | {"Outcome": each("reason", for_readers)}, pl.col("chosen"))
    matches = rows.filter((pl.col("round") == "matching") | pl.col("chosen")).drop_nulls("distance")
    if matches.height > 1:
        names = pl.Series([matching_name(*each) for each in matches.select("distance", "features").rows()])
        columns = {"Matched by": each("name", str), **errors, "Single customers' RMSE (kW)": "site_rmse_kw"}
        caption = "Each way of matching, and its errors on held-out days. The first gave the results."
        yield table_of_known(caption, matches.with_columns(name=names), columns, pl.col("chosen"))
    if "tournament_shapes" in edition.tables:
        shapes = rows.select("candidate").join(
            edition.tables["tournament_shapes"], "candidate", maintain_order="left_right"
        )
        lines = shapes.select(
            each("candidate", candidate_name), x="hour_ending", Metered="observed_kw", Predicted="reference_kw"
        )
        points = lines.unpivot(index=["candidate", "x"], variable_name="series", value_name="y")
        chart = charts.lines("Hour ending", "Load (kW per customer)")
        caption = "The mean held-out day, as metered and as predicted."
        yield Figure(caption, {"": chart}, points, {"candidate": "Candidate"}, printed="the method chosen")


def _regressions(edition: Edition) -> Iterator[Block]:
    """With a pool they are only scored for comparison, so they are no evidence for the results."""
    if "ex_post_events" in edition.tables and "customer_regression" in edition.tables["ex_post_events"]["method"]:
        yield from _blend(edition) if "blend" in edition.tables else _specifications(edition)
        yield from (*_predictions(edition), *_synthetic_events(edition))


def _blend(edition: Edition) -> Iterator[Block]:
    columns: Columns = {
        "Model": each("specification", str),
        "Weight (%)": 100 * pl.col("weight"),
        "Bias (%)": "mpe_pct",
        "Absolute error (%)": "mape_pct",
    }
    caption = "The models in the blend, and their errors on extreme days that were held out."
    yield table(caption, edition.tables["blend"], columns)


def _specifications(edition: Edition) -> Iterator[Block]:
    scores = edition.tables.get("specification_scores")
    means = edition.tables.get("specification_errors") if scores is None else specification_errors(scores)
    for model, bias, error in () if means is None else means.select("model", "mpe_pct", "mape_pct").rows():
        yield (
            f"On event-like days that were left out, the {model} regressions have a bias of {number(bias, 1)}% and an "
            f"absolute error of {number(error, 1)}%, averaged over their groups of customers."
        )
    if scores is None:
        return
    chosen = scores.filter("chosen")
    letters = {name: str(at) for at, name in enumerate(chosen["specification"].unique(maintain_order=True), 1)}
    columns: Columns = {
        "Days": each("model", str),
        "Group": pl.col("search_group").replace("", "All"),
        "Follows weather": "weather_sensitive",
        "Customers": "meters",
        "Variables": "Set " + pl.col("specification").replace(letters),
        "Bias (%)": "mpe_pct",
        "Absolute error (%)": "mape_pct",
    }
    tried = max(scores.group_by("model", "search_group", "weather_sensitive").len()["len"])
    yield table(
        "The regression chosen for each group, and its errors on event-like days.",
        chosen,
        columns,
        note=f"Each was chosen from up to {tried} sets of variables." * (tried > 1),
    )
    sets = pl.DataFrame({"set": [f"Set {at}" for at in letters.values()], "terms": list(letters)})
    yield table(
        "The variables in each set.",
        sets,
        {"Set": "set", "Variables besides the hour": each("terms", specification_name)},
    )


def _predictions(edition: Edition) -> Iterator[Block]:
    if "specification_shapes" in edition.tables:
        shapes = edition.tables["specification_shapes"].drop_nulls(["observed_kw", "predicted_kw"])
        weighted = {
            name: (pl.col(kw) * pl.col("customers")).sum() / pl.col("customers").sum()
            for name, kw in (("Metered", "observed_kw"), ("Predicted", "predicted_kw"))
        }
        lines = shapes.group_by("model", x="hour_ending").agg(**weighted).sort("model", "x")
        points = lines.unpivot(index=["model", "x"], variable_name="series", value_name="y").with_columns(
            pl.col("y").round_sig_figs(6)
        )
        chart = charts.lines("Hour ending", "Load (kW per customer)")
        caption = "The mean event-like day, as metered and as predicted without it."
        yield Figure(
            caption,
            {"": chart},
            points,
            {"model": "Days"},
            printed=f"{points['model'].first()!s}".removesuffix("s") + "s",
        )


def _synthetic_events(edition: Edition) -> Iterator[Block]:
    if "synthetic_events" in edition.tables:
        hours = edition.tables["synthetic_events"].filter(pl.col("event_share") > 0)
        yield (
            "A synthetic event was also estimated on the event-like days, where the true impact is zero. Of its "
            f"{counted(hours.height, 'estimate')}, one for each group and event hour, {hours['significant'].sum()} "
            "were significant."
        ) * bool(hours.height)


def _comparison_days(edition: Edition) -> Iterator[Block]:
    if "comparison_days" in edition.tables:
        days = edition.tables["comparison_days"]["date"].to_frame().sort("date")
        months = days.group_by(month=pl.col("date").dt.strftime("%B %Y"), maintain_order=True).agg(
            days=pl.col("date").dt.day().cast(pl.String).str.join(", ")
        )
        yield table("The comparison days.", months, {"Month": "month", "Days": "days"})


def _attrition(edition: Edition) -> Iterator[Block]:
    if "attrition" in edition.tables:
        columns: Columns = {
            "Analysis": each("analysis", lambda name: _ANALYSES.get(name, spoken(name))),
            "Customers": each(
                "role", lambda name: {"participant": "participants", "pool": "control pool"}.get(name, spoken(name))
            ),
            "Step": each("reason", for_readers),
            "Dropped": "dropped",
            "Remaining": "remaining",
        }
        rows = whole_attrition(edition.tables["attrition"])
        yield table("Attrition: the customers dropped at each step.", rows, columns, pl.col("step") == 0)


def _issues(edition: Edition) -> Iterator[Block]:
    if "data_issues" in edition.tables:
        keys = ["kind"] if edition.is_public else ["kind", "action"]
        kinds = edition.tables["data_issues"].group_by(keys).agg(pl.col("rows").sum()).sort(keys)
        columns: Columns = {
            "Problem": each("kind", spoken),
            "Cases": "rows",
            "What was done": each("action", for_readers),
        }
        yield table_of_known("Problems found in the data.", kinds, columns)


def _checks(edition: Edition) -> Iterator[Block]:
    if "checks" in edition.tables:
        rows, name = edition.tables["checks"], each("name", check_name)
        outcomes = rows.group_by("name").agg(pl.col("passed").all()).sort("passed", "name")
        yield table("Automatic checks.", outcomes, {"Check": name, "Passed": "passed"}, ~pl.col("passed"))
        if not edition.is_public:
            failed = rows.filter(~pl.col("passed")).sort("name", "lca", "message")
            failed = failed.unique(["name", "message"], keep="first", maintain_order=True)
            columns: Columns = {
                "Check that did not pass": name,
                "LCA": pl.col("lca").fill_null("All"),
                "Finding": pl.col("message").map_elements(for_readers, pl.String),
            }
            yield table("What the checks found.", failed, columns)
    if not edition.is_public:
        columns = {"Stage": each("asset", spoken), "LCA": "lca", "State": "state", "Why": "reason"}
        yield table("What is not up to date. Stale results are old, and missing ones absent.", edition.behind, columns)
