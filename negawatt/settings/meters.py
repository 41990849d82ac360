"""The `[meters]` section."""

from typing import Any, Literal

from pydantic import Field

from negawatt.settings.base import FileSection, Timezone


class MeterSettings(FileSection):
    """How to read the meter files."""

    timestamps: Literal["start", "end"] = Field(
        default="start", description="Whether a timestamp marks the start or the end of its interval."
    )
    timezone: Timezone | None = Field(
        default=None, description="The zone of timestamps with no offset. Default: the program's."
    )
    standard_time: bool | None = Field(
        default=None,
        description="Whether timestamps with no offset stay in standard time all year. "
        "Default: they follow the clock, and a file with load in the hour that spring skips is refused.",
    )
    hour_25: Literal["last", "repeated"] = Field(
        default="last",
        description="Whether an hour 25 listed after hour 24 is the last hour of the autumn day or its repeated hour.",
    )
    unit: Literal["kWh", "Wh", "MWh", "kW", "W", "MW"] = Field(
        default="kWh", description="The unit of readings in a column named `kwh`, or whose header names no unit."
    )
    load: Literal["delivered", "net"] = Field(
        default="delivered", description="The load to evaluate: delivered, or net (delivered minus received)."
    )
    columns: dict[str, str] = Field(
        default={}, description='Headers that are not recognized, as in { meter_id = "SP_ID" }.'
    )
    channels: dict[str, Literal["delivered", "received", "net", "battery", "inverter", "home", "ignore"]] = Field(
        default={},
        description="What a column of energy, or a label in the channel column, holds, as in "
        '{ "Solar export" = "received" }. A column may be delivered, received, net, battery, inverter, home (all that '
        "the site uses) or ignore; columns given one channel are added.",
    )
    interval_minutes: Literal[5, 6, 10, 12, 15, 20, 30, 60] | None = Field(
        default=None,
        description="The length of every interval. Default: what the readings, or the meter's others, show.",
    )
    files: dict[str, dict[str, Any]] = Field(
        default={},
        description="These settings for some files only, by name or pattern, as in "
        '{ "vendor/*.csv" = { unit = "kW" } }.',
    )
