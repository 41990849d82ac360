"""The `[targeting]` section."""

from pydantic import Field

from negawatt.settings.base import Section


class TargetingSettings(Section):
    """Ranks customers by the impact to expect of them. The section's presence turns it on."""

    attributes: list[str] | None = Field(
        default=None, description="Customer columns to predict from, besides loads. Default: all with few values."
    )
