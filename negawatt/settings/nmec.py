"""The `[nmec]` section."""

from negawatt.settings.base import Section


class NmecSettings(Section):
    """How everyday savings are measured."""
