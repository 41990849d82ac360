"""The checks that list what was wrong with the inputs."""

from negawatt.intake.quality.issues import Issue, summarize
from negawatt.intake.quality.load_flags import FLAGS, STANDBY, Stakes, flags_that_matter
from negawatt.workflows.steps import Check

HARMLESS = (
    "spelling_unified",
    "totals_row",
    "note_row",
    "repeated_header",
    "not_data",
    "weather_gap",
    "daily_summary",
    "unused_column",
    "ignored_channel",
)


def issue_checks(issues: list[Issue], faults: str, flags: str, stakes: Stakes | None = None) -> list[Check]:
    """Two checks that list issues: those that lose or assume something, and values that only look wrong.

    Given the `stakes`, the second fails only for flags that could move a result.
    """
    flagged, others = ([each for each in issues if (each.kind in FLAGS) == is_flag] for is_flag in (True, False))
    serious = " ".join(flags_that_matter(flagged, stakes)) if stakes else ""
    return [
        Check(faults, all(each.kind in HARMLESS for each in others), summarize(others)),
        Check(
            flags,
            not serious if stakes else all(each.action == STANDBY for each in flagged),
            serious or summarize(flagged),
        ),
    ]
