"""Remembers each public version of a year, and finds the earlier ones that a new one could be subtracted from.

A record is confidential. It holds each participant's groups and dates, and each public or withheld group's load.
"""

import json
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import polars as pl

from negawatt import fingerprints
from negawatt.arrays import Array
from negawatt.dictionary.schema import ALL, AVERAGE
from negawatt.reports.blocks import listed
from negawatt.reports.edition import Edition
from negawatt.reports.headline_day import headline_day
from negawatt.reports.suppression import Rule, reveals

FOLDER = "reports/public_versions"
_CUSTOMER, _FORECAST = "customer", "forecast"
_SCHEMA = pl.Schema(
    {
        "occasion": pl.String,
        "group": pl.String,
        "meter_id": pl.String,
        "enrolled_on": pl.Date,
        "left_on": pl.Date,
        "is_public": pl.Boolean,
        "is_small": pl.Boolean,
        "customers": pl.Float64,
        "load": pl.Float64,
    }
)
"""`occasion` is an event's start, an NMEC period, `forecast` or `customer`. `group` is JSON, without the `All`s."""


def record_of(full: Edition, public: Edition, participants: pl.DataFrame, rule: Rule) -> pl.DataFrame:
    """What a public version shows, and whom it stands on. It has no rows if no result is public."""
    parts = []
    for name, occasion, load, rows in _results(full):
        key = [*full.group, *occasion.meta.root_names()]
        shown = public.tables.get(name, rows.clear()).select(*key, is_public=True).unique()
        is_small = ~rule.passes() if "meters" in rows.columns else pl.col("customers") < rule.min_meters
        parts.append(
            _with_group(full, rows.join(shown, key, "left")).select(
                "group",
                "customers",
                pl.col("is_public").fill_null(False),
                is_small=is_small,
                occasion=occasion,
                load=load,
            )
        )
    if not any(rows["is_public"].any() for rows in parts):
        return _SCHEMA.to_frame()
    customers = _with_group(full, participants).select("group", "meter_id", "enrolled_on", "left_on")
    parts.append(customers.with_columns(occasion=pl.lit(_CUSTOMER)))
    return pl.concat([_SCHEMA.to_frame(), *parts], how="diagonal_relaxed").sort("occasion", "group", "meter_id")


def _results(full: Edition) -> Iterator[tuple[str, pl.Expr, pl.Expr, pl.DataFrame]]:
    if "ex_post_events" in full.tables:
        events = full.tables["ex_post_events"].filter(pl.col("event") != AVERAGE)
        yield "ex_post_events", pl.col("starts_at").dt.strftime("%F %R"), pl.col("observed_kw"), events
    if "nmec_savings" in full.tables:
        months = full.tables["nmec_savings"].filter(pl.col("period") != ALL)
        yield "nmec_savings", pl.col("period"), pl.col("observed_kwh"), months
    if "ex_ante_summary" in full.tables:
        day = headline_day(full, None)
        same = {name: day[name] for name in ("forecast_year", "month", "scenario", "day_type", "level")}
        yield (
            "ex_ante_summary",
            pl.lit(_FORECAST),
            pl.col("reference_kw"),
            full.tables["ex_ante_summary"].filter(**same),
        )


def _with_group(edition: Edition, rows: pl.DataFrame) -> pl.DataFrame:
    groups, names = rows.select(edition.group).unique(), ["lca", *edition.segments.values()]
    texts = [
        json.dumps({name: value for name, value in zip(names, row, strict=True) if value != ALL}, sort_keys=True)
        for row in groups.rows()
    ]
    return rows.join(groups.with_columns(group=pl.Series(texts, dtype=pl.String)), edition.group)


def record_name(year: int, record: pl.DataFrame) -> str:
    """The file's place in the study. The same version always has the same name."""
    digest = fingerprints.of_value(record.with_columns(pl.col("load", "customers").round_sig_figs(9)).write_csv())
    return f"{FOLDER}/{year}/{digest[:12]}.parquet"


