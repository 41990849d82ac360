"""Finds the time zone that a file names: in a header, above the header, or in a column."""

import re
from typing import NamedTuple
from zoneinfo import ZoneInfo

import polars as pl

from negawatt.clock import SECONDS_IN_DAY, SECONDS_IN_HOUR
from negawatt.errors import InputError
from negawatt.intake.meters.clock_changes import changes_between, standard_offset_s
from negawatt.intake.tables.preamble import Preamble

ZONE_HEADERS = r"(interval|local)?(timezone|tz)(name|id|abbreviation)?|(utc|gmt|timezone|tz)offset(hours)?"
# Each zone's name in words, and its abbreviations: for standard time, for daylight time, and for whichever holds.
_REGIONS = {
    "America/Los_Angeles": ("pacific", "pst", "pdt", "pt ppt"),
    "America/Denver": ("mountain", "mst", "mdt", "mt mpt"),
    "America/Chicago": ("central", "cst", "cdt", "ct cpt"),
    "America/New_York": ("eastern", "est", "edt", "et ept"),
    "America/Anchorage": ("alaska", "akst", "akdt", "akt"),
    "Pacific/Honolulu": ("hawaii", "hst", "", ""),
    "Europe/London": ("uk", "", "bst", ""),
    "Europe/Paris": ("central european", "cet", "cest", ""),
    "Australia/Sydney": ("australian eastern", "aest", "aedt", "aet"),
    "Pacific/Auckland": ("new zealand", "nzst", "nzdt", "nzt"),
}
_PART_HOUR_OFFSETS = {-3.5: "America/St_Johns", 5.5: "Asia/Kolkata", 5.75: "Asia/Kathmandu", 9.5: "Australia/Darwin"}
_OFFSET = r"([+-]) ?(\d\d?)(?::?([0-5]\d))?(?!\d)"
_ABOUT_THE_EXPORT = r"(?i)generated|created|exported|printed|downloaded|as of|(?<![+\-\d])\d\d?:\d\d"


class Clock(NamedTuple):
    """What a file's times are on."""

    zone: str
    standard_time: bool = False
    """Whether they stay in the zone's standard time all year."""
    may_be_loose: bool = False
    """Whether the label is one like `PST`, which many people write for the clock in any season."""

    def __str__(self) -> str:
        name = re.sub(r"^Etc/GMT([+-])", lambda found: "UTC-" if found[1] == "+" else "UTC+", self.zone)
        return f"{name}, standard time all year" if self.standard_time else name


def fixed_clock(offset_hours: float) -> Clock | None:
    """The clock that is always so many hours ahead of UTC."""
    if offset_hours % 1:
        return Clock(_PART_HOUR_OFFSETS[offset_hours], True) if offset_hours in _PART_HOUR_OFFSETS else None
    if not -12 <= offset_hours <= 14:
        return None
    return Clock(f"Etc/GMT{-int(offset_hours):+}" if offset_hours else "UTC")


def clock_in(text: str, timezone: str) -> Clock | None:
    """The clock that a header or a note names, as in `Time (UTC)`, `Hour (PST)` or `All times are Pacific Time`.

    `timezone` is the program's, which `LST` (local standard time) refers to.
    """
    for name in re.findall(r"[A-Z][A-Za-z]+(?:/[A-Z][A-Za-z_]+(?:[+-]\d+)?)+", text):
        if _is_zone(name):
            return Clock(name)
    words = " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z]{3})", " ", text).lower()))
    for zone, (region, *_) in reversed(_REGIONS.items()):
        if found := re.search(rf"\b{region}(?: (standard|daylight|prevailing|time)\b|$)", words):
            return Clock(zone, found[1] == "standard", found[1] == "standard")
    if found := re.search(rf"(?i)(?:utc|gmt) ?{_OFFSET}", text):
        return fixed_clock(_hours(found))
    for word in words.split():
        for zone, (_, standard, daylight, either) in _REGIONS.items():
            if word in (standard, daylight, *either.split()):
                return Clock(zone, word == standard, word == standard)
    if re.search(r"\b(utc|gmt|zulu|universal time|greenwich)\b|\bz$", words):
        return Clock("UTC")
    return Clock(timezone, True) if re.search(r"\blst\b|\bstandard time\b", words) else None


