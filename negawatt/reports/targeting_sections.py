"""The report's account of whom to enroll. A public edition never has its table."""

from collections.abc import Iterator

import polars as pl

from negawatt.reports import charts
from negawatt.reports.blocks import Block, Columns, Figure, Section, count, number, table
from negawatt.reports.edition import Edition

_SHARE, _CLEAR_SE = 0.2, 2.0
_RANKINGS = {"targeted_mw": "By expected impact", "by_size_mw": "By size alone", "random_mw": "At random"}
_METHOD = (
    "Each participant's expected impact is what customers with similar loads and attributes delivered, moved toward "
    "its own record as far as that stands out from noise. To test the ranking, events were left out in turn: the "
    "ranking came from the others, and the impacts below from those left out."
)
_CAUTION = (
    "The table targeting also gives an expected impact for each non-participant. It assumes that they would respond as "
    "similar participants do. Those who chose to join may differ from those who did not, so expect less of them."
)


def targeting_sections(edition: Edition) -> Iterator[Section]:
    if edition.is_public or "targeting_curve" not in edition.tables:
        return
    curve = edition.tables["targeting_curve"]
    lines = pl.concat(
        curve.select(series=pl.lit(label), x=100 * pl.col("share"), y=name) for name, label in _RANKINGS.items()
    )
    views = {"MW": charts.lines("Share of participants enrolled (%)", "Impact (MW)")}
    columns: Columns = {"Enrolled (%)": (100 * pl.col("share")).round().cast(pl.Int64), "Customers": count("customers")}
    columns |= {f"{label} (MW)": name for name, label in _RANKINGS.items()}
    finding = _finding(curve)
    blocks: list[Block] = [
        finding,
        _METHOD,
        Figure("The impact of a share of the participants, in events that the ranking did not see.", views, lines),
        table("The same, for some shares.", curve.filter(pl.col("share").is_in([0.1, 0.2, 0.3, 0.5, 1.0])), columns),
        _CAUTION,
    ]
    yield Section("Whom to enroll", blocks, findings=[finding], key="targeting")


def _finding(curve: pl.DataFrame) -> str:
    fifth, whole_mw = curve.filter(share=_SHARE).row(0, named=True), curve["random_mw"][-1]
    ours, by_size, at_random = (f"{number(fifth[name])} MW" for name in _RANKINGS)
    if fifth["targeted_mw"] - fifth["random_mw"] <= _CLEAR_SE * fifth["over_random_se_mw"]:
        return (
            "Ranking participants by expected impact did no better than choosing them at random, within its error, so "
            "these results give no ground for targeting."
        )
    lead = (
        f"The fifth of participants with the highest expected impact delivered {ours} of the program's "
        f"{number(whole_mw)} MW in events that the ranking did not see."
    )
    if fifth["targeted_mw"] - fifth["by_size_mw"] <= _CLEAR_SE * fifth["over_size_se_mw"]:
        return f"{lead} That is no better, within its error, than ranking by size alone ({by_size}), which is simpler."
    return f"{lead} The largest fifth delivered {by_size}, and a fifth chosen at random {at_random}."
