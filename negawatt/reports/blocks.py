"""What a report is made of. All text is plain: the writers escape it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from typing import Any, Literal, NamedTuple

import polars as pl

Spec = dict[str, Any]
Columns = dict[str, str | pl.Expr]
"""A table's columns, by header."""
GAP, WITHHELD = "n/a", "withheld"
_MINUS = "\N{MINUS SIGN}"


@dataclass(frozen=True)
class TableBlock:
    caption: str
    headers: list[str]
    rows: list[tuple[str, ...]]
    is_number: list[bool]
    is_marked: list[bool]
    """Rows to set in bold, such as totals."""
    kind: str = "table"
    note: str = ""


@dataclass(frozen=True)
class Figure:
    """A Vega-Lite chart of some rows. The reader's choices filter the rows before it is drawn."""

    caption: str
    views: Mapping[str, Spec]
    """Charts by the name of their units. With several, the reader picks one."""
    rows: pl.DataFrame
    """The first row gives the first choices. A `note` column is shown under the chart."""
    choices: Mapping[str, str] = field(default_factory=dict)
    """The label of each column that has a selector."""
    kind: str = "figure"
    printed: str = ""
    """What the first choices show, for the caption of a copy that has no selectors."""

    def first_rows(self) -> pl.DataFrame:
        return self.rows.filter(True, *(pl.col(name) == self.rows[name][0] for name in self.choices))


class Run(NamedTuple):
    text: str
    bold: bool = False
    italic: bool = False
    subscript: bool = False


@dataclass(frozen=True)
class Paragraph:
    """Text in some style. A plain paragraph can be a `str`."""

    runs: Sequence[Run]
    kind: Literal["text", "heading", "bullet", "numbered", "equation"] = "text"

    @property
    def text(self) -> str:
        return "".join(run.text for run in self.runs)


Block = str | Paragraph | TableBlock | Figure


@dataclass(frozen=True)
class Headline:
    label: str
    value: str
    interval: str
    detail: str


@dataclass(frozen=True)
class Section:
    heading: str
    blocks: Sequence[Block]
    headlines: Sequence[Headline] = ()
    findings: Sequence[str] = ()
    """Paragraphs for the executive summary."""
    key: str = ""
    """The name of the analyst's file in `text/` that opens the section."""
    is_appendix: bool = False


def heading(text: str) -> Paragraph:
    return Paragraph([Run(text)], "heading")


def bullet(text: str) -> Paragraph:
    return Paragraph([Run(text)], "bullet")


def equation(text: str) -> Paragraph:
    """From the product's own words, in which `_{...}` is a subscript."""
    parts = re.split(r"_\{(.*?)\}", text)
    return Paragraph([Run(part, subscript=at % 2 == 1) for at, part in enumerate(parts) if part], "equation")


def under(title: str, blocks: Iterable[Block]) -> list[Block]:
    """A subsection, or nothing if it would be empty."""
    kept = [block for block in blocks if has_content(block)]
    return [heading(title), *kept] if kept else []


def has_content(block: Block) -> bool:
    return bool(len(block.rows) if isinstance(block, TableBlock | Figure) else block)


def table(
    caption: str,
    rows: pl.DataFrame,
    columns: Mapping[str, str | pl.Expr],
    marked: pl.Expr | None = None,
    note: str = "",
) -> TableBlock:
    """Columns by header. Each column of numbers gets the decimals that its size calls for.

    In a row with `is_withheld`, a number that is missing reads `withheld`.
    """
    if rows.is_empty():
        return TableBlock(caption, list(columns), [], [], [])
    values = rows.select(
        (pl.col(column) if isinstance(column, str) else column).alias(str(at))
        for at, column in enumerate(columns.values())
    )
    texts = [_column_text(header, column) for header, column in zip(columns, values, strict=True)]
    is_marked = [False] * rows.height if marked is None else rows.select(marked).to_series().to_list()
    is_number = [column.dtype.is_numeric() or column.dtype == pl.Struct for column in values]
    cells = list(zip(*texts, strict=True))
    for at in rows["is_withheld"].arg_true() if "is_withheld" in rows.columns else ():
        cells[at] = tuple(WITHHELD if cell == GAP else cell for cell in cells[at])
    return TableBlock(caption, list(columns), cells, is_number, is_marked, note=note)


