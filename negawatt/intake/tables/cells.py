"""Reads cells as text and numbers, however they were typed."""

import numpy as np
import polars as pl

from negawatt.arrays import Array

_BLANK = ["null", "na", "n/a", "#n/a", "nan", "nat", "<na>", "\\n", "(null)", "(blank)"]
_BLANK_NUMBER = [*_BLANK, "none", "missing", "m", "-", "--", ".", "?", "*", "\N{EN DASH}", "\N{EM DASH}"]
_MISSING_CODES = [-9999.0, -9999.9, -9999.99, -99999.0, -999999.0]
_PADDING = " \t\r\n\xa0\u2007\u202f\u3000\u200b\ufeff\x1a"
_GROUPED = r"^[+-]?[1-9]\d{{0,2}}({0}\d{{2,3}})*{0}\d{{3}}({1}\d*)?$"
_EITHER_WAY = r"^[+-]?[1-9]\d{{0,2}}{0}\d{{3}}$"


def as_text(cells: pl.Series) -> pl.Series:
    """Trimmed text, null where empty. A whole number has no `.0`, and Excel's `="007"` is `007`."""
    if cells.dtype.is_float():
        cells = cells.fill_nan(None)
        whole = cells.cast(pl.Int64, strict=False)
        return whole.cast(pl.String).zip_with((whole == cells).fill_null(False), cells.cast(pl.String))
    text = cells.cast(pl.String).str.strip_chars(_PADDING)
    if text.str.starts_with('="').any():
        text = text.str.replace(r'^="(.*)"$', "${1}")
    return text.set((text == "").fill_null(False), None)


def as_ids(cells: pl.Series) -> pl.Series:
    """Text, less the apostrophe that systems put before an id to stop Excel from reading it as a number."""
    text = as_text(cells)
    return as_text(text.str.replace(r"^'(.*?)'?$", "${1}")) if text.str.starts_with("'").any() else text


def without_blanks(text: pl.Series, *, numeric: bool = False) -> pl.Series:
    """Null in place of the words that stand for nothing, such as `NA`."""
    blank = text.str.to_lowercase().is_in(_BLANK_NUMBER if numeric else _BLANK) | (text == "-9999")
    return text.set(blank.fill_null(False), None)


def _bare_number(text: pl.Series) -> pl.Series:
    text = text.str.normalize("NFKC")
    text = text.str.replace("\N{MINUS SIGN}", "-", literal=True).str.replace(r"^\((.*)\)$|^([^-]+)-$", "-${1}${2}")
    return text.str.replace_all(r"[\s'\u2019](\d{3})", "${1}").str.strip_prefix("'")


def decimal_marks_shown(text: pl.Series) -> set[str]:
    """The decimal marks that some numbers prove. `1,234` proves neither; `0,234` and `1.234,5` prove a comma."""
    text = _bare_number(text.filter(text.str.contains("[.,]")).unique())
    shown = set()
    for mark, this, other in ((".", r"\.", ","), (",", ",", r"\.")):
        plain = text.str.contains(rf"^[+-]?\d*{this}\d+([eE][+-]?\d+)?$") & ~text.str.contains(_EITHER_WAY.format(this))
        grouped = text.str.contains(_GROUPED.format(other, this)) & ~text.str.contains(_EITHER_WAY.format(other))
        if (plain | grouped).any():
            shown.add(mark)
    return shown


def ambiguous_number(text: pl.Series, mark: str) -> str | None:
    """A number in which a mark could be either the decimal mark or a thousands separator."""
    return next(iter(text.filter(text.str.contains(_EITHER_WAY.format(f"[{mark}]")))), None)


def as_numbers(cells: pl.Series, decimal_mark: str = ".") -> tuple[pl.Series, pl.Series]:
    """Numbers, null where missing; and whether each cell is unreadable, as opposed to blank."""
    if cells.dtype.is_numeric():
        numbers = cells.cast(pl.Float64)
        # Single precision holds seven digits; the rest would be noise that a text file does not have.
        numbers = numbers.round_sig_figs(7) if cells.dtype == pl.Float32 else numbers
        unreadable = numbers.is_infinite().fill_null(False)
    else:
        text = without_blanks(as_text(cells), numeric=True)
        bare = _bare_number(text)
        separator = "," if decimal_mark == "." else "."
        grouped = bare.str.contains(_GROUPED.format(f"[{separator}]", f"[{decimal_mark}]")).fill_null(False)
        bare = bare.str.replace_all(separator, "", literal=True).zip_with(grouped, bare)
        numbers = bare.str.replace(decimal_mark, ".", literal=True).cast(pl.Float64, strict=False)
        unreadable = text.is_not_null() & ~numbers.is_finite().fill_null(False)
    return numbers.set((unreadable | numbers.is_in(_MISSING_CODES)).fill_null(False), None).fill_nan(None), unreadable


def has_missing_codes(values: Array, limit: float = np.inf) -> bool:
    """A quick test, true of any array with something that `as_numbers` would not pass through, or at a limit."""
    return bool(len(values)) and not (np.fmin.reduce(values) > max(_MISSING_CODES) and np.fmax.reduce(values) < limit)
