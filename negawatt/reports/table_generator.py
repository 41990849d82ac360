"""The workbook that both table generators are: drop-downs, a 24-hour table and a chart, filled by formulas.

Source of the layout: "2023 Load Impact Evaluation of California Statewide Base Interruptible Programs (BIP) for
Non-Residential Customers: Ex-post and Ex-ante Report", Table 4.6.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from io import BytesIO
from itertools import product
from pathlib import Path
from typing import Any

import polars as pl
import xlsxwriter
from xlsxwriter.utility import xl_col_to_name, xl_rowcol_to_cell

from negawatt.arrays import HOURS
from negawatt.dictionary.schema import ALL
from negawatt.errors import InputError
from negawatt.intake.files import SETTINGS_FILE
from negawatt.reports.data_sheets import write_with_data
from negawatt.reports.formulas import NOT_AVAILABLE, Number, Text, constant, degree_hours, total, words
from negawatt.reports.palette import BLUE, GREEN, ORANGE

PERCENTILES = ("p10", "p30", "p50", "p70", "p90")
TOTAL, PER_CUSTOMER = "Total (MW)", "Per customer (kW)"
MOST_ROWS = 1_048_575
COOLING_BASE_F = 75
_TOP, _LEFT = 4, 3
"""The table's header row and first column, from 0."""
_FIRST_HOUR = _TOP + 2
_COLUMNS = ("reference", "observed", "impact", "temp", *PERCENTILES)
_NAVY, _PALE, _FULL_HOUR, _PARTIAL_HOUR = "#1F3A5F", "#EEF2F7", "#CFE3F5", "#FCEBC8"


@dataclass(frozen=True)
class Choice:
    """A drop-down, which picks the rows with one value in a column."""

    label: str
    column: str
    options: Sequence[str | int]
    first: str | int


@dataclass(frozen=True)
class Line:
    """A row of the table, in kW a customer."""

    reference: Number
    impact: Number
    temp: Number
    percentiles: Sequence[Number]
    customers: Number | None = None
    """Those that the row's MW are for, if they may be fewer than the day's."""


def within_limits(
    days: pl.DataFrame, segments: Sequence[str], fits: Callable[[pl.DataFrame], bool]
) -> tuple[pl.DataFrame, list[str]]:
    """Leaves out the groups that cross the most segments until the rest fit, and gives the notice that says so."""
    crossed = pl.sum_horizontal(pl.lit(0), *(pl.col(name) != ALL for name in segments))
    for most in range(len(segments), -1, -1):
        kept = days.filter(crossed <= most)
        if kept.height <= MOST_ROWS and fits(kept):
            break
    if kept.height > MOST_ROWS:
        cause = f"a table generator would need {kept.height:,} rows, and Excel allows {MOST_ROWS:,}"
        raise InputError(SETTINGS_FILE, cause, "Turn it off under [reports], and read the CSV tables instead.")
    if kept.height == days.height:
        return days, []
    return kept, [
        f"To stay within Excel's limits, this file has no group with more than {most} of the segments set to other "
        "than All."
    ]


def hourly_names(measure: str) -> list[str]:
    return [f"{measure}_{hour:02}" for hour in range(1, HOURS + 1)]


def group_choices(days: pl.DataFrame, segments: Mapping[str, str], first: Mapping[str, Any]) -> list[Choice]:
    return [
        Choice(label, column, sorted(days[column].unique(), key=lambda value: (value != ALL, value)), first[column])
        for column, label in {"lca": "Local capacity area", **segments}.items()
    ]


