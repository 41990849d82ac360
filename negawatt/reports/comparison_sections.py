"""The report's comparisons: with last year's results, and between past events and the forecast."""

import calendar
import re
from collections.abc import Iterator

import polars as pl

from negawatt.dictionary.schema import ALL
from negawatt.reports import charts
from negawatt.reports.blocks import Block, Columns, Figure, Section, amount, count, number, table, under
from negawatt.reports.edition import Edition
from negawatt.reports.event_minutes import IS_AVERAGE, IS_PARTIAL
from negawatt.reports.event_rows import ESTIMATES, EVENT, HOURS, IS_TOTAL, with_earlier_years
from negawatt.reports.headline_day import day_name, headline_day
from negawatt.reports.labels import lowered, one_way
from negawatt.reports.plain_words import capitalized, each

_TITLES = {
    "prior ex post to ex post": "Last year's events and this year's",
    "prior ex ante to ex post": "Last year's forecast and this year's events",
    "ex post to ex ante": "This year's events and the forecast",
    "prior ex ante to ex ante": "Last year's forecast and this year's",
}
_CAUSES = {
    "model fit": "how the forecast model fits past events",
    "enrollment": "enrollment",
    "customer mix": "the mix of customers",
    "weather": "the weather",
    "window": "the hours of the event",
    "hours averaged": "the hours that are averaged",
    "performance": "customers' performance",
    "unexplained": "what the model does not explain",
    "other causes": "customer mix, performance and model fit together",
}
_LARGE_GAP = 0.25
_IS_RESULT = pl.col("factor").is_in(["start", "end"])


def comparison_sections(edition: Edition) -> Iterator[Section]:
    day = headline_day(edition, edition.options.scenario) if "ex_ante_summary" in edition.tables else {}
    walks = _leading_walks(edition, day.get("scenario"))
    first, second, third, fourth = _TITLES
    more = {first: _earlier_events(edition), second: _backtest(edition), fourth: _prior_forecast(edition, day)}
    blocks = [
        block
        for name in {**_TITLES, **walks}
        for block in under(_TITLES.get(name, capitalized(name)), [*_walk(walks.get(name)), *more.get(name, ())])
    ]
    if walks:
        lead = "Each walk goes from one result to another, a cause at a time. The changes add up to the difference."
        blocks = [lead, _walk_figure(edition, walks), *blocks]
    findings = [_since_last_year(edition, walks.get(first)), _gap_to_forecast(walks.get(third))]
    yield Section("Comparisons", blocks, findings=[" ".join(each) for each in findings], key="comparisons")


def _described(text: str) -> str:
    """`2025 ex ante for 2026-08, Typical event` reads `2025 forecast for August 2026, typical event day`."""
    text = re.sub(
        r"ex ante for (\d{4})-(\d\d)", lambda at: f"forecast for {calendar.month_name[int(at[2])]} {at[1]}", text
    )
    text = text.replace("Their shares by", "Customers' shares by")
    return text.replace(", Typical event", ", typical event day").replace(", Monthly peak", ", peak day")


def _leading_walks(edition: Edition, scenario: str | None) -> dict[str, pl.DataFrame]:
    """The whole program's walk for each comparison, in the scenario that the report leads with."""
    if (rows := edition.whole_program("reconciliation")).is_empty():
        return {}
    rows = rows.sort(pl.col("scenario") != (scenario or ""), maintain_order=True)
    rows = rows.filter(pl.col("scenario").eq_missing(pl.col("scenario").first().over("comparison")))
    return {
        str(name): steps.sort("step")
        for (name,), steps in rows.sort("comparison").partition_by("comparison", as_dict=True).items()
    }


def _largest_cause(steps: pl.DataFrame) -> str:
    for step in steps.drop_nulls("change_mw").sort(pl.col("change_mw").abs(), maintain_order=True).tail(1).to_dicts():
        verb = "adds" if step["change_mw"] >= 0 else "takes away"
        return (
            f"The largest cause is {_CAUSES.get(step['factor'], step['factor'])}, which {verb} "
            f"{amount(abs(step['change_mw']), 'MW')}."
        )
    return ""


def _walk(steps: pl.DataFrame | None) -> Iterator[Block]:
    if steps is None:
        return
    start, end = (steps.row(at, named=True) for at in (0, -1))
    yield (
        f"The impact goes from {amount(start['impact_mw'], 'MW')} to {amount(end['impact_mw'], 'MW')}. "
        f"{_largest_cause(steps)}"
    )
    columns: Columns = {
        "Step": each("description", _described),
        "Customers": count("customers"),
        "Level (kW each)": "impact_kw",
        "Level (MW)": "impact_mw",
        "Change (MW)": "change_mw",
    }
    weather = f", in {start['scenario']} weather" * bool(start["scenario"])
    walk = table(f"From {start['comparison']}{weather}.", steps, columns, _IS_RESULT)
    for at in (0, -1):
        walk.rows[at] = (*walk.rows[at][:-1], "")
    yield walk


