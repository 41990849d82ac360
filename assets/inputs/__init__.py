"""The study's files, as clean tables, loads and weather."""
