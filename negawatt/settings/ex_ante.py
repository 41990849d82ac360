"""The `[ex_ante]` section."""

from negawatt.settings.base import Section


class ExAnteSettings(Section):
    """How future events are forecast."""
