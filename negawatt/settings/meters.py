"""The `[meters]` section."""

from typing import Literal

from pydantic import Field

from negawatt.settings.base import Section, Timezone


class MeterSettings(Section):
    """How to read the meter files."""

    timestamps: Literal["start", "end"] = Field(
        default="start", description="Whether a timestamp marks the start or the end of its interval."
    )
    timezone: Timezone | None = Field(
        default=None, description="The zone of timestamps with no offset. Default: the program's."
    )
    unit: Literal["kWh", "Wh", "kW", "MW"] = Field(default="kWh", description="The unit of the readings.")
    load: Literal["delivered", "net"] = Field(
        default="delivered", description="The load to evaluate: delivered, or net (delivered minus received)."
    )
    columns: dict[str, str] = Field(
        default={}, description='Headers that are not recognized, as in { meter_id = "SP_ID" }.'
    )
