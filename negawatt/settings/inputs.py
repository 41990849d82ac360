"""The `[inputs]` section."""

import codecs
from typing import Any, Literal

from pydantic import Field, field_validator

from negawatt.settings.base import FileSection, Timezone


class InputSettings(FileSection):
    """What to assume where a file does not show it."""

    date_order: Literal["month_first", "day_first", "year_first"] | None = Field(
        default=None,
        description="How to read 7/4/2019 or 070419 in a file where no date shows the order. Default: ask.",
    )
    decimal_mark: Literal[".", ","] | None = Field(
        default=None, description="How to read 1,234 or 1.234 in a file where no number shows it. Default: ask."
    )
    encoding: str | None = Field(
        default=None, description="The code page of text that is not Unicode. Default: cp1252, with a notice."
    )
    columns: dict[str, str] = Field(
        default={}, description='Headers that are not recognized, outside the meter files, as in { lca = "AREA" }.'
    )
    temperature_unit: Literal["F", "C"] | None = Field(
        default=None, description="The unit of a temperature column whose header names none."
    )
    weather_timezone: Timezone | None = Field(
        default=None, description="The zone of weather timestamps with no offset. Default: the program's."
    )
    weather_standard_time: bool = Field(
        default=False, description="Whether weather timestamps with no offset stay in standard time all year."
    )
    check_against_sun: bool = Field(
        default=True, description="Whether weather that is warmest at night, or solar output at night, stops a run."
    )
    system_load_areas: list[str] = Field(
        default=[], description="In a system load file with rows for several areas, those to use. Several are added."
    )
    files: dict[str, dict[str, Any]] = Field(
        default={},
        description="These settings for some files only, by name or pattern, "
        'as in { "asos*.csv" = { weather_timezone = "UTC" } }.',
    )

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            b"a".decode(name or "ascii", "ignore")
        except (LookupError, ValueError):
            raise ValueError(f"{name!r} is not an encoding such as cp1252 or shift_jis") from None
        return name and codecs.lookup(name).name
