"""Reads cells as dates and times, however they were typed."""

import polars as pl

from negawatt.clock import SECONDS_IN_DAY, SECONDS_IN_HOUR
from negawatt.intake.tables.cells import as_text, without_blanks

MONTHS = {name: number for number, name in enumerate("jan feb mar apr may jun jul aug sep oct nov dec".split(), 1)}  # noqa: SIM905
ZONE_HOURS = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "hst": -10, "akst": -9, "akdt": -8}
ZONE_HOURS |= {"pst": -8, "pdt": -7, "mst": -7, "mdt": -6, "cst": -6, "cdt": -5, "est": -5, "edt": -4}
ZONE_HOURS |= {"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13}
_EXCEL_DAYS_TO_1970 = 25_569
_EITHER_ORDER = r"(?<a>\d\d?)[-/.] ?(?<b>\d\d?)[-/.] ?(?<y2>\d{4}|\d\d)"
_DATE = (
    r"^(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? )?(?:"
    r"(?<y1>\d{4})[-/.](?<m1>\d\d?)[-/.](?<d1>\d\d?)"
    rf"|{_EITHER_ORDER}"
    r"|(?<d3>\d\d?)(?:st|nd|rd|th)?[-/ ]?(?<m3>[a-z]{3})[a-z]*\.?,?[-/ ]?(?<y3>\d{4}|\d\d)"
    r"|(?<m4>[a-z]{3})[a-z]*\.?[- ](?<d4>\d\d?)(?:st|nd|rd|th)?,?[- ](?<y4>\d{4})"
    r"|(?<y5>(?:19|20)\d\d)(?<m5>\d\d)(?<d5>\d\d)"
    r")(?:(?:,? at |, |[ t:_])(?<time>.+))?$"
)
_TIME = (
    r"^(?:(?<h>\d\d?)(?:[:.h](?<m>[0-5]\d)(?:[:.](?<s>[0-5]\d(?:[.,]\d+)?))?)?"
    r"|(?<h2>\d\d?)(?<m2>[0-5]\d)(?<s2>[0-5]\d)?) ?(?:(?<half>[ap])\.?m?\.?)? ?"
    rf"(?<zone>{'|'.join(ZONE_HOURS)})? ?(?:(?<sign>[+-])(?<oh>\d\d?):?(?<om>\d\d)?)?$"
)


def _plain(cells: pl.Series) -> pl.Series:
    text = without_blanks(as_text(cells), numeric=True).str.to_lowercase()
    return text.str.replace_all(r"\s+", " ").str.strip_prefix("'").alias("text")


def date_orders_shown(cells: pl.Series) -> tuple[dict[str, str], str | None]:
    """An example of each order that some dates prove, and of a date that depends on the order."""
    text = _plain(cells.unique()).sort()
    found = text.str.extract_groups(rf"^(?:[a-z]+\.?,? )?{_EITHER_ORDER}").struct.unnest()
    first, second = found["a"].cast(pl.Int32), found["b"].cast(pl.Int32)
    proofs = {
        "day_first": first.is_between(13, 31) & (second <= 12),
        "month_first": second.is_between(13, 31) & (first <= 12),
    }
    shown = {order: text.filter(proves)[0] for order, proves in proofs.items() if proves.any()}
    return shown, next(iter(text.filter((first != second) & (first <= 12) & (second <= 12))), None)


def as_times(cells: pl.Series, day_first: bool = False) -> pl.DataFrame:
    """For each cell: `day` since 1970, `second` of that day (86,400 for 24:00), `offset_s` from UTC, and `blank`.

    `day` is null where a cell cannot be read, `second` where it has only a date, and `offset_s` where it has none.
    """
    if cells.dtype == pl.Date or isinstance(cells.dtype, pl.Datetime):
        stamp_s = (cells.dt.epoch("ms") + 500) // 1000
        zoned = getattr(cells.dtype, "time_zone", None) is not None
        return pl.DataFrame({"day": stamp_s // SECONDS_IN_DAY}).with_columns(
            second=pl.lit(None, pl.Int64) if cells.dtype == pl.Date else stamp_s % SECONDS_IN_DAY,
            offset_s=pl.lit(0 if zoned else None, pl.Int64),
            blank=cells.is_null(),
        )
    text = _plain(cells).str.replace(r"^((?:19|20)\d{6})(\d{4}|\d{6})$", "${1} ${2}")
    found = text.str.extract_groups(_DATE).struct.unnest()
    found = found.hstack(_clock(found["time"])).with_columns(
        number=text.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False), blank=text.is_null()
    )
    year = pl.coalesce("y1", "y2", "y3", "y4", "y5").cast(pl.Int32, strict=False)
    year = pl.when(year < 69).then(year + 2000).when(year < 100).then(year + 1900).otherwise(year)
    named = pl.coalesce("m3", "m4").replace_strict(MONTHS, default=None).cast(pl.String)
    month, day = (
        pl.coalesce("m1", "b" if day_first else "a", named, "m5"),
        pl.coalesce("d1", "a" if day_first else "b", "d3", "d4", "d5"),
    )
    written = pl.concat_str(year, month, day, separator="-").str.to_date("%Y-%m-%d", strict=False).cast(pl.Int64)
    number = pl.col("number")
    is_serial = number.is_between(20_000, 80_000) & ~pl.lit(text.str.starts_with("0"))  # 071824 is a date.
    counted_s = (
        pl.when(is_serial)
        # Serials are often cut to five decimals, which is most of a second.
        .then(((number - _EXCEL_DAYS_TO_1970) * SECONDS_IN_DAY / 10).round() * 10)
        .when(number.is_between(6e8, 1.9e9))
        .then(number)
        .when(number.is_between(6e11, 1.9e12))
        .then(number / 1000)
        .cast(pl.Int64, strict=False)
    )
    return found.select(
        day=pl.when(pl.col("time").is_null() | pl.col("second").is_not_null()).then(
            pl.coalesce(written, counted_s // SECONDS_IN_DAY)
        ),
        second=pl.coalesce("second", counted_s % SECONDS_IN_DAY),
        offset_s=pl.when(counted_s.is_not_null() & ~is_serial).then(0).otherwise("offset_s"),
        blank="blank",
    )


def as_times_of_day(cells: pl.Series) -> pl.DataFrame:
    """`second` and `offset_s` of cells such as `2:00 PM`, `14`, `HE14`, `1400`, `24:00`, or Excel's 0.58333."""
    if isinstance(cells.dtype, pl.Duration):
        cells = cells.dt.total_seconds() / SECONDS_IN_DAY
    text = _plain(cells).str.replace(r"^(he|hb|hour|hr|h) ?|^1899-12-3[01][ t]", "").str.replace(r"^(\d+)\.0$", "${1}")
    text = text.str.replace(r"^1900-01-01[ t]00", "24").str.replace(r"^(0?[23]) ?(\*|x|b|dst)$", "${1}")
    share = text.str.extract(r"^(0?[.,]\d+)$").str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    share_s = ((share * SECONDS_IN_DAY / 10).round() * 10).cast(pl.Int64)
    return _clock(text).with_columns(second=pl.coalesce(share_s, "second"))


def _clock(text: pl.Series) -> pl.DataFrame:
    def part(*names: str) -> pl.Expr:
        return pl.coalesce(*names).str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)

    hour, half = part("h", "h2"), pl.col("half")
    hour = pl.when(half.is_null()).then(hour).when(hour <= 12).then(hour % 12 + 12 * (half == "p"))
    second = (hour * SECONDS_IN_HOUR + part("m", "m2").fill_null(0) * 60 + part("s", "s2").fill_null(0)).round()
    written_s = (part("oh") * 60 + part("om").fill_null(0)) * pl.when(pl.col("sign") == "-").then(-60).otherwise(60)
    named_s = pl.col("zone").replace_strict(ZONE_HOURS, default=None, return_dtype=pl.Int64) * SECONDS_IN_HOUR
    return (
        text.str.extract_groups(_TIME)
        .struct.unnest()
        .select(
            second=pl.when(second <= 25 * SECONDS_IN_HOUR).then(second).cast(pl.Int64),
            offset_s=pl.coalesce(written_s, named_s).cast(pl.Int64),
        )
    )


def zone_in_header(header: str) -> str | None:
    """The zone that a header such as `Timestamp (UTC)` gives. `PST` is left alone: people write it for Pacific time."""
    words = header.lower().replace("_", " ").replace("(", " ").replace(")", " ").split()
    return "UTC" if words[-1:] in (["utc"], ["gmt"]) else None
