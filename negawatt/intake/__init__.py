"""From the files that users have to clean tables."""
