"""The `[program]` section."""

from datetime import date

from pydantic import Field, field_validator

from negawatt.clock import public_holidays
from negawatt.dictionary import reserved_column_names
from negawatt.settings.base import Section, Timezone


class ProgramSettings(Section):
    """The program being evaluated, and its calendar."""

    name: str = Field(min_length=1, description="The program's name, as reports show it.")
    timezone: Timezone = Field(description="The program's clock, such as America/Los_Angeles.")
    segments: list[str] = Field(
        default=[], description="Customer columns to report by. `cohort` needs none: it is the year of enrolled_on."
    )
    first_month: int = Field(
        default=1, ge=1, le=12, description="First month of the program year, named for the year it ends in."
    )
    holidays: list[date] | str = Field(
        default="US", description="A country (US), a country and subdivision (GB-ENG), or a list of dates."
    )
    simulated: bool = Field(default=False, description="Marks every result and report as simulated data.")

    @field_validator("holidays")
    @classmethod
    def _known_place(cls, value: list[date] | str) -> list[date] | str:
        if isinstance(value, str):
            try:
                public_holidays(value, [])
            except NotImplementedError:
                raise ValueError(f"{value!r} is not a country code such as US or GB-ENG") from None
        return value

    @field_validator("segments")
    @classmethod
    def _usable_names(cls, names: list[str]) -> list[str]:
        reserved = reserved_column_names()
        for position, name in enumerate(names):
            if name in ("", "*") or name.startswith("^"):  # Polars reads these as patterns.
                raise ValueError(f"a column cannot be named {name!r}; rename it in the customers file")
            if name.lower() in reserved:
                raise ValueError(f"results already have a column {name!r}; rename it in the customers file")
            if name.lower() in map(str.lower, names[:position]):
                raise ValueError(f"{name!r} is listed twice")
        return names
