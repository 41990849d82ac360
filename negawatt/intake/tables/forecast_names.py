"""The names that utilities give to day types, weather scenarios and enrollment cases."""

import calendar
import re

import polars as pl

from negawatt.dictionary.ex_ante import ENROLLMENT_CASES, MONTHLY_PEAK, TYPICAL_EVENT
from negawatt.dictionary.rates import AVERAGE_WEEKDAY
from negawatt.intake.tables.rows import Rows

_MONTHS = {
    name.lower(): month for month in range(1, 13) for name in (calendar.month_name[month], calendar.month_abbr[month])
}
_MONTHS["sept"] = 9
_OTHER_PERIODS = {"annual", "yearly", "season", "seasonal", "summer", "winter", "weekend", "off", "non", "average"}
_RETURN_PERIOD = r"(?i)(\b1|\bone|_1)[\W_]*(in|:|/)[\W_]*(\d|two|five|ten|twenty)"
_CASES = {"base": "base mid medium expected reference central likely", "low": "low", "high": "high"}
CASE_COLUMNS = ("case", *(f"customers_{case}" for case in ENROLLMENT_CASES))


def day_types_and_months(rows: Rows, everyday: bool = False) -> tuple[pl.Series, pl.Series]:
    """Day types under the product's own names, where they mean one of them. `August peak` fills a blank month.

    An `everyday` program, such as a rate, also has an average weekday.
    """
    given, month = rows.text("day_type", required=True), rows.whole_number("month", 1, 12, required=False)
    words = {name: set(re.findall(r"[a-z]+", name.lower())) for name in given.drop_nulls().unique().sort()}
    named = {
        name: next((_MONTHS[word] for word in sorted(own) if word in _MONTHS), None) for name, own in words.items()
    }
    month = month.fill_null(given.replace_strict(named, default=None, return_dtype=month.dtype))
    meant = given.replace_strict(
        {name: _day_type(own, everyday) for name, own in words.items()}, default=None, return_dtype=pl.String
    )
    # A file may hold both a peak day and a worst day. Then the first by name is the monthly peak.
    spelling = pl.col("given").str.to_lowercase().str.replace_all(r"[\W_]", "")
    is_first = spelling == spelling.min().over("meant", "month", "scenario")
    days = pl.DataFrame({"given": given, "meant": meant, "month": month, "scenario": rows.text("scenario")})
    day_type = days.select(day_type=pl.coalesce(pl.when(is_first).then("meant"), "given")).to_series()
    is_known = day_type.is_in([MONTHLY_PEAK, TYPICAL_EVENT, *[AVERAGE_WEEKDAY] * everyday])
    rows.report(
        ~is_known, "unknown_day_type", "forecast under that name, and left out of the slice-of-day table", given
    )
    return day_type, month


def report_unknown_scenarios(rows: Rows, scenario: pl.Series) -> None:
    action = "forecast under that name, which does not say whether it is 1-in-2 or 1-in-10 weather"
    rows.report(~scenario.str.contains(_RETURN_PERIOD), "unknown_scenario", action, scenario)


def with_enrollment_cases(rows: Rows, forecast: pl.DataFrame) -> pl.DataFrame:
    """The base case, with `customers_low` and `customers_high` where the file has them as columns or as rows."""
    if not rows.has("case"):
        return forecast.with_columns(rows.number(name) for name in CASE_COLUMNS[1:] if rows.has(name))
    given = rows.text("case")
    word = given.str.to_lowercase().str.replace_all(r"case|scenario|enroll?ment|forecast|most|[\W_]", "")
    meanings = {word: case for case, words in _CASES.items() for word in words.split()}
    case = word.replace_strict(meanings, default=None).zip_with(given.is_not_null(), pl.Series(["base"]))
    if given.n_unique() == 1:
        return forecast
    rows.refuse(case.is_null(), "'{}' is not an enrollment case", "Use low, base or high.", given)
    key = forecast.drop("customers").columns
    # A sum is null where a case has no row, which a zero would hide.
    counts = {
        "customers" if each == "base" else f"customers_{each}": each for each in _CASES if each in {*case, "base"}
    }
    wide = (
        forecast.with_columns(case.alias("(case)"))
        .group_by(key)
        .agg(
            pl.when((pl.col("(case)") == each).any())
            .then(pl.col("customers").filter(pl.col("(case)") == each).sum())
            .alias(name)
            for name, each in counts.items()
        )
    )
    lacks_base = forecast.join(wide, key, "left", suffix="_base", nulls_equal=True, maintain_order="left")
    rows.refuse(lacks_base["customers_base"].is_null(), "a low or high case has no base case beside it", "Add it.")
    return wide


def _day_type(words: set[str], everyday: bool = False) -> str | None:
    text = "".join(sorted(words))
    if "ted" in words or ("event" in text and ("typical" in text or words & {"average", "avg"})):
        return TYPICAL_EVENT
    if everyday and "weekday" in words and words & {"average", "avg", "typical"} and "peak" not in text:
        return AVERAGE_WEEKDAY
    if words - {"day"} == {"typical"}:
        return TYPICAL_EVENT
    return MONTHLY_PEAK if ("peak" in text or "worst" in text) and not words & _OTHER_PERIODS else None
