"""Decides how a file writes dates and numbers, from the whole of it."""

from collections.abc import Iterable

import polars as pl

from negawatt.errors import InputError
from negawatt.intake.tables.cells import ambiguous_number, as_text, decimal_marks_shown
from negawatt.intake.tables.times import date_orders_shown
from negawatt.settings.inputs import InputSettings


def is_day_first(file: str, dates: Iterable[pl.Series], settings: InputSettings) -> bool:
    """Reads on until a date shows the order. The setting decides only where none does."""
    doubtful = None
    for cells in dates:
        shown, example = date_orders_shown(cells)
        if len(shown) > 1:
            raise mixed_date_orders(file, *shown.values())
        if shown:
            return "day_first" in shown
        doubtful = doubtful or example
    if doubtful and settings.date_order is None:
        raise InputError(
            file,
            f"no date in it shows whether {doubtful!r} is day-first or month-first",
            'Set date_order = "month_first" or "day_first" under [inputs] in study.toml.',
        )
    return settings.date_order == "day_first"


def mixed_date_orders(file: str, *examples: str) -> InputError:
    cause = f"it mixes day-first and month-first dates ({' and '.join(map(repr, examples))})"
    return InputError(file, cause, "Export it again with one order; Excel may have swapped some of them.")


def decimal_mark(file: str, numbers: Iterable[pl.Series], delimiter: str | None, settings: InputSettings) -> str:
    """Reads on until a number shows the mark. Failing that, the setting decides, or else the delimiter."""
    doubtful: dict[str, str] = {}
    for cells in numbers:
        text = as_text(cells)
        if shown := decimal_marks_shown(text):
            return "," if "," in shown and (len(shown) == 1 or delimiter == ";") else "."
        doubtful |= {mark: found for mark in ".," if mark not in doubtful and (found := ambiguous_number(text, mark))}
    if settings.decimal_mark:
        return settings.decimal_mark
    usual, unusual = (",", ".") if delimiter == ";" else (".", ",")
    if unusual in doubtful and delimiter != ",":
        raise InputError(
            file,
            f"no number in it shows whether {doubtful[unusual]!r} has a decimal mark or a thousands separator",
            'Set decimal_mark = "." or "," under [inputs] in study.toml.',
        )
    return usual