def table_of_known(
    caption: str, rows: pl.DataFrame, columns: Columns, marked: pl.Expr | None = None, note: str = ""
) -> TableBlock:
    """A table of those columns that the rows have, since a public edition has fewer."""
    kept = {
        header: column
        for header, column in columns.items()
        if set([column] if isinstance(column, str) else column.meta.root_names()) <= set(rows.columns)
    }
    return table(caption, rows, kept, marked, note)


def span(low: str | pl.Expr, high: str | pl.Expr) -> pl.Expr:
    """A column of intervals."""
    return pl.struct(low=low, high=high)


def count(column: str) -> pl.Expr:
    return pl.col(column).round().cast(pl.Int64)


def in_mw(column: str) -> pl.Expr:
    return pl.col(column) * pl.col("customers") / 1000


def decimals_for(size: float) -> int:
    return 0 if size >= 1000 else 1 if size >= 100 else 2 if size >= 10 else 3 if size >= 0.05 or not size else 4


def number(value: float | None, decimals: int | None = None) -> str:
    if value is None or value != value:
        return GAP
    return f"{value:z,.{decimals_for(abs(value)) if decimals is None else decimals}f}".replace("-", _MINUS)


def between(low: float | None, high: float | None) -> str:
    """An interval, with as many decimals at each end."""
    if low is None or high is None:
        return GAP
    decimals = decimals_for(max(abs(low), abs(high)))
    return f"{number(low, decimals)} to {number(high, decimals)}"


def amount(value: float | None, unit: str) -> str:
    """For a sentence: three significant digits and the unit, such as `67.6 MW`."""
    size = abs(value or 0)
    return f"{number(value, 0 if size >= 100 else 1 if size >= 10 else 2 if size >= 1 else None)} {unit}"


def counted(count: float, noun: str) -> str:
    """Such as `1 event` or `1,200 customers`."""
    return f"{count:,.0f} {noun}{'s' * (round(count) != 1)}"


def listed(values: Iterable[object]) -> str:
    """Such as `a, b and c`."""
    *most, last = [str(each) for each in values] or [""]
    return f"{', '.join(most)} and {last}" if most else last


def long_date(day: date) -> str:
    return f"{day:%B} {day.day}, {day.year}"


def window(starts_at: datetime, ends_at: datetime | None) -> str:
    """Such as `14:00-19:00`, with the days that it runs past midnight."""
    ends_at = ends_at or starts_at
    days = ((ends_at - timedelta(microseconds=1)).date() - starts_at.date()).days
    return f"{starts_at:%H:%M}\N{EN DASH}{ends_at:%H:%M}" + f" +{days}d" * (days > 0)


def _column_text(header: str, column: pl.Series) -> list[str]:
    if column.dtype == pl.Struct:
        ends = column.struct.unnest()
        decimals = _decimals(header, (ends["low"] + ends["high"]) / 2)
        return [
            GAP if low is None else f"{number(low, decimals)} to {number(high, decimals)}" for low, high in ends.rows()
        ]
    if column.dtype.is_numeric():
        decimals = 0 if column.dtype.is_integer() else _decimals(header, column)
        return [number(value, decimals) for value in column.cast(pl.Float64)]
    return [_text(value) for value in column]


def _decimals(header: str, column: pl.Series) -> int:
    if "$" in header:
        return 2
    if "°F" in header or ("%" in header and "interval" not in header):
        return 1
    return decimals_for(max(column.cast(pl.Float64).fill_nan(None).drop_nulls().abs(), default=0))


def _text(value: object) -> str:
    if isinstance(value, bool):
        return "Yes" if value else "No"
    return "" if value is None else value.isoformat() if isinstance(value, date) else str(value)
