"""The version of the package, and of what it stores."""

VERSION = "0.1.0"

# Raise this when a release can no longer read `.negawatt/` or `results.duckdb` as it is, and add a migration.
FORMAT_VERSION = 1
