"""The `[reports]` section."""

from negawatt.settings.base import Section


class ReportSettings(Section):
    """What the reports show, and what the public ones hide."""