def clock_of_label(label: str, timezone: str) -> Clock | None:
    """The clock that a zone's own cell names. There a bare `-8` or `-08:00` is an offset from UTC."""
    if found := re.fullmatch(_OFFSET, label):
        return fixed_clock(_hours(found))
    if re.fullmatch(r"[+-]?\d+(\.\d+)?", label):
        return fixed_clock(float(label) / (SECONDS_IN_HOUR if abs(float(label)) >= 1800 else 1))
    return clock_in(label, timezone)


def clock_above_header(file: str, preamble: Preamble, timezone: str) -> Clock | None:
    """The clock that a download names above its header. The time at which it was made says nothing of its rows."""
    for label in ("utcoffsetseconds", "timezone", f"{ZONE_HEADERS}|timestandard|timebasis"):
        clocks = {clock for value in preamble.values(label) if (clock := clock_of_label(value, timezone))}
        if len(clocks) > 1:
            cause = f"it names several time zones above its header ({', '.join(sorted(map(str, clocks)))})"
            raise InputError(file, cause, "Download it again in one zone, such as UTC.")
        if clocks:
            return clocks.pop()
    for line in preamble.lines:
        is_about_times = re.search(r"(?i)\b(times?|timestamps?|dates|hours|timezone)\b", line)
        if is_about_times and not re.search(_ABOUT_THE_EXPORT, line) and (clock := clock_in(line, timezone)):
            return clock
    return None


def offsets_from_labels(file: str, clock_s: pl.Series, labels: pl.Series, timezone: str) -> pl.Series:
    """Each row's offset from UTC in seconds, from its clock time and its cell in a column of zones."""
    offset_s = pl.repeat(None, len(labels), dtype=pl.Int64, eager=True)
    written = pl.from_epoch(clock_s, "s")
    for label in labels.filter(clock_s.is_not_null()).drop_nulls().unique().sort():
        if (clock := clock_of_label(label, timezone)) is None:
            cause = f"{label[:40]!r} in its column of time zones is not a zone"
            raise InputError(file, cause, "Write it like America/Los_Angeles, PDT or -07:00.")
        is_daylight = any(label.lower() == daylight for _, _, daylight, _ in _REGIONS.values())
        if clock.standard_time or is_daylight:
            standard_s = standard_offset_s(int(clock_s.drop_nulls()[0]), clock.zone)
            own_s = pl.Series([standard_s + is_daylight * SECONDS_IN_HOUR] * len(labels))
        else:
            placed = written.dt.replace_time_zone(clock.zone, ambiguous="earliest", non_existent="null")
            own_s = clock_s - placed.dt.epoch("s")
        offset_s = own_s.zip_with((labels == label).fill_null(False), offset_s)
    return offset_s


def follows_clock_changes(clock_s: pl.Series, rows: pl.Series, zone: str) -> bool:
    """Whether a file skips an hour in spring, or repeats one in autumn. `rows` counts those at each clock time."""
    times = pl.DataFrame({"hour": clock_s // SECONDS_IN_HOUR, "rows": rows}).drop_nulls()
    counts = dict(times.filter(pl.col("hour").is_between(0, 1_200_000)).group_by("hour").sum().rows())
    if not counts:
        return False
    for change in changes_between(min(counts) * SECONDS_IN_HOUR, max(counts) * SECONDS_IN_HOUR, zone)[1]:
        hour = change.low // SECONDS_IN_HOUR
        if usual := counts.get(hour + 2):
            shares = sorted(round(counts.get(hour + step, 0) / usual) for step in (-1, 0, 1))
            if shares == ([0, 1, 1] if change.after_s > change.before_s else [1, 1, 2]):
                return True
    return False


def repeated_hours_s(days: pl.Series, zone: str) -> pl.Series:
    """For each day since 1970, the second at which the hour that autumn repeats begins; null on other days."""
    known = days.filter(days.is_between(0, 50_000))
    span_s = [int(day) * SECONDS_IN_DAY for day in known.sort().gather([0, -1])] if len(known) else [0, 0]
    changes = changes_between(span_s[0], span_s[1], zone)[1]
    starts_s = dict(divmod(change.low, SECONDS_IN_DAY) for change in changes if change.after_s < change.before_s)
    return days.replace_strict(starts_s, default=None, return_dtype=pl.Int64)


def _hours(found: re.Match[str]) -> float:
    return (int(found[2]) + int(found[3] or 0) / 60) * (-1 if found[1] == "-" else 1)


def _is_zone(name: str) -> bool:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        return False
    return True
