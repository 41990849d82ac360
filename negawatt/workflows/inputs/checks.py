"""The checks that list what was wrong with the inputs."""

from negawatt.intake.quality.issues import Issue, summarize
from negawatt.intake.quality.load_flags import FLAGS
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


def issue_checks(issues: list[Issue], faults: str, flags: str) -> list[Check]:
    """Two checks that list issues: those that lose or assume something, and values that only look wrong."""
    flagged, others = ([each for each in issues if (each.kind in FLAGS) == is_flag] for is_flag in (True, False))
    return [
        Check(faults, all(each.kind in HARMLESS for each in others), summarize(others)),
        Check(flags, not flagged, summarize(flagged)),
    ]
