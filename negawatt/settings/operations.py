"""The `[compute]` and `[refresh]` sections. Neither changes a result."""

from pydantic import Field

from negawatt.settings.base import Section


class ComputeSettings(Section):
    """How much of the machine a run may use."""

    memory_gib: float = Field(default=4.0, gt=0, description="Memory that a run aims to stay within, in GiB.")
    threads: int | None = Field(
        default=None, ge=1, description="Shards worked on at once. Default: one a core, as memory allows."
    )


class RefreshSettings(Section):
    """When `negawatt ui` refreshes the results by itself."""

    on_new_files: bool = Field(default=True, description="Refresh when an input file is added, changed or removed.")
    settle_seconds: int = Field(
        default=60, ge=0, description="How long the inputs must stay unchanged before that refresh starts."
    )
    schedule: str = Field(
        default="0 6 5 * *",
        pattern=r"^\S+( \S+){4}$",
        description="A cron line in the program's time zone. The default is 6 am on the 5th of each month.",
    )
