"""Reads granular profiles, for the steps that use them as controls."""

from negawatt.arrays import Dates
from negawatt.methods.profiles.series import HOURS_SCHEMA, Profiles
from negawatt.workflows.context import Context

PROFILES = "granular_profiles"


def open_profiles(context: Context, dates: Dates, lca: str | None = None) -> Profiles:
    """This partition's (or another LCA's) profiles, built or published, on dates in this year or earlier ones.

    There are none if the LCA's pool is too small, or if no setting asks for profiles.
    """
    key = context.upstream(PROFILES, lca=lca)
    exists = key in context.partitions(PROFILES, context.year)
    return Profiles.from_hours(context.read(key, "history") if exists else HOURS_SCHEMA.to_frame(), dates)
