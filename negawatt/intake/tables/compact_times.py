"""Spells out dates and times that systems write as bare digits. One cell cannot show how; a whole column can."""

import polars as pl

from negawatt.errors import InputError
from negawatt.intake.tables.cells import as_text
from negawatt.settings.inputs import InputSettings

_ORDERS = {"month_first": "%m%d%y", "day_first": "%d%m%y", "year_first": "%y%m%d"}
_LATEST_LIKELY_SERIAL = 55_000  # The year 2050.


def six_digit_dates(file: str, cells: pl.Series, settings: InputSettings) -> dict[str, str]:
    """The ISO form of each cell like `071824`, from all of a column's cells. Empty if it has none.

    A spreadsheet drops the leading zero, which leaves what looks like one of its own serial numbers.
    """
    text = as_text(cells.unique()).drop_nulls().unique().sort()
    text = text.filter(text.str.contains(r"^[0-9]{5,6}( .*)?$"))
    digits, times = text.str.extract(r"^(\d+)"), text.str.extract(r"^\d+( .*)$").fill_null("")
    if digits.is_empty():
        return {}
    numbers = digits.cast(pl.Int64).unique()
    ends_in_one_year = len(numbers) > 2 and (numbers % 100).n_unique() == 1
    is_far_off = (numbers > _LATEST_LIKELY_SERIAL).all()
    has_six = (digits.str.len_chars() == 6).any()
    if not (has_six or ends_in_one_year or is_far_off):
        return {}
    dates = {order: digits.str.zfill(6).str.to_date(form, strict=False) for order, form in _ORDERS.items()}
    dates = {order: found for order, found in dates.items() if not found.has_nulls()}
    if not dates:
        return {}
    years = {order: found.dt.year().n_unique() for order, found in dates.items()}
    likely = [order for order in dates if years[order] == min(years.values())]
    if settings.date_order in likely:
        likely = [str(settings.date_order)]
    if any(not dates[order].equals(dates[likely[0]]) for order in likely):
        cause = f"{text[0]!r} could be {' or '.join(str(dates[order][0]) for order in likely)}"
        choices = " or ".join(f'"{order}"' for order in likely)
        raise InputError(file, cause, f"Set date_order = {choices} under [inputs] in study.toml.")
    return dict(zip(text, dates[likely[0]].cast(pl.String) + times, strict=True))


def bare_numbers(cells: pl.Series) -> pl.Series:
    """The distinct cells of a column that are whole numbers of up to four digits, as text."""
    text = as_text(cells.unique()).drop_nulls().unique().sort()
    return text.filter(text.str.contains(r"^[0-9]{1,4}$"))


def may_be_minutes(numbers: pl.Series) -> bool:
    """Whether times such as `15` could mean 00:15, and not three in the afternoon."""
    values = numbers.cast(pl.Int64)
    return not values.is_empty() and bool((values.filter(values < 60) % 5 == 0).all())


def digit_times(numbers: pl.Series, *, known_to_be_minutes: bool = False) -> dict[str, str]:
    """`HH:MM` for each of a column's `bare_numbers`, if they run 15, 30, 45, 100 or count the minutes of the day."""
    values = numbers.cast(pl.Int64)
    if not may_be_minutes(numbers) or (values % 5 != 0).any() or not (known_to_be_minutes or (values > 25).any()):
        return {}
    an_hour = 60 if (values % 100 >= 60).any() else 100
    if an_hour == 100 and not (values.is_between(1, 59) & (numbers.str.len_chars() < 3)).any():
        return {}  # These read as they are.
    return {text: f"{value // an_hour:02}:{value % an_hour:02}" for text, value in zip(numbers, values, strict=True)}
