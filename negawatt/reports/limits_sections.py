"""What the results cannot be relied on for, and the analyst's recommendations."""

from collections.abc import Iterator

import polars as pl

from negawatt.reports.blocks import Section, bullet, counted, listed
from negawatt.reports.edition import Edition
from negawatt.reports.event_minutes import CLOCK_HOURS, IS_AVERAGE, filed_events, in_average
from negawatt.reports.event_rows import whole_program_events
from negawatt.reports.everyday_sections import everyday_limits
from negawatt.reports.headline_day import BEYOND_THE_DATA, day_name, headline_day
from negawatt.reports.plain_words import check_name, for_readers
from negawatt.workflows.steps import INTAKE

_FEW_EVENTS = 3


def limits_sections(edition: Edition) -> Iterator[Section]:
    limits = [*_ex_post(edition), *_ex_ante(edition), *_savings(edition), *everyday_limits(edition)]
    limits += [
        f"The automatic check “{check_name(name)}” did not pass.{_finding(edition, name)}"
        for name in _failed_checks(edition)
    ]
    yield Section("Limits", [*map(bullet, limits)], key="limits")
    yield Section("Recommendations", [], key="recommendations")


def summary_caveat(edition: Edition) -> Iterator[str]:
    if failed := _failed_checks(edition):
        total = edition.tables["checks"]["name"].n_unique()
        yield f"Of {counted(total, 'automatic check')} on the data and methods, {len(failed)} did not pass. See Limits."


def _failed_checks(edition: Edition) -> list[str]:
    checks = edition.tables.get("checks")
    return [] if checks is None else sorted(checks.filter(~pl.col("passed"))["name"].unique())


def _finding(edition: Edition, name: str) -> str:
    """What a check found for the whole program. Findings about files, or one LCA, are left to the appendix."""
    if edition.is_public:
        return ""
    whole = edition.tables["checks"].filter(
        ~pl.col("passed"), pl.col("lca").is_null(), pl.col("asset") != INTAKE, name=name
    )
    return f" {for_readers(whole['message'][0])}" if whole.height else " See the appendix on data and checks."


def _ex_post(edition: Edition) -> Iterator[str]:
    if "ex_post_events" not in edition.tables:
        return
    events, methods = whole_program_events(edition, filed_events(edition)), edition.tables["ex_post_events"]["method"]
    yield (
        "Ex post intervals cover the error in estimating what these customers did on these days. They do not cover how "
        "other customers, or the same ones in another year, would respond."
    )
    if "customer_regression" in methods:
        yield (
            "There is no control group, so anything else that moved participants' loads on event days alone is "
            "counted as impact."
        )
    elif "match_balance" in edition.tables and "randomized" not in methods:
        yield (
            "Controls were matched, not drawn by lot. A difference from participants that appears only on event days "
            "is counted as impact."
        )
    if 0 < (averaged := in_average(events).height) < _FEW_EVENTS:
        yield f"The average event rests on only {counted(averaged, 'event')}."
    if diluted := events.filter(~IS_AVERAGE, basis=CLOCK_HOURS).height:
        yield (
            f"For {counted(diluted, 'event')} that started or ended within an hour, only hourly estimates are "
            "available. They are likely to understate the impact."
        )


def _ex_ante(edition: Edition) -> Iterator[str]:
    if "ex_ante_summary" not in edition.tables:
        return
    yield (
        "The forecast takes the enrollment forecast as given, and assumes that future customers will respond as "
        "today's do. Its intervals are for the mean of such days, and a single event will vary more."
    )
    day = headline_day(edition, edition.options.scenario)
    if beyond := [reason for flag, reason in BEYOND_THE_DATA.items() if day.get(flag)]:
        yield f"The {day_name(day)} is an extrapolation: {listed(beyond)}."
    yield from filter(None, [edition.changes.get("ex_ante_summary")])


def _savings(edition: Edition) -> Iterator[str]:
    if "nmec_savings" in edition.tables:
        yield (
            "Savings cover only the sites and hours that were measured. Nothing is added for gaps, or for sites that "
            "were dropped."
        )
