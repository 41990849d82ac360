"""The `[profiles]` section."""

from collections import Counter

from pydantic import Field, field_validator

from negawatt.settings.base import Section


class ProfileSettings(Section):
    """How granular control profiles are made."""

    build: bool = Field(default=False, description="Build and export profiles even if no analysis uses them.")
    event_controls: bool = Field(
        default=False, description="Use the profiles, not matched homes, as the controls of `synthetic_control`."
    )
    min_accounts: int = Field(default=300, ge=2, description="The fewest accounts behind any published hour.")
    shape_clusters: int = Field(default=4, ge=1, le=12, description="Load shape clusters in each size class.")
    min_coverage: float = Field(
        default=0.75,
        gt=0,
        le=1,
        description="Hours of data that an account needs to be in a profile, as a share of the median account's.",
    )
    climate_groups: dict[str, list[int | str]] = Field(
        default={
            "Coastal": [1, 3, 5],
            "Inland": [2, 4],
            "North Central Valley": [11, 12],
            "South Central Valley": [13],
        },
        description="Groups of the customer column `climate_zone`. A zone that is not listed is its own group.",
    )

    @field_validator("climate_groups")
    @classmethod
    def _one_group_a_zone(cls, groups: dict[str, list[int | str]]) -> dict[str, list[int | str]]:
        for zone, count in Counter(str(zone) for zones in groups.values() for zone in zones).items():
            if count > 1:
                raise ValueError(f"the zone {zone} is listed twice")
        return groups
