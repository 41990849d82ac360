"""The `[profiles]` section."""

from negawatt.settings.base import Section


class ProfileSettings(Section):
    """How granular control profiles are made."""
