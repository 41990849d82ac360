"""The version of the package, and of what it stores."""

from pathlib import Path

from negawatt.errors import InputError

VERSION = "0.2.0"

# Raise this when a release can no longer read `.negawatt/` or `results.duckdb` as it is, and add a migration.
FORMAT_VERSION = 2


def refuse_newer_format(path: Path, format_version: int) -> None:
    """Stops before an older release can misread, or overwrite, what a newer one wrote."""
    if format_version > FORMAT_VERSION:
        raise InputError(
            str(path),
            f"a newer negawatt wrote it in format {format_version}, and this one reads up to {FORMAT_VERSION}",
            "Upgrade negawatt.",
        )