def subtraction_warning(root: Path, earlier: list[str], record: pl.DataFrame, rule: Rule) -> str:
    """What the versions recorded in some files would give away beside a new one; nothing if they are safe."""
    findings = []
    for name in earlier:
        try:
            causes = sorted(set(conflicts(pl.read_parquet((root / name).read_bytes(), schema=_SCHEMA), record, rule)))
        except pl.exceptions.PolarsError:
            causes = ["its record cannot be read"]
        if causes:
            written = date.fromtimestamp((root / name).stat().st_mtime)
            findings.append(f"that of {written} ({name}), since {listed(causes)}")
    if not findings:
        return ""
    return (
        f"The new public version could be subtracted from {'; and from '.join(findings)}. That can reveal a few "
        "customers' loads. If the earlier version was released, do not release this one beside it. If it never was, "
        "delete its record, and this warning will go."
    )


def conflicts(old: pl.DataFrame, new: pl.DataFrame, rule: Rule) -> Iterator[str]:
    """Each way in which two versions, set side by side, show more than the rule allows."""
    dates = ["enrolled_on", "left_on"]
    customers = old.filter(occasion=_CUSTOMER).join(new.filter(occasion=_CUSTOMER), "meter_id", "full", suffix="_new")
    kinds = customers.group_by("group", "group_new", *dates, *(f"{name}_new" for name in dates)).len()
    results, seen = new.filter(pl.col("occasion") != _CUSTOMER).partition_by("occasion", as_dict=True), set()
    for (occasion,), now in results.items():
        before = old.filter(occasion=occasion)
        if not (before["is_public"].any() and now["is_public"].any()):
            continue
        both = before.join(now, "group", suffix="_new")
        same_load, same_count = (
            ((pl.col(name) - pl.col(f"{name}_new")).abs() <= 1e-9 * pl.col(name).abs())
            for name in ("load", "customers")
        )
        shown = both.filter("is_public", "is_public_new")
        if occasion == _FORECAST:
            regrown = both.filter(~pl.col("is_public_new"), same_load, ~same_count)
            if regrown.height and not shown.filter(~same_load).is_empty():
                yield "the enrollment forecast of withheld groups has changed"
        elif not shown.filter(same_count, ~same_load).is_empty():
            yield "observed loads have changed, as they do when readings are restated"
        atoms = _atoms(kinds, str(occasion), before, now)
        layout = (
            atoms.write_csv(),
            *(rows.select("group", "is_public", "is_small").write_csv() for rows in (before, now)),
        )
        if layout not in seen and atoms.height:
            seen.add(layout)
            known = np.vstack(
                [_members(before.filter("is_public"), atoms["old"]), _members(now.filter("is_public"), atoms["new"])]
            )
            if reveals(known, atoms["len"].to_numpy(), _members(now.filter("is_small"), atoms["new"]), rule.min_meters):
                yield "their public groups differ by a group that is too small"


def _atoms(kinds: pl.DataFrame, occasion: str, before: pl.DataFrame, now: pl.DataFrame) -> pl.DataFrame:
    """The customers counted on an occasion, by their finest group in the `old` version and in the `new`."""

    def counted(suffix: str, results: pl.DataFrame) -> pl.Expr:
        group = pl.col(f"group{suffix}")
        is_counted = group.is_in(results["group"].implode())
        if occasion != _FORECAST:
            day = date.fromisoformat(f"{occasion}-01"[:10])
            is_counted &= (pl.col(f"enrolled_on{suffix}") <= day) & (pl.col(f"left_on{suffix}") > day).fill_null(True)
        return pl.when(is_counted).then(group)

    atoms = kinds.group_by(old=counted("", before), new=counted("_new", now)).agg(pl.col("len").sum())
    return atoms.filter(pl.col("old").is_not_null() | pl.col("new").is_not_null()).sort("old", "new")


def _members(groups: pl.DataFrame, cells: pl.Series) -> Array:
    """`group x cell`: whether each group takes in each cell."""
    wanted, values = (
        [json.loads(each).items() for each in groups["group"]],
        [each and json.loads(each) for each in cells],
    )
    inside = [[bool(cell) and group <= cell.items() for cell in values] for group in wanted]
    return np.array(inside, float).reshape(len(wanted), len(values))
