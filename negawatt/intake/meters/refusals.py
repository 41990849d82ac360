"""A few bad rows of a meter file are set aside. When most are bad, the file has been misunderstood."""

from collections.abc import Iterable

from negawatt.errors import InputError
from negawatt.intake.files import as_pattern
from negawatt.intake.quality.issues import Issue, combine
from negawatt.intake.quality.ledger import READ, Entry

_REFUSALS = {
    "interval_too_long": (
        "readings are more than an hour apart, such as daily",
        "Hourly impacts need hourly or finer data.",
    ),
    "unknown_interval": (
        "readings are not 5 to 60 minutes apart, and no other file shows their meters' interval",
        "Hourly impacts need 5- to 60-minute data. If that is what they are, set interval_minutes {here}.",
    ),
    "unreadable_time": ("times cannot be read, or are outside 1980 to 2098", "Write them like 2019-07-25 14:00."),
    "unreadable_value": ("readings are not numbers", "Correct them, or name the right column in meters.columns."),
    "missing_meter_id": ("rows have no meter id", "Fill it in on every row."),
    "off_grid_time": (
        "times do not fall on whole intervals of the hour",
        "Check the time column. If its zone or interval was misjudged, set timezone or interval_minutes {here}.",
    ),
    "conflicting_readings": (
        "readings share a meter and a time with a different value",
        "Name the columns that tell them apart (meter_id, channel, time) in meters.columns, and give each label its "
        "own channel, or ignore, in meters.channels. If ids look like 1.23E+11, Excel has cut them: export them as "
        "text.",
    ),
}
_FEWEST_READINGS_TO_REFUSE_CONFLICTS = 24
_NO_READING = ("missing_value", "not_electricity", "ignored_channel", "duplicate_reading")
_NO_READING += ("totals_row", "note_row", "repeated_header")  # type: ignore[assignment]


def for_this_file(file: str) -> str:
    """Where to put a setting so that it changes no other file."""
    return f"under [meters.files.{as_pattern(file)}] in study.toml"


def first_case(issue: Issue) -> str:
    return f"{issue.example}, row {issue.first_row}" if issue.first_row else issue.example


def refuse_misreading(file: str, issues: Iterable[Issue], ledger: Iterable[Entry]) -> None:
    """Stops if over half of a table's readings were set aside for one reason."""
    readings = sum(each.readings * ((each.outcome == READ) - (each.outcome in _NO_READING)) for each in ledger)
    found = {issue.kind: issue for issue in combine(issues)}
    for kind, (cause, fix) in _REFUSALS.items():
        fewest = _FEWEST_READINGS_TO_REFUSE_CONFLICTS if kind == "conflicting_readings" else 1
        if (issue := found.get(kind)) and fewest <= issue.rows and 2 * issue.rows > readings:
            fix = fix.replace("{here}", for_this_file(file))
            raise InputError(file, f"{issue.rows:,} of its {cause} (first: {first_case(issue)})", fix)
