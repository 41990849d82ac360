"""Reads what a meter table says in words: its fuel, and the columns that label each row's channel and unit."""

import re
from collections.abc import Mapping
from pathlib import Path

import polars as pl

from negawatt.intake.formats.sources import SourceTable
from negawatt.intake.meters.headers import CHANNEL_OF_ROLE, ROLE_OF_SETTING, channel_of, role_of, unit_in
from negawatt.intake.meters.intervals import INTERVALS_S
from negawatt.intake.tables.cells import as_text
from negawatt.intake.tables.headers import header_words, squash
from negawatt.intake.tables.preamble import Preamble
from negawatt.intake.tables.time_columns import rewrite
from negawatt.intake.tables.times import as_times_of_day

IGNORED = -2
_OTHER_UNIT = r"(?i)(?<![a-z])(therms?|ccf|hcf|mcf|gallons|cubic (feet|met\w+)|m3|m³)(?![a-z\d])"
_FUEL_LABELS = r"resource|fuel(type)?|commodity|(service|meter|energy|utility)(type)?|typeof(readings?|service)"
UNIT_LABELS = r"uom|units?|unitofmeasure(ment)?|(usage|energy|reading)units?"
_REACTIVE = r"(?i)reactive|apparent|(?<![a-z])[km]?var?h?\b|\bvolt|power factor"
_SECTION = r"(?i)energy\s+(delivered|received)\s+time"
_MOST_LABELS = 20


def other_fuel(table: SourceTable) -> str | None:
    """The words that show a table to be of gas or water, in its headers or above them."""
    preamble, energy = Preamble(table.above_header), list(filter(unit_in, table.headers))
    said = [text for text in preamble.values(_FUEL_LABELS) if re.fullmatch(r"(?i)(natural )?(gas|water)\b\D*", text)]
    if not energy:
        said += [text for text in (*table.headers, *preamble.values(UNIT_LABELS)) if re.search(_OTHER_UNIT, text)]
    elif all("gas" in header_words(header) for header in energy):
        said += energy  # Some countries bill gas in kWh.
    titles = (
        re.search(r"(?i)\b(gas|water) (usage|use|consumption|interval|meter|data)\b", line) for line in preamble.lines
    )
    said += [found[0] for found in titles if found and "electric" not in found.string.lower()]
    return next((text.strip() for text in said if not re.search(r"(?i)electric|heater", text)), None)


def told_channels(channels: Mapping[str, str]) -> dict[str, int]:
    """The channel that the settings give each label, as `squash` spells it."""
    return {squash(label): CHANNEL_OF_ROLE.get(ROLE_OF_SETTING[name], IGNORED) for label, name in channels.items()}


def label_columns(
    sample: pl.DataFrame, named: Mapping[str, int], spare: Mapping[int, str], told: Mapping[str, int]
) -> dict[str, int]:
    """The `channel` and `unit` columns, where only their cells show them: `Active Import Interval (kW)` is both."""
    found = {name: named[name] for name in ("channel", "unit") if name in named}
    has_exports = any(role_of(header) == "export" and unit_in(header) for header in spare.values())
    for at in [*(named[name] for name in ("channel", "type", "unit") if name in named), *list(spare)[:50]]:
        cells = sample.to_series(at)
        if cells.dtype != pl.String or not cells.head(100).str.contains(r"^\W*\p{L}").any():
            continue
        # The words of a header or a note may stand once among the labels.
        counts = as_text(cells).drop_nulls().value_counts(name="rows")
        labels = counts.filter((pl.col("rows") > 1) | (pl.len() <= 2)).to_series().to_list()
        active = [label for label in labels if not re.search(_REACTIVE, label) and label != spare.get(at)]
        if not active or len(labels) > _MOST_LABELS:
            continue
        # `Solar` or `House` alone may only describe the customer.
        if any(squash(label) in told or _names_a_direction(label) for label in active) and not has_exports:
            found.setdefault("channel", at)
        if all(map(unit_in, active)):
            found.setdefault("unit", at)
    return found


def has_whole_site_label(cells: pl.Series, channels: Mapping[str, str]) -> bool:
    """Whether labels give consumption beside solar output, so that it may be more than came from the grid."""
    told = set(map(squash, channels))
    labels = as_text(cells.unique()).drop_nulls().head(_MOST_LABELS)
    roles = {role_of(label) for label in labels if squash(label) not in told}
    return "solar" in roles and bool(roles & {"home", "consumption"})


def _names_a_direction(label: str) -> bool:
    return (
        bool(re.search(r"(?i)import|export|delivered|received|generation|consumption|production", label))
        and channel_of(label) is not None
    )


def with_section_labels(table: SourceTable, written: SourceTable, scratch: Path, part_cells: int) -> SourceTable:
    """Adds a channel column to a download that repeats its header to switch between delivered and received energy.

    `written` is the table before its times were rewritten, with the same rows.
    """
    if (label := re.search(_SECTION, written.headers[0])) is None or written is table:
        return table
    labels = as_text(pl.concat(written.frames([0])).to_series()).str.extract(_SECTION)
    remaining = labels.fill_null(strategy="forward").fill_null(label[1])

    def channels(frame: pl.DataFrame) -> pl.Series:
        nonlocal remaining
        own, remaining = remaining.head(frame.height), remaining.slice(frame.height)
        return own.set(as_text(frame.to_series(1)).is_null(), None)

    def times(frame: pl.DataFrame) -> pl.Series:
        """A later header is a note, and not a reading with no time."""
        text = as_text(frame.to_series(0))
        return text.set(text.str.contains(_SECTION).fill_null(False), table.headers[0])

    return rewrite(table, [0], {table.headers[0]: times, "channel": channels}, scratch, part_cells)


def durations_s(cells: pl.Series) -> pl.Series:
    """Seconds, from cells such as `15`, `15 min`, `900` or `00:15:00`. A bare number up to 60 counts minutes."""
    text = as_text(cells).str.to_lowercase()
    number = text.str.extract(r"^(\d+)(\.0+)? ?(m|mins?|minutes?|s|secs?|seconds)?$").cast(pl.Int64, strict=False)
    in_minutes = (text.str.contains("m") | ((number <= 60) & ~text.str.contains("s"))).fill_null(False)
    clock_s = as_times_of_day(text.set(~text.str.contains(":").fill_null(False), None))["second"]
    return (number * 60).zip_with(in_minutes, number).fill_null(clock_s)


def gives_durations(cells: pl.Series) -> bool:
    """Whether a column states each reading's length."""
    lengths_s = durations_s(cells.unique()).drop_nulls()
    return not lengths_s.is_empty() and bool(lengths_s.is_in(INTERVALS_S.tolist()).all())