class TableGenerator:
    """`days` has a row for each combination of the choices, with `customers` and `shape`: a row of `shapes`."""

    def __init__(self, choices: Sequence[Choice], days: pl.DataFrame, shapes: pl.DataFrame, year: int) -> None:
        self._file = BytesIO()
        self._book = xlsxwriter.Workbook(self._file, {"in_memory": True})
        self._book.set_properties({"created": datetime(year, 1, 1)})  # The same results give the same bytes.
        self._table, self._notes, self._lists, self._lookup, index_sheet, shape_sheet = (
            self._book.add_worksheet(name) for name in ("Table", "Notes", "Lists", "Lookup", "Index", "Shapes")
        )
        self._formats: dict[str, Any] = {}
        self._looked_up = 0
        self._left_row = _TOP
        self._shapes = shapes[days["shape"].unique().sort()]
        key, first_key = self._add_choices(choices)
        self._index = days.select(key=key, customers="customers", shape_row=pl.col("shape").rank("dense") + 1).sort(
            "key"
        )
        for sheet, rows in ((index_sheet, self._index), (shape_sheet, self._shapes)):
            sheet.write_row(0, 0, rows.columns, self._format(bold=True))
            sheet.set_column(0, rows.width - 1, 17)
            sheet.freeze_panes(1, 0)
        _, customers, shape_row = self._index.row(by_predicate=pl.col("key") == first_key.value)
        self._first_shape = self._shapes.row(shape_row - 2, named=True)
        last = self._index.height + 1
        found = Number(f"MATCH({first_key.formula},Index!$A$1:$A${last},0)", self._row_of(first_key))
        self._found = self.keep("Row of Index", found)
        self.customers, self._shape_row = (
            self.keep(name, Number(f"INDEX(Index!${at}$1:${at}${last},{self._found.formula})", value))
            for name, at, value in (("Customers", "B", customers), ("Row of Shapes", "C", shape_row))
        )
        self._is_total = is_total = (
            f'EXACT(Table!{self._add_drop_down("Results", len(choices), [TOTAL, PER_CUSTOMER], TOTAL)},"{TOTAL}")'
        )
        self._scale = self.keep("Scale", Number(f"IF({is_total},{self.customers.formula}/1000,1)", customers / 1000))
        self._unit = f'IF({is_total},"MW","kW")'
        self._left_row += 1

    def keep(self, name: str, number: Number) -> Number:
        """Works something out once, in a labelled cell of the Lookup sheet."""
        row, self._looked_up = self._looked_up, self._looked_up + 1
        self._lookup.write_string(row, 0, name)
        self._write(self._lookup, row, 1, number.guarded())
        return Number(f"Lookup!$B${row + 1}", number.value)

    def stored(self, column: str) -> Number:
        """A value of the chosen shape."""
        letter = xl_col_to_name(self._shapes.columns.index(column))
        cell = f"INDEX(Shapes!${letter}$1:${letter}${self._shapes.height + 1},{self._shape_row.formula})"
        value = self._first_shape[column]
        return self.keep(column, Number(f"IF(ISNUMBER({cell}),{cell},NA())", math.nan if value is None else value))

    def stored_hours(self, measure: str) -> list[Number]:
        return [self.stored(name) for name in hourly_names(measure)]

    def add_fact(self, label: str, value: Number | Text, number_format: str = "General") -> None:
        """A labelled value under the drop-downs."""
        self._table.write_string(self._left_row, 0, label, self._format(border=1, bg_color=_PALE))
        shown = value.guarded() if isinstance(value, Number) else value
        self._write(self._table, self._left_row, 1, shown, border=1, align="left", num_format=number_format)
        self._left_row += 1

    def add_table(
        self,
        hours: Sequence[Line],
        event_share: Sequence[Number],
        periods: Sequence[tuple[Text, Line]],
        load_name: str,
        day_spreads: Sequence[Number] = (),
        share_title: str = "Share in event",
    ) -> None:
        """The hours, the day's energy, and the mean of each period. A period with an empty name is left blank.

        `day_spreads` is how far each percentile of the day's mean impact lies from that mean. Without them, the day's
        percentiles are the sums of the hourly ones.
        """
        self._share_title = share_title
        names = ("Reference load", load_name, "Load impact")
        self._add_header(_TOP, "Hour ending", names, "", "Average temperature (°F)")
        shown = [self._add_line(_FIRST_HOUR + at, words(str(at + 1)), line) for at, line in enumerate(hours)]
        for at, share in enumerate(event_share):
            self._table.write_number(_FIRST_HOUR + at, _LEFT, at + 1, self._format(align="center", left=1, right=1))
            self._write(
                self._table, _FIRST_HOUR + at, _LEFT + 10, share.guarded(), num_format='0%;;""', align="right", right=1
            )
        saved = total([line.impact for line in hours])
        summed = [total(each) for each in zip(*(line.percentiles for line in hours), strict=True)]
        daily = Line(
            total([line.reference for line in hours]),
            saved,
            degree_hours([line.temp for line in hours], COOLING_BASE_F),
            [saved + spread * constant(HOURS) for spread in day_spreads] or summed,
        )
        row = _FIRST_HOUR + HOURS
        energy = ("Reference energy", load_name.replace("load", "energy"), "Energy saved")
        self._add_header(row, "By period", energy, "h", f"Cooling degree hours (base {COOLING_BASE_F} °F)")
        self._add_line(row + 2, words("Daily"), daily, bold=True, bottom=1)
        self._add_header(row + 3, "Hourly average", names, "", "Average temperature (°F)")
        for at, (name, line) in enumerate(periods, row + 5):
            self._add_line(at, name, line, bold=True, bottom=1)
        self._last_row = row + 4 + len(periods)
        self._add_conditional_formats()
        self._add_chart(shown, names)

    def save(
        self,
        path: Path,
        title: str,
        notices: Sequence[str],
        absent: str,
        notes: Sequence[str],
        footnote: str = "Blue marks event hours, and amber hours partly under an event. See the Notes sheet.",
        has_daily_errors: bool = True,
    ) -> None:
        """`absent` is shown when the choices match nothing."""
        table, right = self._table, _LEFT + 10
        table.write_string(0, 0, title, self._format(bold=True, font_size=15, font_color=_NAVY))
        alert = self._format(bold=True, font_color="#A33A00", text_wrap=True, valign="top")
        table.merge_range(1, 0, 1, right, "", alert)
        table.write_string(1, 0, "\n".join(notices), alert)
        table.set_row(1, 15.5 * max(sum(1 + len(notice) // 170 for notice in notices), 1))
        self._write(table, 2, 0, Text(f'IF(ISNUMBER({self._found.formula}),"","{absent}")', ""), bold=True)
        table.write_string(self._last_row + 1, _LEFT, footnote, self._format(italic=True, font_size=9))
        for first, last, width in ((0, 0, 27), (1, 1, 34), (2, 2, 2), (3, 3, 28), (4, 7, 14.5), (8, right, 9.5)):
            table.set_column(first, last, width)
        for row, note in enumerate([*notices, *notes, *(_NOTES if has_daily_errors else _NOTES[::2])]):
            self._notes.write_string(row, 0, note, self._format(text_wrap=True, valign="top"))
        self._notes.set_column(0, 0, 120)
        self._lookup.set_column(0, 0, 28)
        for sheet in (table, self._notes):
            sheet.hide_gridlines(2)
            sheet.set_landscape()
            sheet.fit_to_pages(1, 1)
            sheet.set_margins(0.4, 0.4, 0.4, 0.4)
        table.ignore_errors({"number_stored_as_text": "B1:B99", "formula_differs": "A1:N999"})
        self._book.close()
        write_with_data(self._file, {5: self._index, 6: self._shapes}, path)

    def _add_choices(self, choices: Sequence[Choice]) -> tuple[pl.Expr, Number]:
        """Each combination gets a number. Positions are found with EXACT, as MATCH takes `*` for a wildcard."""
        key, picked, step = pl.lit(0, pl.Int64), [], 1
        for at, choice in enumerate(choices):
            cell = self._add_drop_down(choice.label, at, choice.options, choice.first)
            options = _options(at, len(choice.options))
            row = f"SUMPRODUCT(EXACT({options},Table!{cell})*ROW({options}))"
            position = Number(f"IF({row}>0,{row}-2,NA())", choice.options.index(choice.first))
            picked.append(self.keep(f"Position of {choice.label}", position) * constant(step))
            positions = pl.col(choice.column).replace_strict(choice.options, range(len(choice.options)))
            key, step = key + positions.cast(pl.Int64) * step, step * len(choice.options)
        return key, self.keep("Key", total(picked))

    def _add_drop_down(self, label: str, column: int, options: Sequence[str | int], first: str | int) -> str:
        # Text format stops a spreadsheet from reading a pick such as 007 or =1+1 as a number or a formula.
        text = self._format(num_format="@")
        self._lists.set_column(column, column, 24)
        self._lists.write_string(0, column, label, self._format(bold=True))
        for row, option in enumerate(options, 1):
            self._lists.write_string(row, column, str(option), text)
        row, self._left_row = self._left_row, self._left_row + 1
        self._table.write_string(row, 0, label, self._format(bold=True, border=1, bg_color=_PALE, valign="vcenter"))
        style = self._format(num_format="@", border=1, bg_color="#FFF9DB", valign="vcenter")
        self._table.write_string(row, 1, str(first), style)
        self._table.data_validation(row, 1, row, 1, {"validate": "list", "source": _options(column, len(options))})
        return f"$B${row + 1}"

    def _row_of(self, key: Number) -> int:
        return int(self._index["key"].search_sorted(int(key.value))) + 2

    def _add_header(self, row: int, first: str, names: Sequence[str], unit_end: str, temp: str) -> None:
        style: dict[str, Any] = {"bold": True, "font_color": "white", "bg_color": _NAVY, "text_wrap": True}
        style |= {"align": "center", "valign": "vcenter", "border": 1, "border_color": "white"}

        def with_unit(name: str) -> Text:
            return Text(f'"{name} ("&{self._unit}&"{unit_end})"', f"{name} (MW{unit_end})")

        for at, title in enumerate([words(first), *map(with_unit, names), words(temp)], _LEFT):
            self._table.merge_range(row, at, row + 1, at, "", self._format(**style))
            self._write(self._table, row, at, title, **style)
        self._table.merge_range(row, _LEFT + 5, row, _LEFT + 9, "", self._format(**style))
        self._write(self._table, row, _LEFT + 5, with_unit("Uncertainty-adjusted impact: percentiles"), **style)
        self._table.write_row(row + 1, _LEFT + 5, [f"{name[1:]}th" for name in PERCENTILES], self._format(**style))
        if row == _TOP:
            self._table.merge_range(row, _LEFT + 10, row + 1, _LEFT + 10, self._share_title, self._format(**style))
        for each in (row, row + 1):
            self._table.set_row(each, 24)

    def _add_line(self, row: int, name: Text, line: Line, **style: Any) -> list[Number]:
        """Returns the cells of the three loads."""
        scale = self._scale
        if line.customers:
            scale = Number(f"IF({self._is_total},{line.customers.formula}/1000,1)", line.customers.value / 1000)
        loads = [each * scale for each in (line.reference, line.reference - line.impact, line.impact)]
        numbers = [*loads, line.temp, *(each * scale for each in line.percentiles)]
        self._write(self._table, row, _LEFT, name, align="center", left=1, right=1, **style)
        for at, (column, number) in enumerate(zip(_COLUMNS, numbers, strict=True), _LEFT + 1):
            shown, digits = number.guarded(), "0.0" if column == "temp" else "#,##0.000"
            if name.formula != f'"{name.value}"':
                named = xl_rowcol_to_cell(row, _LEFT)
                shown = Text(f'IF({named}="","",{shown.formula})', shown.value if name.value else "")
            edge = int(column in ("temp", "p90"))
            self._write(self._table, row, at, shown, num_format=digits, align="right", right=edge, **style)
        return [Number(f"Table!{xl_rowcol_to_cell(row, at)}", load.value) for at, load in enumerate(loads, _LEFT + 1)]

    def _add_conditional_formats(self) -> None:
        """Shades event hours, and suits the decimals to the loads. LibreOffice applies one rule, so each does both."""
        column, share = xl_col_to_name(_LEFT + 1), f"N({xl_rowcol_to_cell(_FIRST_HOUR, _LEFT + 10, col_abs=True)})"
        peak = f"MAX(${column}${_FIRST_HOUR + 1}:${column}${_FIRST_HOUR + HOURS})"
        sizes = {f"{peak}>=100": {"num_format": "#,##0.0"}, f"{peak}<0.5": {"num_format": "0.0000"}, "TRUE": {}}
        shades = {f"{share}>0.999": {"bg_color": _FULL_HOUR}, f"{share}>0": {"bg_color": _PARTIAL_HOUR}, "TRUE": {}}
        hours, periods = (_FIRST_HOUR, _FIRST_HOUR + HOURS - 1), (_FIRST_HOUR + HOURS, self._last_row)
        plain: dict[str, dict[str, str]] = {"TRUE": {}}
        for (top, bottom), by_share in ((hours, shades), (periods, plain)):
            for first, last, by_size in ((0, 0, plain), (1, 3, sizes), (4, 4, plain), (5, 9, sizes), (10, 10, plain)):
                for (in_event, shade), (of_size, digits) in product(by_share.items(), by_size.items()):
                    if shade or digits:
                        rule = {"type": "formula", "criteria": f"AND({in_event},{of_size})", "stop_if_true": True}
                        style = {"format": self._book.add_format(shade | digits)}
                        self._table.conditional_format(top, _LEFT + first, bottom, _LEFT + last, rule | style)

    def _add_chart(self, hours: Sequence[Sequence[Number]], names: Sequence[str]) -> None:
        """It plots copies in which a gap is #N/A, since a chart draws text as zero."""
        chart = self._book.add_chart({"type": "line"})
        self._write(self._lookup, 0, 3, Text(self._unit, "MW"), bold=True)
        for at, (name, colour, dash) in enumerate(
            zip(names, (BLUE, ORANGE, GREEN), ("dash", "solid", "round_dot"), strict=True)
        ):
            self._lookup.write_string(0, 4 + at, name, self._format(bold=True))
            for row, loads in enumerate(hours, 1):
                cell, value = loads[at].formula, loads[at].value
                copy = Text(f"IF(ISNUMBER({cell}),{cell},NA())", "#N/A" if math.isnan(value) else value)
                self._write(self._lookup, row, 4 + at, copy)
            chart.add_series(
                {
                    "name": name,
                    "categories": ["Table", _FIRST_HOUR, _LEFT, _FIRST_HOUR + HOURS - 1, _LEFT],
                    "values": ["Lookup", 1, 4 + at, HOURS, 4 + at],
                    "line": {"color": colour, "width": 2, "dash_type": dash},
                }
            )
        chart.set_x_axis({"name": "Hour ending", "label_position": "low", "num_font": {"size": 7}})
        grid = {"visible": True, "line": {"color": "#E3E3E3"}}
        chart.set_y_axis({"name": ["Lookup", 0, 3], "num_format": "General", "major_gridlines": grid})
        chart.set_legend({"position": "bottom"})
        chart.set_title({"none": True})
        chart.set_size({"width": 436, "height": 380})
        self._table.insert_chart(self._left_row + 1, 0, chart, {"description": "Hourly loads and impact"})

    def _write(self, sheet: Any, row: int, column: int, text: Text, **style: Any) -> None:
        if text.formula == f'"{text.value}"':
            sheet.write_string(row, column, text.value, self._format(**style))
        else:
            sheet.write_formula(row, column, f"={text.formula}", self._format(**style), text.value)

    def _format(self, **style: Any) -> Any:
        if (name := repr(style)) not in self._formats:
            self._formats[name] = self._book.add_format(style)
        return self._formats[name]


def _options(column: int, count: int) -> str:
    letter = xl_col_to_name(column)
    return f"Lists!${letter}$2:${letter}${count + 1}"


_NOTES = (
    "Choose from the yellow cells of the Table sheet. A positive impact is a reduction in load. Hour ending 18 is "
    f"5 to 6 pm, in clock time. {NOT_AVAILABLE} marks a value that could not be estimated.",
    "The Daily percentiles are estimated for the day as a whole. They are narrower than the sums of the hourly ones, "
    "since errors in different hours partly cancel.",
    "The other sheets feed the table and should not be edited. Lookup turns the choices into a key, Index gives that "
    "key's customers and its row of Shapes, and Shapes holds each 24-hour shape for the average customer.",
)
