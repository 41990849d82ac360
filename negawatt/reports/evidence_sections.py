"""The report's evidence that the estimates can be trusted, and its account of the data."""

from collections.abc import Iterator

import polars as pl

from negawatt.reports import charts
from negawatt.reports.blocks import Columns, Figure, Section, TableBlock, number, table
from negawatt.reports.edition import Edition
from negawatt.reports.public import whole_attrition

_ANALYSES = {"ex_post": "Ex post", "ex_ante": "Ex ante", "nmec": "NMEC", "profiles": "Granular profiles"}


def evidence_sections(edition: Edition) -> Iterator[Section]:
    if blocks := [*_balance(edition), *_placebos(edition), *_tournament(edition), *_specifications(edition)]:
        yield Section("Validation", blocks)
    if tables := [*_attrition(edition), *_issues(edition), *_checks(edition)]:
        yield Section("Data and checks", tables)


def _spoken(column: str) -> pl.Expr:
    return pl.col(column).str.replace_all("_", " ")


def _balance(edition: Edition) -> Iterator[str | Figure]:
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
    caption = "Match balance: participants' mean minus that of the others. A feature such as he18 is hour ending 18."
    yield Figure(caption, {"": charts.balance()}, points.with_columns(pl.col("series").replace(names)), {"lca": "LCA"})


def _placebos(edition: Edition) -> Iterator[str | Figure]:
    if (rows := edition.whole_program("placebo_impacts")).is_empty():
        return
    days = rows.group_by("date").agg(value=pl.col("impact_kw").mean()).drop_nulls().sort("date")
    mean, spread = days.select(mean=pl.col("value").mean(), spread=(pl.col("value") ** 2).mean().sqrt()).row(0)
    yield (
        f"A placebo treats a comparison day as an event, so its true impact is zero. Over {days.height} days, the "
        f"placebos average {number(mean)} kW a customer, and their root mean square is {number(spread)} kW."
    )
    chart = charts.columns("Comparison day", "Placebo impact (kW per customer)", intervals=False)
    caption = "The placebo impact on each comparison day, averaged over the events that use the day."
    yield Figure(caption, {"": chart}, days.select("value", label=pl.col("date").cast(pl.String)))


def _tournament(edition: Edition) -> Iterator[TableBlock | Figure]:
    if "tournament" not in edition.tables:
        return
    rows = edition.tables["tournament"].sort(
        ~pl.col("chosen"), "round", "rmse_kw", nulls_last=True, maintain_order=True
    )
    columns = {
        "Candidate": "candidate",
        "Round": "round",
        "Bias (%)": "bias_pct",
        "Bias (kW each)": "bias_kw",
        "RMSE (kW each)": "rmse_kw",
    }
    columns |= {"Outcome": "reason"} if "reason" in rows.columns else {"Chosen": "chosen"}
    caption = "The tournament: errors on held-out comparison days. The first candidate gave the results."
    yield table(caption, rows, columns, pl.col("chosen"))
    if "tournament_shapes" in edition.tables:
        shapes = rows.select("candidate").join(
            edition.tables["tournament_shapes"], "candidate", maintain_order="left_right"
        )
        lines = shapes.select("candidate", x="hour_ending", Metered="observed_kw", Predicted="reference_kw")
        points = lines.unpivot(index=["candidate", "x"], variable_name="series", value_name="y")
        chart = charts.lines("Hour ending", "Load (kW per customer)")
        yield Figure("The mean held-out day.", {"": chart}, points, {"candidate": "Candidate"})


def _specifications(edition: Edition) -> Iterator[TableBlock]:
    if "specification_scores" in edition.tables:
        columns = {
            "Model": "model",
            "Group": "search_group",
            "Follows weather": "weather_sensitive",
            "Specification": "specification",
            "Meters": "meters",
            "Bias (%)": "mpe_pct",
            "Absolute error (%)": "mape_pct",
        }
        caption = "The regression chosen for each group, and its errors on event-like days left out."
        yield table(caption, edition.tables["specification_scores"].filter("chosen"), columns)


def _attrition(edition: Edition) -> Iterator[TableBlock]:
    if "attrition" in edition.tables:
        columns: Columns = {
            "Analysis": pl.col("analysis").replace(_ANALYSES),
            "Customers": pl.col("role").replace({"participant": "Participants", "pool": "Control pool"}),
            "Step": "reason",
            "Dropped": "dropped",
            "Remaining": "remaining",
        }
        rows = whole_attrition(edition.tables["attrition"])
        yield table("Attrition: the customers dropped at each step.", rows, columns, pl.col("step") == 0)


def _issues(edition: Edition) -> Iterator[TableBlock]:
    if "data_issues" in edition.tables:
        rows = edition.tables["data_issues"]
        actions = {} if edition.is_public else {"What was done": "action"}
        kinds = rows.group_by("kind", *actions.values()).agg(pl.col("rows").sum()).sort("kind", *actions.values())
        yield table("Problems found in the data.", kinds, {"Problem": _spoken("kind"), "Cases": "rows", **actions})


def _checks(edition: Edition) -> Iterator[TableBlock]:
    if "checks" in edition.tables:
        rows = edition.tables["checks"]
        outcomes = rows.group_by("name").agg(pl.col("passed").all()).sort("passed", "name")
        columns: Columns = {"Check": _spoken("name"), "Passed everywhere": "passed"}
        yield table("Automatic checks.", outcomes, columns, ~pl.col("passed"))
        if not edition.is_public:
            failed = rows.filter(~pl.col("passed")).sort("name", "lca")
            yield table(
                "What the checks warn of.", failed, {"Check": _spoken("name"), "LCA": "lca", "Finding": "message"}
            )
    if not edition.is_public:
        columns = {"Stage": "asset", "LCA": "lca", "State": "state", "Why": "reason"}
        yield table("What is not up to date. Stale results are old, and missing ones absent.", edition.behind, columns)
