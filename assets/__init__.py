"""The Dagster assets: one folder a group, and one file an asset. Each declares what it reads, and calls a workflow."""
