"""The `[settlement]` section."""

from negawatt.settings.base import Section


class SettlementSettings(Section):
    """How the program pays its customers."""