def _walk_figure(edition: Edition, leading: dict[str, pl.DataFrame]) -> Figure:
    first = leading.get("ex post to ex ante", next(iter(leading.values()))).row(0, named=True)
    change = pl.col("change_mw")
    is_first = (pl.col("comparison") == first["comparison"]) & pl.col("scenario").eq_missing(first["scenario"])
    steps = edition.tables["reconciliation"].sort(pl.col("lca") != ALL, ~is_first, maintain_order=True)
    amounts = steps.select(pl.coalesce(change, "impact_mw")).to_series()
    decimals = 3 if max(amounts.drop_nulls().abs(), default=0) < 10 else 1
    name = pl.when(_IS_RESULT).then(each("description", _described)).otherwise(each("factor", str))
    rows = steps.select(
        "lca",
        walk=pl.concat_str("From " + pl.col("comparison"), "scenario", separator=", ", ignore_nulls=True),
        label=pl.format("{}. {}", pl.col("step") + 1, name),
        before=pl.when(_IS_RESULT).then(0).otherwise(pl.col("impact_mw") - change),
        after="impact_mw",
        kind=pl.when(_IS_RESULT)
        .then(pl.lit("Result"))
        .when(change < 0)
        .then(pl.lit("Decrease"))
        .otherwise(pl.lit("Increase")),
        text=pl.Series([number(each, decimals) for each in amounts]),
    )
    choices = {"walk": "Walk", "lca": "LCA"}
    return Figure("From one result to another.", {"": charts.walk()}, rows, choices, printed=lowered(rows["walk"][0]))


def _averages(edition: Edition) -> pl.DataFrame:
    """The average event of this year and of earlier ones, by group, with a `year`."""
    if not {"earlier_events", "ex_post_events"} <= edition.tables.keys():
        return pl.DataFrame(schema={"by": pl.String, "year": pl.Int32})
    years = with_earlier_years(edition, edition.tables["ex_post_events"])
    return one_way(edition, years.filter(IS_AVERAGE).drop_nulls("impact_kw"))


def _since_last_year(edition: Edition, walk: pl.DataFrame | None) -> Iterator[str]:
    years = _averages(edition).filter(IS_TOTAL, pl.col("year") >= edition.year - 1).sort("year")
    if years.height == 2:
        before, now = years.to_dicts()
        yield (
            f"In {before['year']}, the average event delivered {amount(before['impact_mw'], 'MW')}, or "
            f"{amount(before['impact_kw'], 'kW')} for each of {number(before['customers'], 0)} customers."
        )
        change_mw = now["impact_mw"] - before["impact_mw"]
        yield f"This year's is {amount(abs(change_mw), 'MW')} {'higher' if change_mw >= 0 else 'lower'}."
        if walk is not None:
            yield _largest_cause(walk)


def _gap_to_forecast(walk: pl.DataFrame | None) -> Iterator[str]:
    """A reader who sees a forecast far from what was measured needs to know why."""
    start_mw, end_mw = (None, None) if walk is None else walk["impact_mw"].gather([0, -1])
    if walk is not None and start_mw and end_mw is not None and abs(end_mw / start_mw - 1) > _LARGE_GAP:
        yield f"The forecast is well {'above' if end_mw > start_mw else 'below'} this year's average event."
        yield _largest_cause(walk)


def _earlier_events(edition: Edition) -> Iterator[Block]:
    averages = _averages(edition)
    if (years := averages.filter(IS_TOTAL).sort("year")).height < 2:
        return
    is_partial = years.filter(IS_PARTIAL).height > 0
    note = "Impacts here are from the clock hours that events touch, not their own minutes." * is_partial
    columns: Columns = {"Year": pl.col("year").cast(pl.String), "Hours": HOURS, **ESTIMATES}
    yield table("The average event of each year.", years, columns, pl.col("year") == edition.year, note)
    last = edition.year - 1
    both = averages.filter(year=edition.year).join(averages.filter(year=last), ["by", "label"], maintain_order="left")
    columns = {"Group": "label"}
    for unit, name in (("kW each", "impact_kw"), ("MW", "impact_mw")):
        columns |= {f"{last} ({unit})": f"{name}_right", f"{edition.year} ({unit})": name}
    columns["Change (MW)"] = pl.col("impact_mw") - pl.col("impact_mw_right")
    if both.height > 1:
        yield table(
            f"The average event's impact in {last} and {edition.year}, by group.", both, columns, IS_TOTAL, note
        )


def _backtest(edition: Edition) -> Iterator[Block]:
    if not (rows := edition.whole_program("ex_ante_backtest")).is_empty():
        columns: Columns = {
            "Event": EVENT,
            "Forecast (kW each)": "forecast_kw",
            "Ex post, clock hours (kW each)": "ex_post_kw",
            "Error (%)": "error_pct",
        }
        caption = f"The {rows['fitted_year'][0]} model, given this year's weather and customers, against ex post."
        yield table(caption, rows.sort(IS_AVERAGE, "starts_at"), columns, IS_AVERAGE)


def _prior_forecast(edition: Edition, day: dict[str, object]) -> Iterator[Block]:
    if not day or "prior_forecast" not in edition.tables:
        return
    same = {name: day[name] for name in ("month", "scenario", "day_type", "level")}
    before, now = (edition.whole_program(name).filter(**same) for name in ("prior_forecast", "ex_ante_summary"))
    columns: Columns = {"Year": pl.col("forecast_year").cast(pl.String)}
    for year, suffix in ((edition.year - 1, "_right"), (edition.year, "")):
        columns |= {
            f"{year} study: customers": count(f"customers{suffix}"),
            f"{year} study (kW each)": f"impact_kw{suffix}",
            f"{year} study (MW)": f"impact_mw{suffix}",
        }
    caption = f"The two studies' forecasts for the {day_name(day)}, over the RA window, in {day['scenario']} weather."
    yield table(caption, now.join(before, "forecast_year", maintain_order="left"), columns)
